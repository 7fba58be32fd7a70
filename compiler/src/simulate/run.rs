//! One run of a scenario, step by step.

use ctl_numerics::Time;
use ctl_numerics::random::Random;
use ctl_runtime::Status;

use super::accuracy::Accuracy;
use super::fields::Drawn;
use super::limits::Phase;
use super::motion::{Body, Scratch};
use super::{Assignments, Simulation};
use crate::front::expr::{Slot, TIME, Tape};
use crate::front::model::Draw;
use crate::program::{Indices, Machine, Telemetry, interpreter};

pub struct Run<'a> {
    simulation: &'a Simulation<'a>,
    /// One of each for every member of a population, or else for the plant. An open loop has no machines.
    bodies: Vec<Body>,
    machines: Vec<Box<dyn Machine + 'a>>,
    /// For each member, what its controller is yet to be told of the modes that it learns late.
    untold: Vec<Option<Indices>>,
    /// For each member, the inputs that acted during the last step.
    acted: Vec<Vec<f64>>,
    random: Random,
    /// Of the present trial, if there are trials; and of each that has ended.
    pub cost: f64,
    pub trial_costs: Vec<f64>,
    pub accuracy: Accuracy,
    pub failed_steps: u64,
    /// Of those, before the present trial.
    failed_earlier: u64,
    /// For each watched limit, whether the last step broke it.
    pub broken: Vec<bool>,
    /// The subject of each `var` in the last step, and if they are known, their means over all runs at every step.
    pub subjects: Vec<f64>,
    pub centres: &'a [f64],
    /// Of the first member's last step.
    pub status: Status,
    pub first_observed: Vec<f64>,
    observed: Vec<f64>,
    command: Vec<f64>,
    values: Vec<f64>,
    scratch: Scratch,
}

impl Assignments {
    /// Calls `assign` with each slot and its value at `time`.
    pub fn at(&self, time: f64, values: &mut Vec<f64>, mut assign: impl FnMut(usize, f64)) {
        if !self.slots.is_empty() {
            self.slots
                .iter()
                .zip(self.values.evaluate(&[time], values))
                .for_each(|(&slot, value)| assign(slot, value));
        }
    }
}

impl<'a> Run<'a> {
    pub fn new(simulation: &'a Simulation<'a>) -> Self {
        let members = 0..simulation.members();
        Self {
            simulation,
            bodies: members.clone().map(|_| Body::default()).collect(),
            untold: vec![None; members.len()],
            acted: vec![Vec::new(); members.len()],
            machines: members
                .filter_map(|_| Some(interpreter(simulation.controller.as_ref()?.program)))
                .collect(),
            random: Random::new(0, 0),
            cost: 0.0,
            trial_costs: Vec::new(),
            accuracy: Accuracy::default(),
            failed_steps: 0,
            failed_earlier: 0,
            broken: vec![false; simulation.limits.len()],
            subjects: vec![0.0; simulation.variances.slots.len()],
            centres: &[],
            status: Status::Optimal,
            first_observed: Vec::new(),
            observed: Vec::new(),
            command: Vec::new(),
            values: Vec::new(),
            scratch: Scratch::new(Vec::new()),
        }
    }

    pub fn steps(&self) -> usize {
        self.simulation.steps
    }

    /// Every signal's present value, in the first member.
    pub fn point(&self) -> &[f64] {
        &self.bodies[0].point
    }

    /// Of each member.
    pub fn states(&self) -> impl ExactSizeIterator<Item = Vec<f64>> {
        self.bodies
            .iter()
            .map(|body| self.simulation.motion.states.iter().map(|&slot| body.point[slot]).collect())
    }

    /// Of the first member's last step, once this has been called.
    pub fn telemetry(&mut self) -> Option<&Telemetry> {
        Some(self.machines.first_mut()?.telemetry())
    }

    pub fn fields(&mut self) -> &mut [Drawn] {
        &mut self.scratch.fields
    }

    /// The subject of a terminal `quantile`. One without a value ranks last.
    pub fn ranked(&self) -> Option<f64> {
        let value = self.simulation.ranked.as_ref()?.at(self.point())[0];
        Some(if value.is_nan() { f64::INFINITY } else { value })
    }

    /// Starts the run with this number afresh: nothing of an earlier run is left.
    pub fn start(&mut self, index: usize) {
        self.random = Random::new(self.simulation.scenario.seed, index as u64);
        self.scratch = self.simulation.motion.start(&mut self.random);
        (self.trial_costs, self.failed_steps) = (Vec::new(), 0);
        self.accuracy = Accuracy::default();
        self.machines.iter_mut().for_each(|machine| machine.reset());
        self.place_plant();
    }

