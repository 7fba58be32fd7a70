//! Hard limits as rows.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::linear::no_derivative;
use super::{Demand, Point, Role, Task};
use crate::Result;

/// lower ≤ row · (x, u) ≤ upper, in real values. The largest entry of `row` is 1, and a bound may be infinite.
#[derive(Clone, Debug)]
pub struct LinearLimit {
    pub row: Vec<f64>,
    pub states: usize,
    pub lower: f64,
    pub upper: f64,
    /// The statements that give the lower and the upper bound.
    pub spans: [Span; 2],
}

impl LinearLimit {
    pub fn on_states(&self) -> &[f64] {
        &self.row[..self.states]
    }

    pub fn on_inputs(&self) -> &[f64] {
        &self.row[self.states..]
    }

    pub fn has_state(&self) -> bool {
        self.on_states().iter().any(|&entry| entry != 0.0)
    }

    pub fn has_input(&self) -> bool {
        self.on_inputs().iter().any(|&entry| entry != 0.0)
    }

    /// The unit in which a violation is measured.
    pub fn size(&self) -> f64 {
        let finite = [self.lower, self.upper].into_iter().filter(|bound| bound.is_finite());
        Some(finite.fold(0.0, |size, bound| bound.abs().max(size))).filter(|&size| size > 0.0).unwrap_or(1.0)
    }

    /// With parallel rows joined.
    pub fn merged(all: Vec<Self>) -> Vec<Self> {
        let mut limits: Vec<Self> = Vec::new();
        for limit in all {
            let parallel = |other: &&mut Self| {
                other.row.iter().zip(&limit.row).all(|(a, b)| (a - b).abs() <= 1e-14 * a.abs())
            };
            match limits.iter_mut().find(parallel) {
                Some(other) => other.narrow(&limit),
                None => limits.push(limit),
            }
        }
        limits
    }

    fn narrow(&mut self, other: &LinearLimit) {
        if other.lower > self.lower {
            (self.lower, self.spans[0]) = (other.lower, other.spans[0]);
        }
        if other.upper < self.upper {
            (self.upper, self.spans[1]) = (other.upper, other.spans[1]);
        }
    }
}

impl Task<'_> {
    /// Every `require` on signals, with parallel rows merged and the noise at its value in `point`.
    pub fn limits(&self, point: &Point) -> Result<Vec<LinearLimit>> {
        let states = self.plant.slots(Role::is_state);
        let slots = [states.clone(), self.plant.slots(Role::is_input)].concat();
        let mut origin = point.clone();
        slots.iter().for_each(|&slot| origin[slot] = 0.0);
        let mut limits: Vec<LinearLimit> = Vec::new();
        for requirement in &self.controller.aims.requirements {
            let Demand::Limits(rows) = &requirement.demand else { continue };
            let tape = self.tape(&rows.iter().map(|row| row.excess).collect::<Vec<_>>());
            if let Some(span) = tape.beyond(&self.plant.variables(), 0..=1) {
                return Err(Diagnostic::new(Code::Structure, span, "this term makes a limit nonlinear")
                    .label(requirement.span, "in this limit")
                    .help(
                        "bound linear terms; `abs` and `max` may be bounded from above, `min` from below",
                    ));
            }
            let slopes = tape.jacobian(&origin, &slots).map_err(no_derivative)?;
            for (i, offset) in tape.at(&origin).into_iter().enumerate() {
                limits.extend(normalised(slopes.row(i), states.len(), -offset, requirement.span)?);
            }
        }
        let limits = LinearLimit::merged(limits);
        match limits.iter().find(|limit| limit.lower - limit.upper > 1e-14 * limit.size()) {
            None => Ok(limits),
            Some(LinearLimit { spans: [lower, upper], .. }) => {
                Err(Diagnostic::new(Code::Infeasible, *lower, "these limits contradict each other")
                    .label(*lower, "this lower bound")
                    .label(*upper, "the lower bound lies above this upper bound")
                    .help("no value meets both; widen or remove one"))
            }
        }
    }
}

/// row · z ≤ bound; `None` if it always holds.
fn normalised(row: Vec<f64>, states: usize, bound: f64, span: Span) -> Result<Option<LinearLimit>> {
    let largest = Matrix::column(&row).largest();
    if largest == 0.0 && bound < 0.0 {
        return Err(Diagnostic::new(
            Code::Infeasible,
            span,
            "this limit cannot hold, whatever the state and the input",
        )
        .help("check its signs and bounds"));
    }
    let scale =
        row.iter().copied().find(|entry| entry.abs() >= largest * (1.0 - 1e-12)).filter(|_| largest > 0.0);
    Ok(scale.map(|scale| {
        let (lower, upper) =
            if scale > 0.0 { (f64::NEG_INFINITY, bound / scale) } else { (bound / scale, f64::INFINITY) };
        LinearLimit {
            row: row.iter().map(|entry| entry / scale).collect(),
            states,
            lower,
            upper,
            spans: [span; 2],
        }
    }))
}
