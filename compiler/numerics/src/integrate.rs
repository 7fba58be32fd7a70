//! The Dormand–Prince pair of orders 5 and 4, with step-size control.

use std::ops::Range;

/// A state that needs more steps than this in one interval is escaping, or is too stiff to follow.
const MOST_STEPS: usize = 200_000;

const TIMES: [f64; 7] = [0.0, 0.2, 0.3, 0.8, 8.0 / 9.0, 1.0, 1.0];
const WEIGHTS: [&[f64]; 7] = [
    &[],
    &[0.2],
    &[3.0 / 40.0, 9.0 / 40.0],
    &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0],
    &[19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0],
    &[9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0],
    &[35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0],
];
const ERROR: [f64; 7] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339200.0, 22.0 / 525.0, -1.0 / 40.0];

/// Writes the derivative at a time and a state.
type Slope<'a> = dyn FnMut(f64, &[f64], &mut [f64]) + 'a;

pub struct Integrator {
    tolerance: f64,
    slopes: [Vec<f64>; 7],
    trial: Vec<f64>,
    /// The largest magnitude of each state so far: its error is measured against this, whatever its unit.
    sizes: Vec<f64>,
    step: Option<f64>,
}

impl Integrator {
    /// With this relative error in each step.
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, slopes: Default::default(), trial: Vec::new(), sizes: Vec::new(), step: None }
    }
    /// Leaves NaN in `state` if it cannot be followed.
    pub fn integrate(&mut self, interval: Range<f64>, state: &mut [f64], slope: &mut Slope) {
        self.slopes
            .iter_mut()
            .chain([&mut self.trial, &mut self.sizes])
            .for_each(|values| values.resize(state.len(), 0.0));
        let length = interval.end - interval.start;
        let mut left = length;
        slope(interval.start, state, &mut self.slopes[0]);
        for _ in 0..MOST_STEPS {
            if !state.iter().chain(&self.slopes[0]).all(|value| value.is_finite()) {
                break;
            }
            let step = self.step.unwrap_or(length).min(left);
            let error = self.attempt(interval.end - left, step, state, slope);
            // At a jump in the derivative, or a start from rest, no step is small enough for a relative error.
            let accepted = error <= 1.0 || step <= 1e-9 * length;
            if !accepted || step < left || error > 0.5 {
                let factor = if error.is_nan() { 0.2 } else { (0.9 * error.powf(-0.2)).clamp(0.2, 5.0) };
                self.step = Some((step * factor).max(1e-9 * length));
            }
            if accepted {
                state.copy_from_slice(&self.trial);
                self.sizes.iter_mut().zip(&*state).for_each(|(size, value)| *size = size.max(value.abs()));
                self.slopes.swap(0, 6);
                left -= step;
                if left <= 0.0 {
                    return;
                }
            }
        }
        state.fill(f64::NAN);
    }

    /// Leaves the new state in `trial`, and returns its error as a share of what is allowed.
    fn attempt(&mut self, time: f64, step: f64, state: &[f64], slope: &mut Slope) -> f64 {
        let change = |slopes: &[Vec<f64>], weights: &[f64], i: usize| {
            step * weights.iter().zip(slopes).map(|(weight, slope)| weight * slope[i]).sum::<f64>()
        };
        for stage in 1..7 {
            for (i, trial) in self.trial.iter_mut().enumerate() {
                *trial = state[i] + change(&self.slopes, WEIGHTS[stage], i);
            }
            slope(time + TIMES[stage] * step, &self.trial, &mut self.slopes[stage]);
        }
        // A state that is only rounding error beside the others must not set the pace.
        let floor = 1e-6
            * state
                .iter()
                .chain(&self.trial)
                .fold(f64::MIN_POSITIVE / f64::EPSILON, |largest, value| value.abs().max(largest));
        let share = |i: usize| {
            change(&self.slopes, &ERROR, i).abs()
                / (self.tolerance * self.sizes[i].max(state[i].abs()).max(self.trial[i].abs()).max(floor))
        };
        (0..state.len())
            .map(share)
            .fold(0.0, |worst, share| if share > worst || share.is_nan() { share } else { worst })
    }
}