    fn place_plant(&mut self) {
        (self.cost, self.failed_earlier) = (0.0, self.failed_steps);
        self.untold.fill(None);
        (0..self.bodies.len()).for_each(|member| self.place(member));
        self.set_time(0);
    }

    fn place(&mut self, member: usize) {
        let Simulation { scenario, plant, controller, motion, .. } = self.simulation;
        let (mut point, mut priors) = (plant.rest_point(), Vec::new());
        let (open, found) = (
            scenario.aims.players.iter().flat_map(|player| &player.open_weights),
            controller.iter().flat_map(|controller| &controller.program.found_weights),
        );
        open.zip(found).for_each(|(&slot, &weight)| point[slot] = weight);
        for (slots, draw) in &scenario.starts {
            let values = &mut point[slots.clone()];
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
        self.tell_priors(member, &priors);
        let mut before = point.clone();
        scenario.operating.iter().for_each(|&(slot, value)| before[slot] = value);
        self.acted[member] = motion.inputs.iter().map(|&slot| before[slot]).collect();
        self.bodies[member].records = motion.delays.start(&before);
        self.bodies[member].point = point;
    }

    /// `priors` are by slot. The other entries of the estimate keep their means.
    fn tell_priors(&mut self, member: usize, priors: &[(Slot, f64)]) {
        let Some(controller) = &self.simulation.controller else { return };
        let program = controller.program;
        let Some(means) = program.prior.and_then(|prior| program.vectors[prior.0].memory.as_ref()) else {
            return;
        };
        let entry = |(slot, mean): (&Option<Slot>, &f64)| {
            priors.iter().find(|prior| Some(prior.0) == *slot).map_or(*mean, |prior| prior.1)
        };
        self.machines[member]
            .set_estimate(&controller.states.iter().zip(means).map(entry).collect::<Vec<_>>());
    }

    /// The terminal cost, if this call ends a trial.
    fn ending(&self, step: usize) -> Option<&'a Tape> {
        self.simulation.trial.as_ref().filter(|(steps, _)| step % (steps + 1) == *steps).map(|(_, cost)| cost)
    }

    fn set_time(&mut self, step: usize) {
        let Simulation { plant, trial, clock, settings, probes, motion, .. } = self.simulation;
        let time = clock.time(trial.as_ref().map_or(step, |(steps, _)| step % (steps + 1)));
        for body in &mut self.bodies {
            body.point[TIME] = time;
            settings.at(time, &mut self.values, |slot, value| body.point[slot] = value);
            self.simulation
                .detections
                .iter()
                .for_each(|detection| detection.draw(&mut self.random, &mut body.point));
            plant.join_modes(&mut body.point);
            motion.delays.read(probes, body, &mut self.values);
        }
        motion.read_surroundings(&mut self.bodies, &mut self.scratch);
    }

    /// The first half of a step: noise, outputs, the controller, and the cost.
    pub fn act(&mut self, step: usize) {
        let (simulation, length) = (self.simulation, self.simulation.clock.length(step));
        let discount =
            simulation.scenario.aims.discount.map_or(1.0, |rate| (-rate.value * self.point()[TIME]).exp());
        let weight = discount * if simulation.plant.time == Time::Continuous { length } else { 1.0 }
            / self.bodies.len() as f64;
        let ending = self.ending(step);
        for member in 0..self.bodies.len() {
            simulation.motion.draw_noise(length, &mut self.random, &mut self.bodies[member]);
            self.call_controller(member, step);
            if ending.is_none() {
                self.actuate(member);
                self.probe(member);
            }
            let acting = simulation.motion.inputs.iter().map(|&slot| self.bodies[member].point[slot]);
            self.acted[member].iter_mut().zip(acting).for_each(|(acted, input)| *acted = input);
            if let Some(cost) = ending.or(simulation.cost.as_ref()) {
                self.set_variances(step);
                self.cost +=
                    weight * cost.evaluate(&self.bodies[member].point, &mut self.values).sum::<f64>();
            }
        }
        self.broken.fill(false);
        self.check_limits(Phase::BeforeMove);
        if ending.is_some() {
            self.trial_costs.push(self.cost);
            self.machines
                .iter_mut()
                .filter(|_| self.failed_steps > self.failed_earlier)
                .for_each(|machine| machine.abandon_trial());
        }
    }

    /// Puts what `set` gives an input in the place of its command.
    fn actuate(&mut self, member: usize) {
        let (Assignments { slots, values }, point) =
            (&self.simulation.actuators, &mut self.bodies[member].point);
        if !slots.is_empty() {
            self.command.resize(slots.len(), 0.0);
            values.evaluate_into(point, &mut self.values, &mut self.command);
            slots.iter().zip(&self.command).for_each(|(&slot, &value)| point[slot] = value);
        }
    }

