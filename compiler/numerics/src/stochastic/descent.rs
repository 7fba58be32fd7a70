//! Descent on the exact cost of a law whose gains are shared between situations.
//!
//! The step of Anderson and Moore (1971) would be Newton's if the second moments did not move with the gains. It serves as the
//! first inverse Hessian of limited-memory BFGS.

use super::{Law, Regulator, inner};
use crate::Matrix;
use crate::moments::Closed;

pub const MOST_STEPS: usize = 300;
/// How many steps BFGS remembers.
const MEMORY: usize = 12;
const MOST_HALVINGS: usize = 30;
/// The share of the promised fall that a step must achieve.
const ARMIJO: f64 = 1e-4;
/// The descent ends once a step promises less than this share of the cost.
const FLAT: f64 = 1e-9;

/// Half the cost's gradient in each gain, and half its Hessian while the second moments are held.
struct Slope {
    gradient: Vec<Matrix>,
    curvatures: Vec<Matrix>,
}

/// A step of the gains, and the change of the gradient along it.
type Secant = (Vec<Matrix>, Vec<Matrix>);

fn plus(base: &[Matrix], factor: f64, other: &[Matrix]) -> Vec<Matrix> {
    base.iter().zip(other).map(|(base, other)| base + other * factor).collect()
}

impl Regulator {
    /// Every law on the way is stable under the discount.
    pub(super) fn descend(&self, mut law: Law, discount: f64, start: &[Matrix], steps: usize) -> Law {
        let mut secants: Vec<Secant> = Vec::new();
        let mut last: Option<Secant> = None;
        for _ in 0..steps {
            let Some(slope) = self.slope(&law, discount, start) else { break };
            if let Some((k, gradient)) = last {
                let secant = (plus(&law.k, -1.0, &k), plus(&slope.gradient, -1.0, &gradient));
                secants.extend((inner(&secant.0, &secant.1) > 0.0).then_some(secant));
                secants.drain(..secants.len().saturating_sub(MEMORY));
            }
            let Some(direction) = slope.direction(&secants) else { break };
            let cost = inner(&law.p, start);
            let promised = 2.0 * inner(&slope.gradient, &direction);
            if promised <= FLAT * cost {
                break;
            }
            let shortened = |halvings: usize| {
                let share = 0.5_f64.powi(halvings as i32);
                let next = self.judge(plus(&law.k, -share, &direction), discount)?;
                (inner(&next.p, start) <= cost - ARMIJO * share * promised).then_some(next)
            };
            let Some(next) = (0..MOST_HALVINGS).find_map(shortened) else { break };
            last = Some((std::mem::replace(&mut law, next).k, slope.gradient));
        }
        law
    }

    fn slope(&self, law: &Law, discount: f64, start: &[Matrix]) -> Option<Slope> {
        let moments = self.closed(&law.k, discount).moments(start, &Closed::sizes(&law.p, &self.even))?;
        let entries = law.k[0].as_slice().len();
        let mut slope = Slope {
            gradient: self.no_gains(),
            curvatures: vec![Matrix::zeros(entries, entries); law.k.len()],
        };
        for ((value, moment), &clue) in self.action_values(&law.p).iter().zip(&moments).zip(&self.clues) {
            let (coupling, curvature) = self.input_rows(value);
            slope.gradient[clue].add_multiple(1.0, &((&curvature * &law.k[clue] - coupling) * moment));
            slope.curvatures[clue].add_multiple(1.0, &moment.kron(&curvature));
        }
        Some(slope)
    }
}

impl Slope {
    /// The estimated inverse Hessian times the gradient, by the two loops of Nocedal (1980).
    fn direction(&self, secants: &[Secant]) -> Option<Vec<Matrix>> {
        let mut rest = self.gradient.clone();
        let mut parts = Vec::new();
        for (step, change) in secants.iter().rev() {
            let part = inner(step, &rest) / inner(step, change);
            rest = plus(&rest, -part, change);
            parts.push(part);
        }
        let solved = |(curvature, rest): (&Matrix, &Matrix)| {
            let units = crate::reciprocals(&curvature.diagonal_scales());
            let column = curvature
                .scaled(&units, &units)
                .solve(&Matrix::column(rest.as_slice()).scaled(&units, &[1.0]))?;
            Some(Matrix::from_columns(
                rest.rows(),
                rest.cols(),
                column.scaled(&units, &[1.0]).as_slice().to_vec(),
            ))
        };
        let mut direction: Vec<Matrix> =
            self.curvatures.iter().zip(&rest).map(solved).collect::<Option<_>>()?;
        for ((step, change), part) in secants.iter().zip(parts.iter().rev()) {
            direction = plus(&direction, part - inner(change, &direction) / inner(step, change), step);
        }
        Some(direction)
    }
}
