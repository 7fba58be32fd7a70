//! Markov chains, and the second moments of linear systems that jump with one.

mod evolution;
mod flow;
mod krylov;
mod linear;
mod step;

use crate::matrix::{Basis, place_in_triangle, triangle};
use crate::{Matrix, Time, reciprocals};
pub use evolution::{Closed, Evolution, Routes};
pub use flow::Flow;
pub use linear::{is_affordable, solve};
pub use step::{Phase, Step};

/// A linear map of one symmetric matrix for each mode.
pub type Operator<'a> = &'a dyn Fn(&[Matrix]) -> Vec<Matrix>;

/// The Krylov space's largest size. Up to this many distinct moments, the rate is exact.
const KRYLOV: usize = 240;
const RESTARTS: usize = 8;
/// Of the search for a bound on the rate.
const BOUNDING_STEPS: usize = 4000;

/// How the second moments of x⁺ = F_r x or ẋ = F_r x grow: the spectral radius, or the largest real part of an
/// eigenvalue, of their evolution. `transitions` holds probabilities or rates.
///
/// Where that eigenvalue is too crowded to find, as on a long ring of modes, this is an upper bound that shows
/// stability. `None` if there is neither.
pub fn growth_rate(time: Time, closed_loops: &[Matrix], transitions: &Matrix) -> Option<f64> {
    let n = closed_loops[0].rows();
    let sizes = closed_loops.iter().fold(Matrix::zeros(n, n), |sum, f| sum + f.map(f64::abs));
    let scales = sizes.balancing();
    let loops: Vec<Matrix> =
        closed_loops.iter().map(|f| f.scaled(&reciprocals(&scales), &scales).t()).collect();
    let evolve = |moments: &[Matrix]| -> Vec<Matrix> {
        let arriving = |parts: &[Matrix], j: usize| {
            Matrix::blend((0..parts.len()).map(|i| transitions[(i, j)]).zip(parts))
        };
        match time {
            Time::Discrete => {
                let moved: Vec<Matrix> = loops.iter().zip(moments).map(|(f, x)| f.quad(x)).collect();
                (0..loops.len()).map(|j| arriving(&moved, j)).collect()
            }
            Time::Continuous => {
                (0..loops.len()).map(|j| time.change(&loops[j], &moments[j]) + arriving(moments, j)).collect()
            }
        }
    };
    let fastest = loops.iter().map(Matrix::norm).fold(transitions.largest(), f64::max);
    rate_of(time, &evolve, vec![Matrix::identity(n); loops.len()], fastest)
}

/// As [`growth_rate`], for a step that keeps forms semidefinite. Each of `guides` has a usual diagonal for its form.
pub fn radius_of(step: Operator, guides: &[Matrix]) -> Option<f64> {
    let start = vec![Matrix::identity(guides[0].rows()); guides.len()];
    rate_of(Time::Discrete, &in_units_of(guides, step), start, 1.0)
}

fn rate_of(time: Time, evolve: Operator, start: Vec<Matrix>, fastest: f64) -> Option<f64> {
    let n = start[0].rows();
    // The evolution keeps moments semidefinite, so its leading eigenvalue is real and a definite start excites it.
    rightmost_eigenvalue(&|packed| pack(&evolve(&unpack(packed, n))), pack(&start)).or_else(|| {
        let step = if time == Time::Discrete { 1.0 } else { 0.2 / fastest };
        Some(rate_bound(evolve, start, step)).filter(|&bound| time.decay(bound.into()) > 0.0)
    })
}

/// Each form times the roots of its guide's diagonal, or with `reciprocals`, divided by them.
fn scaled(forms: &[Matrix], guides: &[Matrix], factors: fn(&[f64]) -> Vec<f64>) -> Vec<Matrix> {
    let each = |(form, guide): (&Matrix, &Matrix)| {
        let by = factors(&guide.diagonal_scales());
        form.scaled(&by, &by)
    };
    forms.iter().zip(guides).map(each).collect()
}

/// The same operator in the units that give each guide a unit diagonal.
fn in_units_of(guides: &[Matrix], operator: Operator) -> impl Fn(&[Matrix]) -> Vec<Matrix> {
    move |forms| scaled(&operator(&scaled(forms, guides, <[f64]>::to_vec)), guides, reciprocals)
}

/// Any definite X with L(X) ⪯ rX proves the rate to be at most r. X is led towards (r − L)⁻¹I, which proves a lower one.
fn rate_bound(evolve: Operator, mut moments: Vec<Matrix>, step: f64) -> f64 {
    let mut bound = f64::INFINITY;
    for count in 0..BOUNDING_STEPS {
        let images = evolve(&moments);
        let proved = |(moment, image): (&Matrix, &Matrix)| {
            moment.whitener()?.quad(image).symmetric_eigen()?.values.pop()
        };
        if count % 10 == 0 {
            let rates: Option<Vec<f64>> = moments.iter().zip(&images).map(proved).collect();
            bound = rates.map_or(bound, |rates| bound.min(rates.into_iter().fold(f64::MIN, f64::max)));
        }
        let step = step.min(0.5 / bound.abs());
        for (moment, image) in moments.iter_mut().zip(images) {
            *moment = &*moment * (1.0 - step * bound) + image.shifted(1.0) * step;
        }
    }
    bound
}

