//! The model as functions of one stage's signals z: the state with its delay lines, and then the input. They are deviations
//! from the operating point. Each function works on wires, so it gives numbers at design time and code for the target.

use ctl_numerics::Matrix;

use super::flow::Rule;
use super::givens::Givens;
use super::limits::Limits;
use crate::Result;
use crate::front::expr::{Slot, Tape, Term};
use crate::front::model::{Point, Role, Task};
use crate::lower::recursive::lines::{Line, Tap, lay_out};
use crate::program::trace::algebra::identity;
use crate::program::trace::{Expansion, Linearised, Wire, wires};

pub struct Model<'a> {
    pub task: Task<'a>,
    pub givens: Givens,
    pub limits: Limits,
    /// The plant's own states; those with their delay lines; and those with the lines of inputs and disturbances too.
    pub own: usize,
    pub responding: usize,
    pub states: usize,
    pub inputs: usize,
    /// The real value of each entry of z at the operating point.
    pub operating: Vec<f64>,
    pub lines: Vec<Line>,
    pub taps: Vec<Tap>,
    pub period: f64,
    /// `None` in discrete time.
    pub rule: Option<Rule>,
    /// What the costs are multiplied by, so that a usual state costs about 1.
    pub cost_scale: f64,
    pub dynamics: Tape,
    pub tracked: Tape,
    cost: Tape,
    terminal: Option<Tape>,
    /// Of each line.
    sources: Tape,
    base: Point,
    /// The slot of each of the plant's states and inputs, and its entry of z.
    signals: Vec<(Slot, usize)>,
}

/// A real value for each slot, and the entry of z that each of some slots moves with.
pub struct Instant<'t> {
    pub point: Vec<Wire<'t>>,
    pub moving: Vec<(Slot, usize)>,
}

impl<'a> Model<'a> {
    pub fn new(task: Task<'a>) -> Result<Self> {
        let period = task.period().ok_or_else(|| task.needs_sample())?;
        let (base, own) = (task.operating_point(), task.plant.dynamics.len());
        let (mut lines, mut taps) = lay_out(&task)?;
        let end = |lines: &[Line]| lines.last().map_or(own, |line| line.entries.end);
        // A last input is the first entry of that input's line.
        for last in task.previous() {
            let line = lines.iter().position(|line| line.held == Some(last.input)).unwrap_or_else(|| {
                let entries = end(&lines)..end(&lines) + 1;
                lines.push(Line {
                    source: Term::ZERO,
                    held: Some(last.input),
                    entries,
                    operating: base[last.input],
                });
                lines.len() - 1
            });
            taps.push(Tap { slot: last.slot, line, age: 1, switch: None });
        }
        let states = end(&lines);
        let input_slots = task.plant.slots(Role::is_input);
        let signals = task
            .plant
            .slots(Role::is_state)
            .into_iter()
            .zip(0..)
            .chain(input_slots.iter().copied().zip(states..));
        let mut operating = task.operating(Role::is_state).as_slice().to_vec();
        lines.iter().for_each(|line| operating.resize(line.entries.end, line.operating));
        operating.extend(task.operating(Role::is_input).as_slice());
        Ok(Self {
            givens: Givens::new(&task, period),
            limits: Limits::new(&task),
            own,
            responding: lines.iter().rfind(|line| line.held.is_none()).map_or(own, |line| line.entries.end),
            states,
            inputs: input_slots.len(),
            operating,
            period,
            rule: task.plant.period.is_none().then_some(Rule::Euler),
            cost_scale: 1.0,
            dynamics: task.tape(&task.plant.dynamics),
            tracked: task.tape(&task.tracked_terms()),
            cost: task.tape(&[task.stage_term()?.value]),
            terminal: task.controller.terminal.map(|terminal| task.tape(&[terminal.value])),
            sources: task.tape(&Vec::from_iter(lines.iter().map(|line| line.source))),
            signals: signals.collect(),
            lines,
            taps,
            base,
            task,
        })
    }

    pub fn width(&self) -> usize {
        self.states + self.inputs
    }

    /// What is told at the operating point.
    pub fn operating_told(&self) -> Vec<f64> {
        self.givens.entries.iter().map(|entry| self.base[entry.slot]).collect()
    }

