//! How the plant moves over one step.

use std::ops::Range;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Time;
use ctl_numerics::formula::scatter;
use ctl_numerics::integrate::Integrator;
use ctl_numerics::random::{Law, Random};

use ctl_runtime::affine::add_multiple;

use super::Assignments;
use super::delays::{Delays, Records};
use super::fields::{Drawn, Terrain};
use crate::Result;
use crate::front::expr::{Graph, Slot, TIME, Tape};
use crate::front::model::{Clock, Plant, Role, Scenario};

pub struct Motion<'a> {
    plant: &'a Plant,
    dynamics: Tape,
    pub terrains: Vec<Terrain>,
    pub states: Vec<Slot>,
    pub delays: Delays,
    averages: Vec<Slot>,
    pub inputs: Vec<Slot>,
    noises: Vec<(Range<Slot>, Law)>,

    /// In continuous time, how many times in a step the noise is added to the state.
    increments: usize,
    /// A run whose derivatives have been evaluated so often is given up, and its state is NaN.
    pub patience: usize,
}

/// The plant, or one member of its population.
#[derive(Default)]
pub struct Body {
    /// Every signal's present value.
    pub point: Vec<f64>,
    /// The same with the inputs as they are held, before any smooth probe.
    pub held: Vec<f64>,
    /// For each noise, its value less its mean in each increment.
    deviations: Vec<f64>,
    pub records: Records,
}

/// Something that happens between samples, in continuous time.
pub struct Event {
    /// Since the step's start.
    pub time: f64,
    pub change: Change,
}

pub enum Change {
    /// One member's chain jumps.
    Jump { member: usize, slot: Slot, position: f64 },
    /// A delayed input takes its next held value.
    Switch { tap: usize },
    /// A delay line takes in the state.
    Record { line: usize },
}

/// What lasts through one run.
pub struct Scratch {
    pub fields: Vec<Drawn>,
    /// Those of the coming step.
    pub events: Vec<Event>,
    integrator: Integrator,
    /// Of all bodies: the state, and its slope with and without an increment.
    state: Vec<f64>,
    slopes: [Vec<f64>; 2],
    average: Vec<f64>,
    values: Vec<f64>,
    probe_values: Vec<f64>,
    event_values: Vec<f64>,
    evaluations: usize,
}

impl Scratch {
    pub fn new(fields: Vec<Drawn>) -> Self {
        // A field between the nodes of its grid is not smooth enough, nor right enough, for more.
        let integrator = Integrator::new(if fields.is_empty() { 1e-9 } else { 1e-7 });
        let [average, state, values, probe_values, event_values] = Default::default();
        Self {
            fields,
            events: Vec::new(),
            integrator,
            slopes: Default::default(),
            average,
            state,
            values,
            probe_values,
            event_values,
            evaluations: 0,
        }
    }
}

impl<'a> Motion<'a> {
    pub fn new(graph: &Graph, scenario: &Scenario, plant: &'a Plant, clock: &Clock) -> Result<Self> {
        let dynamics = Tape::new(graph, &plant.dynamics);
        Ok(Self {
            plant,
            terrains: plant.fields.iter().map(|field| Terrain::new(graph, field)).collect(),
            states: plant.slots(Role::is_state),
            delays: Delays::new(graph, plant, scenario, clock)?,
            averages: plant.averages.clone(),
            inputs: plant.slots(Role::is_input),
            noises: plant.noises().map(|(signal, noise)| (signal.slots.clone(), noise.law.clone())).collect(),

            increments: if plant.time == Time::Continuous {
                increments(scenario, plant, &dynamics, clock.longest())?
            } else {
                0
            },
            dynamics,
            patience: usize::MAX,
        })
    }

    pub fn start(&self, random: &mut Random) -> Scratch {
        Scratch::new(self.terrains.iter().map(|terrain| terrain.draw(random)).collect())
    }

