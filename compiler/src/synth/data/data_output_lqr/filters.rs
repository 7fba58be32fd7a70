//! One filter in companion form for each input and output, and an undriven one.

use ctl_numerics::Matrix;
use ctl_numerics::regression::compress;
use ctl_runtime::affine::accumulate;

use crate::lower::identify::record::Record;

/// The samples that a signal is interpolated through, by a polynomial.
pub const NODES: usize = 6;

/// η̇ = a η + b · signal
pub struct Filter {
    pub a: Matrix,
    pub b: Matrix,
}

impl Filter {
    pub fn new(poles: &[f64]) -> Self {
        let n = poles.len();
        // The coefficients of the polynomial with these roots, the constant one first.
        let times_factor = |lower: Vec<f64>, pole: &f64| {
            let at = |i: usize| lower.get(i).unwrap_or(&0.0);
            (0..=lower.len()).map(|i| at(i.wrapping_sub(1)) - pole * at(i)).collect()
        };
        let polynomial: Vec<f64> = poles.iter().fold(vec![1.0], times_factor);
        Self {
            a: Matrix::from_fn(n, n, |i, j| if i + 1 == n { -polynomial[j] } else { f64::from(i + 1 == j) }),
            b: Matrix::identity(n).column_range(n - 1..n),
        }
    }

    /// So many side by side.
    pub fn bank(&self, count: usize) -> Self {
        Self { a: Matrix::identity(count).kron(&self.a), b: Matrix::identity(count).kron(&self.b) }
    }

    /// The exact step over a period; and for each interval among the nodes, the weights of their samples.
    fn step(&self, period: f64) -> Option<(Matrix, Vec<Matrix>)> {
        let n = self.a.rows();
        // A chain of integrators gives the powers of the time.
        let powers = Matrix::from_fn(NODES, NODES, |i, j| if i + 1 == j { j as f64 } else { 0.0 });
        let mut joint = (&self.a * period).block_diagonal(&powers);
        joint.set_block(0, n, &self.b);
        let step = joint.exp()?;
        let weights = |interval: usize| {
            let values = Matrix::from_fn(NODES, NODES, |node, power| {
                (node as f64 - interval as f64).powi(power as i32)
            });
            Some(step.block(0..n, n..n + NODES) * values.inverse()? * period)
        };
        Some((step.block(0..n, 0..n), (0..NODES - 1).map(weights).collect::<Option<_>>()?))
    }

    /// The compressed rows of every filter's state and then the log's own columns.
    pub fn respond(&self, record: &Record) -> Option<Matrix> {
        let ((step, weights), (rows, signals), n) =
            (self.step(record.period)?, record.values.shape(), self.a.rows());
        let mut states = [vec![0.0; signals * n], self.b.as_slice().to_vec()].concat();
        Some(compress(rows, states.len() + signals, &mut |k, row| {
            let (now, logged) = row.split_at_mut(states.len());
            now.copy_from_slice(&states);
            logged.iter_mut().enumerate().for_each(|(j, value)| *value = record.values[(k, j)]);
            let first = k.saturating_sub(NODES / 2 - 1).min(rows - NODES);
            let mut samples = record.values.as_slice().chunks(rows).map(|signal| &signal[first..]);
            states.fill(0.0);
            for (next, now) in states.chunks_mut(n).zip(now.chunks(n)) {
                accumulate(next, step.as_slice(), now);
                if let Some((weights, samples)) = weights.get(k - first).zip(samples.next()) {
                    accumulate(next, weights.as_slice(), samples);
                }
            }
        }))
    }
}

/// Spread above the outputs' own speed, rms(ẏ)/rms(y).
pub fn default_poles(record: &Record, inputs: usize, order: usize) -> Vec<f64> {
    let outputs = record.values.column_range(inputs..record.values.cols());
    let [earlier, later] = [0, 1].map(|first| outputs.row_range(first..first + record.rows() - 1));
    let speed = (later - &earlier).norm() * (record.period * earlier.norm()).recip();
    (0..order).map(|i| -speed * (1.0 + 0.5 * i as f64)).collect()
}