/// For X ↦ Σ F X Fᵀ: its spectral radius, and the X that it leaves as it is once W is added.
pub fn under_multiplicative_noise(maps: &[Matrix], w: &Matrix) -> Option<(f64, Matrix)> {
    let n = w.rows();
    let places: Vec<(usize, usize)> = triangle(n).collect();
    let operator = Matrix::from_fn(places.len(), places.len(), |row, column| {
        let ((i, j), (k, l)) = (places[row], places[column]);
        let sum: f64 = maps.iter().map(|f| f[(i, k)] * f[(j, l)] + f[(i, l)] * f[(j, k)]).sum();
        if k == l { 0.5 * sum } else { sum }
    });
    let scales = operator.balancing();
    let balanced = operator.scaled(&reciprocals(&scales), &scales);
    let radius = rightmost_eigenvalue(&|packed| &balanced * packed, pack(&[Matrix::identity(n)]))?;
    let stationary = (-operator).shifted(1.0).solve(&pack(std::slice::from_ref(w)))?;
    Some((radius, unpack(&stationary, n).pop()?))
}

/// Arnoldi's method, restarted from the best estimate of the eigenvector.
fn rightmost_eigenvalue(operator: &dyn Fn(&Matrix) -> Matrix, mut start: Matrix) -> Option<f64> {
    for _ in 0..RESTARTS {
        let mut basis = Basis(vec![&start * start.norm().recip()]);
        let mut columns = Vec::new();
        while columns.len() < basis.0.len().min(KRYLOV) {
            let image = operator(&basis.0[columns.len()]);
            columns.push(basis.extend(&image, 1e-14 * image.norm()));
        }
        let size = columns.len();
        let hessenberg = Matrix::from_fn(size, size, |i, j| columns[j].get(i).copied().unwrap_or(0.0));
        let value = hessenberg.eigenvalues()?.first()?.re;
        if basis.0.len() == size {
            return Some(value);
        }
        let near = hessenberg.shifted(-value - 1e-13 * hessenberg.norm());
        let vector = (0..3).try_fold(Matrix::column(&vec![1.0; size]), |vector, _| {
            near.solve(&vector).map(|solved| &solved * solved.norm().recip())
        })?;
        start =
            basis.0.iter().zip(vector.as_slice()).fold(start * 0.0, |sum, (unit, &part)| sum + unit * part);
        if (operator(&start) - &start * value).norm() <= 1e-10 * hessenberg.largest() {
            return Some(value);
        }
    }
    None
}

/// On `count` packed matrices of this size.
fn as_matrix(operator: Operator, size: usize, count: usize) -> Matrix {
    let unknowns = count * size * (size + 1) / 2;
    let column = |j: usize| {
        let unit = Matrix::from_fn(unknowns, 1, |i, _| f64::from(i == j));
        pack(&operator(&unpack(&unit, size))).as_slice().to_vec()
    };
    Matrix::from_columns(unknowns, unknowns, (0..unknowns).flat_map(column).collect())
}

fn pack(matrices: &[Matrix]) -> Matrix {
    let upper = |matrix: &Matrix| triangle(matrix.rows()).map(|place| matrix[place]).collect::<Vec<_>>();
    Matrix::column(&matrices.iter().flat_map(upper).collect::<Vec<_>>())
}

fn unpack(packed: &Matrix, n: usize) -> Vec<Matrix> {
    let symmetric = |upper: &[f64]| Matrix::from_fn(n, n, |i, j| upper[place_in_triangle(i, j)]);
    packed.as_slice().chunks(n * (n + 1) / 2).map(symmetric).collect()
}

/// The chain's stationary law, if it has only one.
pub fn stationary_law(time: Time, transitions: &Matrix) -> Option<Vec<f64>> {
    let modes = transitions.rows();
    let mut leads_to = Matrix::from_fn(modes, modes, |i, j| f64::from(i == j || transitions[(i, j)] > 0.0));
    for _ in 0..=modes.ilog2() {
        leads_to = (&leads_to * &leads_to).map(|paths| paths.min(1.0));
    }
    // The law is unique exactly when some mode can be reached from every other.
    let common = (0..modes).find(|&j| (0..modes).all(|i| leads_to[(i, j)] > 0.0))?;
    let mut balance = time.drift(transitions).t();
    balance.set_block(common, 0, &Matrix::from_fn(1, modes, |_, _| 1.0));
    Some(balance.solve(&Matrix::identity(modes).column_range(common..common + 1))?.as_slice().to_vec())
}

/// The modes that the chain can get to from this one, which is among them.
pub fn reachable(transitions: &Matrix, mode: usize) -> Vec<usize> {
    let mut found = vec![mode];
    let mut done = 0;
    while let Some(&from) = found.get(done) {
        let new = Vec::from_iter(
            (0..transitions.rows()).filter(|&to| transitions[(from, to)] > 0.0 && !found.contains(&to)),
        );
        found.extend(new);
        done += 1;
    }
    found
}
