//! The model's plant from one sample to the next, read from its equations and not from what the passes made of them.

use ctl_numerics::moments::Phase;
use ctl_numerics::{Matrix, Time, hold_inputs};

use crate::Result;
use crate::front::expr::{Slot, Term};
use crate::front::model::{Point, Role, Task, overflow, periods};

/// Its state is the plant's own, and then a delay line for each signal whose past is read. Its *signals* are that state,
/// the input, and some causes, which are held over the step.
pub struct SampledPlant<'a> {
    task: Task<'a>,
    point: Point,
    causes: Vec<Slot>,
    /// From the signals to the planned state, the input and the causes, at a sample.
    pub values: Matrix,
    /// From the signals to the next state.
    pub step: Matrix,
    /// In continuous time.
    pub phases: Vec<Phase>,
    /// The state at the start, from the plant's own.
    pub start: Matrix,
}

/// What one slot was at each of the last samples, or for a state, so far into each of the last periods.
#[derive(PartialEq)]
struct Line {
    /// On the plant's state, the input and the causes.
    source: Matrix,
    share: f64,
}

/// Where a slot of the planned state is in a line.
struct Tap {
    slot: Slot,
    line: usize,
    age: usize,
    /// The share of the period after which it is a step newer.
    switch: Option<f64>,
}

impl<'a> SampledPlant<'a> {
    /// An ignored state that stands outside the loop is left out. Without a period, `step` is the derivative.
    pub fn new(task: &Task<'a>, point: &Point, causes: &[Slot]) -> Result<Self> {
        let own = task.plant.slots(Role::is_state);
        let outer = [task.plant.slots(Role::is_input), causes.to_vec()].concat();
        let present = [own.clone(), outer.clone()].concat();
        let (lines, taps) = lines(task, point, &present)?;
        let length =
            |line: usize| taps.iter().filter(|tap| tap.line == line).map(|tap| tap.age).max().unwrap_or(0);
        let firsts: Vec<usize> =
            (0..=lines.len()).map(|line| own.len() + (0..line).map(length).sum::<usize>()).collect();
        let size = firsts[lines.len()];
        let all = Matrix::identity(size + outer.len());
        let now = all.row_range(0..own.len()).above(&all.row_range(size..all.rows()));

        // The planned state and the rest, once this share of the period has passed.
        let slots = [task.planned_state(), outer].concat();
        let values_at = |share: f64| {
            let mut values = Matrix::zeros(slots.len(), all.rows());
            for (i, slot) in slots.iter().enumerate() {
                let row = match (
                    taps.iter().find(|tap| tap.slot == *slot),
                    present.iter().position(|other| other == slot),
                ) {
                    (Some(tap), _) => {
                        match tap.age - usize::from(tap.switch.is_some_and(|switch| switch <= share)) {
                            0 => &lines[tap.line].source * &now,
                            age => all.row_range(firsts[tap.line] + age - 1..firsts[tap.line] + age),
                        }
                    }
                    (None, Some(place)) => now.row_range(place..place + 1),
                    (None, None) => continue,
                };
                values.set_block(i, 0, &row);
            }
            values
        };
        let slope = slope_in_the_loop(task, point, &slots)?;

        // The plant's own state as the period goes by.
        let mut states = vec![(0.0, all.row_range(0..own.len()))];
        let mut phases = Vec::new();
        match task.controller.sample.filter(|_| task.plant.time == Time::Continuous) {
            None => states.push((1.0, slope.times_sparse(&values_at(0.0)))),
            Some(sample) => {
                let mut ends: Vec<f64> = taps.iter().filter_map(|tap| tap.switch).collect();
                ends.extend(lines.iter().map(|line| line.share).filter(|&share| share > 0.0).chain([1.0]));
                ends.sort_by(f64::total_cmp);
                ends.dedup();
                for end in ends {
                    let (start, state) = &states[states.len() - 1];
                    let duration = (end - start) * sample.value;
                    let drift = slope.times_sparse(&values_at(*start));
                    let held = hold_inputs(
                        &drift.column_range(0..own.len()),
                        &Matrix::identity(own.len()),
                        duration,
                    );
                    let (free, integral) = held.ok_or_else(|| overflow(sample.span))?;
                    let forced = Matrix::zeros(own.len(), own.len())
                        .beside(&drift.column_range(own.len()..all.rows()));
                    states.push((end, free * state + integral * forced));
                    phases.push(Phase { duration, drifts: vec![drift] });
                }
            }
        }

        let mut step = states[states.len() - 1].1.clone();
        let mut start = Matrix::identity(own.len());
        for (index, Line { source, share }) in lines.iter().enumerate() {
            let state =
                states.iter().find(|(time, _)| time == share).map_or(&states[0].1, |(_, state)| state);
            step = step.above(&(source * state.above(&all.row_range(size..all.rows()))));
            step = step.above(&all.row_range(firsts[index]..firsts[index + 1] - 1));
            start = start.above(&Matrix::from_fn(length(index), own.len(), |_, j| source[(0, j)]));
        }
        Ok(Self {
            task: *task,
            point: point.clone(),
            causes: causes.to_vec(),
            values: values_at(0.0),
            step,
            phases,
            start,
        })
    }

