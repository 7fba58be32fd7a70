//! What a plan takes as given, and where a step finds each: references, measured disturbances, params, tunables, the mode
//! and the time. Their values at one instant are *told*, in the order of these entries.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;

use crate::front::expr::{Binary, Slot, TIME};
use crate::front::model::{Param, ParamSet, Task};
use crate::program::trace::Wire;
use crate::program::{Builder, Selector, Table, Vector};
use crate::wording;

/// A positive range whose ends are so many times apart is spanned by its logarithm.
const WIDE: f64 = 4.0;

pub struct Given {
    pub slot: Slot,
    pub name: String,
    pub source: Source,
    /// Of a param or a tunable.
    pub range: Option<[f64; 2]>,
    /// The first slot of its simplex, if it is a weight.
    simplex: Option<Slot>,
}

#[derive(Clone, PartialEq)]
pub enum Source {
    /// Its place among the stacked measurements, at each step that it is known for.
    Observed {
        places: Vec<usize>,
        is_reference: bool,
    },
    /// Its place among the settings.
    Setting(usize),
    /// Of so many values.
    Mode(usize),
    Time,
    /// A param that is not observed, which the controller takes for this.
    Nominal(f64),
}

pub struct Givens {
    pub entries: Vec<Given>,
    period: f64,
}

/// The stacked measurements, the settings, the mode's position, and the time.
pub type Sources<T> = [T; 4];

impl Given {
    /// Whether it differs along the horizon.
    pub fn is_staged(&self) -> bool {
        self.source == Source::Time
            || matches!(&self.source, Source::Observed { places, .. } if places.len() > 1)
    }

    pub fn is_reference(&self) -> bool {
        matches!(self.source, Source::Observed { is_reference: true, .. })
    }

    /// Whether the controller knows it, and it keeps within a range.
    pub fn is_scheduled(&self) -> bool {
        self.range.is_some() && !matches!(self.source, Source::Nominal(_))
    }

    fn is_wide(&self) -> bool {
        self.range.is_some_and(|[lower, upper]| lower > 0.0 && upper > WIDE * lower)
    }

    /// Its value at a place from −1 to 1 in its range.
    pub fn at(&self, place: f64) -> f64 {
        let ([lower, upper], share) = (self.range.unwrap_or_default(), 0.5 * (place + 1.0));
        let value = if self.is_wide() {
            lower * (upper / lower).powf(share)
        } else {
            lower + share * (upper - lower)
        };
        value.clamp(lower, upper)
    }

    /// The reverse.
    pub fn place<'t>(&self, value: Wire<'t>) -> Wire<'t> {
        let (mut value, mut ends) = (value, self.range.unwrap_or_default());
        if self.is_wide() {
            (value, ends) = (value.unary(crate::front::expr::Unary::Log), ends.map(f64::ln));
        }
        let half = 0.5 * (ends[1] - ends[0]);
        (value - Wire::Number(ends[0] + half)) * Wire::Number(if half > 0.0 { half.recip() } else { 0.0 })
    }
}

