//! One run of a scenario, step by step.

use ctl_numerics::Time;
use ctl_numerics::random::Random;

use super::fields::Drawn;
use super::motion::Scratch;
use super::{Assignments, Simulation};
use crate::expr::{Slot, TIME, Tape};
use crate::model::Draw;
use crate::program::{Indices, Machine, interpreter};

pub struct Run<'a> {
    simulation: &'a Simulation<'a>,
    machine: Option<Box<dyn Machine + 'a>>,
    random: Random,
    /// Every signal's present value.
    pub point: Vec<f64>,
    /// Of the present trial, if there are trials; and of each that has ended.
    pub cost: f64,
    pub trial_costs: Vec<f64>,
    pub failed_steps: u64,
    /// Of those, before the present trial.
    failed_earlier: u64,
    /// For each `require`, whether the last step broke it.
    pub broken: Vec<bool>,
    /// The subject of each `var` in the last step, and if they are known, their means over all runs at every step.
    pub subjects: Vec<f64>,
    pub centres: &'a [f64],
    /// The point with the inputs as they are held, before any smooth probe.
    held: Vec<f64>,
    observed: Vec<f64>,
    command: Vec<f64>,
    values: Vec<f64>,
    scratch: Scratch,
}

impl Assignments {
    /// Calls `assign` with each slot and its value at `time`.
    pub fn at(&self, time: f64, values: &mut Vec<f64>, mut assign: impl FnMut(usize, f64)) {
        self.slots
            .iter()
            .zip(self.values.evaluate(&[time], values))
            .for_each(|(&slot, value)| assign(slot, value));
    }
}

impl<'a> Run<'a> {
    pub fn new(simulation: &'a Simulation<'a>) -> Self {
        let controller = simulation.controller.as_ref();
        Self {
            simulation,
            machine: controller.map(|controller| interpreter(controller.program)),
            random: Random::new(0, 0),
            point: Vec::new(),
            cost: 0.0,
            trial_costs: Vec::new(),
            failed_steps: 0,
            failed_earlier: 0,
            broken: vec![false; simulation.limits.len()],
            subjects: vec![0.0; simulation.variances.slots.len()],
            centres: &[],
            held: Vec::new(),
            observed: Vec::new(),
            command: Vec::new(),
            values: Vec::new(),
            scratch: Scratch::new(Vec::new()),
        }
    }

    pub fn steps(&self) -> usize {
        self.simulation.steps
    }

    pub fn state(&self) -> Vec<f64> {
        self.simulation.motion.states.iter().map(|&slot| self.point[slot]).collect()
    }

    pub fn fields(&mut self) -> &mut [Drawn] {
        &mut self.scratch.fields
    }

    /// The subject of a terminal `quantile`. One without a value ranks last.
    pub fn ranked(&self) -> Option<f64> {
        let value = self.simulation.ranked.as_ref()?.at(&self.point)[0];
        Some(if value.is_nan() { f64::INFINITY } else { value })
    }

    /// Starts the run with this number afresh: nothing of an earlier run is left.
    pub fn start(&mut self, index: usize) {
        self.random = Random::new(self.simulation.scenario.seed, index as u64);
        self.scratch = self.simulation.motion.start(&mut self.random);
        (self.trial_costs, self.failed_steps) = (Vec::new(), 0);
        self.machine.iter_mut().for_each(|machine| machine.reset());
        self.place_plant();
    }

    fn place_plant(&mut self) {
        let Simulation { scenario, plant, .. } = self.simulation;
        (self.point, self.cost, self.failed_earlier) = (plant.rest_point(), 0.0, self.failed_steps);
        let mut priors = Vec::new();
        for (slots, draw) in &scenario.starts {
            let values = &mut self.point[slots.clone()];
            match draw {
                Draw::Fixed(fixed) => values.copy_from_slice(fixed),
                Draw::Random(law) => law.draw(&mut self.random, values),
                Draw::Estimated(laws) => {
                    let mut prior = values.to_vec();
                    laws[0].draw(&mut self.random, &mut prior);
                    laws[1].draw(&mut self.random, values);
                    values.iter_mut().zip(&prior).for_each(|(value, prior)| *value += prior);
                    priors.extend(slots.clone().zip(prior));
                }
                Draw::Chances(chances) => values.fill(self.random.choice(chances) as f64 + 1.0),
            }
        }
        self.tell_priors(&priors);
        plant.fill_history(&mut self.point);
        self.set_time(0);
    }

    /// `priors` are by slot. The other entries of the estimate keep their means.
    fn tell_priors(&mut self, priors: &[(Slot, f64)]) {
        let (Some(controller), Some(machine)) = (&self.simulation.controller, &mut self.machine) else {
            return;
        };
        let program = controller.program;
        let Some(means) = program.prior.and_then(|prior| program.vectors[prior.0].memory.as_ref()) else {
            return;
        };
        let entry = |(slot, mean): (&Option<Slot>, &f64)| {
            priors.iter().find(|prior| Some(prior.0) == *slot).map_or(*mean, |prior| prior.1)
        };
        machine.set_estimate(&controller.states.iter().zip(means).map(entry).collect::<Vec<_>>());
    }