    pub fn size(&self) -> usize {
        self.step.rows()
    }

    /// The slope of these terms in the signals. `what` names them in an error.
    pub fn slope(&self, terms: &[Term], what: &str) -> Result<Matrix> {
        let slots =
            [self.task.planned_state(), self.task.plant.slots(Role::is_input), self.causes.clone()].concat();
        Ok(self.task.linear(terms, what)?.slope(&self.point, &slots)?.times_sparse(&self.values))
    }
}

/// `present` holds the slots that a source may read.
fn lines(task: &Task, point: &Point, present: &[Slot]) -> Result<(Vec<Line>, Vec<Tap>)> {
    let own = task.plant.dynamics.len();
    let mut lines = Vec::new();
    let mut place = |line: Line| {
        lines.iter().position(|other| *other == line).unwrap_or_else(|| {
            lines.push(line);
            lines.len() - 1
        })
    };
    let mut taps = Vec::new();
    for delayed in task.delayed() {
        let source = task.linear(&[delayed.source], "a past value")?.slope(point, present)?;
        let (whole, share) = match task.plant.time {
            Time::Discrete => (delayed.time as usize, 0.0),
            Time::Continuous => periods(delayed.time, task.period().ok_or_else(|| task.needs_sample())?),
        };
        let fraction = Some(share).filter(|&share| share > 0.0);
        let is_held = source.column_range(0..own).is_zero();
        let share = fraction.filter(|_| !is_held).map_or(0.0, |share| 1.0 - share);
        let age = whole + usize::from(fraction.is_some());
        taps.push(Tap {
            slot: delayed.slot,
            line: place(Line { source, share }),
            age,
            switch: fraction.filter(|_| is_held),
        });
    }
    for last in task.previous() {
        let source = Matrix::from_fn(1, present.len(), |_, j| f64::from(present[j] == last.input));
        taps.push(Tap { slot: last.slot, line: place(Line { source, share: 0.0 }), age: 1, switch: None });
    }
    Ok((lines, taps))
}

/// Of the plant's equations, in these slots, of which the first are its state.
fn slope_in_the_loop(task: &Task, point: &Point, slots: &[Slot]) -> Result<Matrix> {
    let own = 0..task.plant.dynamics.len();
    let outside = task.ignored_states_outside_the_loop();
    let is_inside = Vec::from_iter(own.clone().map(|i| f64::from(!outside.contains(&i))));
    let slope = task.linear(&task.plant.dynamics, "the plant")?.slope(point, slots)?;
    let mut slope = slope.scaled(&is_inside, &vec![1.0; slots.len()]);
    slope.set_block(0, 0, &task.dynamics_without(&outside, point)?.state.block(own.clone(), own));
    Ok(slope)
}
