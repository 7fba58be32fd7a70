//! Whether the times of a log show an unbroken record at a steady rate.

use super::cells::{Fault, no_number, number, shown};
use super::stamp::{self, DAY, Order, Stamp};
use crate::wording;

/// As shares of a step, beyond the rounding of the written times: how far from its place a time still counts as steady,
/// and how far a stamp may be late or early at all. A missing row moves some by half a step.
const STEADY: f64 = 0.01;
const JITTER: f64 = 0.1;
/// The most that the rounding may excuse with those, so that it hides no missing row.
const MOST_EXCUSED: f64 = 0.3;
/// The share of stamps that may be unsteady. More are a sign that the sampling itself was.
const STRAYS: f64 = 0.05;

const UNBROKEN: &str = "give one unbroken record at a steady rate, with enough digits in its times";
const OLDEST_FIRST: &str = "put the rows in order, the oldest first";

/// What the times tell.
#[derive(Default)]
pub struct Pace {
    /// From row to row, if the times show that none is missing.
    pub step: Option<f64>,
    /// The seconds in the unit of `step`, if the log states that unit.
    pub seconds: Option<f64>,
    /// What to warn of.
    pub doubt: Option<Fault>,
}

pub struct Column<'c> {
    pub name: &'c str,
    /// From the header.
    pub unit: Option<&'c str>,
    pub header_line: usize,
    pub cells: &'c [&'c str],
    pub lines: &'c [usize],
}

/// A fault, and the row at which it shows.
type Placed = (usize, Fault);

