//! Which motions of a plant its inputs cannot reach. By duality, which its outputs cannot see.

use crate::matrix::Basis;
use crate::matrix::reciprocals;
use crate::{Complex, Matrix, Time};

/// A motion counts as unreached if changing each coefficient by this share of itself would make it so.
const CANCELLED: f64 = 1e-9;

pub struct Motion {
    pub pole: Complex,
    /// The states that take part, from 0.
    pub states: Vec<usize>,
    /// The fastest rate among those states, by which to judge the rounding in the pole.
    pub pace: f64,
}

/// Whether a pole matters, given its decay and its pace.
pub type Judge<'a> = &'a dyn Fn(f64, f64) -> bool;

/// The least stable pole of A that B does not reach, among those that `matters` accepts. No units affect the answer.
pub fn unreached(time: Time, a: &Matrix, b: &Matrix, matters: Judge) -> Option<Motion> {
    motions(time, a, b, matters, 1).into_iter().next()
}

/// All such poles up to a count, the least stable first. A complex pair counts once.
pub fn all_unreached(time: Time, a: &Matrix, b: &Matrix, most: usize) -> Vec<Motion> {
    motions(time, a, b, &|_, _| true, most)
}

fn motions(time: Time, a: &Matrix, b: &Matrix, matters: Judge, most: usize) -> Vec<Motion> {
    let drift = time.drift(a);
    let sizes = reach_sizes(&drift, b);
    let [cut_off, linked]: [Vec<usize>; 2] =
        [true, false].map(|is_cut_off| (0..a.rows()).filter(|&i| (sizes[i] == 0.0) == is_cut_off).collect());

    // States that no chain of coefficients leads to move on their own.
    let own = drift.select(&cut_off, &cut_off);
    let scales = own.balancing();
    let nothing = Matrix::zeros(cut_off.len(), 0);
    let isolated =
        least_stable(time, &own.scaled(&reciprocals(&scales), &scales), &nothing, &cut_off, (matters, most));

    // The others do so only where the inputs' effects cancel.
    let scales: Vec<f64> = linked.iter().map(|&i| sizes[i]).collect();
    let back = reciprocals(&scales);
    let inputs = b.select(&linked, &Vec::from_iter(0..b.cols())).scaled(&back, &vec![1.0; b.cols()]);
    let cancelled = least_stable(
        time,
        &drift.select(&linked, &linked).scaled(&back, &scales),
        &inputs,
        &linked,
        (matters, most),
    );

    let mut all = Vec::from_iter(isolated.into_iter().chain(cancelled));
    all.sort_by(|p, q| time.decay(p.pole).total_cmp(&time.decay(q.pole)));
    all.truncate(most);
    all
}

/// Columns T that span all that B reaches under any mix of these drifts, and rows that undo them. No units affect that span.
pub fn reached(drifts: &[Matrix], b: &Matrix) -> [Matrix; 2] {
    let links = drifts.iter().fold(Matrix::zeros(b.rows(), b.rows()), |sum, drift| sum + drift.map(f64::abs));
    let sizes = reach_sizes(&links, b);
    let back = Vec::from_iter(sizes.iter().map(|&size| if size > 0.0 { size.recip() } else { 0.0 }));
    let drifts = Vec::from_iter(drifts.iter().map(|drift| drift.scaled(&back, &sizes)));
    let Basis(columns) = krylov(&drifts, &b.scaled(&back, &vec![1.0; b.cols()]));
    let basis = Matrix::from_fn(b.rows(), columns.len(), |i, j| columns[j][(i, 0)]);
    let ones = vec![1.0; columns.len()];
    [basis.scaled(&sizes, &ones), basis.t().scaled(&ones, &back)]
}

/// How far the inputs could move each state in about the plant's shortest time, if nothing cancelled.
pub(crate) fn reach_sizes(drift: &Matrix, b: &Matrix) -> Vec<f64> {
    let links = drift.map(f64::abs);
    let pace = Some(links.spectral_radius()).filter(|&pace| pace > 0.0).unwrap_or(1.0);
    let mut sizes = vec![0.0; b.rows()];
    for input in 0..b.cols() {
        // The strongest path to each state. No cycle gains, since the pace bounds them all.
        let mut own: Vec<f64> = (0..b.rows()).map(|i| b[(i, input)].abs()).collect();
        for _ in 0..b.rows() {
            let strongest =
                |i: usize| (0..own.len()).map(|j| links[(i, j)] * own[j] / pace).fold(own[i], f64::max);
            let next: Vec<f64> = (0..own.len()).map(strongest).collect();
            if next == std::mem::replace(&mut own, next.clone()) {
                break;
            }
        }
        // The input's unit is set by a state that an earlier input reaches too.
        let shared = (0..own.len()).filter(|&i| own[i] > 0.0 && sizes[i] > 0.0);
        let unit = shared.map(|i| sizes[i] / own[i]).reduce(f64::min).unwrap_or(1.0);
        sizes.iter_mut().zip(own).for_each(|(size, own)| *size = f64::max(*size, own * unit));
    }
    sizes
}

