//! How a mode or a delay moves over one step.

use std::borrow::Cow;

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::random::Random;
use ctl_numerics::{Matrix, Time};

use super::Assignments;
use super::motion::{Change, Event};
use crate::front::expr::{Graph, Slot, Tape};
use crate::front::model::{Chain, Clock, Plant, Signal, fault_in_row};
use crate::{Result, wording};

/// A chain that jumps more often than this in a step is drawn at so many instants, and held between them.
const MOST_JUMPS: f64 = 1000.0;

pub struct Jumps<'a> {
    slot: Slot,
    chain: &'a Chain,
    time: Time,
    period: f64,
    known: Tape,
    /// The probabilities of a step, or the rates, unless they depend on the params.
    constant: Option<Matrix>,
}

impl<'a> Jumps<'a> {
    pub fn new(
        graph: &Graph,
        plant: &Plant,
        (signal, chain): (&Signal, &'a Chain),
        clock: &Clock,
    ) -> Result<Self> {
        let period = clock.period().ok_or_else(|| {
            Diagnostic::new(
                Code::Statement,
                signal.port.name.span,
                "a mode cannot be simulated under `sample at`",
            )
            .help("give the controller `horizon` and `sample` instead")
        })?;
        let known = Tape::new(graph, &chain.terms);
        let mut jumps =
            Self { slot: signal.slots.start, chain, time: plant.time, period, known, constant: None };
        let transitions = jumps.transitions(&plant.rest_point());
        if plant.time == Time::Continuous && (&transitions * period).exp().is_none() {
            return Err(Diagnostic::new(
                Code::Numerical,
                signal.port.name.span,
                "these rates are too large to simulate",
            )
            .help("check their units"));
        }
        jumps.constant = (!chain.varies()).then_some(transitions);
        Ok(jumps)
    }

    fn known(&self, point: &[f64]) -> Matrix {
        Matrix::from_columns(self.chain.count(), self.chain.count(), self.known.at(point))
    }

    fn transitions(&self, point: &[f64]) -> Matrix {
        match self.time {
            Time::Discrete => self.chain.shared_out(&self.known(point)),
            Time::Continuous => self.known(point),
        }
    }

    fn at(&self, point: &[f64]) -> Cow<'_, Matrix> {
        self.constant.as_ref().map_or_else(|| Cow::Owned(self.transitions(point)), Cow::Borrowed)
    }

    /// A scenario may set a param outside its set, but not so that the chain stops being one.
    pub fn check(&self, plant: &Plant, settings: &Assignments, steps: usize, scenario: Span) -> Result<()> {
        let mut point = plant.rest_point();
        for step in 0..if self.known.reads(&settings.slots).is_some() { steps } else { 0 } {
            let time = step as f64 * self.period;
            settings.at(time, &mut Vec::new(), |slot, value| point[slot] = value);
            let known = self.known(&point);
            let fault =
                |i: usize| Some((i, fault_in_row(&known, i, self.time, !self.chain.unknown[i].is_empty())?));
            if let Some((i, (fault, _))) = (0..known.rows()).find_map(fault) {
                let message = format!("at t = {time}, the row of {} {fault}", self.chain.label(i));
                return Err(Diagnostic::new(Code::Value, scenario, message)
                    .label(self.chain.span, "these transitions")
                    .help("`set` their params within the declared sets"));
            }
        }
        Ok(())
    }

    /// In discrete time, the chain moves once the state has.
    pub fn advance(&self, random: &mut Random, point: &mut [f64]) {
        if self.time == Time::Discrete {
            point[self.slot] = random.choice(&self.at(point).row(point[self.slot] as usize - 1)) as f64 + 1.0;
        }
    }

    /// In continuous time, draws the jumps that this member makes during the coming step.
    pub fn foresee(&self, random: &mut Random, member: usize, point: &[f64], events: &mut Vec<Event>) {
        if self.time == Time::Discrete {
            return;
        }
        let rates = self.at(point);
        let tick = self.period / MOST_JUMPS;
        let per_tick = (rates.largest() * tick > 1.0).then(|| (&*rates * tick).exp()).flatten();
        let mut now = point[self.slot] as usize - 1;
        let mut time = 0.0;
        loop {
            // Gillespie's method: an exponential wait, and then another mode by its share of the rates.
            let leaving = -rates[(now, now)];
            time += if per_tick.is_some() { tick } else { -(-random.uniform()).ln_1p() / leaving };
            if !(0.0..self.period).contains(&time) {
                return;
            }
            let share = |next: usize| if next == now { 0.0 } else { rates[(now, next)] / leaving };
            let chances = per_tick
                .as_ref()
                .map_or_else(|| (0..rates.rows()).map(share).collect(), |chances| chances.row(now));
            now = random.choice(&chances);
            let change = Change::Jump { member, slot: self.slot, position: now as f64 + 1.0 };
            events.push(Event { time, change });
        }
    }
}

/// Refuses a `set` that gives a mode or a delay a value that it does not have, at one of these times.
pub fn check_script(
    (signal, chain): (&Signal, &Chain),
    settings: &Assignments,
    times: impl Iterator<Item = f64>,
    scenario: Span,
) -> Result<()> {
    let mut values = Vec::new();
    for time in times {
        let mut position = 1.0;
        settings.at(time, &mut values, |slot, value| {
            if slot == signal.slots.start {
                position = value;
            }
        });
        if position.fract() != 0.0 || !(1.0..=chain.count() as f64).contains(&position) {
            let name = &signal.port.name;
            let value = position + chain.first as f64 - 1.0;
            let message =
                format!("at t = {}, `set` gives `{}` the value {value}", wording::number(time), name.text);
            return Err(Diagnostic::new(Code::Value, scenario, message)
                .label(name.span, format!("its values are {}", wording::names(chain.values())))
                .help("choose among them with `if`, or round with `floor`"));
        }
    }
    Ok(())
}