    /// Sets what a body reads beyond itself: the fields, and the population's average.
    pub fn read_surroundings(&self, bodies: &mut [Body], scratch: &mut Scratch) {
        for (terrain, drawn) in self.terrains.iter().zip(&mut scratch.fields) {
            terrain.read(drawn, &mut bodies[0].point, &mut scratch.values);
            terrain.mark(drawn);
        }
        for (&state, &slot) in self.states.iter().zip(&self.averages) {
            let average = bodies.iter().map(|body| body.point[state]).sum::<f64>() / bodies.len() as f64;
            bodies.iter_mut().for_each(|body| body.point[slot] = average);
        }
    }

    /// Sets the noises that outputs see during a step of this length.
    pub fn draw_noise(&self, length: f64, random: &mut Random, Body { point, deviations, .. }: &mut Body) {
        if self.plant.time == Time::Discrete {
            return self.noises.iter().for_each(|(slots, law)| law.draw(random, &mut point[slots.clone()]));
        }
        // White noise averaged over a time h has the covariance intensity/h. Outputs see the average of all increments.
        let increments = self.increments.max(1) as f64;
        let scale = (increments / length).sqrt();
        deviations.clear();
        for (slots, law) in &self.noises {
            point[slots.clone()].copy_from_slice(&law.mean);
            for _ in 0..self.increments.max(1) {
                let first = deviations.len();
                deviations.resize(first + slots.len(), 0.0);
                law.draw(random, &mut deviations[first..]);
                for ((slot, mean), deviation) in slots.clone().zip(&law.mean).zip(&mut deviations[first..]) {
                    *deviation = (*deviation - mean) * scale;
                    point[slot] += *deviation / increments;
                }
            }
        }
    }

    /// To its mean, or to its value in one increment.
    fn set_noise(&self, Body { point, deviations, .. }: &mut Body, increment: Option<usize>) {
        let mut first = 0;
        for (slots, law) in &self.noises {
            point[slots.clone()].copy_from_slice(&law.mean);
            if let Some(increment) = increment {
                add_multiple(&mut point[slots.clone()], 1.0, &deviations[first + increment * slots.len()..]);
            }
            first += self.increments * slots.len();
        }
    }

    pub fn advance(&self, length: f64, probes: &Assignments, bodies: &mut [Body], scratch: &mut Scratch) {
        bodies.iter_mut().for_each(|body| self.delays.begin_step(body, &mut scratch.values));
        if self.plant.time == Time::Continuous {
            self.flow(length, probes, bodies, scratch);
        } else {
            for Body { point, .. } in &mut *bodies {
                let next = self.dynamics.evaluate(point, &mut scratch.values);
                self.states.iter().zip(next).for_each(|(&slot, value)| point[slot] = value);
            }
        }
        bodies.iter_mut().for_each(|body| body.records.end_step());
    }

    /// `state` is that of all bodies.
    fn apply(&self, change: Change, state: &[f64], bodies: &mut [Body], values: &mut Vec<f64>) {
        match change {
            Change::Jump { member, slot, position } => {
                bodies[member].point[slot] = position;
                self.plant.join_modes(&mut bodies[member].point);
            }
            Change::Switch { tap } => bodies.iter_mut().for_each(|body| self.delays.switch(tap, body)),
            Change::Record { line } => {
                for (body, state) in bodies.iter_mut().zip(state.chunks(self.states.len())) {
                    scatter(state, &self.states, &mut body.point);
                    self.delays.record(line, body, values);
                }
            }
        }
    }

