//! What `linearize` approximates, and what it would lose altogether.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::{Channel, Demand, Placed, Point, Role, Task, no_derivative};
use crate::Result;
use crate::front::expr::{Slot, Tape, Term};

/// How far a signal is moved to see what depends on it: enough to show, and unlikely to leave a function's domain.
const PERTURBATION: f64 = 1e-3;

impl Task<'_> {
    /// Whether the plant, or what is observed or tracked of it, is only nearly linear.
    pub fn is_linearised(&self) -> bool {
        self.exceeds(&[self.plant.dynamics.clone(), self.measured_terms(), self.tracked_terms()].concat(), 1)
            .is_some()
    }

    /// Each completes "for ... to hold".
    pub fn approximated_goals(&self) -> Vec<&'static str> {
        [
            (self.exceeds(&self.approximated_costs(), 2), "the cost's quadratic approximation"),
            (self.exceeds(&self.gain_outputs(), 1), "the linearisation of the gain's output"),
        ]
        .into_iter()
        .filter_map(|(span, what)| span.map(|_| what))
        .collect()
    }

    /// An economic cost is taken as it is.
    fn approximated_costs(&self) -> Vec<Term> {
        if self.economic_term().is_some() { Vec::new() } else { self.cost_terms() }
    }

    pub fn gain_outputs(&self) -> Vec<Term> {
        self.gain_channels().flat_map(|channel| channel.to.clone()).collect()
    }

    /// The first, if there are several.
    pub fn gain_channel(&self) -> Option<&Channel> {
        self.gain_channels().next()
    }

    fn gain_channels(&self) -> impl Iterator<Item = &Channel> {
        let aims = &self.controller.aims;
        let required = aims.requirements.iter().filter_map(|requirement| match &requirement.demand {
            Demand::Gain { channel, .. } => Some(channel),
            _ => None,
        });
        aims.least_gain.iter().map(|gain| &gain.value).chain(required)
    }

    /// The first term of a higher degree than this, under `linearize`.
    fn exceeds(&self, terms: &[Term], degree: i32) -> Option<Span> {
        self.controller.linearize.as_ref().and_then(|_| self.nonlinear_term(&self.tape(terms), degree))
    }

    /// Refuses a cost whose weights change with a reference or a measured disturbance. Those need not stay near any point.
    pub(super) fn has_constant_weights(
        &self,
        cost: Placed<Term>,
        point: &Point,
        slots: &[Slot],
    ) -> Result<()> {
        let tape = self.tape(&[cost.value]);
        let weight = tape.hessian(point, slots).map_err(no_derivative)?;
        for (observed, given) in self.exogenous_inputs() {
            let moved = tape.hessian(&perturbed(point, &Vec::from_iter(given.slots.clone())), slots);
            // A weight may also change because a nonlinear error moves with its reference, which is the usual approximation.
            let is_quadratic = tape.beyond(slots, 0..=2).is_none();
            if is_quadratic && moved.is_ok_and(|moved| differs(&moved, &weight)) {
                let name = &observed.port.name;
                let message =
                    format!("this cost's weights change with `{}`, which linearising would lose", name.text);
                return Err(Diagnostic::new(Code::Structure, cost.span, message)
                    .label(name.span, "this may take any value")
                    .help("write constant weights, and a controller for each set of them"));
            }
        }
        Ok(())
    }

    /// A warning for each term of a cost or of a gain's output that has no part in the design.
    pub fn dropped_terms(&self) -> Vec<Diagnostic> {
        let point = self.operating_point();
        let slots = [self.planned_state(), self.plant.slots(Role::is_input)].concat();
        let has_no_slope =
            |tape: &Tape| tape.jacobian(&point, &self.plant.variables()).is_ok_and(|slope| slope.is_zero());
        let has_no_weight =
            |tape: &Tape| tape.hessian(&point, &self.plant.variables()).is_ok_and(|weight| weight.is_zero());
        let costs = self.approximated_costs().into_iter().flat_map(|cost| self.graph.summands(cost));
        let costs = costs.map(|term| (term, 2, "the cost"));
        let outputs = self.gain_outputs().into_iter().map(|term| (term, 1, "the gain's output"));
        let dropped = |(term, degree, what): (Term, i32, &str)| {
            let span = self.exceeds(&[term], degree)?;
            let tape = self.tape(&[term]);
            (tape.reads(&slots).is_some() && has_no_slope(&tape) && (degree == 1 || has_no_weight(&tape)))
                .then(|| {
                    let message =
                        format!("`linearize` drops this term of {what}: it is flat at the operating point");
                    let kind = if degree == 1 { "a linear term" } else { "a square" };
                    Diagnostic::new(Code::Structure, span, message)
                        .help(format!("write {kind} in its place, or remove it"))
                })
        };
        costs.chain(outputs).filter_map(dropped).collect()
    }
}

/// By uneven steps, so that the entries' effects do not cancel.
fn perturbed(point: &Point, slots: &[Slot]) -> Point {
    let mut moved = point.clone();
    slots
        .iter()
        .for_each(|&slot| moved[slot] += PERTURBATION * point[slot].abs().max(1.0) / (slot as f64).sqrt());
    moved
}

/// In any entry, by more than its rounding.
pub(super) fn differs(one: &Matrix, other: &Matrix) -> bool {
    one.as_slice().iter().zip(other.as_slice()).any(|(one, other)| (one - other).abs() > 1e-12 * other.abs())
}
