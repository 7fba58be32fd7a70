//! Keeps glitches from a regression, where one would outweigh thousands of sound samples. A transition v = (x, u, x⁺) is
//! judged by its prediction error under a linear fit of the earlier ones, which no unit affects.
//!
//! The first block of transitions has nothing to be judged by. So it is kept, judges the second, and is then judged by that.

use super::{Arena, View};

/// Added to each signal's mean square, as a share of it: an error below a thousandth of its signal is no glitch.
const FLOOR: f64 = 1e-6;
/// After so many outliers in a row it is the plant that has changed, and they are let in.
const MOST_REFUSALS: f64 = 8.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Sound,
    Outlier,
    /// An outlier was let in at the start.
    Relearn,
}

pub struct Gate<'a> {
    /// The entries of (x, u).
    causes: usize,
    first_block: View<'a>,
    /// Σvvᵀ, which leaves the first block out once that is whole.
    gram: View<'a>,
    /// L D Lᵀ of the Gram matrix at the end of the last block, with D on L's diagonal; and that fit's degrees of freedom.
    factor: View<'a>,
    freedom: View<'a>,
    whitened: View<'a>,
    count: View<'a>,
    refusals: View<'a>,
}

impl<'a> Gate<'a> {
    pub fn new(states: usize, inputs: usize, arena: &mut Arena<'a>) -> Self {
        let size = 2 * states + inputs;
        let [gram, factor] = arena.matrices(size, size);
        let [freedom, count, refusals] = arena.matrices(1, 1);
        let first_block = arena.matrix(size, 16 + 4 * size);
        let whitened = arena.matrix(size, 1);
        Self { causes: states + inputs, first_block, gram, factor, freedom, whitened, count, refusals }
    }

    pub fn judge(&self, transition: View) -> Verdict {
        let refusals = if self.is_outlier(transition) { self.refusals.value() + 1.0 } else { 0.0 };
        self.refusals.put(refusals);
        if refusals > 0.0 && refusals <= MOST_REFUSALS {
            return Verdict::Outlier;
        }
        let block = self.first_block.cols;
        let earlier = self.count.value() as usize;
        if earlier < block {
            self.first_block.column(earlier).copy(transition);
        }
        self.gram.add_product(1.0, transition, transition.t());
        let count = earlier.saturating_add(1);
        self.count.put(count as f64);
        if count.checked_rem(block) == Some(0) {
            self.refit(block.max(count - block));
        }
        if count == block {
            self.gram.zero();
        } else if count == 2 * block && (0..block).any(|k| self.is_outlier(self.first_block.column(k))) {
            return Verdict::Relearn;
        }
        Verdict::Sound
    }

    fn refit(&self, samples: usize) {
        let factor = self.factor;
        for j in 0..factor.cols {
            let ridge = FLOOR * self.gram.get(j, j) + f64::MIN_POSITIVE;
            for i in j..factor.rows {
                let known: f64 = (0..j).map(|k| factor.get(i, k) * factor.get(j, k) * factor.get(k, k)).sum();
                let rest = self.gram.get(i, j) - known;
                factor.set(i, j, if i == j { rest + ridge } else { rest / factor.get(j, j) });
            }
        }
        self.freedom.put(samples as f64 - self.causes as f64);
    }

    /// Hotelling's test. Under normal noise, a sound transition fails it about once in a million.
    fn is_outlier(&self, transition: View) -> bool {
        let (factor, whitened) = (self.factor, self.whitened);
        whitened.fill(|i, _| {
            transition.get(i, 0) - (0..i).map(|k| factor.get(i, k) * whitened.get(k, 0)).sum::<f64>()
        });
        let square = |i: usize| whitened.get(i, 0) * whitened.get(i, 0) / factor.get(i, i);
        let leverage: f64 = (0..self.causes).map(square).sum();
        let error: f64 = (self.causes..factor.rows).map(square).sum();
        // The quantile of χ², widened since the errors' covariance is itself estimated.
        let quantile = (22.0 + 3.0 * (factor.rows - self.causes) as f64) / self.freedom.value();
        self.freedom.value() > 0.0 && error > (1.0 + leverage) * quantile * (1.0 + 0.5 * quantile)
    }
}
