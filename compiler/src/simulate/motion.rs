//! How the plant moves over one step.

use std::ops::Range;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Time;
use ctl_numerics::random::{Law, Random};

use super::Assignments;
use super::integrate::Integrator;
use crate::Result;
use crate::expr::{Graph, Slot, TIME, Tape};
use crate::model::{Draw, Plant, Role, Scenario};

pub struct Motion {
    time: Time,
    period: f64,
    dynamics: Tape,
    pub states: Vec<Slot>,
    history: Vec<Slot>,
    pub inputs: Vec<Slot>,
    noises: Vec<(Range<Slot>, Law)>,

    /// In continuous time, how many times in a step the noise pushes the state.
    pushes: usize,
}

#[derive(Default)]
pub struct Scratch {
    integrator: Integrator,
    /// Each push's noise, less its mean, laid out like a point.
    deviations: Vec<f64>,
    state: Vec<f64>,
    values: Vec<f64>,
    probe_values: Vec<f64>,
}

impl Motion {
    pub fn new(graph: &Graph, scenario: &Scenario, plant: &Plant, period: f64) -> Result<Self> {
        let shifts = plant.history.iter().map(|past| past.next);
        let dynamics = Tape::new(graph, &plant.dynamics.iter().copied().chain(shifts).collect::<Vec<_>>());
        Ok(Self {
            time: plant.time,
            period,
            states: plant.slots(Role::is_state),
            history: plant.history.iter().map(|past| past.slot).collect(),
            inputs: plant.slots(Role::is_input),
            noises: plant.noises().map(|(signal, noise)| (signal.slots.clone(), noise.law.clone())).collect(),

            pushes: if plant.time == Time::Continuous {
                pushes(scenario, plant, &dynamics, period)?
            } else {
                0
            },
            dynamics,
        })
    }

    /// Sets the noises that outputs see during this step.
    pub fn draw_noise(&self, random: &mut Random, point: &mut [f64], scratch: &mut Scratch) {
        if self.time == Time::Discrete {
            return self.noises.iter().for_each(|(slots, law)| law.draw(random, &mut point[slots.clone()]));
        }
        // White noise averaged over a time h has the covariance intensity/h. Outputs see the average of all pushes.
        let pushes = self.pushes.max(1) as f64;
        let scale = (pushes / self.period).sqrt();
        scratch.deviations.resize(self.pushes.max(1) * point.len(), 0.0);
        for (slots, law) in &self.noises {
            point[slots.clone()].copy_from_slice(&law.mean);
            for deviations in scratch.deviations.chunks_mut(point.len()) {
                law.draw(random, &mut deviations[slots.clone()]);
                for (slot, mean) in slots.clone().zip(&law.mean) {
                    deviations[slot] = (deviations[slot] - mean) * scale;
                    point[slot] += deviations[slot] / pushes;
                }
            }
        }
    }

    /// `held` is `point` without its smooth probes.
    pub fn advance(&self, probes: &Assignments, held: &[f64], point: &mut [f64], scratch: &mut Scratch) {
        if self.time == Time::Discrete {
            let next = self.dynamics.evaluate(point, &mut scratch.values);
            self.states.iter().chain(&self.history).zip(next).for_each(|(&slot, value)| point[slot] = value);
        } else {
            self.flow(probes, held, point, scratch);
        }
    }

    /// Integrates the drift, with the Itô noise as a push in the middle of each of its intervals.
    fn flow(&self, probes: &Assignments, held: &[f64], point: &mut [f64], scratch: &mut Scratch) {
        let Scratch { integrator, deviations, state, values, probe_values } = scratch;
        state.clear();
        state.extend(self.states.iter().map(|&slot| point[slot]));
        let (start, width) = (point[TIME], point.len());
        let mut slope = |time: f64, state: &[f64], noise: Option<&[f64]>, slope: &mut [f64]| {
            point.copy_from_slice(held);
            point[TIME] = time;
            self.states.iter().zip(state).for_each(|(&slot, &value)| point[slot] = value);
            probes.at(time, probe_values, |slot, probe| point[slot] += probe);
            for (slots, law) in &self.noises {
                slots
                    .clone()
                    .zip(&law.mean)
                    .for_each(|(slot, mean)| point[slot] = mean + noise.map_or(0.0, |noise| noise[slot]));
            }
            slope
                .iter_mut()
                .zip(self.dynamics.evaluate(point, values))
                .for_each(|(slope, value)| *slope = value);
        };
        let (interval, mut now) = (self.period / self.pushes.max(1) as f64, start);
        for (push, noise) in deviations.chunks(width).take(self.pushes).enumerate() {
            let middle = start + (push as f64 + 0.5) * interval;
            integrator.integrate(now..middle, state, &mut |time, state, out| slope(time, state, None, out));
            let [calm, pushed] = [None, Some(noise)].map(|noise| {
                let mut out = vec![0.0; state.len()];
                slope(middle, state, noise, &mut out);
                out
            });
            (0..state.len()).for_each(|i| state[i] += (pushed[i] - calm[i]) * interval);
            now = middle;
        }
        integrator.integrate(now..start + self.period, state, &mut |time, state, out| {
            slope(time, state, None, out)
        });
        self.states.iter().zip(state.iter()).for_each(|(&slot, &value)| point[slot] = value);
    }
}

/// Enough pushes that each interval is short beside the plant's fastest motion at its start.
fn pushes(scenario: &Scenario, plant: &Plant, dynamics: &Tape, period: f64) -> Result<usize> {
    let noises = plant.slots(Role::is_noise);
    if dynamics.reads(&noises).is_none() {
        return Ok(0);
    }
    if let Some(span) = dynamics.beyond(&noises, 0..=1) {
        return Err(Diagnostic::new(
            Code::Structure,
            span,
            "white noise has no meaning inside a nonlinear function in continuous time",
        )
        .help("let the noise enter `der` linearly; for noise with a bandwidth, filter it through a state"));
    }
    let mut point = plant.rest_point();
    for (slots, draw) in &scenario.starts {
        match draw {
            Draw::Fixed(values) => point[slots.clone()].copy_from_slice(values),
            Draw::Random(law) => point[slots.clone()].copy_from_slice(&law.mean),
            Draw::Chances(_) => {}
        }
    }
    let (states, mut fastest) = (plant.slots(Role::is_state), 0.0_f64);
    for number in 1..=plant.mode().map_or(1, |(_, mode)| mode.count()) {
        plant.mode().inspect(|(signal, _)| point[signal.slots.start] = number as f64);
        let poles = dynamics.jacobian(&point, &states).ok().and_then(|slope| slope.eigenvalues());
        fastest = poles.into_iter().flatten().map(|pole| pole.norm()).fold(fastest, f64::max);
    }
    // A chain of integrators has no pole to tell its speed, so there are always a few.
    Ok(((fastest * period / 0.1).ceil() as usize).clamp(4, 1000))
}
