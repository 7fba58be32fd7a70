//! A model of which a log shows only the inputs and the outputs. Its state has no meaning, so its goals are read in terms of
//! the outputs, and carried over to whatever realisation is identified.

use ctl_numerics::Matrix;

use super::record::{Inputs, Record};
use crate::Result;
use crate::front::expr::{Slot, Tape, Term};
use crate::front::model::{Data, Quadratic, Role, Task, no_derivative};
use crate::lower::linearise::linearise;
use crate::lower::{discretise, target};
use crate::problem::refusals::refusal;
use crate::problem::unsolvable::needs_input_weight;
use crate::problem::{Map, Origin, Problem, State};

/// An input or a measured disturbance, as the plant's equations read it.
struct Regressor {
    name: String,
    slot: Slot,
    dead_time: f64,
}

pub struct OutputModel<'a> {
    pub task: Task<'a>,
    /// As linearised with any values for the unknowns.
    written: Problem,
    regressors: Vec<Regressor>,
    /// The signals after the outputs: past values, last inputs, inputs, and then references and measured disturbances.
    slots: Vec<Slot>,
    /// A form in the outputs, those signals and 1.
    cost: Matrix,
    /// Rows on the same.
    tracked: Matrix,
}

impl<'a> OutputModel<'a> {
    /// `generic` gives the unknowns values at which nothing cancels.
    pub fn new(task: Task<'a>, generic: &[(Slot, f64)], method: &str) -> Result<Self> {
        let regressors = regressors(&task, method)?;
        let past = task.delayed().into_iter().map(|delayed| delayed.slot);
        let last = task.previous().into_iter().map(|last| last.slot);
        let slots: Vec<Slot> =
            past.chain(last).chain(task.plant.slots(Role::is_input)).chain(task.exogenous_slots()).collect();
        let sensed = task.sensed_terms();
        if let Some(span) = task.tape(&sensed).reads(&slots) {
            let help = "write it as `C * x`, and put any dead time on the inputs";
            return Err(refusal(method, span, "an output must follow from the present state alone", help));
        }
        let written = linearise(&Task { settled: generic, ..task }, &[], &[])?;
        if !written.plant().cost.r().is_definite() {
            return Err(needs_input_weight(&written.plant().cost));
        }

        let first = task.plant.slot_count;
        let cuts: Vec<(Term, Slot)> = sensed.into_iter().zip(first..).collect();
        let all: Vec<Slot> = (first..first + cuts.len()).chain(slots.iter().copied()).collect();
        let origin = vec![0.0; first + cuts.len()];
        let on_outputs = |terms: &[Term], span| {
            let tape = Tape::cut(task.graph, terms, &cuts);
            if tape.reads_other_than(&all).is_none() {
                return Ok(tape);
            }
            let message = "a goal must be on what is observed, the inputs and the references";
            let help = "use the names that `observe` has; the log tells nothing of the state itself";
            Err(refusal(method, span, message, help))
        };
        let stage = task.stage_term()?;
        let cost = on_outputs(&[stage.value], stage.span)?;
        let weight = cost.hessian(&origin, &all).map_err(no_derivative)?;
        let slope = cost.jacobian(&origin, &all).map_err(no_derivative)?;
        let cost = weight.beside(&slope.t()).above(&slope.beside(&Matrix::scalar(0.0))) * 0.5;
        let mut tracked = Matrix::zeros(0, all.len() + 1);
        for goal in &task.controller.aims.tracked {
            let tape = on_outputs(&goal.value, goal.span)?;
            let slope = tape.jacobian(&origin, &all).map_err(no_derivative)?;
            tracked = tracked.above(&slope.beside(&Matrix::column(&tape.at(&origin))));
        }
        Ok(Self { task, written, regressors, slots, cost, tracked })
    }

    /// The columns of the record that come before the outputs.
    pub fn regressors(&self) -> usize {
        self.regressors.len()
    }