impl Column<'_> {
    /// For a design that works with the times.
    pub fn exact_pace(&self) -> Result<Pace, Fault> {
        if let Some(unit) = self.unit.filter(|unit| stamp::seconds_in(unit) != Some(1.0)) {
            return Err(Fault {
                message: format!("on line {}, the time is in `{}`", self.header_line, shown(unit)),
                help: "a model does not state its unit of time: convert the times to the one that it has, and name their column `t`",
            });
        }
        let help = "in continuous time, `t` is a number in the model's unit of time";
        let times = self.each(finite, help).map_err(|(_, fault)| fault)?;
        let pace = self.even(&times).map_err(|(_, fault)| fault)?;
        pace.doubt.map_or(Ok(Pace { doubt: None, ..pace }), Err)
    }

    /// For times that only vouch for the rows.
    pub fn pace(&self) -> Result<Pace, Fault> {
        let help = "write every time as a number, or every one as in `2025-03-01 12:00:00.25`; if this column is no clock, rename it";
        // The first cell that is not empty says which it is.
        if self.cells.iter().find(|cell| !cell.is_empty()).is_some_and(|cell| finite(cell).is_some()) {
            let pace = self.each(finite, help).and_then(|times| self.even(&times));
            let seconds = self.unit.and_then(stamp::seconds_in);
            return pace.map(|pace| Pace { seconds, ..pace }).map_err(|(_, fault)| fault);
        }
        if self.cells.iter().all(|cell| *cell == self.cells[0]) {
            return Ok(self.too_coarse());
        }
        // The right order of day and month makes the times even. If neither does, the one that gets further is blamed.
        let read =
            |order| self.each(|cell| stamp::parse(cell, order), help).and_then(|stamps| self.dated(&stamps));
        read(Order::DayFirst).or_else(|first| {
            read(Order::MonthFirst).map_err(|second| if second.0 > first.0 { second.1 } else { first.1 })
        })
    }

    /// For stamps that may tell only when each row was saved. Nothing but their running backwards is sure to be a fault.
    pub fn rough_pace(&self) -> Result<Pace, Fault> {
        match self.pace() {
            Ok(pace) => Ok(Pace { step: pace.step.filter(|_| pace.seconds.is_some()), ..pace }),
            Err(fault) if fault.help == OLDEST_FIRST => Err(fault),
            Err(fault) => Ok(Pace { doubt: Some(fault), ..Pace::default() }),
        }
    }

    fn each<T>(&self, read: impl Fn(&str) -> Option<T>, help: &'static str) -> Result<Vec<T>, Placed> {
        let unreadable = |k: usize| {
            let message = format!("on line {}, `{}` {}", self.lines[k], self.name, no_number(self.cells[k]));
            (k, Fault { message, help })
        };
        self.cells.iter().enumerate().map(|(k, cell)| read(cell).ok_or_else(|| unreadable(k))).collect()
    }

    fn dated(&self, stamps: &[Stamp]) -> Result<Pace, Placed> {
        // A clock without a date starts again at midnight.
        let (mut times, mut passed) = (vec![0.0], -stamps[0].seconds);
        for pair in stamps.windows(2) {
            let step = pair[1].seconds - pair[0].seconds;
            passed += pair[0].cycle.filter(|cycle| step < -0.5 * cycle).unwrap_or(0.0);
            passed -= pair[1].cycle.filter(|cycle| step > 0.5 * cycle).unwrap_or(0.0);
            // To the microsecond, which undoes the rounding of these sums.
            times.push(((pair[1].seconds + passed) * 1e6).round() / 1e6);
        }
        let steps = times.windows(2).map(|pair| pair[1] - pair[0]);
        // Months are steps of one length.
        if steps.clone().all(|step| step >= 28.0 * DAY)
            && let Some(months) =
                stamps.iter().map(|stamp| Some(stamp.month? as f64)).collect::<Option<Vec<_>>>()
            && let Ok(pace) = self.even(&months)
        {
            return Ok(Pace { step: pace.step.map(|_| 1.0), ..pace });
        }
        // A clock that ticks more slowly than the rows come shows only a gap that is longer than a tick.
        let tick = steps.clone().filter(|step| *step > 0.0).fold(f64::INFINITY, f64::min);
        if 4 * steps.clone().filter(|step| *step == 0.0).count() > times.len() {
            self.forwards(&times)?;
            let jump = steps.clone().position(|step| step < 0.0 || step > 1.5 * tick);
            return jump.map_or(Ok(self.too_coarse()), |k| Err(self.uneven(k + 1, tick)));
        }
        self.even(&times).map(|pace| Pace { seconds: Some(1.0), ..pace })
    }

    fn too_coarse(&self) -> Pace {
        let message =
            format!("`{}` does not change from row to row, so a missing row would not be noticed", self.name);
        let help = "write the times with more digits, or remove that column";
        Pace { doubt: Some(Fault { message, help }), ..Pace::default() }
    }

    fn forwards(&self, times: &[f64]) -> Result<(), Placed> {
        let count = |test: fn(&[f64]) -> bool| times.windows(2).filter(|pair| test(pair)).count();
        let is_reversed = count(|pair| pair[1] < pair[0]) > 2 * count(|pair| pair[1] > pair[0]);
        match (1..times.len()).find(|&k| times[k] < times[k - 1]).filter(|_| is_reversed) {
            None => Ok(()),
            Some(k) => {
                let message = format!("the times are uneven, and run backwards: {}", self.change(k));
                // No other reading of the dates is a better one to blame.
                Err((times.len(), Fault { message, help: OLDEST_FIRST }))
            }
        }
    }

    fn even(&self, times: &[f64]) -> Result<Pace, Placed> {
        let count = times.len();
        if count < 2 {
            return Ok(Pace::default());
        }
        self.forwards(times)?;
        let mut steps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let usual = *steps.select_nth_unstable_by((count - 2) / 2, f64::total_cmp).1;
        let mean = (times[count - 1] - times[0]) / (count - 1) as f64;
        // Times are written to some decimal place, or to six digits.
        let divides_all =
            |unit: &f64| times.iter().all(|time| (time / unit - (time / unit).round()).abs() < 1e-6);
        let units = (0..3).map(|digit| 10f64.powf(usual.log10().floor() - f64::from(digit)));
        let last_digit = units.into_iter().find(divides_all).unwrap_or(0.0);
        let is_within = |share: f64, k: usize, error: f64| {
            error.abs() <= (share * usual + last_digit + 1e-5 * times[k].abs()).min(MOST_EXCUSED * usual)
        };
        let jump = |k: usize| times[k] - times[k - 1] - usual;
        let drift = |k: usize| times[k] - times[0] - mean * k as f64;

        // One stamp may be early and the next late.
        if let Some(k) = (1..count).find(|&k| !(usual > 0.0 && is_within(2.0 * JITTER, k, jump(k)))) {
            return Err(self.uneven(k, usual));
        } else if let Some(k) = (1..count).find(|&k| !is_within(JITTER, k, drift(k))) {
            return Err(self.uneven(k, mean));
        }
        let mut strays =
            (1..count).filter(|&k| !is_within(STEADY, k, drift(k)) && !is_within(STEADY, k, jump(k)));
        let first = strays.next().filter(|_| strays.count() as f64 >= STRAYS * count as f64);
        Ok(Pace { step: Some(mean), seconds: None, doubt: first.map(|k| self.uneven(k, mean).1) })
    }

    fn change(&self, k: usize) -> String {
        let [from, to] = [self.cells[k - 1], self.cells[k]]
            .map(|cell| number(cell).map_or_else(|| shown(cell), |time| time.to_string()));
        format!("on line {}, `{}` goes from {from} to {to}", self.lines[k], self.name)
    }

    fn uneven(&self, k: usize, step: f64) -> Placed {
        let message =
            format!("the times are uneven: {}, where a step is {}", self.change(k), wording::number(step));
        (k, Fault { message, help: UNBROKEN })
    }
}

fn finite(cell: &str) -> Option<f64> {
    number(cell).filter(|value| value.is_finite())
}
