//! What the moments along a mission show, and why a mission is refused.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::random::normal_tail;

use super::{FinalCovariance, FinalMean, Mission, Moments, Row, Stage};
use crate::certify::{Claim, greatest};
use crate::front::model::Demand;
use crate::wording::{self, number};

/// How nearly an exact final covariance is met, as a share of it.
const EXACTNESS: f64 = 1e-3;
/// The least range of a final mean's row that has none of its own, as a share of the statement's longest.
const IDLE_SHARE: f64 = 1e-6;

impl FinalCovariance<'_> {
    /// The least and the greatest factor between a covariance of z and the bound, over all directions.
    pub fn factors(&self, covariance: &Matrix) -> [f64; 2] {
        let whitened = self.rows.t().quad(covariance);
        [whitened.least_eigenvalue(), -(-whitened).least_eigenvalue()]
    }

    pub fn is_too_wide(&self, covariance: &Matrix) -> bool {
        self.is_exact && self.factors(covariance)[0] < 1.0 - EXACTNESS
    }

    /// `cause` is the subject of "... times the bound".
    pub fn unreachable(&self, cause: &str, factor: f64, help: &str) -> Diagnostic {
        let message =
            format!("this final covariance cannot be met: {cause} {} times the bound", number(factor));
        Diagnostic::new(Code::Numerical, self.statement.span, message).help(help)
    }
}

impl FinalMean<'_> {
    pub fn miss(&self, last: &Matrix) -> Matrix {
        (&self.rows * last - &self.target).map(f64::abs)
    }

    /// How far each row moves, or spreads at the end; never zero.
    pub fn ranges(&self, moments: &[Moments]) -> Vec<f64> {
        let (first, last) = (&moments[0], &moments[moments.len() - 1]);
        let spread = self.rows.t().quad(&last.covariance).map(|variance| variance.abs().sqrt());
        let moves: Vec<Matrix> = moments
            .iter()
            .map(|now| &self.rows * (&now.mean - &first.mean))
            .chain([self.miss(&first.mean)])
            .collect();
        let ranges: Vec<f64> = (0..self.rows.rows())
            .map(|i| spread[(i, i)] + greatest(moves.iter().map(|moved| moved[(i, 0)].abs())))
            .collect();
        // A row that starts on its target and never scatters has no size of its own: it may move by rounding alone.
        let is_idle = |i: usize| spread[(i, i)] == 0.0 && self.miss(&first.mean)[(i, 0)] == 0.0;
        let dust = IDLE_SHARE * greatest(ranges.iter().copied());
        (0..ranges.len()).map(|i| ranges[i] + f64::from(is_idle(i)) * dust + f64::MIN_POSITIVE).collect()
    }

    pub fn share_missed(&self, moments: &[Moments]) -> f64 {
        self.share_missed_beyond(moments, f64::EPSILON)
    }

    /// Leaves out what a rounding by `epsilon` explains.
    fn share_missed_beyond(&self, moments: &[Moments], epsilon: f64) -> f64 {
        let last = &moments[moments.len() - 1].mean;
        let miss = self.miss(last) - rounding(&self.rows, last, epsilon);
        greatest(miss.as_slice().iter().zip(self.ranges(moments)).map(|(miss, range)| miss / range))
    }

    pub fn unreachable(&self, last: &Matrix, help: &str) -> Diagnostic {
        let message = format!(
            "this final mean cannot be reached by any plan found: the nearest misses it by {}",
            number(self.miss(last).norm())
        );
        Diagnostic::new(Code::Numerical, self.statement.span, message).help(help)
    }
}

