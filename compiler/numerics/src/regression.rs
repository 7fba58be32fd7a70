//! Least squares on long records.
//!
//! A record is first compressed to a square matrix whose columns have the same inner products. Every regression among
//! those columns, or among combinations of them, then gives what it would on the record itself.

use ctl_runtime::affine::add_multiple;
use ctl_runtime::dense::long_dot;

use crate::{Matrix, reciprocals};

/// Rows that are taken in at once.
const BLOCK: usize = 256;
/// A direction that is this much weaker than the strongest is rounding.
const CUTOFF: f64 = 1e-11;

/// The upper triangular factor, by Householder reflections, of the rows that `fill` writes when asked for each in turn.
pub fn compress(count: usize, width: usize, fill: &mut dyn FnMut(usize, &mut [f64])) -> Matrix {
    let (mut factor, mut block, mut row) =
        (Matrix::zeros(width, width), vec![0.0; BLOCK * width], vec![0.0; width]);
    for first in (0..count).step_by(BLOCK) {
        block.fill(0.0);
        for index in first..count.min(first + BLOCK) {
            fill(index, &mut row);
            block.chunks_mut(BLOCK).zip(&row).for_each(|(column, &entry)| column[index - first] = entry);
        }
        for j in 0..width {
            let (own, later) = block[j * BLOCK..].split_at_mut(BLOCK);
            let (below, top) = (long_dot(own, own), factor[(j, j)]);
            if below == 0.0 {
                continue;
            }
            let length = -(top * top + below).sqrt().copysign(top);
            let head = top - length;
            factor[(j, j)] = length;
            for (k, column) in (j + 1..).zip(later.chunks_mut(BLOCK)) {
                let share = (head * factor[(j, k)] + long_dot(own, column)) / (head * length);
                factor[(j, k)] += share * head;
                add_multiple(column, share, own);
            }
        }
    }
    factor
}

/// The same for the rows that each list `depth` rows of `signals` in turn, from each of its first `count`.
pub fn compress_windows(signals: &Matrix, depth: usize, count: usize) -> Matrix {
    let width = signals.cols();
    compress(count, depth * width, &mut |first, row| {
        row.iter_mut().enumerate().for_each(|(j, entry)| *entry = signals[(first + j / width, j % width)]);
    })
}

/// As [`compress_windows`], in a time that grows with `depth` and not its square, to half as many digits.
pub(crate) fn compress_windows_roughly(signals: &Matrix, depth: usize, count: usize) -> Matrix {
    let (width, channels) = (signals.cols(), Vec::from_iter(signals.as_slice().chunks(signals.rows())));
    let series = |column: usize| &channels[column % width][column / width..];
    let mut gram = Matrix::zeros(depth * width, depth * width);
    for first in (0..count).step_by(8 * BLOCK) {
        let part = first..count.min(first + 8 * BLOCK);
        for (i, j) in (0..width).flat_map(|j| (j..depth * width).map(move |i| (i, j))) {
            gram[(i, j)] += long_dot(&series(i)[part.clone()], &series(j)[part.clone()]);
        }
    }
    for (i, j) in (width..depth * width).flat_map(|j| (j..depth * width).map(move |i| (i, j))) {
        let (a, b) = (series(i - width), series(j - width));
        gram[(i, j)] = gram[(i - width, j - width)] + a[count] * b[count] - a[0] * b[0];
    }
    Matrix::from_fn(gram.rows(), gram.cols(), |i, j| gram[(i.max(j), i.min(j))]).semidefinite_cholesky().t()
}

/// The length of each column, or 1 for one that is zero.
pub fn lengths(columns: &Matrix) -> Vec<f64> {
    let length = |j: usize| Some(columns.column_range(j..j + 1).norm()).filter(|&length| length != 0.0);
    (0..columns.cols()).map(|j| length(j).unwrap_or(1.0)).collect()
}

/// How independent some columns are, whatever their units.
pub struct Excitation {
    /// Of the columns scaled to unit length: the singular values as shares of the first, and the right vectors.
    pub shares: Vec<f64>,
    pub directions: Matrix,
}

impl Excitation {
    pub fn least(&self) -> f64 {
        self.shares.last().copied().unwrap_or(1.0)
    }

    /// The columns that take part in the combination that is nearest to zero.
    pub fn weakest(&self) -> Vec<usize> {
        let size = self.directions.cols();
        (0..size).filter(|&i| self.directions[(i, size - 1)].abs() > 0.02).collect()
    }
}

/// A least-squares fit: targets ≈ regressors · coefficients. Dependent regressors share their part.
pub struct Fit {
    pub coefficients: Matrix,
    pub residual: Matrix,
    /// The size of the residual, as a share of the targets'.
    pub misfit: f64,
    pub excitation: Excitation,
}

impl Fit {
    /// `None` if a number is not finite.
    pub fn new(regressors: &Matrix, targets: &Matrix) -> Option<Self> {
        let units = reciprocals(&lengths(regressors));
        let svd = regressors.scaled(&vec![1.0; regressors.rows()], &units).svd()?;
        let largest = svd.values.first().map_or(1.0, |value| value.max(f64::MIN_POSITIVE));
        let inverses: Vec<f64> = svd
            .values
            .iter()
            .map(|value| if *value > CUTOFF * largest { value.recip() } else { 0.0 })
            .collect();
        let coefficients = svd.v.scaled(&units, &inverses) * (svd.u.t() * targets);
        let residual = targets - regressors * &coefficients;
        let misfit = residual.norm() / targets.norm().max(f64::MIN_POSITIVE);
        let excitation = Excitation {
            shares: svd.values.iter().map(|value| value / largest).collect(),
            directions: svd.v,
        };
        misfit.is_finite().then_some(Self { coefficients, residual, misfit, excitation })
    }
}
