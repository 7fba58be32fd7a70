//! A linear loop in the report: its margins, Bode plots and step responses.

use std::f64::consts::TAU;

use ctl_numerics::margins::Sweep;
use ctl_numerics::step_response::StepResponse;
use ctl_numerics::{Complex, Matrix, Time};

use super::charts;
use super::html::{self, element, figure, note, table};
use crate::certify::LinearLoop;
use crate::cli::margins::{self, rough};
use crate::front::expr::{Slot, Term};
use crate::front::model::{Feature, Role, Task};
use crate::select::Certified;

/// Of more inputs or references than this, only the first are drawn.
const DRAWN: usize = 4;
/// Points of a Bode plot in each step of the margins' sweep.
const FINER: usize = 3;
/// A plot leaves out what lies further than this from 0 dB.
const DECIBELS: f64 = 80.0;

/// Nothing, if the loop has no margins.
pub fn section(controller: &Certified) -> String {
    let task = &controller.task;
    let Some(program) = controller.design.program.as_ref().filter(|_| !controller.margins.is_empty()) else {
        return String::new();
    };
    let at_rest = |causes: &[Slot]| LinearLoop::new(task, program, &task.operating_point(), causes);
    let scope = match task.has(Feature::Param) {
        true => " Each figure is the worst over the params; the plots are at their nominal values.",
        false => "",
    };
    let inputs = task.plant.entry_names(Role::is_input);
    let plots = at_rest(&[]).and_then(|closed| closed.sweep()).into_iter().flat_map(|sweep| {
        let drawn = inputs.iter().take(DRAWN).enumerate();
        Vec::from_iter(drawn.flat_map(|(input, name)| bode(task, &sweep, input, name)))
    });
    let causes = causes(task);
    let slots = Vec::from_iter(causes.iter().map(|cause| cause.slot));
    let steps = at_rest(&slots).and_then(|closed| steps(task, &closed, &causes)).unwrap_or_default();
    [
        element("h3", "Margins"),
        note(&format!(
            "At each input, with the other loops closed and while no limit binds. A dash has no end.{scope}"
        )),
        table(&margins::HEADER, margins::rows(controller).into_iter()),
        html::charts("Frequency response", "", plots),
        step_section(&steps),
    ]
    .concat()
}

/// The loop's gain, its phase, and its two sensitivities.
fn bode(task: &Task, sweep: &Sweep, input: usize, name: &str) -> [String; 3] {
    // The sweep reaches three decades beyond the poles, of which the outer ones show nothing new.
    let known = &sweep.frequencies;
    let last = known[known.len() - 1];
    let shown = 30.0 * known[1]..=if task.period().is_some() { last } else { last / 30.0 };
    let between = |ends: &[f64]| {
        let (low, high) = (ends[0], ends[1]);
        (1..=FINER).map(move |k| low + (high - low) * (k as f64 / FINER as f64))
    };
    let frequencies = Vec::from_iter(known.windows(2).flat_map(between).filter(|own| shown.contains(own)));
    let complementary = Vec::from_iter(frequencies.iter().map(|&frequency| -sweep.at(input, frequency)));
    let sensitivity = Vec::from_iter(complementary.iter().map(|value| 1.0 - value));
    let open = Vec::from_iter(complementary.iter().zip(&sensitivity).map(|(t, s)| t / s));
    let decibels = |values: &[Complex]| {
        let each = values.iter().map(|value| 20.0 * value.norm().log10());
        Vec::from_iter(each.map(|gain| if gain.abs() < DECIBELS { gain } else { f64::NAN }))
    };
    let frequencies = Vec::from_iter(frequencies.iter().map(|own| own / task.period().unwrap_or(1.0)));
    let chart = |series: &[Vec<f64>], level: f64| charts::over_frequency(&frequencies, series, level);
    let keys = ["S", "T"].map(str::to_owned);
    [
        figure(&format!("Loop gain at {name}"), "dB", &[], &chart(&[decibels(&open)], 0.0)),
        figure(&format!("Loop phase at {name}"), "degrees", &[], &chart(&[phases(&open)], -180.0)),
        figure(
            &format!("Sensitivities at {name}"),
            "dB",
            &keys,
            &chart(&[decibels(&sensitivity), decibels(&complementary)], 0.0),
        ),
    ]
}

/// Unwrapped, on the branch that is nearest to −180° where the loop comes nearest to −1.
fn phases(open: &[Complex]) -> Vec<f64> {
    /// A dead time turns the phase without end, which would flatten the part that matters.
    const SHOWN: f64 = 270.0;
    let mut phase = 0.0;
    let unwrapped = |value: &Complex| {
        let turn = value.arg() - phase;
        phase += if turn.is_nan() { 0.0 } else { turn - TAU * (turn / TAU).round() };
        phase.to_degrees()
    };
    let phases: Vec<f64> = open.iter().map(unwrapped).collect();
    let nearest = (0..open.len()).min_by(|&a, &b| (1.0 + open[a]).norm().total_cmp(&(1.0 + open[b]).norm()));
    let shift = nearest.map_or(0.0, |k| 360.0 * ((phases[k] + 180.0) / 360.0).round());
    let shifted = phases.into_iter().map(|phase| phase - shift);
    shifted.map(|phase| if (phase + 180.0).abs() <= SHOWN { phase } else { f64::NAN }).collect()
}

