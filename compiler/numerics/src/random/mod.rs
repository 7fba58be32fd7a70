//! Seeded random numbers.

mod law;
mod normal;

use rand::{Rng, RngCore, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use crate::Matrix;
pub use law::Law;
pub use normal::{normal_margin, normal_tail};

pub struct Random(Pcg64);

impl Random {
    /// Each stream of a seed is independent of the others.
    pub fn new(seed: u64, stream: u64) -> Self {
        Self(Pcg64::seed_from_u64(Pcg64::seed_from_u64(seed).next_u64() ^ stream))
    }

    /// In [0, 1).
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// An index, each as likely.
    pub fn below(&mut self, count: usize) -> usize {
        (self.uniform() * count as f64) as usize
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub fn normal_matrix(&mut self, rows: usize, cols: usize) -> Matrix {
        Matrix::from_fn(rows, cols, |_, _| self.normal())
    }

    /// An index, drawn with the given probabilities.
    pub fn choice(&mut self, probabilities: &[f64]) -> usize {
        let mut rest = self.uniform();
        let drawn = probabilities.iter().position(|probability| {
            rest -= probability;
            rest < 0.0
        });
        drawn.or_else(|| probabilities.iter().rposition(|&probability| probability > 0.0)).unwrap_or(0)
    }
}

/// The largest value that is left once so many of the largest are dropped.
pub fn largest_after(values: &[f64], dropped: usize) -> f64 {
    *values.to_vec().select_nth_unstable_by(dropped, |a, b| b.total_cmp(a)).1
}
