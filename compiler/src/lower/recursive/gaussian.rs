//! A mean with its covariance as U D Uᵀ, on wires.

use ctl_numerics::circuit::Routine;
use ctl_runtime::ud::packed;

use crate::front::expr::Unary;
use crate::front::model::Precision;
use crate::program::trace::{Rows, Wire, call, dot, product};

#[derive(Clone)]
pub struct Gaussian<'t> {
    pub mean: Vec<Wire<'t>>,
    /// Packed as the runtime's `ud` has it.
    pub factor: Vec<Wire<'t>>,
}

/// A scalar reading, whose noise is independent of all else.
pub struct Reading<'t> {
    pub innovation: Wire<'t>,
    pub slopes: Vec<Wire<'t>>,
    pub variance: Wire<'t>,
}

/// How a factor is worked on.
#[derive(Clone, Copy)]
pub struct Algebra {
    pub precision: Precision,
    /// If not, by the runtime's loops.
    pub is_written_out: bool,
}

impl<'t> Gaussian<'t> {
    /// Each of so many that lie one after another.
    pub fn each(count: usize, means: &[Wire<'t>], factors: &[Wire<'t>]) -> Vec<Self> {
        let pairs = means.chunks(means.len() / count).zip(factors.chunks(factors.len() / count));
        pairs.map(|(mean, factor)| Self { mean: mean.to_vec(), factor: factor.to_vec() }).collect()
    }

    /// The means and the factors of all.
    pub fn stacked(all: &[Self]) -> [Vec<Wire<'t>>; 2] {
        [
            all.iter().flat_map(|own| &own.mean).copied().collect(),
            all.iter().flat_map(|own| &own.factor).copied().collect(),
        ]
    }

    pub fn upper(&self) -> Rows<'t> {
        let order = self.mean.len();
        let entry =
            |i: usize, j: usize| if i < j { self.factor[packed(j) + i] } else { u8::from(i == j).into() };
        (0..order).map(|i| (0..order).map(|j| entry(i, j)).collect()).collect()
    }

    pub fn diagonal(&self) -> Vec<Wire<'t>> {
        (0..self.mean.len()).map(|j| self.factor[packed(j) + j]).collect()
    }

    /// With the covariance W diag(weights) Wᵀ.
    pub fn new(mean: Vec<Wire<'t>>, w: &Rows<'t>, weights: &[Wire<'t>], algebra: Algebra) -> Self {
        let counts = |&k: &usize| !weights[k].is_zero() && w.iter().any(|row| !row[k].is_zero());
        let kept = Vec::from_iter((0..weights.len()).filter(counts));
        let order = mean.len();
        let mut given = vec![Wire::Number(algebra.precision.pick(1e-300, 1e-36))];
        for row in [weights].into_iter().chain(w.iter().map(Vec::as_slice)) {
            given.extend(kept.iter().map(|&k| row[k]));
        }
        let results = packed(order) + kept.len();
        let mut factor = match kept.is_empty() {
            true => vec![Wire::ZERO; results],
            false => call(Routine::Triangularise { order }, given, results, algebra.is_written_out),
        };
        factor.truncate(packed(order));
        Self { mean, factor }
    }

    /// What becomes of this one under a map with this mean, these slopes in it, and these in further unit noises.
    pub fn moved(&self, mean: Vec<Wire<'t>>, slopes: &Rows<'t>, noise: &Rows<'t>, algebra: Algebra) -> Self {
        let mut w = product(slopes, &self.upper());
        w.iter_mut().zip(noise).for_each(|(row, noise)| row.extend(noise));
        let mut weights = self.diagonal();
        weights.resize(w[0].len(), Wire::ONE);
        Self::new(mean, &w, &weights, algebra)
    }

    /// The one with the mean and the covariance of a mixture. The mean counts from that of the part at `anchor`, so that
    /// the rounding of the weights cannot scale it.
    pub fn mixed(parts: &[Self], shares: &[Wire<'t>], anchor: usize, algebra: Algebra) -> Self {
        let centre = |(i, &own): (usize, &Wire<'t>)| {
            own + parts.iter().zip(shares).map(|(part, &share)| share * (part.mean[i] - own)).sum()
        };
        let mean: Vec<Wire> = parts[anchor].mean.iter().enumerate().map(centre).collect();
        let (mut w, mut weights) = (vec![Vec::new(); mean.len()], Vec::new());
        for (part, &share) in parts.iter().zip(shares).filter(|(_, share)| !share.is_zero()) {
            for (i, (row, upper)) in w.iter_mut().zip(part.upper()).enumerate() {
                row.extend(upper.into_iter().chain([part.mean[i] - mean[i]]));
            }
            weights.extend(part.diagonal().into_iter().map(|variance| share * variance).chain([share]));
        }
        Self::new(mean, &w, &weights, algebra)
    }

    /// Behind so many independent noises of unit variance.
    pub fn behind_noises(&self, count: usize) -> Self {
        let zeros = |length: usize| std::iter::repeat_n(Wire::ZERO, length);
        let mut factor = Vec::from_iter((0..count).flat_map(|j| zeros(j).chain([Wire::ONE])));
        for j in 0..self.mean.len() {
            factor.extend(zeros(count).chain(self.factor[packed(j)..packed(j + 1)].iter().copied()));
        }
        Self { mean: zeros(count).chain(self.mean.iter().copied()).collect(), factor }
    }

    /// The marginal of all but the first entries. Since U is upper triangular, its factor is a corner of this one's.
    pub fn without(&self, first: usize) -> Self {
        let columns = (first..self.mean.len()).flat_map(|j| &self.factor[packed(j) + first..packed(j + 1)]);
        Self { mean: self.mean[first..].to_vec(), factor: columns.copied().collect() }
    }

    pub fn innovation_variance(&self, reading: &Reading<'t>) -> Wire<'t> {
        let seen = product(&vec![reading.slopes.clone()], &self.upper()).concat();
        reading.variance + dot(&self.diagonal(), &Vec::from_iter(seen.iter().map(|&seen| seen * seen)))
    }

    /// Given the readings; and the logarithm of their likelihood, but for a constant.
    pub fn corrected(&self, readings: &[Reading<'t>], algebra: Algebra) -> (Self, Wire<'t>) {
        let order = self.mean.len();
        let mut given = self.factor.clone();
        for Reading { innovation, slopes, variance } in readings {
            given.extend([variance, innovation].into_iter().chain(slopes));
        }
        let results = packed(order) + 2 * order + 2 * readings.len();
        let mut factor = call(Routine::Correct { order }, given, results, algebra.is_written_out);
        let rest = factor.split_off(packed(order));
        let mean = self.mean.iter().zip(&rest).map(|(&prior, &correction)| prior + correction).collect();
        let misfit = |&[surprise, variance]: &[Wire<'t>; 2]| {
            surprise * (surprise / variance) + variance.unary(Unary::Log)
        };
        let misfit: Wire = rest[2 * order..].as_chunks().0.iter().map(misfit).sum();
        (Self { mean, factor }, misfit * Wire::Number(-0.5))
    }
}
