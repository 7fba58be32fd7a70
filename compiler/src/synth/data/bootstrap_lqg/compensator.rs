//! The LQG compensator under multiplicative noise.

use ctl_numerics::{Matrix, moments, reciprocals};

use crate::certify::{Claim, Guarantee};
use crate::front::model::Task;

/// The change at which the iteration stops, with each state in its own unit.
const SETTLED: f64 = 1e-10;
/// An entry counts as at least this share of the terms that it is formed from, since it may be only their rounding.
const LEAST_SHARE: f64 = 1e-5;
/// Of the cost, between the design's equations and the certificate's. Near the edge of stability both are slow to settle.
const SAME_COST: f64 = 1e-5;

#[derive(Clone)]
pub struct NoisyPlant {
    pub a: Matrix,
    pub b: Matrix,
    pub c: Matrix,
    /// Of A, B and C: matrices that are each multiplied by a noise of its own with unit variance.
    pub jitters: [Vec<Matrix>; 3],
    /// Of the additive noises on the state and on the outputs, stacked.
    pub covariance: Matrix,
    /// For each of B's jitters, what the same noise adds to A: a delayed input acts from a delay line.
    pub delayed: Vec<Matrix>,
    pub q: Matrix,
    pub s: Matrix,
    pub r: Matrix,
}

pub struct Compensator {
    pub k: Matrix,
    pub l: Matrix,
    pub f: Matrix,
    pub cost: f64,
}

impl NoisyPlant {
    /// With the multiplicative noises' variances times `factor`.
    pub fn scaled(&self, factor: f64) -> Self {
        let scale = |jitters: &Vec<Matrix>| {
            jitters.iter().filter(|_| factor > 0.0).map(|jitter| jitter * factor.sqrt()).collect()
        };
        Self { jitters: self.jitters.each_ref().map(scale), delayed: scale(&self.delayed), ..self.clone() }
    }

    /// X₁ and X₂ are the costs-to-go of the state and of its estimate's error; X₃ and X₄ are the covariances of that
    /// error and of the estimate. `None` unless they settle.
    pub fn compensator(&self, most_iterations: usize) -> Option<Compensator> {
        let (Self { a, b, c, q, s, r, jitters: [on_a, on_b, on_c], delayed, covariance }, n) =
            (self, self.a.rows());
        let (w, u, v) = (
            covariance.block(0..n, 0..n),
            covariance.block(0..n, n..covariance.cols()),
            covariance.block(n..covariance.rows(), n..covariance.cols()),
        );
        let back = |jitters: &[Matrix], x: &Matrix, first: Matrix| {
            jitters.iter().fold(first, |sum, jitter| sum + jitter.quad(x))
        };
        let on = |jitters: &[Matrix], x: &Matrix, first: Matrix| {
            jitters.iter().fold(first, |sum, jitter| sum + jitter.t().quad(x))
        };
        let mut x: [Matrix; 4] = std::array::from_fn(|_| q * 0.0);
        for _ in 0..most_iterations {
            let [x1, x2, x3, x4] = &x;
            let (costs, moments) = (x1 + x2, x3 + x4);
            let (g, h) = (back(on_b, &costs, r + b.quad(x1)), on(on_c, &moments, &v + c.t().quad(x3)));
            let pairs = on_b.iter().zip(delayed);
            let k = g.solve(
                &pairs.fold(b.t() * x1 * a + s.t(), |sum, (now, late)| sum + now.t() * &costs * late),
            )?;
            // An output without noise leaves H singular at first.
            let l = (&u + a * x3 * c.t()) * h.unitless_inverse()?;
            let (saved, learned) = (k.quad(&g), l.t().quad(&h));
            // A delay line is known, so its estimate has no error.
            let by_inputs = |first: Matrix| match delayed.is_empty() {
                true => on(on_b, &k.t().quad(x4), first),
                false => on_b
                    .iter()
                    .zip(delayed)
                    .fold(first, |sum, (now, late)| sum + (late - now * &k).t().quad(x4)),
            };
            let next = [
                back(on_c, &l.quad(x2), back(on_a, &costs, back(delayed, &costs, q + a.quad(x1) - &saved))),
                (a - &l * c).quad(x2) + saved,
                by_inputs(on(on_a, &moments, &w + a.t().quad(x3) - &learned)),
                (a - b * &k).t().quad(x4) + learned,
            ];
            let is_settled = |i: usize| {
                // An error's covariance may be no more than the rounding of the estimate's.
                let both = (&next[i] + &next[i ^ 1]).map(f64::abs);
                let terms = if i < 2 { a.clone() } else { a.t() }.map(f64::abs).quad(&both) + both;
                let units = reciprocals(&(next[i].map(f64::abs) + terms * LEAST_SHARE).diagonal_scales());
                (&next[i] - &x[i]).scaled(&units, &units).largest() <= SETTLED
            };
            if !next.iter().all(|next| next.is_finite() && next.largest() < f64::MAX.sqrt()) {
                return None;
            } else if (0..4).all(is_settled) {
                let cost = (q * x3 + (q + k.quad(r) - s * &k * 2.0) * x4).trace();
                return Some(Compensator { f: a - b * &k - &l * c, k, l, cost });
            }
            x = next;
        }
        None
    }