impl Givens {
    /// Those that the task's terms read.
    pub fn new(task: &Task, period: f64) -> Self {
        let mut entries = Vec::new();
        let mut add = |slots: std::ops::Range<Slot>,
                       names: Vec<String>,
                       param: Option<&Param>,
                       source: &dyn Fn(usize) -> Source| {
            let (range, simplex) = match param.map(|param| &param.set) {
                Some(&ParamSet::Intervals { lower, upper }) => (Some([lower, upper]), None),
                Some(_) => (Some([0.0, 1.0]), Some(slots.start)),
                None => (None, None),
            };
            let entry = |(i, (slot, name))| Given { slot, name, source: source(i), range, simplex };
            entries.extend(slots.clone().zip(names).enumerate().map(entry));
        };
        let mut first = 0;
        for observed in task.measurements() {
            let param =
                task.plant.params().find(|(signal, _)| signal.port.name.text == observed.port.name.text);
            let slots =
                observed.given.as_ref().map(|given| &given.slots).or(param.map(|(signal, _)| &signal.slots));
            let source = |i: usize| Source::Observed {
                places: (first + i..first + observed.width()).step_by(observed.port.size).collect(),
                is_reference: observed.is_reference(),
            };
            slots.inspect(|&slots| {
                add(slots.clone(), observed.port.entry_names().collect(), param.map(|own| own.1), &source)
            });
            first += observed.width();
        }
        for (signal, param) in task.plant.params().filter(|(signal, _)| task.observed_at(signal).is_none()) {
            let nominal = task.operating_values(&Vec::from_iter(signal.slots.clone()));
            add(signal.slots.clone(), signal.port.entry_names().collect(), Some(param), &|i| {
                Source::Nominal(nominal[(i, 0)])
            });
        }
        let mut first = 0;
        for tunable in &task.controller.aims.tunables {
            let [lower, upper] = tunable.range;
            let range = Param { set: ParamSet::Intervals { lower, upper }, nominal: Vec::new() };
            add(tunable.slots.clone(), tunable.port.entry_names().collect(), Some(&range), &|i| {
                Source::Setting(first + i)
            });
            first += tunable.port.size;
        }
        if let Some((signal, chain)) = task.plant.mode() {
            add(signal.slots.clone(), vec![signal.port.name.text.clone()], None, &|_| {
                Source::Mode(chain.count())
            });
        }
        add(TIME..TIME + 1, vec!["t".to_owned()], None, &|_| Source::Time);

        let sources = task.delayed().into_iter().map(|delayed| delayed.source);
        let own = [&task.plant.dynamics[..], &task.goal_terms(), &task.response_terms()].concat();
        let read = task.tape(&Vec::from_iter(own.into_iter().chain(sources))).slots_read();
        entries.retain(|entry| read.contains(&entry.slot) || entry.simplex.is_some());
        Self { entries, period }
    }

    pub fn has(&self, wanted: impl Fn(&Source) -> bool) -> bool {
        self.entries.iter().any(|entry| wanted(&entry.source))
    }

    pub fn modes(&self) -> usize {
        let count = |entry: &Given| if let Source::Mode(count) = entry.source { Some(count) } else { None };
        self.entries.iter().find_map(count).unwrap_or(1)
    }

    /// The vectors of a step that the values come from.
    pub fn sources(&self, builder: &mut Builder, settings: Vector) -> Sources<Vector> {
        let positions = (1..=self.modes()).map(|position| Matrix::scalar(position as f64));
        let mode = builder.affine("mode_position", Table::by(Selector::Mode, positions), &[]);
        let time = match self.has(|source| *source == Source::Time) {
            true => builder.time(self.period),
            false => builder.constant("time", &[0.0]),
        };
        [Vector::OBSERVED, settings, mode, time]
    }