/// Among the motions outside the Krylov space of the inputs. `states` numbers the rows of `drift`.
fn least_stable(
    time: Time,
    drift: &Matrix,
    b: &Matrix,
    states: &[usize],
    (matters, most): (Judge, usize),
) -> Vec<Motion> {
    let rest_pole = if time == Time::Discrete { 1.0 } else { 0.0 };
    let rest = unspanned(drift, b);
    let hidden = rest.t() * drift * &rest;
    let mut poles = (rest.cols() > 0).then(|| hidden.eigenvalues()).flatten().unwrap_or_default();
    let motion = |pole: Complex| {
        // The left eigenvector is the combination of states that moves on its own.
        let vector = &rest * left_eigenvector(&hidden, pole)?;
        let vector = vector.map(|entry| if entry.abs() > 1e-11 { entry } else { 0.0 });
        let shares: Vec<f64> = (0..vector.rows()).map(|i| vector[(i, 0)].hypot(vector[(i, 1)])).collect();
        let involved: Vec<usize> = (0..shares.len()).filter(|&i| shares[i] > 1e-6).collect();
        let pace = drift.select(&involved, &involved).map(f64::abs).spectral_radius();
        let motion =
            Motion { pole: pole + rest_pole, states: involved.iter().map(|&i| states[i]).collect(), pace };
        (b.cols() == 0 || is_unreached(drift, b, pole, &vector, &shares)).then_some(motion)
    };
    // Each eigenvector costs a decomposition, so the poles are first judged by the pace of the whole.
    let pace = drift.map(f64::abs).spectral_radius();
    poles.retain(|&pole| pole.im >= 0.0 && matters(time.decay(pole + rest_pole), pace));
    poles.sort_by(|&p, &q| time.decay(p + rest_pole).total_cmp(&time.decay(q + rest_pole)));
    poles
        .into_iter()
        .filter_map(motion)
        .filter(|motion| matters(time.decay(motion.pole), motion.pace))
        .take(most)
        .collect()
}

fn krylov(drifts: &[Matrix], b: &Matrix) -> Basis {
    let mut basis = Basis(Vec::new());
    for j in 0..b.cols() {
        let column = b.column_range(j..j + 1);
        basis.extend(&column, 1e-10 * column.norm());
    }
    let mut next = 0;
    while let Some(vector) = basis.0.get(next).cloned() {
        for drift in drifts {
            basis.extend(&(drift * &vector), 1e-10 * drift.norm());
        }
        next += 1;
    }
    basis
}

/// Orthonormal columns that complete the Krylov space.
fn unspanned(drift: &Matrix, b: &Matrix) -> Matrix {
    let size = drift.rows();
    let mut basis = krylov(std::slice::from_ref(drift), b);
    let reached = basis.0.len();
    let identity = Matrix::identity(size);
    for j in 0..size {
        basis.extend(&identity.column_range(j..j + 1), 0.5 / (size as f64).sqrt());
    }
    Matrix::from_fn(size, basis.0.len() - reached, |i, j| basis.0[reached + j][(i, 0)])
}

/// Hautus's test, each column against its own terms. The Krylov space alone would also drop a motion that is merely slow.
fn is_unreached(drift: &Matrix, b: &Matrix, pole: Complex, vector: &Matrix, shares: &[f64]) -> bool {
    let turn = Matrix::from_rows(&[[pole.re, pole.im], [-pole.im, pole.re]]);
    let errors = (drift.t() * vector - vector * turn).above(&(b.t() * vector));
    let sizes =
        drift.map(f64::abs).shifted(pole.norm()).beside(&b.map(f64::abs)).t() * Matrix::column(shares);
    (0..errors.rows()).all(|j| errors[(j, 0)].hypot(errors[(j, 1)]) <= CANCELLED * sizes[(j, 0)])
}

/// Its real and imaginary parts, side by side.
fn left_eigenvector(a: &Matrix, pole: Complex) -> Option<Matrix> {
    let n = a.rows();
    let (real, imaginary) = (a.t().shifted(-pole.re), Matrix::identity(n) * pole.im);
    let null = Matrix::blocks(&[&[&real, &imaginary], &[&-&imaginary, &real]])
        .svd()?
        .v
        .column_range(2 * n - 1..2 * n);
    Some(Matrix::from_columns(n, 2, null.as_slice().to_vec()))
}