/// An entry of a reference, or of a disturbance that the controller is told.
struct Cause {
    slot: Slot,
    name: String,
    is_reference: bool,
}

fn causes(task: &Task) -> Vec<Cause> {
    let entries = task.exogenous_inputs().flat_map(|(own, given)| {
        let named = given.slots.clone().zip(own.port.entry_names());
        named.map(|(slot, name)| Cause { slot, name, is_reference: given.is_reference })
    });
    entries.take(DRAWN).collect()
}

/// The readings and then the outputs, with their names.
fn signals(task: &Task) -> Vec<(Term, String)> {
    let outputs =
        task.plant.outputs.iter().flat_map(|own| own.terms.iter().copied().zip(own.port.entry_names()));
    let observed = task.measurements().filter(|own| own.given.is_none());
    let mut signals: Vec<(Term, String)> = observed
        .flat_map(|own| own.terms.iter().copied().zip(own.port.entry_names()))
        .chain(outputs)
        .collect();
    signals.retain(|(term, _)| task.linear(&[*term], "an output").is_ok());
    signals
}

struct Step {
    cause: String,
    signal: String,
    response: StepResponse,
}

/// For each reference, the response of the signal that follows it most nearly, and for a disturbance the first reading's. For each input, how the command counters a
/// load there.
fn steps(task: &Task, closed: &LinearLoop, causes: &[Cause]) -> Option<Vec<Step>> {
    let inputs = task.plant.entry_names(Role::is_input);
    let (terms, names): (Vec<Term>, Vec<String>) = signals(task).into_iter().unzip();
    let mut system = closed.system(&terms).ok()?;
    let signs = Vec::from_iter((0..system.c.rows()).map(|i| if i < inputs.len() { -1.0 } else { 1.0 }));
    system.c = Matrix::diagonal(&signs) * system.c;
    system.d = Matrix::diagonal(&signs) * system.d;
    let steady = system.steady_gain(closed.time)?;
    let followed = causes.iter().enumerate().filter_map(|(j, cause)| {
        let column = inputs.len() + j;
        let miss = |i: usize| {
            if cause.is_reference { (steady[(inputs.len() + i, column)] - 1.0).abs() } else { 0.0 }
        };
        let follower =
            (0..names.len()).reduce(|best, i| if miss(i) < miss(best) - 1e-6 { i } else { best })?;
        Some(((inputs.len() + follower, column), [cause.name.clone(), names[follower].clone()]))
    });
    let loads = inputs.iter().take(DRAWN).enumerate();
    let loads = loads.map(|(i, name)| ((i, i), [format!("a load at {name}"), format!("−{name}")]));
    let (pairs, labels): (Vec<_>, Vec<_>) = followed.chain(loads).unzip();
    let period = task.period().filter(|_| closed.time == Time::Discrete).unwrap_or(1.0);
    let step = |(mut response, [cause, signal]): (StepResponse, [String; 2])| {
        response.times.iter_mut().for_each(|time| *time *= period);
        Step { cause, signal, response }
    };
    Some(system.step_responses(closed.time, &pairs)?.into_iter().zip(labels).map(step).collect())
}

fn step_section(steps: &[Step]) -> String {
    if steps.is_empty() {
        return String::new();
    }
    let row = |Step { cause, signal, response }: &Step| {
        let [rise, overshoot, last] = match response.returns() {
            true => ["-", "-", "near 0"].map(str::to_owned),
            false => [
                rough(response.rise_time()),
                format!("{:.1}%", 100.0 * response.overshoot()),
                rough(response.last),
            ],
        };
        vec![cause.clone(), signal.clone(), rise, overshoot, rough(response.settling_time()), last]
    };
    let plot = |Step { cause, signal, response }: &Step| {
        let end = 1.5 * response.settling_time();
        let count =
            response.times.iter().position(|&time| time > end).map_or(response.times.len(), |k| k + 5);
        let count = count.min(response.times.len());
        let curve = [(&response.times[..count], response.values[..count].to_vec())];
        figure(
            signal,
            &format!("after a unit step in {cause}"),
            &[],
            &charts::curves("t", &curve, Some(response.last)),
        )
    };
    let header =
        ["Step in", "Signal", "Rise time, 10 to 90%", "Overshoot", "Settling time, 2%", "Final value"];
    html::charts("Step responses", &table(&header, steps.iter().map(row)), steps.iter().map(plot))
}
