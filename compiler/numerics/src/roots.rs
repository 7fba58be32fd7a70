//! Roots of a system of equations, by Newton's method with damped, least-norm steps in scaled units.

use crate::Matrix;

/// Enough for a root that is 2¹⁰⁰ times nearer to zero than the start, on a parabola.
const MOST_STEPS: usize = 120;
/// A step is halved at most this often, as it must be where it leaves a function's domain.
const MOST_HALVINGS: usize = 60;
/// An unknown that a step leaves this small beside itself is what rounding leaves of zero.
const DUST: f64 = 1e-13;

pub trait Equations {
    fn residuals(&self, unknowns: &[f64]) -> Vec<f64>;

    /// `None` where there is no derivative.
    fn jacobian(&self, unknowns: &[f64]) -> Option<Matrix>;
}

/// Where the residuals stop falling. It is for the caller to judge whether that is a root.
pub fn descend(equations: &dyn Equations, mut unknowns: Vec<f64>) -> Vec<f64> {
    for _ in 0..MOST_STEPS {
        match improved(equations, &unknowns) {
            Some(better) => unknowns = better,
            None => break,
        }
    }
    unknowns
}

fn improved(equations: &dyn Equations, unknowns: &[f64]) -> Option<Vec<f64>> {
    let jacobian = equations.jacobian(unknowns).filter(|slopes| slopes.is_finite() && !slopes.is_zero())?;
    let (rows, cols) = jacobian.equilibration();
    let scaled = |unknowns: &[f64]| Matrix::column(&equations.residuals(unknowns)).scaled(&rows, &[1.0]);
    let residuals = scaled(unknowns);
    let step = jacobian.scaled(&rows, &cols).least_squares(&residuals)?;
    let damped = |halvings: usize| -> Vec<f64> {
        let share = 0.5_f64.powi(halvings as i32);
        let moved = |(j, unknown): (usize, &f64)| {
            let value = unknown - share * step[(j, 0)] * cols[j];
            if value.abs() < DUST * share * step.largest() * cols[j] { 0.0 } else { value }
        };
        unknowns.iter().enumerate().map(moved).collect()
    };
    (0..MOST_HALVINGS).map(damped).find(|trial| scaled(trial).norm() < residuals.norm())
}
