//! A simulation to run, wholly in the terms of the plant that it simulates.

use std::ops::Range;

use ctl_dsl::ast::Name;
use ctl_numerics::random::Law;

use super::{
    Aims, Controller, Demand, Draw, Placed, Plant, Preference, Requirement, Role, Signal, Start, Task,
};
use crate::front::expr::{Slot, Term};

pub struct Scenario {
    pub name: Name,
    /// `None` for an open loop.
    pub controller: Option<usize>,
    pub plant: usize,
    pub aims: Aims,
    pub length: Placed<Length>,
    /// `None` if the time between calls is left to the closed loop's speed.
    pub clock: Option<Clock>,
    pub runs: usize,
    pub seed: u64,
    /// Later entries override earlier ones.
    pub starts: Vec<(Range<Slot>, Draw)>,
    /// The inputs and disturbances that `linearize` names, as they were before the start.
    pub operating: Vec<(Slot, f64)>,
    /// Functions of `t`. That of a scripted mode or delay gives its position.
    pub settings: Vec<(Slot, Term)>,
    /// What acts in place of a command: a function of any signal, in which an input stands for its command.
    pub actuators: Vec<(Slot, Term)>,
    /// The probability that each of these optional readings is missing, as a function of `t`.
    pub losses: Vec<(Name, Term)>,
    /// Functions of `t`, added to inputs.
    pub smooth_probes: Vec<(Slot, Term)>,
    pub drawn_probes: Vec<(Range<Slot>, Law)>,
    pub checks: Vec<Requirement>,
}

/// The statement that asks for a limit.
#[derive(Clone, Copy, PartialEq)]
pub enum Duty {
    Require,
    Prefer,
    Check,
}

impl Scenario {
    /// The limits whose violations are counted: each `require`, then each `prefer`, then each `check`.
    pub fn watched(&self) -> Vec<(Duty, Requirement)> {
        let soft = |Preference { text, rows, span, .. }: &Preference| Requirement {
            text: text.clone(),
            span: *span,
            demand: Demand::Limits(rows.clone()),
            written: None,
        };
        let as_written = |own: &Requirement| Requirement {
            demand: own.written.clone().map_or_else(|| own.demand.clone(), Demand::Limits),
            ..own.clone()
        };
        let required = self.aims.requirements.iter().map(|own| (Duty::Require, as_written(own)));
        let preferred = self.aims.preferences.iter().map(|own| (Duty::Prefer, soft(own)));
        required.chain(preferred).chain(self.checks.iter().map(|own| (Duty::Check, own.clone()))).collect()
    }

    /// Every expression of the plant's signals that a run evaluates.
    pub fn terms(&self, plant: &Plant) -> Vec<Term> {
        let aims = &self.aims;
        let watched = self.watched();
        let rows = watched.iter().filter_map(|(_, limit)| limit.demand.rows()).flatten();
        let mut terms = plant.dynamics.clone();
        terms.extend(plant.outputs.iter().flat_map(|output| &output.terms));
        terms.extend(plant.variances.iter().map(|variance| variance.subject));
        terms.extend(aims.stage_cost.map(|cost| cost.value).into_iter().chain(aims.end_of_trial));
        terms.extend(aims.quantile.iter().map(|quantile| quantile.subject));
        terms.extend(rows.map(|row| row.excess));
        terms.extend(self.actuators.iter().map(|(_, term)| term));
        terms
    }
}

#[derive(Clone, Copy)]
pub enum Length {
    Steps(usize),
    Duration(f64),
    /// Each has one more call of the controller than it has steps.
    Trials {
        count: usize,
        steps: usize,
    },
}

/// When the controller is called: at some listed times, and then once in each period.
#[derive(Clone)]
pub struct Clock {
    listed: Vec<f64>,
    period: f64,
}

impl Clock {
    pub fn even(period: f64) -> Self {
        Self { listed: vec![0.0], period }
    }

    /// The length of every step, unless times are listed.
    pub fn period(&self) -> Option<f64> {
        (self.listed.len() == 1).then_some(self.period)
    }

