//! Economic costs: those with `abs` or `max` in them, or with a linear term that no square holds back.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::linear::no_derivative;
use super::{Placed, Point, Role, Task};
use crate::front::expr::{Slot, Tape, Term};
use crate::{Result, capacity};

const CONVEX: &str = "add `abs` and `max` of linear terms, or subtract `min`; a tariff with two prices is `sell * g + (buy - sell) * max(g, 0)`";

/// A term of a cost: its weight, times the largest of its pieces.
pub struct Kink {
    /// A row for each, on the deviations of the planned state and the input, on 1, and on what is given.
    pub pieces: Matrix,
    /// On 1 and what is given.
    pub weight: Matrix,
    pub span: Span,
}

/// A term in which each kink is a signal of its own.
pub(super) struct Cut {
    pub tape: Tape,
    /// With those signals at zero.
    pub point: Point,
    kinks: Vec<(Term, Slot)>,
}

impl Task<'_> {
    /// The first kink in a cost; or the stage cost, if it is taken to be economic for its linear terms.
    pub fn economic_term(&self) -> Option<Span> {
        let stage = self.controller.aims.stage_cost.filter(|_| self.controller.horizon.is_some())?;
        let mut kinks =
            [stage].into_iter().chain(self.controller.terminal).flat_map(|cost| self.kinks_in(cost.value));
        kinks.next().map(|kink| self.graph.span(kink)).or(self.has_linear_cost.then_some(stage.span))
    }

    /// This task with its cost taken to be economic, if a linear term in that could be why it is refused.
    pub fn with_linear_cost(&self) -> Option<Self> {
        let (point, controller) = (self.operating_point(), self.controller);
        let is_linear = |cost: &Placed<Term>| {
            self.quadratic(*cost, &point).is_ok_and(|cost| !cost.linear_part().is_zero())
        };
        let mut costs = controller.aims.stage_cost.iter().chain(&controller.terminal);
        (controller.horizon.is_some() && self.economic_term().is_none() && costs.any(is_linear))
            .then_some(Self { has_linear_cost: true, ..*self })
    }

    /// Those that are added to it, perhaps with a weight that is given.
    fn kinks_in(&self, term: Term) -> Vec<Term> {
        if !self.tape(&[term]).has_kink() {
            return Vec::new();
        }
        let (mut planned, given) = (self.plant.variables(), self.exogenous_slots());
        planned.retain(|slot| !given.contains(slot));
        self.graph.added_kinks(term, &|operand| self.tape(&[operand]).reads(&planned).is_some())
    }

    /// Only an economic cost has its kinks cut out.
    pub(super) fn cut(&self, term: Term, point: &Point) -> Cut {
        let kinks = if self.controller.horizon.is_some() { self.kinks_in(term) } else { Vec::new() };
        let kinks = Vec::from_iter(kinks.into_iter().zip(point.len()..));
        let point = [point.clone(), vec![0.0; kinks.len()]].concat();
        Cut { tape: Tape::cut(self.graph, &[term], &kinks), point, kinks }
    }

    /// All that [`Self::quadratic`] leaves out of this cost.
    pub fn kinks(&self, cost: Placed<Term>, point: &Point) -> Result<Vec<Kink>> {
        let cut = self.cut(cost.value, point);
        let own = Vec::from_iter(cut.kinks.iter().map(|&(_, slot)| slot));
        if own.is_empty() {
            return Ok(Vec::new());
        }
        let (mut planned, given) = ([self.plant.variables(), own.clone()].concat(), self.exogenous_slots());
        let beyond = cut.tape.beyond(&planned, 0..=2);
        planned.retain(|slot| !given.contains(slot) && !own.contains(slot));
        let slopes = cut.tape.jacobian(&cut.point, &own).map_err(no_derivative)?;
        let bends =
            cut.tape.hessian(&cut.point, &[&given[..], &own, &planned].concat()).map_err(no_derivative)?;

        let mut kinks = Vec::new();
        for (i, &(term, _)) in cut.kinks.iter().enumerate() {
            let (span, bends) =
                (self.graph.span(term), bends.row_range(given.len() + i..given.len() + i + 1));
            if beyond.is_some() || !bends.column_range(given.len()..bends.cols()).is_zero() {
                let message = "beside `abs` or `max`, this term makes the cost more than quadratic";
                return Err(Diagnostic::new(Code::Structure, beyond.unwrap_or(span), message)
                    .help("add squares of linear terms, and weigh `abs` and `max` with numbers or references; `prefer` squares a violation"));
            }
            let (sign, _) = self.graph.branches(term);
            let weight = slopes.column_range(i..i + 1).beside(&bends.column_range(0..given.len())) * sign;
            if weight.as_slice().iter().any(|&entry| entry > 0.0) {
                kinks.push(Kink { pieces: self.pieces_of_kink(term, sign, point, 0)?, weight, span });
            } else if !weight.is_zero() {
                return Err(not_convex(span));
            }
        }
        Ok(kinks)
    }

    /// Rows whose largest is `factor` times the kink.
    fn pieces_of_kink(&self, kink: Term, factor: f64, point: &Point, depth: usize) -> Result<Matrix> {
        let ((sign, branches), span) = (self.graph.branches(kink), self.graph.span(kink));
        capacity::PIECES.admit(depth, span)?;
        if sign * factor < 0.0 {
            return Err(not_convex(span));
        }
        let [first, second] =
            branches.map(|(own, branch)| self.pieces(branch, own * factor, point, depth + 1));
        let pieces = first?.above(&second?);
        capacity::PIECES.admit(pieces.rows(), span).map(|()| pieces)
    }

    /// Likewise for a linear term with kinks in it.
    fn pieces(&self, term: Term, factor: f64, point: &Point, depth: usize) -> Result<Matrix> {
        let Cut { tape, point: at, kinks } = self.cut(term, point);
        let own = Vec::from_iter(kinks.iter().map(|&(_, slot)| slot));
        if let Some(span) = tape.beyond(&[self.plant.variables(), own.clone()].concat(), 0..=1) {
            let message = "in a cost, `abs`, `max` and `min` take only linear terms";
            return Err(Diagnostic::new(Code::Structure, span, message).help(CONVEX));
        }
        let slope =
            |slots: &[Slot]| tape.jacobian(&at, slots).map(|slope| slope * factor).map_err(no_derivative);
        let mut sums = slope(&[self.planned_state(), self.plant.slots(Role::is_input)].concat())?
            .beside(&(Matrix::column(&tape.at(&at)) * factor))
            .beside(&slope(&self.exogenous_slots())?);
        for (&(kink, _), &factor) in kinks.iter().zip(slope(&own)?.as_slice()) {
            let pieces = self.pieces_of_kink(kink, factor, point, depth)?;
            let count = pieces.rows();
            capacity::PIECES.admit(sums.rows() * count, self.graph.span(kink))?;
            sums = Matrix::from_fn(sums.rows() * count, sums.cols(), |i, j| {
                sums[(i / count, j)] + pieces[(i % count, j)]
            });
        }
        Ok(sums)
    }
}

fn not_convex(span: Span) -> Diagnostic {
    Diagnostic::new(Code::Structure, span, "the cost is not convex: this term bends it the wrong way")
        .help(CONVEX)
}
