//! The time between the rows of a log.

use crate::Result;
use crate::input::{DataFile, Log};
use crate::wording::number;

/// The step of the last column, if it is even but for the rounding of the times as they are written.
pub fn spacing(file: &DataFile, log: &Log) -> Result<f64> {
    let count = log.lines.len();
    let times = &log.values.as_slice()[(log.values.cols() - 1) * count..];
    let mut steps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let usual = *steps.select_nth_unstable_by((count - 2) / 2, f64::total_cmp).1;
    let mean = (times[count - 1] - times[0]) / (count - 1) as f64;
    let divides_all =
        |unit: &f64| times.iter().all(|time| (time / unit - (time / unit).round()).abs() < 1e-6);
    let units = (0..3).map(|digit| 10f64.powf(usual.log10().floor() - f64::from(digit)));
    let last_digit = units.into_iter().find(divides_all).unwrap_or(0.0);
    let is_near = |k: usize, gap: f64| {
        gap.abs() <= (0.01 * usual + last_digit + 1e-5 * times[k].abs()).min(0.3 * usual)
    };
    let jump = (1..count).find(|&k| !(usual > 0.0 && is_near(k, times[k] - times[k - 1] - usual)));
    let drift = || (1..count).find(|&k| !is_near(k, times[k] - times[0] - mean * k as f64));
    let Some(k) = jump.or_else(drift) else { return Ok(mean) };
    let usual = if jump.is_some() { usual } else { mean };
    let message = format!(
        "the times are uneven: on line {}, `t` goes from {} to {}, where a step is {}",
        log.lines[k],
        times[k - 1],
        times[k],
        number(usual)
    );
    Err(file.fault(&message, "give one unbroken record at a steady rate, with enough digits in `t`"))
}