    /// The terminal cost, if this call ends a trial.
    fn ending(&self, step: usize) -> Option<&'a Tape> {
        self.simulation.trial.as_ref().filter(|(steps, _)| step % (steps + 1) == *steps).map(|(_, cost)| cost)
    }

    fn set_time(&mut self, step: usize) {
        let step = self.simulation.trial.as_ref().map_or(step, |(steps, _)| step % (steps + 1));
        let time = self.simulation.clock.time(step);
        self.point[TIME] = time;
        self.simulation.settings.at(time, &mut self.values, |slot, value| self.point[slot] = value);
        self.simulation.motion.read_fields(&mut self.point, &mut self.scratch);
    }

    /// The first half of a step: noise, outputs, the controller, and the cost.
    pub fn act(&mut self, step: usize) {
        let (simulation, length) = (self.simulation, self.simulation.clock.length(step));
        simulation.motion.draw_noise(length, &mut self.random, &mut self.point, &mut self.scratch);
        self.call_controller(step);
        if let Some(cost) = self.ending(step) {
            self.cost += cost.evaluate(&self.point, &mut self.values).sum::<f64>();
            if self.failed_steps > self.failed_earlier {
                self.machine.iter_mut().for_each(|machine| machine.abandon_trial());
            }
            return self.trial_costs.push(self.cost);
        }
        for (slots, law) in &simulation.scenario.drawn_probes {
            self.values.resize(slots.len(), 0.0);
            law.draw(&mut self.random, &mut self.values);
            self.point[slots.clone()].iter_mut().zip(&self.values).for_each(|(input, probe)| *input += probe);
        }
        self.held.clone_from(&self.point);
        simulation.probes.at(self.point[TIME], &mut self.values, |slot, probe| self.point[slot] += probe);
        if let Some(cost) = &simulation.cost {
            self.set_variances(step);
            let weight = if simulation.plant.time == Time::Continuous { length } else { 1.0 };
            self.cost += weight * cost.evaluate(&self.point, &mut self.values).sum::<f64>();
        }
        self.broken.fill(false);
        self.check_limits(0);
    }

    /// Gives each `var` this run's part in it, so that the mean cost has the sample variance.
    fn set_variances(&mut self, step: usize) {
        let Simulation { variances, scenario, .. } = self.simulation;
        variances.values.evaluate_into(&self.point, &mut self.values, &mut self.subjects);
        let (runs, centres) = (scenario.runs as f64, self.centres.iter().skip(step * self.subjects.len()));
        for ((&slot, subject), centre) in variances.slots.iter().zip(&self.subjects).zip(centres) {
            self.point[slot] = (subject - centre).powi(2) * runs / (runs - 1.0).max(1.0);
        }
    }

    /// The second half of step `step`: the plant moves.
    pub fn advance(&mut self, step: usize) {
        let simulation = self.simulation;
        if self.ending(step).is_some() {
            if step + 1 < simulation.steps {
                self.place_plant();
            }
            return;
        }
        simulation.motion.advance(
            simulation.clock.length(step),
            &simulation.probes,
            &self.held,
            &mut self.point,
            &mut self.scratch,
        );
        simulation.jumps.iter().for_each(|jumps| jumps.advance(&mut self.random, &mut self.point));
        simulation.plant.previous.iter().for_each(|last| self.point[last.slot] = self.held[last.input]);
        self.set_time(step + 1);
        self.check_limits(1);
    }

    fn call_controller(&mut self, step: usize) {
        self.simulation.motion.inputs.iter().for_each(|&slot| self.point[slot] = 0.0);
        let (Some(controller), Some(machine)) = (&self.simulation.controller, &mut self.machine) else {
            return;
        };
        self.observed.clear();
        self.observed.extend(controller.measurements.evaluate(&self.point, &mut self.values));
        for (ahead, places) in (1..).zip(&controller.previews) {
            let time = self.simulation.clock.time(step + ahead);
            self.simulation.settings.at(time, &mut self.values, |slot, value| {
                places
                    .iter()
                    .filter(|place| place.1 == slot)
                    .for_each(|place| self.observed[place.0] = value);
            });
        }
        let mut indices = Indices::default();
        controller
            .indices
            .iter()
            .for_each(|&(selector, slot)| *indices.of(selector) = self.point[slot] as usize - 1);
        self.failed_steps +=
            u64::from(machine.step(&self.observed, Some(indices), &mut self.command).is_failure());
        controller.inputs.iter().zip(&self.command).for_each(|(&slot, &value)| self.point[slot] = value);
    }

    fn check_limits(&mut self, phase: usize) {
        for (broken, limits) in self.broken.iter_mut().zip(&self.simulation.limits) {
            let Some((rows, tolerances)) = limits.as_ref().map(|limits| &limits[phase]) else { continue };
            // A state that is NaN keeps no limit.
            *broken |= !rows
                .evaluate(&self.point, &mut self.values)
                .zip(tolerances)
                .all(|(excess, &tolerance)| excess <= tolerance);
        }
    }
}
