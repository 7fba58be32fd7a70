//! `ctlc methods` and `ctlc explain`

use std::io::Write;

use ctl_numerics::{Matrix, Time};
use serde_json::{Value, json};

use super::output::{headed, matrix_lines, print_json, print_section};
use super::{Outcome, structure};
use crate::front::expr::Slot;
use crate::front::model::{Demand, Feature, Model, Point, Role, Task};
use crate::lower::passes;
use crate::synth;
use crate::wording::{self, number};

/// Of more modes than this, only the first are shown.
pub const SHOWN: usize = 8;

pub type Blocks = Vec<(String, Vec<String>)>;

pub fn line(heading: &str, text: impl Into<String>) -> (String, Vec<String>) {
    (heading.to_owned(), vec![text.into()])
}

pub fn list_methods(json: bool, out: &mut dyn Write) -> Outcome {
    if json {
        let entry = |method: &synth::Method| json!({ "name": method.name, "needs": method.needs, "solves": method.solves, "guarantees": method.guarantees, "options": method.options });
        return Ok(print_json(&json!({ "methods": synth::all().map(entry).collect::<Value>() }), out)?);
    }
    for method in synth::all() {
        let mut blocks = vec![
            line("needs", method.needs),
            line("solves", method.solves),
            line("guarantees", method.guarantees),
        ];
        blocks.extend((!method.options.is_empty()).then(|| line("options", method.options.join(", "))));
        print_section(method.name, &[headed(blocks), vec![String::new()]].concat(), out)?;
    }
    Ok(())
}

/// A model that no method takes is explained in full before it is refused.
pub fn print(model: &Model, out: &mut dyn Write) -> Outcome {
    let mut refusal = None;
    for plant in model.declared_plants() {
        let lines = [headed(structure::of_plant(model, plant)), vec![String::new()]].concat();
        print_section(&format!("plant {}", plant.name.text), &lines, out)?;
    }
    let tasks = if model.plants.is_empty() { crate::api::tasks(model)? } else { model.tasks().collect() };
    for task in tasks {
        let choice = crate::api::choose(task);
        let task = choice.as_ref().map_or(task, |choice| choice.task);
        let mut blocks = match choice {
            Ok(choice) => vec![
                line("method", format!("{}, chosen because {}", choice.method.name, choice.reason)),
                (
                    "passes".to_owned(),
                    headed(
                        passes(&task).into_iter().map(|pass| line(pass.name(), pass.describe())).collect(),
                    ),
                ),
                line("it solves", choice.method.solves),
            ],
            Err(diagnostic) => {
                let blocks = vec![line("method", format!("none: {}", diagnostic.message))];
                refusal.get_or_insert(diagnostic);
                blocks
            }
        };
        // The passes are those around a law.
        blocks.retain(|(heading, _)| heading != "passes" || !task.controller.is_estimator);
        let verdicts = Vec::from_iter(
            synth::methods_for(&task).map(|method| (method.name, crate::select::objection(task, method))),
        );
        blocks.push(line(
            "these fit",
            wording::names(
                verdicts.iter().filter(|(_, objection)| objection.is_none()).map(|(name, _)| name),
            ),
        ));
        let objections =
            verdicts.iter().filter_map(|(name, objection)| Some(line(name, objection.as_deref()?)));
        blocks.extend([
            ("these do not".to_owned(), headed(objections.collect())),
            ("the problem".to_owned(), headed(problem(&task))),
        ]);
        blocks.extend(structure::of_readings(&task));
        let title = format!(
            "{} {} for {}",
            task.controller.keyword(),
            task.controller.name.text,
            task.plant.name.text
        );
        print_section(&title, &[headed(blocks), vec![String::new()]].concat(), out)?;
    }
    out.flush()?;
    refusal.map_or(Ok(()), |diagnostic| Err(diagnostic.into()))
}