    /// Integrates the drift of all bodies together from event to event, with the Itô noise as an increment in the middle of each of its intervals.
    fn flow(&self, length: f64, probes: &Assignments, bodies: &mut [Body], scratch: &mut Scratch) {
        let Scratch {
            fields,
            events,
            integrator,
            state,
            slopes,
            average,
            values,
            probe_values,
            event_values,
            evaluations,
        } = scratch;
        state.clear();
        state.extend(bodies.iter().flat_map(|body| self.states.iter().map(|&slot| body.point[slot])));
        let (start, size, share) = (bodies[0].point[TIME], self.states.len(), (bodies.len() as f64).recip());
        let mut slope =
            |bodies: &mut [Body], fields: &mut [Drawn], time: f64, state: &[f64], slopes: &mut [f64]| {
                *evaluations += 1;
                if *evaluations > self.patience {
                    return slopes.fill(f64::NAN);
                }
                if !self.averages.is_empty() {
                    average.clear();
                    average.extend((0..size).map(|i| share * state[i..].iter().step_by(size).sum::<f64>()));
                }
                for (member, body) in bodies.iter_mut().enumerate() {
                    if !probes.slots.is_empty() {
                        self.inputs.iter().for_each(|&slot| body.point[slot] = body.held[slot]);
                        probes.at(time, probe_values, |slot, probe| body.point[slot] += probe);
                        self.delays.follow_probes(time, probes, body, probe_values);
                    }
                    let point = &mut body.point;
                    point[TIME] = time;
                    scatter(&state[member * size..], &self.states, point);
                    scatter(average, &self.averages, point);
                    for (index, terrain) in self.terrains.iter().enumerate() {
                        terrain.read(&mut fields[index], point, values);
                    }
                    self.dynamics.evaluate_into(point, values, &mut slopes[member * size..]);
                }
            };
        // A pilot run also stops on its way, to mark where it is.
        let stops = if fields.iter().any(|drawn| drawn.trail.is_some()) {
            self.increments.max(4)
        } else {
            self.increments
        };
        let (interval, mut now) = (length / stops.max(1) as f64, start);
        bodies.iter_mut().for_each(|body| self.set_noise(body, None));
        events.extend(self.delays.events());
        events.sort_by(|one, other| one.time.total_cmp(&other.time));
        let mut events = events.drain(..).peekable();
        for stop in 0..=stops {
            let end = start + if stop == stops { length } else { (stop as f64 + 0.5) * interval };
            while let Some(event) = events.next_if(|event| start + event.time <= end) {
                let until = start + event.time;
                integrator.integrate(now..until, state, &mut |time, state, out| {
                    slope(bodies, fields, time, state, out)
                });
                self.apply(event.change, state, bodies, event_values);
                now = until;
            }
            integrator
                .integrate(now..end, state, &mut |time, state, out| slope(bodies, fields, time, state, out));
            self.terrains.iter().zip(fields.iter_mut()).for_each(|(terrain, drawn)| terrain.mark(drawn));
            if stop < self.increments {
                for (out, increment) in slopes.iter_mut().zip([Some(stop), None]) {
                    out.resize(state.len(), 0.0);
                    bodies.iter_mut().for_each(|body| self.set_noise(body, increment));
                    slope(bodies, fields, end, state, out);
                }
                (0..state.len()).for_each(|i| state[i] += (slopes[0][i] - slopes[1][i]) * interval);
            }
            now = end;
        }
        bodies
            .iter_mut()
            .zip(state.chunks(size))
            .for_each(|(body, state)| scatter(state, &self.states, &mut body.point));
    }
}

/// Enough increments that each interval is short beside the plant's fastest motion at its start.
fn increments(scenario: &Scenario, plant: &Plant, dynamics: &Tape, period: f64) -> Result<usize> {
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
    for number in 1..=plant.mode_count() {
        plant.mode().inspect(|(signal, _)| point[signal.slots.start] = number as f64);
        let poles = dynamics.jacobian(&point, &states).ok().and_then(|slope| slope.eigenvalues());
        fastest = poles.into_iter().flatten().map(|pole| pole.norm()).fold(fastest, f64::max);
    }
    // A chain of integrators has no pole to tell its speed, so there are always a few.
    Ok(((fastest * period / 0.1).ceil() as usize).clamp(4, 1000))
}