    /// The inputs and the measured disturbances, each as late as the plant gets it, and then the outputs.
    pub fn record(&self, data: &'a Data, inputs: Inputs) -> Result<Record<'a>> {
        let sensed = self.task.measurements().filter(|observed| observed.given.is_none());
        let names = self.regressors.iter().map(|regressor| regressor.name.clone());
        let names = names.chain(sensed.flat_map(|observed| observed.port.entry_names())).collect();
        let dead_times: Vec<f64> = self.regressors.iter().map(|regressor| regressor.dead_time).collect();
        Record::read(&self.task, data, names, inputs)?.delayed(&dead_times)
    }

    /// The problem in discrete time, for a realisation whose `b` has a column for each regressor. Under `track`, a
    /// disturbance on each output follows the measured exogenous inputs.
    pub fn lowered(&self, a: &Matrix, b: &Matrix, c: &Matrix) -> Result<Problem> {
        let mut problem = self.written.clone();
        let declared = problem.plant_states();
        let own = a.rows();
        let mut states = vec![State { origin: Origin::Plant, operating: 0.0 }; own];
        states.extend_from_slice(&problem.states[declared..]);
        let places: Vec<_> =
            (0..problem.states.len()).map(|i| i.checked_sub(declared).map(|i| own + i)).collect();
        problem.change_states(states, &places);
        let estimates = if self.tracked.rows() > 0 { c.rows() } else { 0 };
        problem.exogenous.disturbance_estimates = estimates;
        target::widen(&mut problem);

        // Everything is first written on the state, the input, the exogenous inputs and 1.
        let states = problem.states.len();
        let signals = states + problem.inputs();
        let one = signals + problem.exogenous.count();
        let all = Matrix::identity(one + 1);
        let state = all.row_range(0..own);
        let others = all.row_range(own..one - estimates);
        let bias =
            Matrix::identity(c.rows()).column_range(0..estimates) * all.row_range(one - estimates..one);
        let outputs = c * &state + bias;
        let goals = outputs.above(&others).above(&all.row_range(one..one + 1));
        let picker = Matrix::from_fn(self.regressors.len(), self.slots.len(), |i, j| {
            f64::from(self.regressors[i].slot == self.slots[j])
        });

        let plant = &mut problem.modes[0].nominal;
        let blank = plant.dynamics.clone();
        let map = |rows: Matrix| Map {
            state: rows.column_range(0..states),
            input: rows.column_range(states..signals),
            exogenous: rows.column_range(signals..one),
            constant: rows.column_range(one..one + 1),
            ..blank.zeros(rows.rows())
        };
        plant.dynamics = map(a * state + b * picker * others);
        plant.sensors = map(outputs);
        plant.tracked = map(&self.tracked * &goals);
        let form = goals.quad(&self.cost);
        plant.cost = Quadratic {
            weight: form.block(0..signals, 0..signals),
            slope: form.block(0..signals, one..one + 1).beside(&form.block(0..signals, signals..one)),
            ..plant.cost
        };
        plant.terminal = plant.cost.clone();
        discretise(&self.task, &mut problem)?;
        Ok(problem)
    }
}

fn regressors(task: &Task, method: &str) -> Result<Vec<Regressor>> {
    let dynamics = task.tape(&task.plant.dynamics);
    let is_read = |slot: Slot| dynamics.reads(&[slot]).is_some();
    let entries =
        |role: fn(&Role) -> bool| task.plant.entry_names(role).into_iter().zip(task.plant.slots(role));
    let measured = entries(Role::is_disturbance).filter(|(_, slot)| task.exogenous_slots().contains(slot));
    let present = |(name, slot)| Regressor { name, slot, dead_time: 0.0 };
    let mut regressors: Vec<Regressor> = entries(Role::is_input).chain(measured).map(present).collect();
    let signals: Vec<Slot> = regressors.iter().map(|regressor| regressor.slot).collect();
    for delayed in task.delayed() {
        let source = task.graph.slot_read(delayed.source);
        let Some(index) = signals.iter().position(|&slot| Some(slot) == source) else {
            let message = "only an input or a measured disturbance may be delayed";
            let help = "a dead time on all outputs is the same as one on all inputs; write it there";
            return Err(refusal(method, delayed.span, message, help));
        };
        if !is_read(delayed.slot) {
            continue;
        }
        let regressor = &mut regressors[index];
        if is_read(regressor.slot) {
            let help = "keep the shortest, and declare a state for each further step";
            return Err(refusal(method, delayed.span, "a signal has one dead time", help));
        }
        regressor.slot = delayed.slot;
        regressor.dead_time = delayed.time;
    }
    let inputs = task.plant.slots(Role::is_input).len();
    let disturbances = regressors.split_off(inputs);
    regressors.extend(disturbances.into_iter().filter(|regressor| is_read(regressor.slot)));
    Ok(regressors)
}
