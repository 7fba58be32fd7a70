//! The step program around the model's plant, in every mode and at several values of the params.

use std::collections::BTreeMap;

use ctl_numerics::moments::{self, Phase, Step};
use ctl_numerics::peak_gain::System;
use ctl_numerics::{Matrix, Time};

use super::closed_loop::{idle_projector, response_at};
use super::plant::SampledPlant;
use crate::Result;
use crate::front::expr::Slot;
use crate::front::model::{Point, Task, overflow};
use crate::program::Program;

/// In one mode, while no limit is active. Its state is the sampled plant's and then the controller's memory, and its maps
/// are of that state and the causes.
pub struct Loop<'a> {
    pub plant: SampledPlant<'a>,
    /// To the next state.
    pub step: Matrix,
    /// To the plant's signals.
    pub signals: Matrix,
    /// The sizes of the terms that cancel in `step`'s columns for the causes.
    pub cause_sizes: Matrix,
}

impl<'a> Loop<'a> {
    /// At the call with this number, from 0.
    pub fn new(
        task: &Task<'a>,
        program: &Program,
        point: &Point,
        causes: &[Slot],
        call: usize,
    ) -> Result<Self> {
        Self::after(task, program, [point; 2], causes, call)
    }

    /// The same, where the last call found the modes and the delay as they are in `before`.
    pub fn after(
        task: &Task<'a>,
        program: &Program,
        [point, before]: [&Point; 2],
        causes: &[Slot],
        call: usize,
    ) -> Result<Self> {
        let plant = SampledPlant::new(task, point, causes)?;
        let observed = plant.slope(&task.measured_terms(), "an observed output")?;
        let response = response_at(task, program, [point, before], call);
        let states = plant.size();
        let inputs = program.safe_input.len();
        let size = states + response.rows() - inputs;
        let all = Matrix::identity(size + causes.len());
        let with_input =
            |input: &Matrix| all.row_range(0..states).above(input).above(&all.row_range(size..all.rows()));
        let read = observed.times_sparse(&with_input(&Matrix::zeros(inputs, all.rows())));
        let reply = response.times_sparse(&read.above(&all.row_range(states..size)));
        let signals = with_input(&reply.row_range(0..inputs));
        let memory = reply.row_range(inputs..reply.rows());
        let sizes = |map: &Matrix| map.column_range(size..all.rows()).map(f64::abs);
        Ok(Self {
            step: plant.step.times_sparse(&signals).above(&memory),
            cause_sizes: (plant.step.map(f64::abs) * sizes(&signals)).above(&sizes(&memory)),
            signals,
            plant,
        })
    }

    pub fn size(&self) -> usize {
        self.step.rows()
    }
}

/// The plant and the controller each keep delay lines, whose entries are always equal. This keeps one of each.
pub struct Distinct {
    kept: Vec<usize>,
    /// For each entry of the loop's state, the one among `kept` that it equals.
    places: Vec<usize>,
}

impl Distinct {
    /// Two entries are equal if every one of `steps` gives them one next value. The first `own` entries are never merged.
    pub fn new(steps: &[&Matrix], own: usize) -> Self {
        let mut distinct = Self { kept: Vec::new(), places: Vec::new() };
        let mut seen = BTreeMap::new();
        for i in 0..steps[0].rows() {
            let row = |step: &&Matrix| {
                let entries = step.row(i).into_iter().enumerate().filter(|(_, entry)| *entry != 0.0);
                let mut entries: Vec<(usize, u64)> = entries.map(|(j, entry)| (j, entry.to_bits())).collect();
                // A copy of an earlier entry is a copy of whatever that equals.
                if let [(j, _)] = &mut entries[..] {
                    *j = distinct.places.get(*j).map_or(*j, |&place| distinct.kept[place]);
                }
                entries
            };
            let key: Vec<_> = steps.iter().map(row).collect();
            let next = distinct.kept.len();
            let place = if i < own { next } else { *seen.entry(key).or_insert(next) };
            distinct.kept.extend((place == next).then_some(i));
            distinct.places.push(place);
        }
        distinct
    }

    pub fn size(&self) -> usize {
        self.kept.len()
    }

    /// A map to the loop's state, as one to the distinct entries.
    pub fn rows(&self, map: &Matrix) -> Matrix {
        map.t().select_columns(&self.kept).t()
    }

