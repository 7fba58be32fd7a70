//! The step program in a loop with the plant, which is integrated far more finely than the plan is.

use ctl_runtime::Status;

use super::super::Planner;
use super::super::flow::Rule;
use super::super::givens::Source;
use super::super::step::LINES;
use super::super::target::Steady;
use crate::certify::greatest;
use crate::program::trace::{Compiled, Wire, numbers, wires};
use crate::program::{Indices, Machine, Program, Vector, interpreter, unrounded_interpreter};

/// The operations that one kind of check may take, which is about a second's.
const WORK: usize = 150_000_000;

/// What all loops around one program share.
pub struct Bench<'b> {
    pub planner: &'b Planner<'b>,
    pub program: &'b Program,
    plant: Compiled,
    /// The stacked measurements, and then the applied inputs.
    readings: Compiled,
    /// Each row's excess in its size, and then the tracked errors.
    goals: Compiled,
    steady: Option<Steady>,
    /// The memory of the delay lines, if they are the model's last entries.
    lines: Option<Vector>,
}

pub struct Rig<'r> {
    bench: &'r Bench<'r>,
    pub machine: Box<dyn Machine + 'r>,
    indices: Indices,
    told: Vec<f64>,
    /// The plant's state, and the input that acted last.
    pub z: Vec<f64>,
    /// What is added to the input on its way to the plant.
    pub load: Vec<f64>,
    /// Of the last step, as [`Bench::goals`].
    pub goals: Vec<f64>,
    pub command: Vec<f64>,
}

impl<'b> Bench<'b> {
    pub fn new(planner: &'b Planner<'b>, program: &'b Program, has_own_lines: bool) -> Self {
        let (model, task) = (&planner.model, &planner.model.task);
        let (width, told) = (model.width(), model.givens.entries.len());
        let applied = Vec::from_iter(task.controller.aims.applied().flat_map(|own| own.terms.clone()));
        let readings = Compiled::new(width + told, |all| {
            let (z, told) = all.split_at(width);
            // A later pass takes the held input's part off the readings.
            let measured = model.instant(&model.without_input(&z[..model.states]), told, 0.0);
            let values = |terms: &[_], at| model.linearised(&task.tape(terms), at).values;
            [values(&task.measured_terms(), &measured), values(&applied, &model.instant(z, told, 0.0))]
                .concat()
        });
        let goals = Compiled::new(width + model.states + 2 * told, |all| {
            let (window, both) = all.split_at(width + model.states);
            let (now, next) = both.split_at(told);
            let excesses = model.excesses(window, [now, next]).values.into_iter().zip(&planner.survey.sizes);
            let errors = model.linearised(&model.tracked, &model.instant(&window[..width], now, 0.0)).values;
            excesses.map(|(excess, &size)| excess / Wire::Number(size)).chain(errors).collect()
        });
        Self {
            plant: model.compiled_motion(model.rule.map(Rule::finer), false),
            steady: Steady::new(model, &planner.survey).ok().filter(|_| planner.survey.rest.is_equilibrium),
            lines: program
                .vectors
                .iter()
                .position(|kind| kind.name == LINES)
                .map(Vector)
                .filter(|_| has_own_lines),
            planner,
            program,
            readings,
            goals,
        }
    }

    /// How many steps a check may take in all.
    pub fn affordable(&self) -> usize {
        /// The interpreter's own work in a step, and that of a filter, in operations of a circuit.
        const OVERHEAD: usize = 10_000;
        let parts = self
            .program
            .stagewise
            .iter()
            .flat_map(|own| own.parts.iter().map(|code| 10 + code.circuit.length()));
        let plan = parts.sum::<usize>() * self.planner.horizon.unwrap_or(0) * self.planner.iterations.min(4);
        WORK / (OVERHEAD + plan + 10 * self.plant.length())
    }

    pub fn observed(&self, z: &[f64], told: &[f64]) -> Vec<f64> {
        self.readings.at(&[z, told])
    }

    /// z at the equilibrium for these told values.
    pub fn target(&self, told: &[f64]) -> Vec<f64> {
        let (model, rest) = (&self.planner.model, &self.planner.survey.rest);
        let Some(steady) = self.steady.as_ref().filter(|_| told != rest.told) else {
            return rest.centre.clone();
        };
        let rounds = if model.is_linear() { 1 } else { 3 };
        let solve = |unknowns: &[f64]| steady.solve(model, &wires(unknowns), &wires(told), &[]);
        let unknowns = (1..rounds).fold(steady.centre.clone(), |last, _| numbers(&solve(&last).unknowns));
        numbers(&solve(&unknowns).z)
    }

