//! Linear equations in a list of symmetric matrices, such as coupled Lyapunov equations.

use super::{Operator, as_matrix, in_units_of, pack, scaled, unpack};
use crate::matrix::Basis;
use crate::{Matrix, reciprocals};

/// Up to this many unknowns, the equations are solved by elimination.
const MOST_ELIMINATED: usize = 500;
/// The Krylov space's largest size, and the most numbers that it may hold.
const KRYLOV: usize = 300;
const KRYLOV_NUMBERS: usize = 16_000_000;

/// Whether [`solve`] is exact for so many matrices of this size.
pub fn is_solved_exactly(size: usize, count: usize) -> bool {
    count * size * (size + 1) / 2 <= MOST_ELIMINATED
}

/// X with `operator`(X) = `right`; for many unknowns, one that only comes nearer than zero does.
/// Each of `guides` has about the diagonal of its X, which gives the units to work in.
pub fn solve(operator: Operator, right: &[Matrix], guides: &[Matrix]) -> Option<Vec<Matrix>> {
    let size = right[0].rows();
    let unitless = in_units_of(guides, operator);
    let packed = pack(&scaled(right, guides, reciprocals));
    let solution = if is_solved_exactly(size, right.len()) {
        as_matrix(&unitless, size, right.len()).solve(&packed)?
    } else {
        least_residual(&|packed| pack(&unitless(&unpack(packed, size))), &packed)?
    };
    Some(scaled(&unpack(&solution, size), guides, <[f64]>::to_vec))
}

/// GMRES (Saad and Schultz, 1986), without restarts.
fn least_residual(operator: &dyn Fn(&Matrix) -> Matrix, right: &Matrix) -> Option<Matrix> {
    /// A caller that wants more asks again, for the correction.
    const REDUCTION: f64 = 1e-9;
    if right.is_zero() {
        return Some(right.clone());
    }
    let mut basis = Basis(vec![right * right.norm().recip()]);
    let mut rotations: Vec<(f64, f64)> = Vec::new();
    let mut columns: Vec<Vec<f64>> = Vec::new();
    let mut target = vec![right.norm()];
    let most = KRYLOV.min(KRYLOV_NUMBERS / right.rows());
    while columns.len() < basis.0.len().min(most) && target[columns.len()].abs() > REDUCTION * right.norm() {
        // Arnoldi's step, and the rotations that keep its Hessenberg matrix triangular.
        let last = columns.len();
        let image = operator(&basis.0[last]);
        let mut column = basis.extend(&image, 1e-14 * image.norm());
        for (i, &(cos, sin)) in rotations.iter().enumerate() {
            (column[i], column[i + 1]) =
                (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
        }
        let length = column[last].hypot(column[last + 1]);
        let (cos, sin) = (column[last] / length, column[last + 1] / length);
        column[last] = length;
        target.push(-sin * target[last]);
        target[last] *= cos;
        rotations.push((cos, sin));
        columns.push(column);
    }
    let size = columns.len();
    let triangle = Matrix::from_fn(size, size, |i, j| if i <= j { columns[j][i] } else { 0.0 });
    let weights = triangle.solve(&Matrix::column(&target[..size]))?;
    (size > 0).then(|| Matrix::blend(weights.as_slice().iter().copied().zip(&basis.0)))
}
