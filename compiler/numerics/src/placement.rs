//! Pole placement. Several inputs leave a choice of eigenvectors, which is spent on making them as nearly orthogonal as can be.

use crate::random::Random;
use crate::{Complex, Matrix, Time, reach, reciprocals};

/// States whose sizes are within this factor keep their units, in which the user judges the conditioning.
const WELL_SCALED: f64 = 100.0;
/// A gain whose `mismatch` is below this is not worth a second method.
const ACCURATE: f64 = 1e-9;

/// K for which A − BK has these poles, among which each conjugate stands too. A pole that B does not reach stays where it
/// is, in the place of the nearest one; so the caller must check the result.
pub fn place(time: Time, a: &Matrix, b: &Matrix, poles: &[Complex]) -> Option<Matrix> {
    // 1. Scale time so that the poles are about 1, and then the states and the inputs.
    let mut wanted = Vec::from_iter(poles.iter().map(|pole| pole - f64::from(time == Time::Discrete)));
    let pace = (wanted.iter().map(|pole| pole.norm().ln()).sum::<f64>() / wanted.len() as f64).exp();
    wanted.iter_mut().for_each(|pole| *pole /= pace);
    let drift = time.drift(a) * pace.recip();
    let [states, inputs] = units(&drift, &(b * pace.recip()));
    let drift = drift.scaled(&reciprocals(&states), &states);
    let entering = b.scaled(&reciprocals(&states), &inputs) * pace.recip();

    // 2. Leave out what the inputs do not reach.
    let [reached, _] = reach::reached(std::slice::from_ref(&drift), &entering);
    let rest = reached.complement();
    for fixed in (rest.t() * &drift * &rest).eigenvalues()? {
        let distance = |k: &usize| (wanted[*k] - fixed).norm();
        wanted.remove((0..wanted.len()).min_by(|p, q| distance(p).total_cmp(&distance(q)))?);
    }
    let basis = rest.complement();
    let (drift, entering) = (basis.t() * drift * &basis, basis.t() * entering);
    wanted.retain(|pole| pole.im >= 0.0);
    (wanted.iter().map(|&pole| width(pole)).sum::<usize>() == drift.rows()).then_some(())?;

    // 3. Independent eigenvectors if the plant has them, and else a triangular form.
    let gain = |own: Matrix| (own * basis.t()).scaled(&inputs, &reciprocals(&states));
    let judged =
        |k: Matrix| ((a - b * &k).eigenvalues().map_or(f64::INFINITY, |own| mismatch(time, &own, poles)), k);
    let robust = by_eigenvectors(&drift, &entering, &wanted).map(gain).map(judged);
    if robust.as_ref().is_some_and(|(error, _)| *error < ACCURATE) {
        return robust.map(|(_, k)| k);
    }
    let triangular = by_deflation(drift, entering, &wanted).map(gain).map(judged);
    robust.into_iter().chain(triangular).min_by(|one, other| one.0.total_cmp(&other.0)).map(|(_, k)| k)
}

/// Of the states and the inputs, in which each input moves the states by about 1 in a unit of time.
pub fn units(drift: &Matrix, b: &Matrix) -> [Vec<f64>; 2] {
    let sizes = reach::reach_sizes(&drift.map(f64::abs).shifted(1.0), b);
    let largest = Matrix::column(&sizes).largest();
    let is_even = sizes.iter().all(|&size| size == 0.0 || WELL_SCALED * size > largest);
    let states =
        Vec::from_iter(sizes.iter().map(|&size| if is_even || size == 0.0 { 1.0 } else { size / largest }));
    let entering = b.scaled(&reciprocals(&states), &vec![1.0; b.cols()]);
    let unit = |j: usize| {
        Some(entering.column_range(j..j + 1).norm().recip()).filter(|unit| unit.is_finite()).unwrap_or(1.0)
    };
    [states, (0..b.cols()).map(unit).collect()]
}

/// How far the ratio of two characteristic polynomials is from 1 along the stability boundary: at more frequencies than they
/// have roots, those of the `wanted` among them. Unlike the roots, that is well conditioned where they repeat.
pub fn mismatch(time: Time, poles: &[Complex], wanted: &[Complex]) -> f64 {
    let drifts =
        |poles: &[Complex]| Vec::from_iter(poles.iter().map(|pole| pole - f64::from(time == Time::Discrete)));
    let (mut poles, mut wanted) = (drifts(poles), drifts(wanted));
    // The rest are steps of delay.
    let count = poles.len().max(wanted.len());
    [&mut poles, &mut wanted].into_iter().for_each(|all| all.resize(count, Complex::from(-1.0)));
    let sizes = || wanted.iter().map(|pole| pole.norm());
    let (low, high) = (sizes().fold(f64::INFINITY, f64::min) / 3.0, sizes().fold(0.0, f64::max) * 3.0);
    let high = if time == Time::Discrete { high.min(std::f64::consts::PI) } else { high };
    let spread = (0..=count).map(|k| low * (high / low).powf(k as f64 / count as f64));
    let own = wanted.iter().map(|pole| if time == Time::Discrete { (pole + 1.0).arg() } else { pole.im });
    let error = |frequency: f64| {
        let point = time.drift_at(frequency);
        let logarithm: Complex =
            poles.iter().zip(&wanted).map(|(own, other)| ((point - own) / (point - other)).ln()).sum();
        Some((logarithm.exp() - 1.0).norm()).filter(|error| !error.is_nan()).unwrap_or(f64::INFINITY)
    };
    spread.chain(own).map(error).fold(0.0, f64::max)
}

