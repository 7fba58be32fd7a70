//! Delay lines: ring buffers of what `past` reads, so that a step costs the same however long the delay.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Time;

use super::Assignments;
use super::motion::{Body, Change, Event};
use crate::front::expr::{Graph, Slot, Tape, Term};
use crate::front::model::{Clock, Plant, Role, Scenario, periods};
use crate::{Result, capacity};

#[derive(Default)]
pub struct Delays {
    period: f64,
    is_continuous: bool,
    lines: Vec<Line>,
    taps: Vec<Tap>,
}

/// A source's value in each of the last steps.
struct Line {
    term: Term,
    source: Tape,
    /// When it is recorded, from the step's start. Only a state in continuous time is recorded later than at 0.
    instant: f64,
    length: usize,
}

/// Where a line is read.
struct Tap {
    slot: Slot,
    line: usize,
    /// How many steps old its value is at a sample.
    lag: usize,
    /// When a held value gives way to the next, from the step's start, if that is between samples.
    switch: Option<f64>,
    /// The input, if a smooth probe moves it between samples.
    probed: Option<Slot>,
}

/// What one body remembers.
#[derive(Default)]
pub struct Records {
    rings: Vec<Vec<f64>>,
    /// Since the body's start.
    step: usize,
    /// For each tap: the held value that it reads now, and whether that is from after the start.
    readings: Vec<(f64, bool)>,
}

impl Delays {
    pub fn new(graph: &Graph, plant: &Plant, scenario: &Scenario, clock: &Clock) -> Result<Self> {
        let read = plant.delayed_in(&Tape::new(graph, &scenario.terms(plant)));
        let Some(first) = read.first() else { return Ok(Self::default()) };
        let is_continuous = plant.time == Time::Continuous;
        let period = if is_continuous { clock.period() } else { Some(1.0) }.ok_or_else(|| {
            Diagnostic::new(Code::Statement, first.span, "a dead time cannot be simulated under `sample at`")
                .help("give the controller `horizon` and `sample` instead")
        })?;
        let held = plant.slots(|role: &Role| role.is_input() || role.is_disturbance());
        let mut delays = Self { period, is_continuous, ..Self::default() };
        for delayed in read {
            let lag = delayed.lag(period)?;
            let (_, fraction) = periods(delayed.time, period);
            let input = graph.slot_read(delayed.source).filter(|slot| held.contains(slot));
            let instant = if input.is_none() && fraction > 0.0 { (1.0 - fraction) * period } else { 0.0 };
            let is_probed = |slot: &Slot| scenario.smooth_probes.iter().any(|(probed, _)| probed == slot);
            let line = delays.line(graph, delayed.source, instant, lag);
            delays.taps.push(Tap {
                slot: delayed.slot,
                line,
                lag,
                switch: (input.is_some() && fraction > 0.0).then_some(fraction * period),
                probed: input.filter(|slot| is_continuous && is_probed(slot)),
            });
        }
        if let Some(population) = plant.population {
            let entries = plant.slot_count + delays.lines.iter().map(|line| line.length).sum::<usize>();
            capacity::MEMBER_SIGNALS.admit(population.value * entries, population.span)?;
        }
        Ok(delays)
    }

    /// The line of this source and instant, made long enough for the lag.
    fn line(&mut self, graph: &Graph, term: Term, instant: f64, lag: usize) -> usize {
        let found = self.lines.iter().position(|line| line.term == term && line.instant == instant);
        let index = found.unwrap_or_else(|| {
            self.lines.push(Line { term, source: Tape::new(graph, &[term]), instant, length: 0 });
            self.lines.len() - 1
        });
        self.lines[index].length = self.lines[index].length.max(lag + 1);
        index
    }

    #[cfg(feature = "cli")]
    pub fn is_empty(&self) -> bool {
        self.taps.is_empty()
    }

    /// For a body whose signals have always had the values in `before`.
    pub fn start(&self, before: &[f64]) -> Records {
        Records {
            rings: self.lines.iter().map(|line| vec![line.source.at(before)[0]; line.length]).collect(),
            step: 0,
            readings: vec![(0.0, false); self.taps.len()],
        }
    }

    /// Sets what a body reads at the sample that begins its present step.
    pub fn read(&self, probes: &Assignments, body: &mut Body, values: &mut Vec<f64>) {
        for (index, tap) in self.taps.iter().enumerate() {
            self.take(index, tap.lag, body);
            // Counted in steps, so that a probe is read at the very time at which it was applied.
            let start = body.records.step.saturating_sub(tap.lag) as f64 * self.period;
            self.add_probe(index, start + self.lead(tap), probes, body, values);
        }
    }

    /// Moves the delayed smooth probes on to this time, which lies within the body's present step.
    pub fn follow_probes(&self, time: f64, probes: &Assignments, body: &mut Body, values: &mut Vec<f64>) {
        for (index, tap) in self.taps.iter().enumerate() {
            let dead_time = tap.lag as f64 * self.period - self.lead(tap);
            self.add_probe(index, (time - dead_time).max(0.0), probes, body, values);
        }
    }

    /// By how much an input's dead time falls short of its lag.
    fn lead(&self, tap: &Tap) -> f64 {
        tap.switch.map_or(0.0, |switch| self.period - switch)
    }

    fn add_probe(&self, tap: usize, time: f64, probes: &Assignments, body: &mut Body, values: &mut Vec<f64>) {
        let Tap { slot, probed: Some(input), .. } = self.taps[tap] else { return };
        let (held, true) = body.records.readings[tap] else { return };
        body.point[slot] = held;
        probes.at(time, values, |probed, probe| {
            if probed == input {
                body.point[slot] += probe;
            }
        });
    }

    fn take(&self, tap: usize, lag: usize, Body { point, records, .. }: &mut Body) {
        let ring = &records.rings[self.taps[tap].line];
        let value = ring[(records.step + ring.len() - lag) % ring.len()];
        records.readings[tap] = (value, records.step >= lag);
        point[self.taps[tap].slot] = value;
    }

    /// Records what is known once the controller has acted.
    pub fn begin_step(&self, body: &mut Body, values: &mut Vec<f64>) {
        for line in (0..self.lines.len()).filter(|&line| self.lines[line].instant == 0.0) {
            // In continuous time a smooth probe is added when it is read.
            let point = if self.is_continuous { &body.held } else { &body.point };
            body.records.record(line, &self.lines[line].source, point, values);
        }
    }

    /// What happens between samples.
    pub fn events(&self) -> impl Iterator<Item = Event> {
        let switches = self.taps.iter().enumerate();
        let switches = switches
            .filter_map(|(tap, own)| Some(Event { time: own.switch?, change: Change::Switch { tap } }));
        let later = self.lines.iter().enumerate().filter(|(_, own)| own.instant > 0.0);
        switches.chain(later.map(|(line, own)| Event { time: own.instant, change: Change::Record { line } }))
    }

    pub fn switch(&self, tap: usize, body: &mut Body) {
        self.take(tap, self.taps[tap].lag - 1, body);
    }

    pub fn record(&self, line: usize, body: &mut Body, values: &mut Vec<f64>) {
        body.records.record(line, &self.lines[line].source, &body.point, values);
    }
}

impl Records {
    fn record(&mut self, line: usize, source: &Tape, point: &[f64], values: &mut Vec<f64>) {
        let place = self.step % self.rings[line].len();
        source.evaluate_into(point, values, &mut self.rings[line][place..=place]);
    }

    pub fn end_step(&mut self) {
        self.step += 1;
    }
}
