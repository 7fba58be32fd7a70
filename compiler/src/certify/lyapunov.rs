//! How well a Lyapunov equation is solved, whatever the units of the states.

use ctl_numerics::{Matrix, reciprocals};

/// X − FᵀXF − W, with each state in the unit that makes its own terms add up to 1.
pub fn residual(x: &Matrix, f: &Matrix, w: &Matrix) -> Matrix {
    let size = |matrix: &Matrix| matrix.map(f64::abs);
    let units = reciprocals(&(size(x) + size(f).quad(&size(x)) + size(w)).diagonal_scales());
    (x - f.quad(x) - w).scaled(&units, &units)
}
