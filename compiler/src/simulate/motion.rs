//! How the plant moves over one step.

use std::ops::Range;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Time;
use ctl_numerics::formula::scatter;
use ctl_numerics::integrate::Integrator;
use ctl_numerics::random::{Law, Random};

use super::Assignments;
use super::fields::{Drawn, Terrain};
use crate::Result;
use crate::expr::{Graph, Slot, TIME, Tape};
use crate::model::{Plant, Role, Scenario};

pub struct Motion {
    time: Time,
    dynamics: Tape,
    pub terrains: Vec<Terrain>,
    pub states: Vec<Slot>,
    history: Vec<Slot>,
    pub inputs: Vec<Slot>,
    noises: Vec<(Range<Slot>, Law)>,

    /// In continuous time, how many times in a step the noise pushes the state.
    pushes: usize,
}

/// What lasts through one run.
pub struct Scratch {
    pub fields: Vec<Drawn>,
    integrator: Integrator,
    /// Each push's noise, less its mean, laid out like a point.
    deviations: Vec<f64>,
    state: Vec<f64>,
    values: Vec<f64>,
    probe_values: Vec<f64>,
}

impl Scratch {
    pub fn new(fields: Vec<Drawn>) -> Self {
        // A field between the nodes of its grid is not smooth enough, nor right enough, for more.
        let integrator = Integrator::new(if fields.is_empty() { 1e-9 } else { 1e-7 });
        let [deviations, state, values, probe_values] = Default::default();
        Self { fields, integrator, deviations, state, values, probe_values }
    }
}

impl Motion {
    pub fn new(graph: &Graph, scenario: &Scenario, plant: &Plant, longest_step: f64) -> Result<Self> {
        let shifts = plant.history.iter().map(|past| past.next);
        let dynamics = Tape::new(graph, &plant.dynamics.iter().copied().chain(shifts).collect::<Vec<_>>());
        Ok(Self {
            time: plant.time,
            terrains: plant.fields.iter().map(|field| Terrain::new(graph, field)).collect(),
            states: plant.slots(Role::is_state),
            history: plant.history.iter().map(|past| past.slot).collect(),
            inputs: plant.slots(Role::is_input),
            noises: plant.noises().map(|(signal, noise)| (signal.slots.clone(), noise.law.clone())).collect(),

            pushes: if plant.time == Time::Continuous {
                pushes(scenario, plant, &dynamics, longest_step)?
            } else {
                0
            },
            dynamics,
        })
    }

    pub fn start(&self, random: &mut Random) -> Scratch {
        Scratch::new(self.terrains.iter().map(|terrain| terrain.draw(random)).collect())
    }

    pub fn read_fields(&self, point: &mut [f64], scratch: &mut Scratch) {
        for (terrain, drawn) in self.terrains.iter().zip(&mut scratch.fields) {
            terrain.read(drawn, point, &mut scratch.values);
            terrain.mark(drawn);
        }
    }

    /// Sets the noises that outputs see during a step of this length.
    pub fn draw_noise(&self, length: f64, random: &mut Random, point: &mut [f64], scratch: &mut Scratch) {
        if self.time == Time::Discrete {
            return self.noises.iter().for_each(|(slots, law)| law.draw(random, &mut point[slots.clone()]));
        }
        // White noise averaged over a time h has the covariance intensity/h. Outputs see the average of all pushes.
        let pushes = self.pushes.max(1) as f64;
        let scale = (pushes / length).sqrt();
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
    pub fn advance(
        &self,
        length: f64,
        probes: &Assignments,
        held: &[f64],
        point: &mut [f64],
        scratch: &mut Scratch,
    ) {
        if self.time == Time::Discrete {
            let next = self.dynamics.evaluate(point, &mut scratch.values);
            self.states.iter().chain(&self.history).zip(next).for_each(|(&slot, value)| point[slot] = value);
        } else {
            self.flow(length, probes, held, point, scratch);
        }
    }

    /// Integrates the drift, with the Itô noise as a push in the middle of each of its intervals.
    fn flow(
        &self,
        length: f64,
        probes: &Assignments,
        held: &[f64],
        point: &mut [f64],
        scratch: &mut Scratch,
    ) {
        let Scratch { fields, integrator, deviations, state, values, probe_values } = scratch;
        state.clear();
        state.extend(self.states.iter().map(|&slot| point[slot]));
        let (start, width) = (point[TIME], point.len());
        let set_noise = |point: &mut [f64], deviations: Option<&[f64]>| {
            for (slots, law) in &self.noises {
                slots
                    .clone()
                    .zip(&law.mean)
                    .for_each(|(slot, mean)| point[slot] = mean + deviations.map_or(0.0, |all| all[slot]));
            }
        };
        let mut slope =
            |point: &mut [f64], fields: &mut [Drawn], time: f64, state: &[f64], slope: &mut [f64]| {
                if !probes.slots.is_empty() {
                    self.inputs.iter().for_each(|&slot| point[slot] = held[slot]);
                    probes.at(time, probe_values, |slot, probe| point[slot] += probe);
                }
                point[TIME] = time;
                scatter(state, &self.states, point);
                for (index, terrain) in self.terrains.iter().enumerate() {
                    terrain.read(&mut fields[index], point, values);
                }
                self.dynamics.evaluate_into(point, values, slope);
            };
        // A pilot run also stops on its way, to mark where it is.
        let stops =
            if fields.iter().any(|drawn| drawn.trail.is_some()) { self.pushes.max(4) } else { self.pushes };
        let (interval, mut now) = (length / stops.max(1) as f64, start);
        set_noise(point, None);
        for stop in 0..=stops {
            let end = start + if stop == stops { length } else { (stop as f64 + 0.5) * interval };
            integrator
                .integrate(now..end, state, &mut |time, state, out| slope(point, fields, time, state, out));
            self.terrains.iter().zip(fields.iter_mut()).for_each(|(terrain, drawn)| terrain.mark(drawn));
            if stop < self.pushes {
                let [pushed, calm] = [Some(&deviations[stop * width..][..width]), None].map(|noise| {
                    let mut out = vec![0.0; state.len()];
                    set_noise(point, noise);
                    slope(point, fields, end, state, &mut out);
                    out
                });
                (0..state.len()).for_each(|i| state[i] += (pushed[i] - calm[i]) * interval);
            }
            now = end;
        }
        scatter(state, &self.states, point);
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
        if let Some((mean, _)) = draw.moments() {
            point[slots.clone()].copy_from_slice(mean.as_slice());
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
