//! Riccati equations that need not be symmetric, by the matrix sign function.

use crate::regression::Fit;
use crate::{Matrix, reciprocals};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// Not half of the eigenvalues lie strictly on each side of the imaginary axis.
    NoSplit,
    /// Some stable motion starts with its upper half at zero.
    NoGraph,
}

/// The P for which [I; P] spans the stable invariant subspace of H.
pub fn stable_graph(h: &Matrix) -> Result<Matrix, Failure> {
    let (n, scales) = (h.rows() / 2, h.balancing());
    let mut sign = h.scaled(&reciprocals(&scales), &scales);
    let poles = sign.eigenvalues().ok_or(Failure::NoSplit)?;
    // A double eigenvalue on the axis splits by the square root of the rounding.
    let near = 1e-7 * sign.spectral_radius();
    if !(poles[n - 1].re > near && poles[n].re < -near) {
        return Err(Failure::NoSplit);
    }
    for _ in 0..100 {
        let size = sign.mean_eigenvalue_size();
        let next = (&sign * size.recip() + sign.inverse().ok_or(Failure::NoSplit)? * size) * 0.5;
        let change = (&next - &sign).norm() / next.norm();
        sign = next;
        if change < 1e-13 {
            break;
        }
    }
    // (sign + I) [I; P] = 0
    let unstable = sign.shifted(1.0);
    let (upper, lower) = (unstable.column_range(0..n), unstable.column_range(n..2 * n));
    let least = lower.svd().and_then(|svd| svd.values.last().copied()).ok_or(Failure::NoGraph)?;
    let fit =
        Fit::new(&lower, &-upper).filter(|_| least > 1e-12 * unstable.norm()).ok_or(Failure::NoGraph)?;
    Ok(fit.coefficients.scaled(&scales[n..], &reciprocals(&scales[..n])))
}
