//! A state-space model from inputs and outputs, by N4SID, and its errors by bootstrap.

use ctl_runtime::affine::{accumulate, add_multiple};

use crate::random::Random;
use crate::regression::{Fit, compress_windows, compress_windows_roughly, lengths};
use crate::{Matrix, reciprocals};

/// Of a singular value that counts, as a share of the largest.
const LEAST_SHARE: f64 = 1e-7;

#[derive(Clone, Copy)]
pub struct Sizes {
    pub states: usize,
    pub inputs: usize,
    /// The steps of the past, and of the future, that are held against each other.
    pub block_rows: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The past predicts the inputs.
    Unexcited,
    /// The log shows only this many states.
    Order(usize),
    Overflow,
}

pub struct Model {
    pub a: Matrix,
    pub b: Matrix,
    pub c: Matrix,
    /// Of the residuals of the state and of the outputs, stacked.
    pub covariance: Matrix,
    /// From a window of the log to those residuals.
    residuals: Matrix,
}

impl Sizes {
    pub fn least_rows(self, outputs: usize) -> usize {
        let regressors = self.block_rows * (2 * self.inputs + outputs);
        2 * self.block_rows + regressors.max(self.states + self.inputs + 1)
    }

    /// `log` has the inputs and then the outputs, and at least [`Self::least_rows`].
    pub fn identify(self, log: &Matrix) -> Result<Model, Failure> {
        self.identify_by(log, compress_windows)
    }

    fn identify_by(
        self,
        log: &Matrix,
        compress: fn(&Matrix, usize, usize) -> Matrix,
    ) -> Result<Model, Failure> {
        let (n, i, width) = (self.states, self.block_rows, log.cols());
        let (count, fit) =
            (log.rows() - 2 * i, |x: &Matrix, y: &Matrix| Fit::new(x, y).ok_or(Failure::Overflow));
        let all = Matrix::identity(2 * i * width);
        let pick = |steps: std::ops::Range<usize>, channels: std::ops::Range<usize>| {
            let places = steps.flat_map(|step| channels.clone().map(move |channel| step * width + channel));
            all.select_columns(&places.collect::<Vec<_>>())
        };
        // The last window has no successor.
        let moving = compress(log, 2 * i, count);
        let windows = moving.above(&Matrix::from_rows(&[log.row_range(count..log.rows()).t().as_slice()]));
        let (past, planned) = (&windows * pick(0..i, 0..width), &windows * pick(i..2 * i, 0..self.inputs));
        let news =
            fit(&past, &planned)?.residual.scaled(&vec![1.0; past.rows()], &reciprocals(&lengths(&planned)));
        if news.svd().ok_or(Failure::Overflow)?.values.last().is_none_or(|&least| least < 10.0 * LEAST_SHARE)
        {
            return Err(Failure::Unexcited);
        }
        let future = &windows * pick(i..2 * i, self.inputs..width);
        let from_past = fit(&past.beside(&planned), &future)?.coefficients.row_range(0..past.cols());
        let svd = (past * &from_past * (count as f64 + 1.0).sqrt().recip()).svd().ok_or(Failure::Overflow)?;
        let rank = svd.values.iter().filter(|&&value| value > LEAST_SHARE * svd.values[0]).count();
        if rank < n {
            return Err(Failure::Order(rank));
        }
        let roots: Vec<f64> = svd.values[..n].iter().map(|value| value.sqrt().recip()).collect();
        let to_state = from_past * svd.v.column_range(0..n) * Matrix::diagonal(&roots);

        let (state, next) = (pick(0..i, 0..width) * &to_state, pick(1..i + 1, 0..width) * to_state);
        let (both, output) =
            (state.beside(&pick(i..i + 1, 0..self.inputs)), pick(i..i + 1, self.inputs..width));
        let step = fit(&(&moving * &both), &(&moving * &next))?.coefficients;
        let c = fit(&(&moving * &state), &(&moving * &output))?.coefficients;
        let residuals = (next - both * &step).beside(&(output - state * &c));
        let compressed = moving * &residuals;
        Ok(Model {
            a: step.row_range(0..n).t(),
            b: step.row_range(n..step.rows()).t(),
            c: c.t(),
            covariance: (compressed.t() * compressed * (count as f64).recip()).symmetric(),
            residuals: residuals.t(),
        })
    }
}

/// Makes up logs like the one that a model came from.
pub struct Bootstrap<'a> {
    sizes: Sizes,
    model: &'a Model,
    log: &'a Matrix,
    /// A column for each step.
    residuals: Matrix,
}

impl<'a> Bootstrap<'a> {
    pub fn new(sizes: Sizes, model: &'a Model, log: &'a Matrix) -> Self {
        let (by_steps, (size, window)) = (log.t(), model.residuals.shape());
        let count = log.rows() - 2 * sizes.block_rows;
        let mut residuals = vec![0.0; size * count];
        for (step, sum) in residuals.chunks_mut(size).enumerate() {
            accumulate(sum, model.residuals.as_slice(), &by_steps.as_slice()[step * log.cols()..][..window]);
        }
        Self { sizes, model, log, residuals: Matrix::from_columns(size, count, residuals) }
    }

    /// The errors in A, B and C of the model from one such log, in the first model's coordinates.
    pub fn errors(&self, random: &mut Random) -> Option<[Matrix; 3]> {
        let (Model { a, b, c, .. }, identity) = (self.model, Matrix::identity(self.sizes.states));
        let other = self.sizes.identify_by(&self.resample(random), compress_windows_roughly).ok()?;
        // The M with the least ‖MĀ − AM‖² + ‖MB̄ − B‖² + ‖C̄ − CM‖², by its normal equations.
        let cross = other.a.kron(a);
        let normal = (&other.a * other.a.t() + &other.b * other.b.t()).kron(&identity)
            + identity.kron(&(a.t() * a + c.t() * c))
            - cross.t()
            - cross;
        let entries = normal.solve(&Matrix::column((b * other.b.t() + c.t() * &other.c).as_slice()))?;
        let change = Matrix::from_columns(a.rows(), a.rows(), entries.as_slice().to_vec());
        let inverse = change.inverse()?;
        Some([&change * other.a * &inverse - a, change * other.b - b, other.c * inverse - c])
            .filter(|errors| errors.iter().all(Matrix::is_finite))
    }

    fn resample(&self, random: &mut Random) -> Matrix {
        let (Model { a, b, c, .. }, Sizes { states, inputs, .. }) = (self.model, self.sizes);
        let system = a.beside(b).above(&c.beside(&Matrix::zeros(c.rows(), inputs)));
        let (mut log, mut now, mut next) =
            (self.log.clone(), vec![0.0; states + inputs], vec![0.0; system.rows()]);
        for step in 0..log.rows() {
            (0..inputs).for_each(|j| now[states + j] = log[(step, j)]);
            let drawn = random.below(self.residuals.cols());
            next.fill(0.0);
            add_multiple(&mut next, 1.0, &self.residuals.as_slice()[drawn * system.rows()..]);
            accumulate(&mut next, system.as_slice(), &now);
            now[..states].copy_from_slice(&next[..states]);
            (inputs..log.cols()).zip(&next[states..]).for_each(|(j, &output)| log[(step, j)] = output);
        }
        log
    }
}
