//! A mission's cost and limits at one step.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::cone::{Expr, Problem};
use ctl_numerics::random::normal_margin;
use ctl_numerics::{Matrix, Time};

use super::{Mission, Moments, no_derivative};
use crate::Result;
use crate::front::expr::{TIME, Tape, Term};
use crate::front::model::Placed;

pub struct Stage {
    pub cost: Cost,
    pub rows: Vec<Row>,
}

/// With d the mean less `origin`: value + 2 slopeᵀd + dᵀ weight d + tr(spread · covariance).
pub struct Cost {
    pub origin: Matrix,
    value: f64,
    slope: Matrix,
    pub weight: Matrix,
    /// The weight, and those of the `var`s.
    pub spread: Matrix,
}

/// slope · z + offset, whose mean is to lie `margin` standard deviations below zero.
pub struct Row {
    pub slope: Matrix,
    pub offset: f64,
    pub margin: f64,
    /// Its place among the `require` statements.
    pub requirement: usize,
}

impl Cost {
    /// Half the gradient in the mean.
    pub fn slope_at(&self, mean: &Matrix) -> Matrix {
        &self.slope + &self.weight * (mean - &self.origin)
    }

    pub fn expected(&self, Moments { mean, covariance }: &Moments) -> f64 {
        let rise = (mean - &self.origin).t() * (&self.slope + self.slope_at(mean));
        self.value + rise[(0, 0)] + (&self.spread * covariance).trace()
    }

    /// Adds the cost of moving the mean from `from`, times `scale`, to the objective.
    pub fn charge_move(&self, problem: &mut Problem, from: &Matrix, to: &Expr, scale: f64) -> Option<()> {
        problem.minimize(self.slope_at(from).t() * (2.0 * scale) * (to - from));
        problem.minimize_squares(self.weight.root()?.t() * scale.sqrt() * (to - from));
        Some(())
    }
}

impl Row {
    pub fn mean(&self, z: &Matrix) -> f64 {
        (&self.slope * z)[(0, 0)] + self.offset
    }

    pub fn deviation(&self, covariance: &Matrix) -> f64 {
        let variance = self.slope.t().quad(covariance)[(0, 0)];
        if variance < 0.0 { 0.0 } else { variance.sqrt() }
    }

    /// Above zero if the row is broken.
    pub fn excess(&self, moments: &Moments) -> f64 {
        self.mean(&moments.mean) + self.margin * self.deviation(&moments.covariance)
    }

    /// Its size, given that of each entry of z.
    pub fn unit(&self, units: &[f64]) -> f64 {
        Some(self.slope.scaled(&[1.0], units).norm()).filter(|&unit| unit > 0.0).unwrap_or(1.0)
    }
}

impl Mission<'_> {
    /// With all that is not linear or quadratic taken about `z`.
    pub fn stage(&self, step: usize, z: &Matrix) -> Result<Stage> {
        let applies = |has_input: bool| if has_input { step < self.steps } else { step > 0 };
        let rows = self.chances.iter().filter(|chance| applies(chance.has_input));
        let rows = rows.map(|chance| {
            Ok(Row { requirement: chance.requirement, ..self.row(&chance.excess, chance.risk, step, z)? })
        });
        Ok(Stage { rows: rows.collect::<Result<_>>()?, cost: self.cost(step, z)? })
    }

    /// For a term that may be above zero with this probability.
    pub fn row(&self, term: &Tape, risk: f64, step: usize, z: &Matrix) -> Result<Row> {
        let (value, slope) = self.linearised(term, step, z)?;
        Ok(Row {
            offset: (value - &slope * z)[(0, 0)],
            slope,
            margin: normal_margin(risk).max(0.0),
            requirement: 0,
        })
    }

    fn cost(&self, step: usize, z: &Matrix) -> Result<Cost> {
        let (task, point) = (&self.task, self.point(step, z));
        let (written, length) = match task.plant.time {
            _ if step == self.steps => (task.controller.terminal, 1.0),
            Time::Discrete => (task.controller.aims.stage_cost, 1.0),
            Time::Continuous => (task.controller.aims.stage_cost, self.clock.length(step)),
        };
        let written = written.unwrap_or(Placed { value: Term::ZERO, span: task.span() });
        let tape = task.tape(&[written.value]);
        let value = self.linearised(&tape, step, z)?.0[(0, 0)] * length;
        let quadratic = task.quadratic(written, &point)?.times(length);
        let mut spread = quadratic.weight.clone();
        for variance in task.plant.variances_in(&tape) {
            let slots = [
                &[variance.slot],
                &self.slots[..],
                &Vec::from_iter(
                    task.plant.variances.iter().map(|other| other.slot).filter(|&slot| slot != variance.slot),
                ),
            ]
            .concat();
            let derivatives =
                tape.jacobian(&point, &slots).and_then(|slope| Ok((slope, tape.hessian(&point, &slots)?)));
            let (slopes, bends) = derivatives.map_err(|span| no_derivative(span, point[TIME]))?;
            if slopes[(0, 0)] < 0.0 || !bends.row_range(0..1).is_zero() {
                return Err(misused_variance(tape.reads(&[variance.slot]).unwrap_or(written.span)));
            }
            let (_, subject) = self.linearised(&task.tape(&[variance.subject]), step, z)?;
            spread = spread + subject.t() * &subject * (slopes[(0, 0)] * length);
        }
        Ok(Cost { origin: z.clone(), value, slope: quadratic.slope, weight: quadratic.weight, spread })
    }

    pub(super) fn check_costs(&self) -> Result<()> {
        let (task, variances) =
            (&self.task, Vec::from_iter(self.task.plant.variances.iter().map(|variance| variance.slot)));
        let costs = task.controller.aims.stage_cost.iter().chain(&task.controller.terminal);
        let tape = task.tape(&costs.map(|cost| cost.value).collect::<Vec<_>>());
        if let Some(span) = tape.beyond(&variances, 0..=1) {
            return Err(misused_variance(span));
        }
        match tape.beyond(&[&self.slots[..], &variances].concat(), 0..=2) {
            Some(span) if task.controller.linearize.is_none() => {
                Err(Diagnostic::new(Code::Structure, span, "this term makes the cost more than quadratic")
                    .help("use squares of linear terms, `quad(v, M)` and `var(e)`"))
            }
            _ => Ok(()),
        }
    }
}

fn misused_variance(span: ctl_dsl::Span) -> Diagnostic {
    Diagnostic::new(Code::Structure, span, "a `var` is added to a cost, with a factor that is not negative")
        .help("the factor may depend on `t`, but not on a signal or a `var`")
}
