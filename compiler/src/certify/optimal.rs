//! That a law and its cost-to-go solve a Riccati equation.

use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time, reciprocals};

use super::{Claim, greatest, least};
use crate::model::Precision;

const TOLERANCE: f64 = 1e-7;

/// The error of the equation, and that of the rounded gain, against the size of their terms.
/// `next` is the cost-to-go after a step; in continuous time, P itself.
pub fn riccati_residual(
    equation: &Equation,
    Solution { p, k }: &Solution,
    next: &Matrix,
    precision: Precision,
) -> f64 {
    let Equation { a, b, q, s, r, time } = equation;
    let size = |matrix: &Matrix| matrix.map(f64::abs);
    let (drift, drift_size, coupling, coupling_size) = match time {
        Time::Discrete => (
            a.quad(next) - p,
            size(a).quad(&size(next)),
            b.t() * next * a,
            size(b).t() * size(next) * size(a),
        ),
        Time::Continuous => (time.change(a, p), size(p) * size(a), b.t() * p, size(b).t() * size(p)),
    };
    let (curvature, coupling) = (equation.curvature(next), coupling + s.t());
    let share =
        |error: Matrix, size: Matrix| if error.is_zero() { 0.0 } else { error.largest() / size.largest() };
    let equation_error = share(drift + q - k.quad(&curvature), drift_size + size(q) + size(k).quad(&size(r)));
    let rounded = k.map(|entry| precision.round(entry));
    let gain_error =
        share(&curvature * rounded - coupling, size(&curvature) * size(k) + coupling_size + size(s).t());
    greatest([equation_error, gain_error - precision.epsilon()])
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

/// That each matrix is positive semidefinite, but for rounding.
pub fn semidefinite<'m>(text: &str, matrices: impl IntoIterator<Item = &'m Matrix>) -> Claim {
    let margin =
        |matrix: &Matrix| if matrix.is_zero() { 0.0 } else { matrix.least_eigenvalue() / matrix.largest() };
    Claim::proved(text, least(matrices.into_iter().map(margin)) + 1e-10)
}