    /// The spectral radius of the second moments of the state and the memory, and their stationary cost. `response` takes the
    /// outputs and the memory to the input and the next memory; the input does not depend on the present outputs.
    pub fn moments(&self, response: &Matrix) -> (f64, f64) {
        let Self { a, b, c, q, s, r, jitters: [on_a, on_b, on_c], delayed, covariance } = self;
        let (n, m) = b.shape();
        let p = c.rows();
        let memory = response.cols() - p;
        let minus_k = response.block(0..m, p..p + memory);
        let l = response.block(m..m + memory, 0..p);
        let f = response.block(m..m + memory, p..p + memory);
        let corner = |top: usize, left: usize, block: Matrix| {
            let mut whole = Matrix::zeros(n + memory, n + memory);
            whole.set_block(top, left, &block);
            whole
        };
        let by_input = |(index, jitter): (usize, &Matrix)| {
            let late = delayed.get(index).cloned().unwrap_or_else(|| Matrix::zeros(n, n));
            corner(0, 0, late.beside(&(jitter * &minus_k)))
        };
        let mut maps = vec![Matrix::blocks(&[&[a, &(b * &minus_k)], &[&(&l * c), &f]])];
        maps.extend(on_a.iter().map(|jitter| corner(0, 0, jitter.clone())));
        maps.extend(on_b.iter().enumerate().map(by_input));
        maps.extend(on_c.iter().map(|jitter| corner(n, 0, &l * jitter)));
        let noise = Matrix::identity(n).block_diagonal(&l).t().quad(covariance);
        let weight =
            Matrix::identity(n).block_diagonal(&minus_k).quad(&Matrix::blocks(&[&[q, s], &[&s.t(), r]]));
        moments::under_multiplicative_noise(&maps, &noise)
            .map_or((f64::NAN, f64::NAN), |(radius, moments)| (radius, (weight * moments).trace()))
    }
}

pub fn mean_square_stable(radius: f64) -> Claim {
    Claim::proved("the loop is mean-square stable", 1.0 - radius - 1e-12).of(Guarantee::Stability)
}

/// That the loop's `own` cost is that of the design, but for the rounding of its tables.
pub fn same_cost(task: &Task, own: f64, cost: f64) -> Claim {
    let slack = 1e3 * task.controller.precision.epsilon();
    Claim::proved(
        "its stationary cost is `cost`",
        SAME_COST + slack - (own - cost).abs() / cost.max(f64::MIN_POSITIVE),
    )
}