    /// A map of the loop's state and anything else, as one of the distinct entries and that.
    pub fn columns(&self, map: &Matrix) -> Matrix {
        let rest = self.size()..self.size() + map.cols() - self.places.len();
        let places: Vec<_> = self.places.iter().copied().chain(rest.clone()).map(Some).collect();
        map.scattered(&places, rest.end)
    }
}

/// The loops of all modes, at one value of the params.
pub struct JumpLoop<'a> {
    pub modes: Vec<Loop<'a>>,
    /// From the distinct entries and the causes, to those entries.
    pub step: Step,
    /// The same map in each mode, if that lasts through the step.
    pub frozen: Vec<Matrix>,
    /// From the same to the plant's signals, in each mode.
    pub signals: Vec<Matrix>,
    pub size: usize,
}

impl<'a> JumpLoop<'a> {
    /// Each of `variants` has a point for each mode. All get the same state. With `from_start`, the step is the first one,
    /// and is of the plant's own state.
    pub fn each(
        task: &Task<'a>,
        program: &Program,
        variants: &[Vec<Point>],
        causes: &[Slot],
        from_start: bool,
    ) -> Result<Vec<Self>> {
        let loops = |call: usize| -> Result<Vec<Vec<Loop>>> {
            let modes = |points: &Vec<Point>| {
                points.iter().map(|point| Loop::new(task, program, point, causes, call)).collect()
            };
            variants.iter().map(modes).collect()
        };
        let first = loops(0)?;
        let mut later = loops(usize::MAX)?;
        if let Some(projector) = idle_projector(task, &Vec::from_iter(later.iter().flatten())) {
            let projector = projector.block_diagonal(&Matrix::identity(causes.len()));
            for one in later.iter_mut().flatten() {
                (one.step, one.signals) = (&one.step * &projector, &one.signals * &projector);
            }
        }
        let steps: Vec<&Matrix> = first.iter().chain(&later).flatten().map(|one| &one.step).collect();
        let distinct = Distinct::new(&steps, task.plant.dynamics.len());
        let from = |one: &Loop, map: &Matrix| match from_start {
            true => map.column_range(0..one.plant.size()) * &one.plant.start,
            false => distinct.columns(map),
        };
        let joined = |modes: Vec<Loop<'a>>| {
            let maps: Vec<Matrix> = modes.iter().map(|one| from(one, &distinct.rows(&one.step))).collect();
            let signals: Vec<Matrix> = modes.iter().map(|one| from(one, &one.signals)).collect();
            let step = match task.controller.sample.filter(|_| task.plant.time == Time::Continuous) {
                Some(sample) if modes.len() > 1 => {
                    let phase = |(index, Phase { duration, .. }): (usize, &Phase)| Phase {
                        duration: *duration,
                        drifts: modes.iter().map(|one| one.plant.phases[index].drifts[0].clone()).collect(),
                    };
                    let phases: Vec<Phase> = modes[0].plant.phases.iter().enumerate().map(phase).collect();
                    Step::with_jumps_between(&maps, &signals, &phases, &task.plant.transitions())
                        .ok_or_else(|| overflow(sample.span))?
                }
                Some(_) => Step::new(maps.clone(), Matrix::scalar(1.0)),
                None => Step::new(maps.clone(), task.joint_transitions()),
            };
            Ok(Self { modes, step, frozen: maps, signals, size: distinct.size() })
        };
        (if from_start { first } else { later }).into_iter().map(joined).collect()
    }

    /// The loop of the first mode, from the causes to `output` times the plant's signals.
    pub fn system(&self, output: &Matrix) -> System {
        let maps = [&self.frozen[0], &(output * &self.signals[0])];
        let [a, c] = maps.map(|map| map.column_range(0..self.size));
        let [b, d] = maps.map(|map| map.column_range(self.size..map.cols()));
        System { a, b, c, d }
    }

    /// The growth of the second moments in a step; NaN if it cannot be had. There must be no causes.
    pub fn moment_rate(&self) -> f64 {
        let step = |forms: &[Matrix]| self.step.expected(forms);
        // How strongly each entry moves the others gives its unit. One that moves none keeps the weight that it starts with.
        let evenly = vec![Matrix::identity(self.size); self.modes.len()];
        let sum = step(&evenly).into_iter().fold(Matrix::identity(self.size), |sum, form| sum + form);
        let guides = (0..self.size.min(8)).fold(vec![sum; self.modes.len()], |forms, _| {
            step(&forms).into_iter().zip(&forms).map(|(later, form)| later + form).collect()
        });
        moments::radius_of(&step, &guides).unwrap_or(f64::NAN)
    }
}
