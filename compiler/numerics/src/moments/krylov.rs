//! Linear equations in a list of symmetric matrices, by GMRES (Saad and Schultz, 1986). It never forms their matrix.

use super::{Operator, in_units_of, pack, scaled, unpack};
use crate::matrix::Basis;
use crate::{Matrix, reciprocals};

/// The residual to aim at, and the one to accept if the rounds run out, as shares of the right-hand side.
const AIM: f64 = 1e-13;
const ACCEPTED: f64 = 1e-8;
/// The Krylov space's largest size, and how often it may be built anew.
const DIMENSION: usize = 300;
const ROUNDS: usize = 5;
/// An entry that is below this share of the largest, in the guide's units, may be mere rounding. It sets no unit.
const NEGLIGIBLE: f64 = 1e-10;

/// X with `operator`(X) = `right`. The guide's diagonal gives the units to start in; later rounds take those of X.
pub fn solve(operator: Operator, right: &[Matrix], guide: &Matrix) -> Option<Vec<Matrix>> {
    let size = guide.rows();
    let mut solution: Vec<Matrix> = vec![Matrix::zeros(size, size); right.len()];
    if right.iter().all(Matrix::is_zero) {
        return Some(solution);
    }
    let mut guides = vec![guide.clone(); right.len()];
    let mut left = f64::NAN;
    for round in 0..ROUNDS {
        let unitless = |forms: &[Matrix]| pack(&scaled(forms, &guides, reciprocals));
        let whole = unitless(right);
        let residual = if round == 0 { whole.clone() } else { &whole - unitless(&operator(&solution)) };
        let step = in_units_of(&guides, operator);
        let (change, rest) =
            least_residual(&|packed| pack(&step(&unpack(packed, size))), &residual, AIM * whole.norm())?;
        drop(step);
        left = rest / whole.norm();
        let changes = scaled(&unpack(&change, size), &guides, <[f64]>::to_vec);
        solution.iter_mut().zip(&changes).for_each(|(form, change)| form.add_multiple(1.0, change));
        if round > 0 && left <= AIM {
            break;
        }
        guides = vec![sizes(&solution, guide); right.len()];
    }
    Some(solution).filter(|_| left <= ACCEPTED)
}

/// A diagonal matrix with each entry's largest size in any of the forms.
pub fn sizes(forms: &[Matrix], guide: &Matrix) -> Matrix {
    let share = |i: usize| forms.iter().map(|form| form[(i, i)].abs() / guide[(i, i)]).fold(0.0, f64::max);
    let largest = (0..guide.rows()).map(share).fold(0.0, f64::max);
    let floor = if largest > 0.0 { NEGLIGIBLE * largest } else { 1.0 };
    Matrix::diagonal(&Vec::from_iter((0..guide.rows()).map(|i| share(i).max(floor) * guide[(i, i)])))
}

/// The vector of the Krylov space whose image is nearest to `right`, and how far that is.
fn least_residual(operator: &dyn Fn(&Matrix) -> Matrix, right: &Matrix, aim: f64) -> Option<(Matrix, f64)> {
    let length = Some(right.norm()).filter(|length| length.is_finite())?;
    if length <= aim {
        return Some((right * 0.0, length));
    }
    let mut basis = Basis(vec![right * length.recip()]);
    // Givens rotations keep the Hessenberg matrix triangular; `turned` is the right-hand side under them.
    let mut columns: Vec<Vec<f64>> = Vec::new();
    let mut rotations: Vec<(f64, f64)> = Vec::new();
    let mut turned = vec![length];
    while columns.len() < basis.0.len().min(DIMENSION) && turned[columns.len()].abs() > aim {
        let last = columns.len();
        let mut column = basis.extend(&operator(&basis.0[last]), 0.0);
        for (i, &(cosine, sine)) in rotations.iter().enumerate() {
            (column[i], column[i + 1]) =
                (cosine * column[i] + sine * column[i + 1], cosine * column[i + 1] - sine * column[i]);
        }
        let pivot = Some(column[last].hypot(column[last + 1])).filter(|&pivot| pivot.is_normal())?;
        let (cosine, sine) = (column[last] / pivot, column[last + 1] / pivot);
        column[last] = pivot;
        turned.push(-sine * turned[last]);
        turned[last] *= cosine;
        rotations.push((cosine, sine));
        columns.push(column);
    }
    let mut solution = right * 0.0;
    for (j, column) in columns.iter().enumerate().rev() {
        let part = turned[j] / column[j];
        (0..j).for_each(|i| turned[i] -= part * column[i]);
        solution.add_multiple(part, &basis.0[j]);
    }
    solution.is_finite().then(|| (solution, turned[columns.len()].abs()))
}
