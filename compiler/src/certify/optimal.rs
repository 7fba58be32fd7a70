//! That a law and its cost-to-go solve a Riccati equation.

use ctl_numerics::riccati::{Equation, Solution, Yardstick};
use ctl_numerics::{Matrix, Time, reciprocals};

use super::{Claim, greatest, least};
use crate::front::model::Precision;

const TOLERANCE: f64 = 1e-7;

/// The error of the equation, and that of the rounded gain, each entry against the size of its own terms.
/// `next` is the cost-to-go after a step; in continuous time, P itself.
pub fn riccati_residual(
    equation: &Equation,
    solution: &Solution,
    next: &Matrix,
    precision: Precision,
) -> f64 {
    riccati_residual_in(&equation.state_units(), equation, solution, next, precision)
}

/// The same for an equation that was solved in these units of the states.
pub fn riccati_residual_in(
    units: &[f64],
    equation: &Equation,
    Solution { p, k }: &Solution,
    next: &Matrix,
    precision: Precision,
) -> f64 {
    let Equation { a, b, q, s, time, .. } = equation;
    let size = |matrix: &Matrix| matrix.map(f64::abs);
    let (drift, coupling, coupling_size) = match time {
        Time::Discrete => (a.quad(next) - p, b.t() * next * a, size(b).t() * size(next) * size(a)),
        Time::Continuous => (time.change(a, p), b.t() * p, size(b).t() * size(p)),
    };
    let curvature = equation.curvature(next);
    let yardstick = Yardstick::new(&equation.term_sizes(k, next), units);
    let equation_error = yardstick.measure(&(drift + q - k.quad(&curvature)));

    // An entry of K that should be zero is judged by what it would add to its state's cost.
    let errors = &curvature * k.map(|entry| precision.round(entry)) - coupling - s.t();
    let costs = Matrix::column(&curvature.diagonal_scales()) * Matrix::column(yardstick.roots()).t();
    let sizes = size(&curvature) * size(k) + coupling_size + size(s).t() + costs;
    greatest([equation_error, largest_share(&errors, &sizes) - precision.epsilon()])
}

/// The largest share that an error has of the size in the same place.
pub fn largest_share(errors: &Matrix, sizes: &Matrix) -> f64 {
    let share = |(error, size): (&f64, &f64)| if *error == 0.0 { 0.0 } else { error.abs() / size };
    greatest(errors.as_slice().iter().zip(sizes.as_slice()).map(share).chain([0.0]))
}

pub fn riccati(subject: &str, residuals: impl IntoIterator<Item = f64>) -> Claim {
    riccati_within(subject, residuals, TOLERANCE)
}

/// With a tolerance that the user has loosened.
pub fn riccati_within(subject: &str, residuals: impl IntoIterator<Item = f64>, tolerance: f64) -> Claim {
    let tolerance = tolerance.max(TOLERANCE);
    Claim::proved(
        format!("{subject} to a relative residual below {tolerance:.0e}"),
        tolerance - greatest(residuals),
    )
}

/// The largest t with (1 − t) `upper` ⪰ `lower`; NaN unless `upper` is positive definite.
pub fn dominance(upper: &Matrix, lower: &Matrix) -> f64 {
    let whitener = upper.symmetric().whitener();
    whitener.map_or(f64::NAN, |whitener| (-whitener.quad(lower)).shifted(1.0).least_eigenvalue())
}

/// How far a covariance exceeds a bound that may be singular, as a share of that bound's variances.
pub fn excess(covariance: &Matrix, bound: &Matrix) -> f64 {
    let units = reciprocals(&bound.diagonal_scales());
    -(bound - covariance).scaled(&units, &units).least_eigenvalue()
}

/// That each matrix is positive semidefinite, but for rounding. `units` are those in which they were solved for.
pub fn semidefinite<'m>(text: &str, matrices: impl IntoIterator<Item = &'m Matrix>, units: &[f64]) -> Claim {
    /// Of a state's own weight.
    const ROUNDING: f64 = 1e-7;
    let margin = |matrix: &Matrix| Yardstick::new(matrix, units).least_eigenvalue(matrix);
    Claim::proved(text, least(matrices.into_iter().map(margin)) + ROUNDING)
}
