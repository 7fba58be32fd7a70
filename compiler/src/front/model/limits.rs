//! Limits as rows.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::linear::no_derivative;
use super::{Demand, LimitRow, Point, Preference, Role, Task};
use crate::Result;

/// Bounds that agree to this share leave an interior-point solver no interior.
const EQUAL: f64 = 1e-9;
/// Two ways to write one number differ by up to this share of it.
const ROUNDING: f64 = 1e-14;

/// lower ≤ row · (x, u) ≤ upper, in real values. Here x is the planned state, and then all that is given.
/// The largest entry of `row` is 1, and a bound may be infinite.
#[derive(Clone, Debug)]
pub struct LinearLimit {
    pub row: Vec<f64>,
    pub states: usize,
    /// How many of those are the plant's own.
    pub own_states: usize,
    /// If it is soft, the cost of its squared violation.
    pub weight: Option<f64>,
    /// If it need only hold with some probability.
    pub chance: Option<Chance>,
    /// Whether it applies only at the end of the horizon.
    pub is_final: bool,
    pub lower: f64,
    pub upper: f64,
    /// The statements that give the lower and the upper bound.
    pub spans: [Span; 2],
    /// Its size, if its bounds give none.
    unit: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Chance {
    /// The probability with which its whole statement may fail.
    pub risk: f64,
    /// The rows of that statement, this one included.
    pub rows: usize,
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

    /// Whether it is a hard limit on the input that moves with the last input or with what is given, but not with the plant.
    pub fn moves(&self) -> bool {
        self.weight.is_none()
            && self.has_input()
            && self.has_state()
            && self.row[..self.own_states].iter().all(|&entry| entry == 0.0)
    }

    /// Whether it is a hard limit on the inputs alone.
    pub fn is_fixed(&self) -> bool {
        self.weight.is_none() && !self.has_state()
    }

    /// With each bound moved in by a margin for rounding, but by no more than a hundredth of itself or of the range.
    pub fn narrowed(&self, margin: f64) -> Self {
        let margin = |bound: f64| margin.min(0.01 * bound.abs().min(self.upper - self.lower));
        Self {
            lower: self.lower + margin(self.lower),
            upper: self.upper - margin(self.upper),
            ..self.clone()
        }
    }

    pub fn tightened(&self, backoff: f64) -> Self {
        Self { lower: self.lower + backoff, upper: self.upper - backoff, ..self.clone() }
    }

    /// The same bounds, on the input's part of the row alone.
    pub fn input_part(&self) -> Self {
        Self { row: self.on_inputs().to_vec(), states: 0, own_states: 0, ..self.clone() }.normalised()
    }

    fn normalised(mut self) -> Self {
        let largest = Matrix::column(&self.row).largest();
        let scale =
            self.row.iter().copied().find(|entry| entry.abs() >= largest * (1.0 - 1e-12)).unwrap_or(1.0);
        self.row.iter_mut().for_each(|entry| *entry /= scale);
        (self.lower, self.upper) = (self.lower / scale, self.upper / scale);
        if scale < 0.0 {
            (self.lower, self.upper, self.spans) = (self.upper, self.lower, [self.spans[1], self.spans[0]]);
        }
        Self { weight: self.weight.map(|weight| weight * scale * scale), ..self }
    }

    /// The unit in which a violation is measured.
    pub fn size(&self) -> f64 {
        if self.has_size() { self.largest_bound() } else { self.unit }
    }

    pub fn has_size(&self) -> bool {
        self.largest_bound() > 0.0
    }

    fn largest_bound(&self) -> f64 {
        let finite = [self.lower, self.upper].into_iter().filter(|bound| bound.is_finite());
        finite.fold(0.0, |size, bound| bound.abs().max(size))
    }

    /// The input that it bounds, if there is just one.
    pub fn single_input(&self) -> Option<usize> {
        let mut inputs = self.on_inputs().iter().enumerate().filter(|(_, entry)| **entry != 0.0);
        inputs.next().filter(|_| inputs.next().is_none()).map(|(input, _)| input)
    }

    pub fn is_equality(&self) -> bool {
        (self.upper - self.lower).is_finite() && self.upper - self.lower <= EQUAL * self.upper.abs()
    }

    /// How large its terms in the inputs can be, as far as the fixed limits on single inputs among `all` tell.
    pub fn input_terms(&self, all: &[Self]) -> f64 {
        let fixed = all.iter().filter(|other| other.is_fixed());
        let term = |other: &Self| Some(self.on_inputs()[other.single_input()?].abs() * other.largest_bound());
        fixed.filter_map(term).sum()
    }

    /// With those terms as its size, if its bounds give none.
    pub fn sized_among(&self, all: &[Self]) -> Self {
        let terms = self.input_terms(all);
        Self { unit: if terms > 0.0 { terms } else { self.unit }, ..self.clone() }
    }

    /// Whether the two ask for the same.
    pub fn is_like(&self, other: &Self) -> bool {
        let asked =
            |limit: &Self| (limit.lower, limit.upper, limit.weight, limit.chance.map(|chance| chance.risk));
        self.row == other.row && asked(self) == asked(other)
    }

    /// With parallel rows joined. Soft ones are joined only as the two ends of a range.
    pub fn merged(all: Vec<Self>) -> Vec<Self> {
        let mut limits: Vec<Self> = Vec::new();
        for limit in all {
            let parallel = |other: &&mut Self| {
                let is_below = |low: &Self, high: &Self| {
                    low.upper.is_infinite() && high.lower.is_infinite() && low.lower <= high.upper
                };
                other.row.iter().zip(&limit.row).all(|(a, b)| (a - b).abs() <= ROUNDING * a.abs())
                    && other.weight == limit.weight
                    && (limit.weight.is_none() || is_below(other, &limit) || is_below(&limit, other))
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

impl LinearLimit {
    /// The hard ones among `constraints` and then the soft ones, normalised, with parallel rows merged.
    pub fn hard_and_soft(constraints: &[Self]) -> Result<Vec<Self>> {
        Self::consistent(
            constraints.iter().filter(|constraint| constraint.chance.is_none() && !constraint.is_final),
        )
    }

    /// Likewise the final ones.
    pub fn finals(constraints: &[Self]) -> Result<Vec<Self>> {
        Self::consistent(constraints.iter().filter(|constraint| constraint.is_final))
    }

    fn consistent<'c>(constraints: impl Iterator<Item = &'c Self>) -> Result<Vec<Self>> {
        let limits = Self::merged(constraints.cloned().map(Self::normalised).collect());
        match limits.iter().find(|limit| limit.lower - limit.upper > ROUNDING * limit.size()) {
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

impl Task<'_> {
    /// Every `require` on signals, every `prefer` and every final limit, as it is written, with the noise at its value in `point`.
    pub fn constraints(&self, point: &Point) -> Result<Vec<LinearLimit>> {
        let mut constraints = Vec::new();
        for requirement in &self.controller.aims.requirements {
            let (written, risk) = match &requirement.demand {
                Demand::Limits(rows) => (rows, None),
                Demand::Chance { rows, probability, .. } => (rows, Some(1.0 - probability)),
                Demand::Gain { .. } | Demand::Poles { .. } | Demand::ExactPoles(_) => continue,
            };
            let rows = self.rows_as_written(point, written, requirement.span)?;
            let chance = risk.map(|risk| Chance { risk, rows: rows.len() });
            constraints.extend(rows.into_iter().map(|row| LinearLimit { chance, ..row }));
        }
        for Preference { rows, weight, span, .. } in &self.controller.aims.preferences {
            let soft = |row| LinearLimit { weight: Some(*weight), ..row };
            constraints.extend(self.rows_as_written(point, rows, *span)?.into_iter().map(soft));
        }
        for limit in &self.controller.final_limits {
            let at_the_end = |row| LinearLimit { is_final: true, ..row };
            constraints
                .extend(self.rows_as_written(point, &limit.value, limit.span)?.into_iter().map(at_the_end));
        }
        Ok(constraints)
    }

    /// The hard ones and then the soft ones, with parallel rows merged.
    pub fn limits(&self, point: &Point) -> Result<Vec<LinearLimit>> {
        LinearLimit::hard_and_soft(&self.constraints(point)?)
    }

    /// As upper bounds, in their own scale, without those that always hold.
    pub fn rows_as_written(&self, point: &Point, rows: &[LimitRow], span: Span) -> Result<Vec<LinearLimit>> {
        let tape = self.tape(&rows.iter().map(|row| row.excess).collect::<Vec<_>>());
        if let Some(term) = tape.beyond(&self.plant.variables(), 0..=1) {
            return Err(Diagnostic::new(Code::Structure, term, "this term makes a limit nonlinear")
                .label(span, "in this limit")
                .help("bound linear terms; `abs` and `max` may be bounded from above, `min` from below, and in a plain `require`, `norm(v) <= r`"));
        }
        let known = [self.planned_state(), self.exogenous_slots()].concat();
        let (slots, mut origin) = ([&known[..], &self.plant.slots(Role::is_input)].concat(), point.clone());
        slots.iter().for_each(|&slot| origin[slot] = 0.0);
        let (slopes, own_states) =
            (tape.jacobian(&origin, &slots).map_err(no_derivative)?, self.augmented_state().len());
        let mut limits = Vec::new();
        for (i, offset) in tape.at(&origin).into_iter().enumerate() {
            let (row, lower, upper) = (slopes.row(i), f64::NEG_INFINITY, -offset);
            if row.iter().any(|&entry| entry != 0.0) {
                limits.push(LinearLimit {
                    row,
                    states: known.len(),
                    own_states,
                    weight: None,
                    chance: None,
                    is_final: false,
                    lower,
                    upper,
                    spans: [span; 2],
                    unit: 1.0,
                });
            } else if upper < 0.0 {
                return Err(Diagnostic::new(
                    Code::Infeasible,
                    span,
                    "this limit cannot hold, whatever the state and the input",
                )
                .help("check its signs and bounds"));
            }
        }
        Ok(limits)
    }
}
