//! The stability margins of a loop at each of its inputs, with the other inputs' loops closed.
//!
//! They are read from the sensitivity S = 1 / (1 + L). Its poles are the closed loop's, so it is smooth where L is not, and
//! an unstable plant needs no count of encirclements: |L| = 1 where Re S = ½, and a gain of S / (S − 1) puts a pole on the
//! boundary where S is real.

use std::f64::consts::{PI, TAU};

use crate::frequency::Response;
use crate::peak_gain::System;
use crate::{Complex, Time};

/// The sweep goes this factor beyond the slowest and the fastest pole, where S is as good as a straight line.
const BEYOND: f64 = 1e3;
/// A step of the sweep, as a share of the distance to the nearest pole.
const STRIDE: f64 = 0.3;
/// How often an interval may be halved in search of a crossing that its ends do not show.
const DEPTH: usize = 8;
/// A crossing or a peak is worked out if a straight line puts it within this factor of the worst.
const NEARLY_WORST: f64 = 1.3;
/// Rounding alone gives a crossing at an integrator, or at a zero on the boundary. Gains beyond these have no end.
const GAINS: [f64; 2] = [1e-6, 1e9];

/// What has no end is infinite, or for `gain_down` zero. In discrete time, the unit of time is a step.
#[derive(Clone, Copy, Debug)]
pub struct Margins {
    /// The least change of phase, either way, that makes the loop unstable; in degrees.
    pub phase: f64,
    /// Where it does.
    pub crossover: f64,
    /// The loop is stable under any factor between these.
    pub gain_up: f64,
    pub gain_down: f64,
    pub delay: f64,
    pub peak_sensitivity: f64,
}

impl Margins {
    /// Each figure at its worse.
    pub fn worse(self, other: Self) -> Self {
        let least_phase = if other.phase < self.phase { other } else { self };
        Self {
            gain_up: self.gain_up.min(other.gain_up),
            gain_down: self.gain_down.max(other.gain_down),
            delay: self.delay.min(other.delay),
            peak_sensitivity: self.peak_sensitivity.max(other.peak_sensitivity),
            ..least_phase
        }
    }
}

/// A closed loop, from a signal that is added to each input to the command for that input: S − 1.
pub struct Sweep {
    response: Response,
    /// Ascending from zero, and close enough to follow every pole.
    pub frequencies: Vec<f64>,
}

/// A frequency, and S − 1 there.
type Sample = (f64, Complex);

impl Sweep {
    /// `poles` are the loop's, but for any at z = 0. `None` unless they are stable.
    pub fn new(closed: &System, time: Time, poles: &[Complex]) -> Option<Self> {
        (time.stability_margin(poles) > 0.0 && !poles.is_empty()).then_some(())?;
        let drifts = Vec::from_iter(poles.iter().map(|pole| pole - f64::from(time == Time::Discrete)));
        let sizes = || drifts.iter().map(|drift| drift.norm());
        // Each state that only copies another is a step of delay, which turns S however far away the poles are.
        let is_copy = |i: &usize| closed.a.row(*i).iter().filter(|&&entry| entry != 0.0).count() <= 1;
        let (end, longest) = match time {
            Time::Discrete => (PI, 1.0 / (4 + (0..closed.a.rows()).filter(is_copy).count() / 2) as f64),
            Time::Continuous => (BEYOND * sizes().fold(0.0, f64::max), f64::INFINITY),
        };
        let mut frequencies = vec![0.0];
        let mut frequency = sizes().fold(f64::INFINITY, f64::min) / BEYOND;
        while frequency < end {
            frequencies.push(frequency);
            let point = time.drift_at(frequency);
            let nearest =
                drifts.iter().map(|drift| (point - drift).norm_sqr()).fold(f64::INFINITY, f64::min).sqrt();
            frequency = (frequency + (STRIDE * nearest).min(frequency).min(longest)).max(frequency.next_up());
        }
        frequencies.push(end);
        Some(Self { response: Response::new(closed, time), frequencies })
    }

    /// S − 1 at this input, which is minus the complementary sensitivity.
    pub fn at(&self, input: usize, frequency: f64) -> Complex {
        self.response.entry(input, input, frequency)
    }

    /// For each input.
    pub fn margins(&self) -> Vec<Margins> {
        let rows =
            Vec::from_iter(self.frequencies.iter().map(|&frequency| self.response.diagonal(frequency)));
        let of_input = |input: usize| {
            let samples = self.frequencies.iter().zip(&rows).map(|(&frequency, row)| (frequency, row[input]));
            Curve { sweep: self, input, samples: samples.collect() }.refined().margins()
        };
        (0..rows[0].len()).map(of_input).collect()
    }
}

/// Zero where |L| = 1.
fn off_the_circle(value: Complex) -> f64 {
    value.re + 0.5
}

fn off_the_axis(value: Complex) -> f64 {
    value.im
}

/// The factor on the loop's gain that puts a pole here, if S is real.
fn critical_gain(value: Complex) -> f64 {
    1.0 + value.re.recip()
}

struct Curve<'s> {
    sweep: &'s Sweep,
    input: usize,
    samples: Vec<Sample>,
}

