//! Lyapunov equations of stable systems, by Smith's doubling.

use crate::{Matrix, Time};

/// 2⁵² steps outlast any pole that rounding can tell from the boundary.
const DOUBLINGS: usize = 52;

/// X with FᵀXF − X + W = 0, or FᵀX + XF + W = 0. `None` unless F is stable.
pub fn solve(time: Time, f: &Matrix, w: &Matrix) -> Option<Matrix> {
    match time {
        Time::Discrete => sum_series(f.clone(), w.clone()),
        Time::Continuous => {
            // The Cayley transform (F − sI)⁻¹(F + sI) maps the left half plane into the unit disk.
            let shift = f.mean_eigenvalue_size();
            let resolvent = f.shifted(-shift).inverse()?;
            sum_series((&resolvent * (2.0 * shift)).shifted(1.0), resolvent.quad(w) * (2.0 * shift))
        }
    }
}

/// Σ (Fᵏ)ᵀ W Fᵏ
fn sum_series(mut power: Matrix, mut sum: Matrix) -> Option<Matrix> {
    for _ in 0..DOUBLINGS {
        sum = &sum + power.quad(&sum);
        power = &power * &power;
        if !power.is_finite() {
            break;
        }
        if power.norm() < 1e-9 {
            return Some(sum).filter(Matrix::is_finite);
        }
    }
    None
}
