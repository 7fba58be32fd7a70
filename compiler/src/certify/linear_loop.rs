//! A steady, linear loop as one system, with a signal added at each input of the plant.

use ctl_numerics::margins::Sweep;
use ctl_numerics::peak_gain::System;
use ctl_numerics::{Matrix, Time};

use super::closed_loop::{LATER, idle_projector, response_at};
use super::whole_loop::{Distinct, Loop};
use crate::Result;
use crate::front::expr::{Slot, Term};
use crate::front::model::{Feature, Point, Task};
use crate::program::Program;

/// The step near the operating point, while no limit binds: from the stacked observation to the inputs, with its memory as
/// the state. `None` unless it is one linear law for ever.
pub fn controller_system(task: &Task, program: &Program) -> Option<System> {
    let is_one_law = !task.controller.is_estimator && task.modes_and_delays().len() == 1;
    (is_one_law && program.is_steadily_linear()).then_some(())?;
    let response = response_at(task, program, [&task.operating_point(); 2], LATER.step);
    let (inputs, observed) = (program.safe_input.len(), task.measured_terms().len());
    let [d, c] = split(&response.row_range(0..inputs), observed);
    let [b, a] = split(&response.row_range(inputs..response.rows()), observed);
    let Some(feedthrough) = task.feedthrough().ok()?.pop() else { return Some(System { a, b, c, d }) };
    // The step first takes its last command's part off the readings, so that command is a state too.
    let c = c.beside(&-(&d * &feedthrough));
    Some(System { a: a.beside(&-(&b * &feedthrough)).above(&c), b: b.above(&d), c, d })
}

fn split(matrix: &Matrix, first: usize) -> [Matrix; 2] {
    [matrix.column_range(0..first), matrix.column_range(first..matrix.cols())]
}

/// Its signals are its state, what is added to the inputs, and some causes.
pub struct LinearLoop<'a> {
    pub time: Time,
    whole: Loop<'a>,
    /// To the next state, or to its derivative.
    step: Matrix,
    /// To the plant's signals.
    signals: Matrix,
    /// To the inputs, before anything is added.
    commands: Matrix,
    /// The loop's own map of its state, without what only the added signals move.
    free: Matrix,
}

impl<'a> LinearLoop<'a> {
    /// `None` unless the plant is known and has one mode, and the step is one linear law for ever.
    pub fn new(task: &Task<'a>, program: &Program, point: &Point, causes: &[Slot]) -> Option<Self> {
        use Feature::*;
        let is_unsteady = |(feature, _): &(Feature, _)| {
            [Unknown, Population, Field, TimeVarying, MultiplicativeNoise].contains(feature)
        };
        (!task.features().iter().any(is_unsteady)).then_some(())?;
        let law = controller_system(task, program)?;
        let whole = Loop::new(task, program, point, causes, LATER.step).ok()?;
        let observed = whole.plant.slope(&task.measured_terms(), "an observed output").ok()?;
        let (states, inputs) = (whole.plant.size(), law.d.rows());
        let [on_states, rest] = split(&observed, states);
        let [on_inputs, on_causes] = split(&rest, inputs);

        // An output with an input in it reads the one that acted during the last step.
        let held = if on_inputs.is_zero() { 0 } else { inputs };
        let size = states + law.a.rows() + held;
        let all = Matrix::identity(size + inputs + causes.len());
        let [state, memory, last, added, caused] = [
            0..states,
            states..size - held,
            size - held..size,
            size..size + inputs,
            size + inputs..all.rows(),
        ]
        .map(|rows| all.row_range(rows));
        let read =
            on_states.times_sparse(&state) + on_inputs.column_range(0..held) * last + on_causes * &caused;
        let commands = &law.d * &read + law.c.times_sparse(&memory);
        let acting = &commands + added;
        let signals = state.above(&acting).above(&caused);
        let next_memory = &law.b * read + law.a.times_sparse(&memory);
        let mut step =
            whole.plant.step.times_sparse(&signals).above(&next_memory).above(&acting.row_range(0..held));

        // A state that may drift is no part of the loop.
        if let Some(projector) = idle_projector(task, &[&whole]) {
            step = step * projector.block_diagonal(&Matrix::identity(all.rows() - projector.rows()));
        }
        let free = step.column_range(0..size);
        let time = if task.period().is_some() { Time::Discrete } else { Time::Continuous };
        let distinct =
            Distinct::new(&[&free], if time == Time::Discrete { task.plant.dynamics.len() } else { size });
        Some(Self { time, whole, free: distinct.columns(&distinct.rows(&free)), step, signals, commands })
    }

    /// From what is added and then the causes, to the commands and then these terms.
    pub fn system(&self, terms: &[Term]) -> Result<System> {
        let outputs = self.whole.plant.slope(terms, "an output")?.times_sparse(&self.signals);
        let [a, b] = split(&self.step, self.step.rows());
        let [c, d] = split(&self.commands.above(&outputs), a.rows());
        Ok(System { a, b, c, d })
    }

    /// The H∞ norm from the causes to these terms; NaN unless the loop is stable.
    pub fn gain(&self, terms: &[Term]) -> Result<f64> {
        let (System { a, b, c, d }, inputs) = (self.system(terms)?, self.commands.rows());
        let (rows, cols) = (inputs..d.rows(), inputs..d.cols());
        let [b, c, d] = [b.column_range(cols.clone()), c.row_range(rows.clone()), d.block(rows, cols)];
        Ok(System { a, b, c, d }.peak_gain(self.time).unwrap_or(f64::NAN))
    }

    /// For a loop without causes. `None` unless it is stable.
    pub fn sweep(&self) -> Option<Sweep> {
        Sweep::new(&self.system(&[]).ok()?, self.time, &self.free.eigenvalues()?)
    }
}
