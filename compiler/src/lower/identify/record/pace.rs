//! Whether the time from row to row suits the model. Neither states its unit of time, so only their ratio can tell.

use ctl_dsl::Diagnostic;

use crate::front::input::{DataFile, Log};
use crate::front::model::Task;
use crate::wording::number;

/// Two periods are the same within this share, which allows for a clock's error and for rounded times.
const SAME_PERIOD: f64 = 0.01;
/// The seconds in the units of time that a model is likely to have.
const UNITS: [f64; 5] = [1e-3, 1.0, 60.0, 3600.0, 86_400.0];
/// Rows that are this many of the controller's periods apart cannot show what it acts on. The nearest two units of time
/// differ by 60.
const COARSEST: f64 = 50.0;
/// Nor can a log that is over within this many of its periods.
const SHORTEST: f64 = 5.0;

const CONVERT: &str =
    "`t` must be in the model's unit of time: if it is in another, such as milliseconds, convert it";

pub fn warnings(task: &Task, file: &DataFile, log: &Log) -> Vec<Diagnostic> {
    let doubt = log.pace.doubt.iter().map(|doubt| file.fault(&doubt.message, doubt.help));
    let misfit = log.pace.step.and_then(|step| match task.plant.period {
        Some(period) => other_period(period, step, log.pace.seconds),
        None => other_unit(task, step, log.lines.len()),
    });
    doubt.chain(misfit.map(|(message, help)| file.fault(&message, help))).collect()
}

/// In discrete time.
fn other_period(period: f64, step: f64, seconds: Option<f64>) -> Option<(String, &'static str)> {
    let is_same = |step: f64| (step / period - 1.0).abs() <= SAME_PERIOD;
    let is_converted = seconds.is_some_and(|seconds| UNITS.iter().any(|unit| is_same(step * seconds / unit)));
    // The default period says nothing about seconds, and `t` may count steps.
    if period == 1.0 || (step == 1.0 && seconds.is_none()) || is_same(step) || is_converted {
        return None;
    }
    let message =
        format!("its rows are {} apart, but the plant's period is {}", number(step), number(period));
    let help =
        match [1e-6, 1e-3, 1e3].into_iter().chain([60.0, 1.0 / 60.0]).any(|factor| is_same(step * factor)) {
            true => CONVERT,
            false => {
                "the design takes each row for one step; record at the period that the controller will run at"
            }
        };
    Some((message, help))
}

/// In continuous time.
fn other_unit(task: &Task, step: f64, rows: usize) -> Option<(String, &'static str)> {
    let length = step * (rows - 1) as f64;
    let apart = format!("its rows are {} apart", number(step));
    let message = match (task.controller.sample, task.controller.aims.discount) {
        (Some(sample), _) if step > COARSEST * sample.value => {
            format!("{apart}, which is {} of the controller's periods", number(step / sample.value))
        }
        (Some(sample), _) if length < SHORTEST * sample.value => {
            format!(
                "it lasts {}, which is only {} of the controller's periods",
                number(length),
                number(length / sample.value)
            )
        }
        // The cost would have faded before the next row.
        (None, Some(discount)) if step * discount.value > 1.0 => {
            format!("{apart}, while the discount leaves little after {}", number(discount.value.recip()))
        }
        _ => return None,
    };
    Some((message, CONVERT))
}