    /// So many steps ahead. A preview's last value is held, and a param beyond its range counts as the nearer end.
    pub fn told<'t>(
        &self,
        [observed, settings, mode, time]: &Sources<Vec<Wire<'t>>>,
        step: usize,
    ) -> Vec<Wire<'t>> {
        let value = |entry: &Given| match (&entry.source, entry.range) {
            (Source::Observed { places, .. }, range) => {
                let [lower, upper] = range.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]).map(Wire::Number);
                observed[places[step.min(places.len() - 1)]]
                    .binary(Binary::Max, lower)
                    .binary(Binary::Min, upper)
            }
            (&Source::Setting(place), _) => settings[place],
            (Source::Mode(_), _) => mode[0],
            (Source::Time, _) => time[0] + Wire::Number(step as f64 * self.period),
            (&Source::Nominal(value), _) => Wire::Number(value),
        };
        self.entries.iter().map(value).collect()
    }

    /// How far the observed params are beyond their ranges, at most; `None` if there are none.
    pub fn excess<'t>(&self, observed: &[Wire<'t>]) -> Option<Wire<'t>> {
        let own = |entry: &Given| match (&entry.source, entry.range) {
            (Source::Observed { places, .. }, Some(ends)) => {
                let [lower, upper] = ends.map(Wire::Number);
                places.iter().flat_map(|&place| [lower - observed[place], observed[place] - upper]).collect()
            }
            _ => Vec::new(),
        };
        self.entries.iter().flat_map(own).reduce(|most, own| most.binary(Binary::Max, own))
    }

    /// With the params that the controller is not told at their nominal values.
    pub fn as_known<T: Copy>(&self, told: &[T], number: impl Fn(f64) -> T) -> Vec<T> {
        let known = |(entry, &value): (&Given, &T)| {
            if let Source::Nominal(own) = entry.source { number(own) } else { value }
        };
        self.entries.iter().zip(told).map(known).collect()
    }

    /// So many steps later, if nothing but the time moves.
    pub fn later(&self, told: &[f64], steps: usize) -> Vec<f64> {
        let moved = |(entry, value): (&Given, &f64)| {
            value + if entry.source == Source::Time { steps as f64 * self.period } else { 0.0 }
        };
        self.entries.iter().zip(told).map(moved).collect()
    }

    /// `nominal` in each mode, and then about so many more from the ranges: corners first, and then points inside.
    pub fn samples(&self, nominal: &[f64], count: usize) -> Vec<Vec<f64>> {
        let ranged = Vec::from_iter((0..nominal.len()).filter(|&i| self.entries[i].range.is_some()));
        let count = if ranged.is_empty() { 0 } else { count };
        let corners = (1_usize << ranged.len().min(16)).min(count.div_ceil(2));
        let mut random = Random::new(1, 0);
        let sample = |index: usize| {
            let mut told = nominal.to_vec();
            for (bit, &i) in ranged.iter().enumerate().filter(|_| index >= self.modes()) {
                let place = match index - self.modes() {
                    corner if corners.ilog2() as usize == ranged.len() && corner < corners => {
                        2.0 * (corner >> bit & 1) as f64 - 1.0
                    }
                    corner if corner < corners => 2.0 * random.below(2) as f64 - 1.0,
                    // One range alone is covered evenly.
                    inner if ranged.len() == 1 => 2.0 * (inner - 1) as f64 / (count - 1) as f64 - 1.0,
                    _ => 2.0 * random.uniform() - 1.0,
                };
                told[i] = self.entries[i].at(place);
            }
            self.in_mode(&self.on_simplices(&told), index % self.modes())
        };
        (0..self.modes() + count).map(sample).collect()
    }

    /// The mode counts from 0.
    pub fn in_mode(&self, told: &[f64], mode: usize) -> Vec<f64> {
        let own = |(entry, &value): (&Given, &f64)| {
            if let Source::Mode(_) = entry.source { (mode + 1) as f64 } else { value }
        };
        self.entries.iter().zip(told).map(own).collect()
    }

    fn on_simplices(&self, told: &[f64]) -> Vec<f64> {
        let weights =
            |first| self.entries.iter().zip(told).filter(move |(entry, _)| entry.simplex == Some(first));
        let scaled = |(entry, &value): (&Given, &f64)| match entry
            .simplex
            .map(|first| (first, weights(first).map(|own| own.1).sum()))
        {
            Some((first, 0.0)) => (weights(first).count() as f64).recip(),
            Some((_, sum)) => value / sum,
            None => value,
        };
        self.entries.iter().zip(told).map(scaled).collect()
    }

    /// " at speed = 5", or nothing if there is no range and no mode.
    pub fn describe(&self, told: &[f64]) -> String {
        let shown = self
            .entries
            .iter()
            .zip(told)
            .filter(|(entry, _)| entry.range.is_some() || matches!(entry.source, Source::Mode(_)));
        let values = Vec::from_iter(
            shown.map(|(entry, &value)| format!("`{}` = {}", entry.name, wording::number(value))),
        );
        if values.is_empty() { String::new() } else { format!(" at {}", values.join(", ")) }
    }
}
