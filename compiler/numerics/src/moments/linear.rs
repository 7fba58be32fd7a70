//! Linear equations in a list of symmetric matrices, such as coupled Lyapunov equations.

use super::{Operator, as_matrix, in_units_of, pack, scaled, unpack};
use crate::{Matrix, reciprocals};

/// Elimination on so many unknowns takes a twentieth of a second.
const MOST_UNKNOWNS: usize = 500;

/// Whether [`solve`] takes so many matrices of this size.
pub fn is_affordable(size: usize, count: usize) -> bool {
    count * size * (size + 1) / 2 <= MOST_UNKNOWNS
}

/// X with `operator`(X) = `right`. Each of `guides` has about the diagonal of its X, which gives the units to work in.
pub fn solve(operator: Operator, right: &[Matrix], guides: &[Matrix]) -> Option<Vec<Matrix>> {
    let size = right[0].rows();
    let unitless = is_affordable(size, right.len())
        .then(|| as_matrix(&in_units_of(guides, operator), size, right.len()))?;
    let solution = unitless.solve(&pack(&scaled(right, guides, reciprocals)))?;
    Some(scaled(&unpack(&solution, size), guides, <[f64]>::to_vec))
}