    /// The slots that move with z.
    pub fn slots(&self) -> Vec<Slot> {
        self.signals.iter().map(|&(slot, _)| slot).chain(self.taps.iter().map(|tap| tap.slot)).collect()
    }

    pub fn is_affine(&self, tape: &Tape) -> bool {
        tape.beyond(&self.slots(), 0..=1).is_none()
    }

    /// Whether the plan is one QP, whatever the state.
    pub fn is_linear(&self) -> bool {
        let is_quadratic = |tape: &Tape| tape.beyond(&self.slots(), 0..=2).is_none();
        [&self.dynamics, &self.tracked].into_iter().chain(&self.limits.tapes).all(|tape| self.is_affine(tape))
            && [&self.cost].into_iter().chain(&self.terminal).all(is_quadratic)
    }

    /// The input whose earlier values a line holds.
    pub fn input_of(&self, line: &Line) -> Option<usize> {
        let (_, entry) = self.signals.iter().find(|(slot, _)| Some(*slot) == line.held)?;
        entry.checked_sub(self.states)
    }

    /// Once this share of the period has passed; but the state is that at the sample.
    pub fn instant<'t>(&self, z: &[Wire<'t>], told: &[Wire<'t>], share: f64) -> Instant<'t> {
        let (mut point, mut moving) = (wires(&self.base), self.signals.clone());
        self.givens.entries.iter().zip(told).for_each(|(entry, &value)| point[entry.slot] = value);
        for tap in &self.taps {
            let (line, age) = (
                &self.lines[tap.line],
                tap.age - usize::from(tap.switch.is_some_and(|switch| switch <= share)),
            );
            match (age, self.input_of(line), line.held) {
                (0, Some(input), _) => moving.push((tap.slot, self.states + input)),
                (0, None, Some(slot)) => point[tap.slot] = point[slot],
                _ => moving.push((tap.slot, line.entries.start + age - 1)),
            }
        }
        moving.iter().for_each(|&(slot, entry)| point[slot] = z[entry] + Wire::Number(self.operating[entry]));
        Instant { point, moving }
    }

    /// With slopes in z.
    pub fn linearised<'t>(&self, tape: &Tape, at: &Instant<'t>) -> Linearised<'t> {
        let (slots, entries) = at.read_by(tape);
        let Linearised { values, slopes } = Linearised::of(tape, &at.point, &slots);
        Linearised { values, slopes: slopes.iter().map(|row| self.spread(row, &entries)).collect() }
    }

    fn spread<'t>(&self, slopes: &[Wire<'t>], entries: &[usize]) -> Vec<Wire<'t>> {
        let mut row = vec![Wire::ZERO; self.width()];
        entries.iter().zip(slopes).for_each(|(&entry, &slope)| row[entry] = row[entry] + slope);
        row
    }

    fn expanded<'t>(&self, tape: &Tape, at: &Instant<'t>, factor: f64) -> Expansion<'t> {
        let (slots, entries) = at.read_by(tape);
        let own = Expansion::of(tape, &at.point, &slots, factor * self.cost_scale);
        let rows = Vec::from_iter(own.hessian.iter().map(|row| self.spread(row, &entries)));
        let column = |j: usize| self.spread(&Vec::from_iter(rows.iter().map(|row| row[j])), &entries);
        Expansion {
            gradient: self.spread(&own.gradient, &entries),
            hessian: (0..self.width()).map(column).collect(),
            ..own
        }
    }

    /// What the stage cost is multiplied by in a sum over the steps.
    pub fn stage_weight(&self) -> f64 {
        if self.rule.is_some() { self.period } else { 1.0 }
    }

    pub fn cost<'t>(&self, z: &[Wire<'t>], told: &[Wire<'t>]) -> Expansion<'t> {
        self.expanded(&self.cost, &self.instant(z, told, 0.0), self.stage_weight())
    }

    /// The model's `terminal`; or else the state's part of the stage cost as it is written.
    pub fn terminal<'t>(&self, state: &[Wire<'t>], told: &[Wire<'t>]) -> Expansion<'t> {
        let mut at = self.instant(&self.without_input(state), told, 0.0);
        let inputs = self.task.plant.slots(Role::is_input).into_iter();
        for slot in inputs.chain(self.task.previous().iter().map(|last| last.slot)) {
            at.point[slot] = Wire::Number(self.base[slot]);
            at.moving.retain(|(other, _)| *other != slot);
        }
        let Expansion { value, mut gradient, mut hessian } =
            self.expanded(self.terminal.as_ref().unwrap_or(&self.cost), &at, 1.0);
        gradient.truncate(self.states);
        hessian.truncate(self.states);
        hessian.iter_mut().for_each(|row| row.truncate(self.states));
        Expansion { value, gradient, hessian }
    }

    pub fn without_input<'t>(&self, state: &[Wire<'t>]) -> Vec<Wire<'t>> {
        [state, &vec![Wire::ZERO; self.inputs]].concat()
    }

    /// The next state, and its slopes in z.
    pub fn motion<'t>(&self, z: &[Wire<'t>], told: &[Wire<'t>]) -> Linearised<'t> {
        self.motion_by(self.rule, z, told)
    }

    pub fn motion_by<'t>(&self, rule: Option<Rule>, z: &[Wire<'t>], told: &[Wire<'t>]) -> Linearised<'t> {
        let mut next = match rule {
            Some(rule) => rule.flow(self, z, told),
            None => {
                let real = self.linearised(&self.dynamics, &self.instant(z, told, 0.0));
                Linearised {
                    values: crate::program::trace::algebra::moved(
                        &real.values,
                        -1.0,
                        &wires(&self.operating),
                    ),
                    ..real
                }
            }
        };
        let lines = self.next_lines(z, told);
        next.values.extend(lines.values);
        next.slopes.extend(lines.slopes);
        next
    }

    /// A line's first entry takes in its source, and each other one the entry before it.
    pub fn next_lines<'t>(&self, z: &[Wire<'t>], told: &[Wire<'t>]) -> Linearised<'t> {
        let at = self.instant(z, told, 0.0);
        let (sources, units) = (self.linearised(&self.sources, &at), identity(self.width()));
        let mut next = Vec::new();
        for ((line, value), slopes) in self.lines.iter().zip(sources.values).zip(sources.slopes) {
            next.push(match self.input_of(line).map(|input| self.states + input) {
                Some(entry) => (z[entry], units[entry].clone()),
                None => (value - Wire::Number(line.operating), slopes),
            });
            next.extend(
                (line.entries.start..line.entries.end - 1).map(|newer| (z[newer], units[newer].clone())),
            );
        }
        let (values, slopes) = next.into_iter().unzip();
        Linearised { values, slopes }
    }

    /// z, where the plant's own state and the input have been these for long. `disturbance` is added to each state in a step.
    pub fn at_rest<'t>(
        &self,
        own: &[Wire<'t>],
        told: &[Wire<'t>],
        disturbance: &[Wire<'t>],
    ) -> Vec<Wire<'t>> {
        let mut z = [&own[..self.own], &vec![Wire::ZERO; self.states - self.own], &own[self.own..]].concat();
        let first = self.next_lines(&z, told).values;
        for line in &self.lines {
            let mut value = first[line.entries.start - self.own];
            for entry in line.entries.clone() {
                value = value + disturbance.get(entry).copied().unwrap_or(Wire::ZERO);
                z[entry] = value;
            }
        }
        z
    }

    /// The plant's own state and the input, of z.
    pub fn own_part<T: Copy>(&self, z: &[T]) -> Vec<T> {
        [&z[..self.own], &z[self.states..]].concat()
    }

    /// For each entry of the lines, the input that it takes in.
    pub fn line_inputs(&self) -> Matrix {
        let takes = |entry: usize, input: usize| {
            self.lines.iter().any(|line| line.entries.start == entry && self.input_of(line) == Some(input))
        };
        Matrix::from_fn(self.states - self.own, self.inputs, |i, j| f64::from(takes(self.own + i, j)))
    }
}

impl Instant<'_> {
    /// The moving slots that a tape reads, and their entries of z.
    pub fn read_by(&self, tape: &Tape) -> (Vec<Slot>, Vec<usize>) {
        let read = tape.slots_read();
        self.moving.iter().copied().filter(|(slot, _)| read.binary_search(slot).is_ok()).unzip()
    }
}