impl Mission<'_> {
    /// What is only rounding in rows · z.
    pub fn rounding(&self, rows: &Matrix, z: &Matrix) -> Matrix {
        rounding(rows, z, self.task.controller.precision.epsilon())
    }

    /// The final conditions and chance constraints, for normal laws. Each bound may be exceeded by the share `leeway`.
    pub fn claims(&self, stages: &[Stage], moments: &[Moments], leeway: f64) -> Vec<Claim> {
        let (last, tolerance) = (&moments[self.steps], self.task.controller.precision.pick(1e-6, 1e-4));
        let mut claims = Vec::new();
        for goal in &self.final_means {
            let share = goal.share_missed_beyond(moments, self.task.controller.precision.epsilon());
            let text = format!(
                "`{}` holds at the end, within {tolerance:.0e} of the way there",
                goal.statement.text
            );
            claims.push(Claim::proved(text, tolerance - greatest([share, 0.0])));
        }
        for goal in &self.final_covariances {
            let ([low, high], text) =
                (goal.factors(&last.covariance), format!("`{}` holds at the end", goal.statement.text));
            claims.push(match goal.is_exact {
                true => Claim::proved(
                    format!("{text}, within {}", wording::percent(EXACTNESS)),
                    EXACTNESS - greatest([1.0 - low, high - 1.0]),
                ),
                false => Claim::proved(text, 1.0 + leeway - high),
            });
        }
        for (index, requirement) in self.task.controller.aims.requirements.iter().enumerate() {
            let Demand::Chance { probability, is_always, .. } = requirement.demand else { continue };
            // Boole's inequality. A step has its input's rows and those of the state before or after it.
            let risks = |has_input: bool| -> Vec<f64> {
                let is_own = |row: &&Row| {
                    row.requirement == index && self.input(&row.slope.t()).is_zero() != has_input
                };
                let at = |(stage, moments): (&Stage, &Moments)| {
                    stage.rows.iter().filter(is_own).map(|row| risk(row, moments)).sum()
                };
                stages.iter().zip(moments).map(at).collect()
            };
            let whole = |risks: Vec<f64>| if is_always { risks.iter().sum() } else { greatest(risks) };
            let (risk, span) = (
                whole(risks(true)) + whole(risks(false)) + 0.0,
                if is_always { "in a mission" } else { "at any one step" },
            );
            let text = format!("`{}` holds: the risk {span} is at most {}", requirement.text, number(risk));
            claims.push(Claim::proved(text, (1.0 - probability) * (1.0 + leeway) - risk));
        }
        claims
    }

    /// The refusal for the row that is furthest from holding, in standard deviations, if any is broken.
    pub fn shortfall(&self, stages: &[Stage], moments: &[Moments], help: &str) -> Option<Diagnostic> {
        let rows = stages
            .iter()
            .zip(moments)
            .enumerate()
            .flat_map(|(step, (stage, now))| stage.rows.iter().map(move |row| (step, row, now)));
        let badness = |&(_, row, now): &(usize, &Row, &Moments)| {
            row.excess(now) / row.deviation(&now.covariance).max(row.excess(now))
        };
        let (step, row, now) = rows.filter(|(_, row, now)| row.excess(now) > 0.0).max_by(|a, b| {
            badness(a).total_cmp(&badness(b)).then(a.1.excess(a.2).total_cmp(&b.1.excess(b.2)))
        })?;
        let [short, backoff, margin] =
            [row.excess(now), row.margin * row.deviation(&now.covariance), row.mean(&now.mean).abs()]
                .map(number);
        let side = if row.mean(&now.mean) > 0.0 { "outside" } else { "inside" };
        let (span, steps) = (
            self.task.controller.aims.requirements[row.requirement].span,
            wording::count(step, "step", "steps"),
        );
        let message = format!(
            "this chance constraint cannot be met by any plan found: after {steps} the best falls short by {short}"
        );
        let label = format!("there its back-off is {backoff}, and the mean lies {margin} {side} it");
        Some(Diagnostic::new(Code::Numerical, span, message).label(span, label).help(help))
    }
}

fn rounding(rows: &Matrix, z: &Matrix, epsilon: f64) -> Matrix {
    rows.map(f64::abs) * z.map(f64::abs) * (64.0 * epsilon)
}

fn risk(row: &Row, moments: &Moments) -> f64 {
    match (row.mean(&moments.mean), row.deviation(&moments.covariance)) {
        (mean, 0.0) => {
            if mean <= 0.0 {
                0.0
            } else {
                1.0
            }
        }
        (mean, deviation) => normal_tail(-mean / deviation),
    }
}