    fn probe(&mut self, member: usize) {
        let Body { point, held, .. } = &mut self.bodies[member];
        for (slots, law) in &self.simulation.scenario.drawn_probes {
            self.values.resize(slots.len(), 0.0);
            law.draw(&mut self.random, &mut self.values);
            point[slots.clone()].iter_mut().zip(&self.values).for_each(|(input, probe)| *input += probe);
        }
        held.clone_from(point);
        self.simulation.probes.at(point[TIME], &mut self.values, |slot, probe| point[slot] += probe);
    }

    /// Gives each `var` this run's part in it, so that the mean cost has the sample variance.
    fn set_variances(&mut self, step: usize) {
        let (Simulation { variances, scenario, .. }, point) = (self.simulation, &mut self.bodies[0].point);
        variances.values.evaluate_into(point, &mut self.values, &mut self.subjects);
        let (runs, centres) = (scenario.runs as f64, self.centres.iter().skip(step * self.subjects.len()));
        for ((&slot, subject), centre) in variances.slots.iter().zip(&self.subjects).zip(centres) {
            point[slot] = (subject - centre).powi(2) * runs / (runs - 1.0).max(1.0);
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
        for (member, Body { point, .. }) in self.bodies.iter().enumerate() {
            for chain in &simulation.jumps {
                chain.foresee(&mut self.random, member, point, &mut self.scratch.events);
            }
        }
        simulation.motion.advance(
            simulation.clock.length(step),
            &simulation.probes,
            &mut self.bodies,
            &mut self.scratch,
        );
        for Body { point, held, .. } in &mut self.bodies {
            simulation.jumps.iter().for_each(|jumps| jumps.advance(&mut self.random, point));
            simulation.plant.previous.iter().for_each(|last| point[last.slot] = held[last.input]);
        }
        self.set_time(step + 1);
        self.check_limits(Phase::AfterMove);
    }

    fn call_controller(&mut self, member: usize, step: usize) {
        let point = &mut self.bodies[member].point;
        let inputs = &self.simulation.motion.inputs;
        let Some(controller) = &self.simulation.controller else {
            return inputs.iter().for_each(|&slot| point[slot] = 0.0);
        };
        // The last step's inputs are still held.
        inputs.iter().zip(&self.acted[member]).for_each(|(&slot, &acted)| point[slot] = acted);
        self.observed.clear();
        self.observed.extend(controller.measurements.evaluate(point, &mut self.values));
        self.observed.extend(controller.applied.evaluate(point, &mut self.values));
        for loss in &self.simulation.losses {
            loss.draw(point[TIME], &mut self.random, &mut self.values, &mut self.observed);
        }
        for (ahead, places) in (1..).zip(&controller.previews) {
            let time = self.simulation.clock.time(step + ahead);
            self.simulation.settings.at(time, &mut self.values, |slot, value| {
                places
                    .iter()
                    .filter(|place| place.1 == slot)
                    .for_each(|place| self.observed[place.0] = value);
            });
        }
        let indices = controller.indices(point, &mut self.untold[member]);
        let machine = &mut self.machines[member];
        let refused = controller
            .tunables
            .iter()
            .enumerate()
            .filter(|(i, slots)| !machine.tune(*i, &point[(*slots).clone()]))
            .count();
        let status = machine.step(&self.observed, Some(indices), &mut self.command);
        self.failed_steps += u64::from(status.is_failure() || refused > 0);
        if member == 0 {
            self.status = status;
            self.first_observed.clone_from(&self.observed);
        }
        let (machine, has_failed) = (&*self.machines[member], status.is_failure());
        controller.judge.iter().for_each(|judge| judge.add(&mut self.accuracy, machine, has_failed, point));
        if controller.is_estimator {
            let operating =
                self.simulation.scenario.operating.iter().filter(|(slot, _)| inputs.contains(slot));
            inputs.iter().for_each(|&slot| point[slot] = 0.0);
            return operating.for_each(|&(slot, value)| point[slot] = value);
        }
        controller.inputs.iter().zip(&self.command).for_each(|(&slot, &value)| point[slot] = value);
    }

    /// Judges the instant after the last step. With trials, the last call was at that instant.
    pub fn finish(&mut self) {
        self.broken.fill(false);
        if self.simulation.trial.is_none() {
            self.check_limits(Phase::End);
        }
    }

    /// In a population, any member may break a limit.
    fn check_limits(&mut self, phase: Phase) {
        for (broken, limit) in self.broken.iter_mut().zip(&self.simulation.limits) {
            let Some(limit) = limit else { continue };
            *broken |= !self.bodies.iter().all(|body| limit.is_kept(phase, &body.point, &mut self.values));
        }
    }
}