impl Curve<'_> {
    fn sample(&self, frequency: f64) -> Sample {
        (frequency, self.sweep.at(self.input, frequency))
    }

    /// With more samples wherever the curve turns so near a line that it may cross it twice between two.
    fn refined(mut self) -> Self {
        for _ in 0..DEPTH {
            let grazes = |three: &&[Sample]| {
                [off_the_circle, off_the_axis].into_iter().any(|distance| {
                    let [before, own, after] = [0, 1, 2].map(|k| distance(three[k].1));
                    let is_nearest = own.abs() < before.abs().min(after.abs());
                    let is_one_side = own * before > 0.0 && own * after > 0.0;
                    is_nearest && is_one_side && 2.0 * own.abs() < before.abs().max(after.abs())
                })
            };
            let halves = |three: &[Sample]| [0, 2].map(|k| self.sample(0.5 * (three[k].0 + three[1].0)));
            let added: Vec<Sample> = self.samples.windows(3).filter(grazes).flat_map(halves).collect();
            if added.is_empty() {
                break;
            }
            self.samples.extend(added);
            self.samples.sort_by(|a, b| a.0.total_cmp(&b.0));
            self.samples.dedup_by_key(|sample| sample.0);
        }
        self
    }

    fn margins(&self) -> Margins {
        let [gain_down, gain_up] = self.gains();
        let mut margins = Margins {
            phase: f64::INFINITY,
            crossover: f64::INFINITY,
            gain_up,
            gain_down,
            delay: f64::INFINITY,
            peak_sensitivity: self.peak(),
        };
        for ends in self.brackets(off_the_circle) {
            let (crossover, value) = self.crossing(ends, off_the_circle);
            // The angle from −1 to L = −value / (1 + value).
            let lead = (value / (1.0 + value)).arg();
            let delay = lead.rem_euclid(TAU) / crossover;
            margins = margins.worse(Margins { phase: lead.abs().to_degrees(), crossover, delay, ..margins });
        }
        margins
    }

    fn brackets(&self, distance: fn(Complex) -> f64) -> impl Iterator<Item = [Sample; 2]> {
        let pairs = self.samples.windows(2).map(|pair| [pair[0], pair[1]]);
        pairs.filter(move |[low, high]| (distance(low.1) > 0.0) != (distance(high.1) > 0.0))
    }

    /// By false position, with the Illinois rule.
    fn crossing(&self, [mut old, mut new]: [Sample; 2], distance: fn(Complex) -> f64) -> Sample {
        let mut weight = distance(old.1);
        for _ in 0..40 {
            let step = (old.0 - new.0) * distance(new.1) / (distance(new.1) - weight);
            if step.is_nan() || step.abs() <= 1e-12 * new.0 {
                break;
            }
            let next = self.sample(new.0 + step);
            if (distance(next.1) > 0.0) == (distance(new.1) > 0.0) {
                weight *= 0.5;
            } else {
                (old, weight) = (new, distance(new.1));
            }
            new = next;
        }
        new
    }

    /// The nearest critical gain below 1, and that above.
    fn gains(&self) -> [f64; 2] {
        // S is real at both ends of the sweep.
        let ends = [self.samples[0], self.samples[self.samples.len() - 1]];
        let ends = &ends[..1 + usize::from(self.sweep.response.time == Time::Discrete)];
        let mut nearest = GAINS;
        let mut note = |value: Complex| {
            match critical_gain(value) {
                gain if gain < 1.0 => nearest[0] = nearest[0].max(gain),
                gain => nearest[1] = nearest[1].min(gain),
            }
            nearest
        };
        let mut known = ends.iter().fold(GAINS, |_, end| note(end.1));
        // A dead time gives hundreds of crossings, so they are taken from the largest down, until they cannot matter.
        let size = |ends: &[Sample; 2]| ends[0].1.norm().max(ends[1].1.norm());
        let mut brackets: Vec<[Sample; 2]> = self.brackets(off_the_axis).collect();
        brackets.sort_by(|a, b| size(b).total_cmp(&size(a)));
        for ends in brackets {
            if NEARLY_WORST * size(&ends) > (known[1] - 1.0).recip().min(1.0) {
                known = note(self.crossing(ends, off_the_axis).1);
            }
        }
        [
            if known[0] > GAINS[0] { known[0] } else { 0.0 },
            if known[1] < GAINS[1] { known[1] } else { f64::INFINITY },
        ]
    }

    fn peak(&self) -> f64 {
        /// Of many like ripples, only the highest few are climbed.
        const MOST_CLIMBED: usize = 4;
        let size = |sample: &Sample| (1.0 + sample.1).norm();
        // In continuous time S tends to 1.
        let least = f64::from(self.sweep.response.time == Time::Continuous);
        let highest = self.samples.iter().map(size).fold(least, f64::max);
        let is_top = |three: &&[Sample]| {
            size(&three[1]) > size(&three[0]).max(size(&three[2])).max(highest / NEARLY_WORST)
        };
        let mut tops: Vec<&[Sample]> = self.samples.windows(3).filter(is_top).collect();
        tops.sort_by(|a, b| size(&b[1]).total_cmp(&size(&a[1])));
        let climbed = tops
            .iter()
            .take(MOST_CLIMBED)
            .map(|three| self.climb([0, 1, 2].map(|k| (three[k].0, size(&three[k])))));
        climbed.fold(highest, f64::max)
    }

    /// The top of |S| between three points of which the middle one is highest, by successive parabolas.
    fn climb(&self, [mut left, mut top, mut right]: [(f64, f64); 3]) -> f64 {
        for _ in 0..12 {
            let (before, after) = (top.0 - left.0, right.0 - top.0);
            let (rise, fall) = ((top.1 - left.1) * after, (top.1 - right.1) * before);
            let step = 0.5 * (rise * after - fall * before) / (rise + fall);
            if step.is_nan() || step.abs() < 1e-4 * (before + after) {
                break;
            }
            let next = (top.0 + step, (1.0 + self.sample(top.0 + step).1).norm());
            match (next.1 > top.1, step > 0.0) {
                (true, true) => (left, top) = (top, next),
                (true, false) => (top, right) = (next, top),
                (false, true) => right = next,
                (false, false) => left = next,
            }
        }
        top.1
    }
}