/// The matrices that the methods read from the model.
fn problem(task: &Task) -> Blocks {
    let (plant, aims) = (task.plant, &task.controller.aims);
    let observed = task.observed_names();
    let mut states = task.planned_names();
    states.iter_mut().skip(task.augmented_state().len()).for_each(|input| *input = format!("last {input}"));
    let signals = [
        ("x", states),
        ("u", plant.entry_names(Role::is_input)),
        ("w", plant.entry_names(|role| role.is_noise() || role.is_disturbance())),
        ("y", observed),
    ];
    let mut blocks: Blocks = signals
        .into_iter()
        .filter(|(_, names)| !names.is_empty())
        .map(|(letter, names)| line(letter, wording::names(names)))
        .collect();
    let change = if plant.time == Time::Discrete { "next(x)" } else { "der(x)" };
    let is_estimator = task.controller.is_estimator;
    let cost = if is_estimator { "" } else { ", and a step costs x'Qx + 2 x'Su + u'Ru" };
    let notes = [
        (
            is_estimator && task.curved_term().is_some(),
            "as linearised at the operating point, which an extended filter does anew at each step",
        ),
        (task.controller.linearize.is_some(), "in deviations from the operating point"),
        (task.has(Feature::Param), "at the nominal params"),
        (task.has(Feature::Unknown), "with the unknowns at their guesses, or zero"),
        (task.has(Feature::Delay), "at the least delay"),
    ];
    let notes: String =
        notes.iter().filter(|(holds, _)| *holds).map(|(_, note)| format!("; {note}")).collect();
    blocks.push(line("form", format!("{change} = A x + B u + E w, y = C x + F w{cost}{notes}")));
    blocks.extend(task.period().map(|period| line("period", number(period))));
    blocks.extend(
        task.controller
            .horizon
            .map(|horizon| line("horizon", wording::count(horizon.value, "step", "steps"))),
    );
    let modes = task.modes();
    match plant.mode() {
        None => blocks.extend(matrices(task, &modes[0])),
        Some((_, chain)) => {
            blocks.extend(modes.iter().take(SHOWN).enumerate().map(|(index, point)| {
                (format!("mode {}", chain.label(index)), headed(matrices(task, point)))
            }));
            blocks
                .extend((modes.len() > SHOWN).then(|| line("...", format!("{} modes in all", modes.len()))));
        }
    }
    if !task.has(Feature::UnknownCovariance) && plant.noises().next().is_some() {
        blocks.push(("cov(noise)".to_owned(), matrix_lines(&plant.noise_covariance())));
    }
    for requirement in &aims.requirements {
        let rows = requirement
            .demand
            .rows()
            .and_then(|rows| task.rows_as_written(&modes[0], rows, requirement.span).ok())
            .unwrap_or_default();
        let rows: Vec<Vec<f64>> =
            rows.iter().map(|limit| [&limit.row[..], &[limit.upper]].concat()).collect();
        let mut lines = vec![requirement.text.clone()];
        if !rows.is_empty() {
            let given = if task.exogenous_slots().is_empty() {
                ""
            } else {
                ", the references and measured disturbances,"
            };
            let chance = if let Demand::Chance { probability, .. } = requirement.demand {
                format!(", with probability {probability}")
            } else {
                String::new()
            };
            lines.push(format!("as rows on x{given} and u, each with its upper bound{chance}:"));
            lines.extend(matrix_lines(&Matrix::from_rows(&rows)));
        }
        blocks.push(("require".to_owned(), lines));
    }
    blocks
}

/// Those that have a value at this point and are not zero.
fn matrices(task: &Task, point: &Point) -> Blocks {
    let dynamics = task.tape(&task.plant.motion_terms(task.history()));
    let (measured, cost) = (task.tape(&task.measured_terms()), task.stage_cost(point).ok());
    let (states, inputs): (Vec<Slot>, _) = (task.planned_state(), task.plant.slots(Role::is_input));
    let outside = task.plant.slots(|role| role.is_noise() || role.is_disturbance());
    let slopes = [
        ("A", &dynamics, &states),
        ("B", &dynamics, &inputs),
        ("E", &dynamics, &outside),
        ("on average(x)", &dynamics, &task.plant.averages),
        ("C", &measured, &states),
        ("F", &measured, &outside),
    ];
    let slopes =
        slopes.into_iter().filter_map(|(name, tape, slots)| Some((name, tape.jacobian(point, slots).ok()?)));
    let weights = cost.iter().flat_map(|cost| [("Q", cost.q()), ("S", cost.s()), ("R", cost.r())]);
    slopes
        .chain(weights)
        .filter(|(_, matrix)| !matrix.is_zero())
        .map(|(name, matrix)| (name.to_owned(), matrix_lines(&matrix)))
        .collect()
}
