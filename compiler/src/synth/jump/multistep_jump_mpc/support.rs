//! Upper bounds on rows over a set |Hx| ≤ 1, which do not rest on the solver that built the set.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Backend, Problem};
use ctl_numerics::polytope::{Face, Polytope};
use ctl_runtime::affine::add_multiple;

use crate::certify::greatest;

/// An upper bound on every row's value. Only one that is not below `enough` is sharpened.
pub fn largest_over(set: &Matrix, rows: &Matrix, enough: f64) -> f64 {
    let faces = (0..set.rows()).map(|i| Face { row: set.row(i), bound: 1.0 });
    let polytope = Polytope { faces: faces.collect(), is_symmetric: true };
    let radius = radius(&polytope, set.cols());
    let largest = |i: usize| {
        let (weights, remainder) = combination(&polytope, rows.row(i));
        let bound = weights + remainder * radius;
        if bound < enough { bound } else { by_interior_point(set, &rows.row_range(i..i + 1)) }
    };
    greatest((0..rows.rows()).map(largest).chain([0.0]))
}

/// The 1-norms of y and r in row = yᵀH + r. Whichever y the simplex method offers, row · x ≤ ‖y‖₁ + ‖r‖₁ ‖x‖∞ in the set.
fn combination(polytope: &Polytope, mut row: Vec<f64>) -> (f64, f64) {
    let multipliers = polytope.multipliers(&row);
    multipliers.iter().for_each(|&(face, weight)| add_multiple(&mut row, -weight, &polytope.faces[face].row));
    (multipliers.iter().map(|(_, weight)| weight.abs()).sum(), row.iter().map(|entry| entry.abs()).sum())
}

/// A bound on ‖x‖∞, from that inequality for each axis. It is infinite if the set is unbounded.
fn radius(polytope: &Polytope, size: usize) -> f64 {
    let axes: Vec<_> = (0..size).map(|i| combination(polytope, Matrix::identity(size).row(i))).collect();
    let remainder = greatest(axes.iter().map(|&(_, remainder)| remainder));
    greatest(axes.iter().map(|&(weights, _)| weights)) / (1.0 - remainder).max(0.0)
}

fn by_interior_point(set: &Matrix, row: &Matrix) -> f64 {
    let unit = Some(set.largest()).filter(|&size| size > 0.0).map_or(1.0, f64::recip);
    let mut problem = Problem::default();
    let x = problem.matrix(set.cols(), 1) * unit;
    problem.require_nonnegative(set.above(&-set) * &x + Matrix::column(&vec![1.0; 2 * set.rows()]));
    let value = row * x;
    problem.minimize(-&value);
    let solution = problem.solve_with(Backend::Runtime).or_else(|_| problem.solve_with(Backend::Clarabel));
    solution.map_or(f64::NAN, |solution| solution.scalar(&value))
}