    pub fn time(&self, step: usize) -> f64 {
        let last = step.min(self.listed.len() - 1);
        self.listed[last] + (step - last) as f64 * self.period
    }

    pub fn length(&self, step: usize) -> f64 {
        self.listed.get(step + 1).map_or(self.period, |end| end - self.listed[step])
    }

    pub fn longest(&self) -> f64 {
        (0..self.listed.len()).map(|step| self.length(step)).fold(0.0, f64::max)
    }

    /// The number of steps that ends nearest to this time.
    pub fn steps_in(&self, duration: f64) -> usize {
        let last = self.listed.len() - 1;
        let within = (0..last).find(|&step| duration < self.time(step) + 0.5 * self.length(step));
        within.unwrap_or_else(|| {
            last.saturating_add(((duration - self.listed[last]) / self.period).round() as usize)
        })
    }
}

impl Controller {
    /// That of `sample` or `sample at`. After the listed times, the last step's length repeats.
    pub fn clock(&self) -> Option<Clock> {
        match self.times.as_ref().map(|times| &times.value[..]) {
            Some(listed @ [.., before, last]) => {
                Some(Clock { listed: listed.to_vec(), period: last - before })
            }
            _ => self.sample.map(|sample| Clock::even(sample.value)),
        }
    }

    /// Of the inputs and disturbances that `linearize` names and a simulated plant has.
    pub fn operating_values(&self, plant: &Plant) -> Vec<(Slot, f64)> {
        let mut entries = Vec::new();
        for Start { name, value, .. } in self.linearize.iter().flat_map(|linearize| &linearize.value) {
            if let (Some(Signal { slots, role: Role::Input | Role::Disturbance(_), .. }), Draw::Fixed(values)) =
                (plant.signal(&name.text), value)
                && slots.len() == values.len()
            {
                entries.extend(slots.clone().zip(values.iter().copied()));
            }
        }
        entries
    }

    /// The operating point, then `initial`, for each signal that a simulated plant shares with the controller's own.
    pub fn starts(&self, own: &Plant, plant: &Plant) -> Vec<(Range<Slot>, Draw)> {
        let values = |signal: &Signal| signal.role.chain().map(|chain| (chain.first, chain.count()));
        let shared = |Start { name, value, .. }: &Start| {
            let (signal, original) = (plant.signal(&name.text)?, own.signal(&name.text)?);
            let alike = signal.role.noun() == original.role.noun() && signal.port.size == value.size();
            let fits = match signal.role {
                Role::State | Role::Param(_) => true,
                Role::Mode(_) | Role::Delay(_) => values(signal) == values(original),
                _ => false,
            };
            (alike && fits).then(|| (signal.slots.clone(), value.clone()))
        };
        self.linearize
            .iter()
            .flat_map(|linearize| &linearize.value)
            .chain(&self.initial)
            .filter_map(shared)
            .collect()
    }
}

impl Task<'_> {
    /// A design's own simulation, from `initial` and with all that is given at the operating point.
    pub fn trial(&self, steps: usize, runs: usize) -> Scenario {
        let Self { controller, plant, .. } = *self;
        let operating = controller.operating_values(plant);
        let disturbances = plant.slots(Role::is_disturbance);
        let held = operating.iter().filter(|(slot, _)| disturbances.contains(slot));
        Scenario {
            name: controller.name.clone(),
            controller: None,
            plant: controller.plant,
            aims: controller.aims.clone(),
            length: Placed { value: Length::Steps(steps), span: self.span() },
            clock: plant.period.map(Clock::even).or_else(|| controller.clock()),
            runs,
            seed: 1,
            starts: controller.starts(plant, plant),
            settings: held.map(|&(slot, value)| (slot, Term::Number(value))).collect(),
            operating,
            actuators: Vec::new(),
            losses: Vec::new(),
            smooth_probes: Vec::new(),
            drawn_probes: Vec::new(),
            checks: Vec::new(),
        }
    }
}
