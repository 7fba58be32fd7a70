//! A stable system's response to a unit step, and the figures that are read from it.

use crate::peak_gain::System;
use crate::{Matrix, Time, hold_inputs};

/// After so many points the stride doubles, so that both a quick rise and a slow tail are seen.
const POINTS: usize = 512;
/// The response is followed for so many of the slowest time constant, and then for so many steps of any delay.
const TIME_CONSTANTS: f64 = 12.0;
/// A response has settled once it stays this near its final value, as a share of that.
const BAND: f64 = 0.02;

/// In discrete time, the unit of time is a step.
pub struct StepResponse {
    pub times: Vec<f64>,
    pub values: Vec<f64>,
    pub last: f64,
}

impl System {
    /// The values at which the outputs come to rest after a unit step in each input.
    pub fn steady_gain(&self, time: Time) -> Option<Matrix> {
        Some(&self.d - &self.c * time.drift(&self.a).solve(&self.b)?)
    }

    /// For each pair of an output and an input. `None` unless the system is stable.
    pub fn step_responses(&self, time: Time, pairs: &[(usize, usize)]) -> Option<Vec<StepResponse>> {
        let System { a, b, c, d } = self;
        let poles = a.eigenvalues()?;
        let decay = Some(time.stability_margin(&poles)).filter(|&decay| decay > 0.0)?;
        let (mut stride, end) = match time {
            Time::Discrete => (1.0, TIME_CONSTANTS / decay + a.rows() as f64),
            Time::Continuous => (0.02 / a.spectral_radius(), TIME_CONSTANTS / decay),
        };
        let (mut free, mut forced) =
            if time == Time::Discrete { (a.clone(), b.clone()) } else { hold_inputs(a, b, stride)? };
        let (mut state, mut times, mut outputs) = (b * 0.0, vec![0.0], vec![d.clone()]);
        while times[times.len() - 1] < end {
            state = &free * state + &forced;
            times.push(times[times.len() - 1] + stride);
            outputs.push(c * &state + d);
            if times.len() % POINTS == 0 {
                (forced, free, stride) = (&free * &forced + &forced, &free * &free, 2.0 * stride);
            }
        }
        let steady = self.steady_gain(time)?;
        let response = |&pair: &(usize, usize)| StepResponse {
            times: times.clone(),
            values: outputs.iter().map(|output| output[pair]).collect(),
            last: steady[pair],
        };
        Some(pairs.iter().map(response).collect())
    }
}

impl StepResponse {
    /// Whether it ends so near zero, against its peak, that no figure can be a share of its final value.
    pub fn returns(&self) -> bool {
        self.last.abs() <= BAND * Matrix::column(&self.values).largest()
    }

    /// From 10% of the final value to 90%.
    pub fn rise_time(&self) -> f64 {
        let reaches = |share: f64| {
            let first = self.values.iter().position(|value| value / self.last >= share);
            first.map_or(f64::NAN, |k| self.time_of(k, share * self.last))
        };
        reaches(0.9) - reaches(0.1)
    }

    /// As a share of the final value.
    pub fn overshoot(&self) -> f64 {
        self.values.iter().map(|value| value / self.last - 1.0).fold(0.0, f64::max)
    }

    /// For one that returns, the band is a share of its peak.
    pub fn settling_time(&self) -> f64 {
        let band =
            BAND * if self.returns() { Matrix::column(&self.values).largest() } else { self.last.abs() };
        match self.values.iter().rposition(|value| (value - self.last).abs() > band) {
            None => 0.0,
            Some(k) if k + 1 == self.values.len() => f64::NAN,
            Some(k) => self.time_of(k + 1, self.last + band.copysign(self.values[k] - self.last)),
        }
    }

    /// At which the line to point k passes this value.
    fn time_of(&self, k: usize, value: f64) -> f64 {
        let Some(before) = k.checked_sub(1) else { return 0.0 };
        let share = (value - self.values[before]) / (self.values[k] - self.values[before]);
        self.times[before] + share * (self.times[k] - self.times[before])
    }
}