    /// The most by which a row of this kind is broken, in its size.
    pub fn worst(&self, goals: &[f64], counts: impl Fn(&super::super::limits::Limit) -> bool) -> f64 {
        let rows = self.planner.model.limits.rows.iter().zip(goals);
        greatest(rows.filter(|(limit, _)| !limit.is_final && counts(limit)).map(|(_, &excess)| excess))
    }

    pub fn resting_goals(&self, z: &[f64], told: &[f64]) -> Vec<f64> {
        self.goals.at(&[z, &z[..self.planner.model.states], told, told])
    }

    /// With the settings and the mode that are told.
    pub fn machine<'m>(
        &self,
        program: &'m Program,
        told: &[f64],
        is_rounded: bool,
    ) -> (Box<dyn Machine + 'm>, Indices) {
        let model = &self.planner.model;
        let mut machine = if is_rounded { interpreter(program) } else { unrounded_interpreter(program) };
        let point = numbers(&model.instant(&vec![Wire::ZERO; model.width()], &wires(told), 0.0).point);
        for (index, tunable) in model.task.controller.aims.tunables.iter().enumerate() {
            machine.tune(index, &point[tunable.slots.clone()]);
        }
        (machine, Indices::in_mode(model.task.told(&point, &point)[0]))
    }

    /// From this z, of which the controller knows the inputs' past and a filter the state.
    pub fn rig(&self, told: &[f64], mut z: Vec<f64>, is_rounded: bool) -> Rig<'_> {
        let model = &self.planner.model;
        let (mut machine, indices) = self.machine(self.program, told, is_rounded);
        match self.lines {
            Some(lines) => {
                machine.write(lines, &z[model.states - self.program.vectors[lines.0].size..model.states])
            }
            None => z[model.responding..].fill(0.0),
        }
        let size =
            self.program.estimate.as_ref().map_or(0, |access| self.program.vectors[access.given.0].size);
        machine.set_estimate(&Vec::from_iter((0..size).map(|i| z[i] + model.operating[i])));
        let (load, told) = (vec![0.0; model.inputs], told.to_vec());
        Rig { bench: self, machine, indices, told, z, load, goals: Vec::new(), command: Vec::new() }
    }

    pub fn depends_on_time(&self) -> bool {
        self.planner.model.givens.has(|source| *source == Source::Time)
    }
}

impl Rig<'_> {
    /// The drifting states stay where they are.
    pub fn step(&mut self) -> Status {
        let (model, rest) = (&self.bench.planner.model, &self.bench.planner.survey.rest);
        let observed = self.bench.observed(&self.z, &self.told);
        let status = self.machine.step(&observed, Some(self.indices), &mut self.command);
        let input = Vec::from_iter(
            self.command
                .iter()
                .zip(&model.operating[model.states..])
                .map(|(real, operating)| real - operating),
        );
        let loaded = Vec::from_iter(input.iter().zip(&self.load).map(|(input, load)| input + load));
        let state = &self.z[..model.states];
        let mut next = self.bench.plant.at(&[state, &loaded, &self.told]);
        rest.drifting.iter().for_each(|&i| next[i] = state[i]);
        let later = model.givens.later(&self.told, 1);
        self.goals = self.bench.goals.at(&[state, &input, &next, &self.told, &later]);
        (self.z, self.told) = ([next, input].concat(), later);
        status
    }

    /// How far apart two values of z are, in the usual sizes.
    pub fn distance(&self, other: &[f64]) -> f64 {
        let units = &self.bench.planner.survey.units;
        greatest(self.z.iter().zip(other).zip(units).map(|((own, other), unit)| (own - other).abs() / unit))
    }

    /// Steps until the loop has been still for a while. Returns whether it came to that.
    pub fn settle(&mut self, most: usize) -> bool {
        /// Of the usual sizes, in a step.
        const STILL: f64 = 1e-9;
        /// A filter's covariance must settle too.
        const FILTER_STEPS: usize = 200;
        let needed = if self.bench.planner.model.task.is_extended { FILTER_STEPS.min(most / 2) } else { 3 };
        let mut still = 0;
        for _ in 0..most {
            let before = self.z.clone();
            self.step();
            still = if self.distance(&before) <= STILL { still + 1 } else { 0 };
            if still >= needed {
                return true;
            }
        }
        false
    }
}