/// A complex pair has two real columns: the real and the imaginary part of its eigenvector.
fn width(pole: Complex) -> usize {
    1 + usize::from(pole.im != 0.0)
}

/// Λ with A X = X Λ for those columns.
fn block(pole: Complex) -> Matrix {
    Matrix::from_rows(&[[pole.re, pole.im], [-pole.im, pole.re]]).block(0..width(pole), 0..width(pole))
}

/// The map from those columns, stacked, to A X − X Λ.
fn pencil(a: &Matrix, pole: Complex) -> Matrix {
    Matrix::identity(width(pole)).kron(a) - block(pole).t().kron(&Matrix::identity(a.rows()))
}

fn unstacked(column: &Matrix, pole: Complex) -> Matrix {
    Matrix::from_columns(column.rows() / width(pole), width(pole), column.as_slice().to_vec())
}

fn direction(size: usize, random: &mut Random) -> Matrix {
    let drawn = Matrix::from_fn(size, 1, |_, _| random.normal());
    &drawn * drawn.norm().recip()
}

/// Kautsky, Nichols and Van Dooren (1985), with a complex pair moved together as Tits and Yang (1996) do: each eigenvector
/// in turn takes the direction, within the space that the inputs allow, that makes |det X| greatest.
fn by_eigenvectors(a: &Matrix, b: &Matrix, poles: &[Complex]) -> Option<Matrix> {
    const MOST_SWEEPS: usize = 50;
    const SETTLED: f64 = 1.001;
    let unmoved = b.range(1e-10 * b.norm())?.complement();
    let rank = a.rows() - unmoved.cols();
    let is_too_often = |pole: &Complex| poles.iter().filter(|other| *other == pole).count() > rank;
    (rank > 1 && !poles.iter().any(is_too_often)).then_some(())?;
    let allowed = |&pole: &Complex| {
        (Matrix::identity(width(pole)).kron(&unmoved.t()) * pencil(a, pole)).t().complement()
    };
    let spaces: Vec<Matrix> = poles.iter().map(allowed).collect();

    let mut random = Random::new(1, 0);
    let first = |(space, &pole): (&Matrix, &Complex)| {
        unstacked(&(space * direction(space.cols(), &mut random)), pole)
    };
    let mut vectors = spaces.iter().zip(poles).map(first).reduce(|all, own| all.beside(&own))?;
    for _ in 0..MOST_SWEEPS {
        let (mut column, mut growth) = (0, 1.0);
        for (space, &pole) in spaces.iter().zip(poles) {
            // These rows of the inverse give the factor by which new columns change the determinant.
            let own = Matrix::identity(a.rows()).column_range(column..column + width(pole));
            let rows = vectors.t().solve(&own)?.t();
            let parts = Matrix::identity(width(pole)).kron(&rows) * space;
            let part = |k: usize| parts.row_range(k..k + 1);
            let (best, factor) = if width(pole) == 1 {
                (parts.t() * parts.norm().recip(), parts.norm())
            } else {
                let form = (part(0).t() * part(3) - part(1).t() * part(2)).symmetric_eigen()?;
                let last = form.values.len() - 1;
                let end = if form.values[last] > -form.values[0] { last } else { 0 };
                (form.vectors.column_range(end..end + 1), form.values[end].abs())
            };
            vectors.set_block(0, column, &unstacked(&(space * best), pole));
            (column, growth) = (column + width(pole), growth * factor);
        }
        if growth < SETTLED {
            break;
        }
    }
    let blocks = poles.iter().fold(Matrix::zeros(0, 0), |all, &pole| all.block_diagonal(&block(pole)));
    let forces = b.least_squares(&(a * &vectors - &vectors * blocks))?;
    Some(vectors.t().solve(&forces.t())?.t())
}

/// Builds the closed loop's Schur form: each pole gets the motion that takes the least input, and the rest of the state is
/// a smaller problem. Any pole may repeat.
fn by_deflation(mut a: Matrix, mut b: Matrix, poles: &[Complex]) -> Option<Matrix> {
    /// The cheapest motion of a complex pair may be nearly flat, so some others are tried too.
    const TRIED: usize = 8;
    let (mut k, mut left) = (Matrix::zeros(b.cols(), a.rows()), Matrix::identity(a.rows()));
    let mut random = Random::new(1, 0);
    for &pole in poles {
        // The solutions of A X − X Λ = B G, with X above G.
        let space = pencil(&a, pole).beside(&Matrix::identity(width(pole)).kron(&-&b)).t().complement();
        let (states, inputs) = (0..width(pole) * a.rows(), width(pole) * a.rows()..space.rows());
        let (motions, forces) = (space.row_range(states), space.row_range(inputs));
        let cheapest =
            (motions.t() * &motions).symmetric_eigen()?.vectors.column_range(space.cols() - 1..space.cols());
        let volume = |weights: &Matrix| {
            unstacked(&(&motions * weights), pole).svd().map_or(0.0, |svd| svd.values.iter().product())
        };
        let candidates = (0..TRIED).map(|_| direction(space.cols(), &mut random)).chain([cheapest]);
        let weights = candidates.max_by(|one, other| volume(one).total_cmp(&volume(other)))?;
        let [motion, force] = [&motions, &forces].map(|part| unstacked(&(part * &weights), pole));
        k = k + force * motion.least_squares(&left.t())?;
        let rest = motion.complement();
        (a, b, left) = (rest.t() * a * &rest, rest.t() * b, left * rest);
    }
    Some(k)
}
