//! The stability margins of the loop that ships, and a warning if they are thin.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::margins::Margins;

use super::LinearLoop;
use crate::front::model::{Feature, Point, Role, Task};
use crate::program::Program;
use crate::wording;

// Each lies well beyond what a regulator in continuous time is sure of: 60°, a factor of 2, and a peak of 1.
const THIN_PHASE: f64 = 30.0;
const THIN_GAIN: f64 = 1.4;
const THIN_SENSITIVITY: f64 = 3.5;

/// For each input, in the plant's unit of time; under params, the worst of the nominal ones and the vertices. None unless
/// the loop is linear, steady and stable.
pub fn margins(task: &Task, program: &Program) -> Vec<Margins> {
    let period = task.period().unwrap_or(1.0);
    let at = |point: &Point| Some(LinearLoop::new(task, program, point, &[])?.sweep()?.margins());
    let worst = || {
        let mut points = vec![task.operating_point()];
        if task.has(Feature::Param) {
            let plant = task.tape(&[task.plant.dynamics.clone(), task.measured_terms()].concat());
            points.extend(task.vertices(&points[0], &[&plant]).ok()?);
        }
        points[1..].iter().try_fold(at(&points[0])?, |worst, point| {
            Some(worst.into_iter().zip(at(point)?).map(|(one, other)| one.worse(other)).collect())
        })
    };
    let in_time =
        |own: Margins| Margins { crossover: own.crossover / period, delay: own.delay * period, ..own };
    worst().unwrap_or_default().into_iter().map(in_time).collect()
}

/// About the input that is nearest to instability, of those whose margins are thin.
pub fn thin_margins(task: &Task, margins: &[Margins]) -> Option<Diagnostic> {
    let faults = |own: &Margins| {
        let faults = [
            (own.phase < THIN_PHASE, format!("a phase margin of {:.1}°", own.phase)),
            (own.gain_up < THIN_GAIN, format!("an upper gain margin of {:.2}", own.gain_up)),
            (own.gain_down * THIN_GAIN > 1.0, format!("a lower gain margin of {:.2}", own.gain_down)),
            (
                own.peak_sensitivity > THIN_SENSITIVITY,
                format!("a peak sensitivity of {:.1}", own.peak_sensitivity),
            ),
        ];
        Vec::from_iter(faults.into_iter().filter(|(is_thin, _)| *is_thin).map(|(_, text)| text))
    };
    let named = task.plant.entry_names(Role::is_input).into_iter().zip(margins);
    let (name, worst) = named
        .filter(|(_, own)| !faults(own).is_empty())
        .max_by(|(_, a), (_, b)| a.peak_sensitivity.total_cmp(&b.peak_sensitivity))?;
    let faults = faults(worst);
    let message = format!(
        "the margins are thin: {}the loop at `{name}` has {}",
        if task.has(Feature::Param) { "at the worst params, " } else { "" },
        wording::list(&Vec::from_iter(faults.iter().map(String::as_str)), "and")
    );
    let help = "a small error in the plant's gain or delay makes it unstable; lower the gains or ask for a slower loop, shorten the period, or behind a filter add noise at the input";
    Some(Diagnostic::new(Code::Method, task.span(), message).help(help))
}
