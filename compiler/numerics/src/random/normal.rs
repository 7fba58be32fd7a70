//! The normal law of one number, whole and truncated.

use std::f64::consts::SQRT_2;

use statrs::function::erf::{erfc, erfc_inv};

use super::Random;

/// The probability that a standard normal number exceeds z.
pub fn normal_tail(z: f64) -> f64 {
    0.5 * erfc(z / SQRT_2)
}

/// The z that a standard normal number exceeds with this probability.
pub fn normal_margin(risk: f64) -> f64 {
    SQRT_2 * erfc_inv(2.0 * risk)
}

fn normal_below(z: f64) -> f64 {
    normal_tail(-z)
}

/// mean + deviation · z, with z standard normal between `low` and `high`.
#[derive(Clone, Debug)]
pub struct Truncated {
    mean: f64,
    deviation: f64,
    low: f64,
    high: f64,
}

impl Truncated {
    pub fn new(mean: f64, deviation: f64, lower: f64, upper: f64) -> Option<Self> {
        if deviation == 0.0 {
            return (lower..=upper).contains(&mean).then_some(Self { mean, deviation, low: -1.0, high: 1.0 });
        }
        let (low, high) = (((lower - mean) / deviation).max(-38.0), ((upper - mean) / deviation).min(38.0));
        // Small probabilities keep their digits only in the lower tail.
        let (deviation, low, high) =
            if low + high > 0.0 { (-deviation, -high, -low) } else { (deviation, low, high) };
        (normal_below(high) - normal_below(low) > 1e-9).then_some(Self { mean, deviation, low, high })
    }

    /// By Simpson's rule: the closed form cancels when the interval is narrow.
    pub fn moments(&self) -> (f64, f64) {
        const PIECES: usize = 4000;
        let (low, high) = (self.low.max(-12.0), self.high.min(12.0));
        let (middle, half) = (0.5 * (low + high), 0.5 * (high - low));
        let mut sums = [0.0; 3];
        // Mirrored points are taken together, so that a symmetric law has a mean of exactly zero.
        for i in 0..=PIECES / 2 {
            let offset = half * (2 * i) as f64 / PIECES as f64;
            let weight = if i == 0 || i == PIECES / 2 { 1.0 } else { 2.0 + 2.0 * (i % 2) as f64 };
            let [right, left] =
                [offset, -offset].map(|offset| weight * (-0.5 * (middle + offset).powi(2)).exp());
            sums = [
                sums[0] + right + left,
                sums[1] + (right - left) * offset,
                sums[2] + (right + left) * offset * offset,
            ];
        }
        let shift = sums[1] / sums[0];
        (
            self.mean + self.deviation * (middle + shift),
            self.deviation.powi(2) * (sums[2] / sums[0] - shift * shift),
        )
    }

    pub fn draw(&self, random: &mut Random) -> f64 {
        let (low, high) = (normal_below(self.low), normal_below(self.high));
        let z = -SQRT_2 * erfc_inv(2.0 * (low + (high - low) * random.uniform()));
        self.mean + self.deviation * z.clamp(self.low, self.high)
    }
}
