//! Warnings about a controller whose claims hold, but which ignores something that it is told.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::equilibrium::equilibrium;
use crate::front::model::{Feature, Observed, Quadratic, Role, Task};
use crate::program::{Interface, Observation, Program, Vector};
use crate::{Result, wording};

/// A reference is as good as ignored if following it saves less than this share of what standing still costs.
const IGNORED: f64 = 1e-3;

pub fn warnings(task: &Task, method: &str, program: &Program) -> Vec<Diagnostic> {
    // A model that cannot be read as linear here has no such figure.
    let mut warnings = ignored_references(task, program).unwrap_or_default();
    for unused in unused_observations(task, method, program) {
        if warnings.iter().all(|warning| warning.span() != unused.span()) {
            warnings.push(unused);
        }
    }
    warnings
}

fn unused_observations(task: &Task, method: &str, program: &Program) -> Vec<Diagnostic> {
    let influence = program.influence();
    let mut measured = influence.of(Vector::OBSERVED).iter().copied();
    let mut applied = program.applied.iter().flat_map(|&applied| influence.of(applied)).copied();
    let ignored = task.ignored_names();
    let mut warnings = Vec::new();
    for observation in Interface::of(task).observations {
        let port = observation.port();
        let signal = task.plant.signal(&port.name.text);
        let unused_entries = |is_used: &mut dyn Iterator<Item = bool>, steps: usize| {
            let flags: Vec<bool> = is_used.take(port.size * steps).collect();
            let is_unused =
                |&(i, _): &(usize, String)| !flags[i..].iter().step_by(port.size).any(|&is_used| is_used);
            port.entry_names().enumerate().filter(is_unused).map(|(_, name)| name).collect()
        };
        let unused: Vec<String> = match observation {
            Observation::Index { selector, count, .. }
                if count == 1 || influence.selectors.contains(&selector) =>
            {
                continue;
            }
            Observation::Index { .. } => vec![port.name.text.clone()],
            Observation::Signal(_, preview) => unused_entries(&mut measured, preview.unwrap_or(1)),
            Observation::Optional(_) => unused_entries(&mut measured, 1),
            Observation::Applied(_) => unused_entries(&mut applied, 1),
        };
        // Each entry of an output is a sensor. Other signals can only be observed whole.
        let is_sensor = task.plant.outputs.iter().any(|output| output.port.name.text == port.name.text);
        if unused.iter().all(|name| ignored.contains(name)) || !(is_sensor || unused.len() == port.size) {
            continue;
        }
        let is_filtered = task.has(Feature::OutputFeedback)
            && method != "hinf"
            && (is_sensor || signal.is_some_and(|signal| signal.role.is_state()));
        let help = match is_filtered {
            _ if matches!(observation, Observation::Applied(_)) => format!("in this model `{method}` neither records its input nor predicts with it; leave it out, or for a bumpless handover weigh or limit `delta({})`", port.name.text),
            _ if task.has(Feature::GivenLaw) => "use it in the law, or leave it out".to_owned(),
            true => "a filter trusts its model of a state that no noise drives, and takes an unmeasured `disturbance` as zero; add a `noise` to the equations of the states that this reads".to_owned(),
            false => format!("`{method}` has no use for it in this model; leave it out, or see from `ctlc explain` which other methods take the model"),
        };
        let reply = if task.controller.is_estimator { "estimate" } else { "input" };
        let message = format!(
            "the {} ignores {}: no {reply} ever depends on that",
            task.controller.keyword(),
            wording::names(unused)
        );
        warnings.push(Diagnostic::new(Code::Method, port.name.span, message).help(help));
    }
    warnings
}

fn ignored_references(task: &Task, program: &Program) -> Result<Vec<Diagnostic>> {
    if !task.has(Feature::Reference)
        || task.has(Feature::Track)
        || task.has(Feature::Unknown)
        || task.period().is_none()
        || !program.is_steadily_linear()
    {
        return Ok(Vec::new());
    }
    let point = task.operating_point();
    let cost = task.stage_cost(&point)?;
    let Some(rest) = equilibrium(task, program, &point, &Matrix::identity(cost.weight.rows()))? else {
        return Ok(Vec::new());
    };
    let slots = task.exogenous_slots();
    let standing = task
        .tape(&[task.stage_term()?.value])
        .hessian(&point, &slots)
        .map_err(crate::front::model::no_derivative)?
        * 0.5;
    let saving = |j: usize| {
        let signals = rest.values.column_range(j..j + 1);
        let change = signals.t() * (&cost.weight * &signals + cost.slope.column_range(j + 1..j + 2) * 2.0);
        -change[(0, 0)] / standing[(j, j)]
    };
    let columns = |observed: &Observed| {
        let own = observed.given.iter().flat_map(|given| given.slots.clone());
        own.filter_map(|slot| slots.iter().position(|&other| other == slot))
            .filter(|&j| standing[(j, j)] > 0.0)
            .collect()
    };
    let references: Vec<(&Observed, Vec<usize>)> = task
        .measurements()
        .filter(|observed| observed.is_reference())
        .map(|observed| (observed, columns(observed)))
        .collect();
    let is_ignored =
        |columns: &[usize]| !columns.is_empty() && columns.iter().all(|&j| saving(j).abs() < IGNORED);
    // Beside a previewed position, a previewed speed does its work on the way.
    let is_any_followed = references.iter().any(|(_, columns)| !is_ignored(columns));
    let ignored = references.iter().filter(|(observed, columns)| {
        is_ignored(columns) && !(is_any_followed && observed.preview().is_some())
    });
    ignored.map(|(observed, _)| reference_warning(task, observed, &cost)).collect()
}

fn reference_warning(task: &Task, reference: &Observed, cost: &Quadratic) -> Result<Diagnostic> {
    let drift: Matrix = task.plant.time.drift(&task.dynamics(&task.operating_point())?.state);
    // An integrator that is weighed against zero must stop, and so must whatever feeds it.
    let is_anchor = |&(i, _): &(usize, String)| {
        drift.column_range(i..i + 1).is_zero()
            && cost.weight[(i, i)] > 0.0
            && cost.slope.row_range(i..i + 1).is_zero()
    };
    let anchors: Vec<String> = task
        .plant
        .entry_names(Role::is_state)
        .into_iter()
        .enumerate()
        .filter(is_anchor)
        .map(|(_, name)| name)
        .collect();
    let help = match anchors.is_empty() {
        true => "weigh the error more against the inputs, or add `track`; a rate cannot differ from zero while its integral is held".to_owned(),
        false => format!("the cost holds {} in place, however small the weight; remove that weight", wording::names(anchors)),
    };
    let name = &reference.port.name;
    let message = format!(
        "the controller does not follow `{}`: at rest, the error is as large as without it",
        name.text
    );
    Ok(Diagnostic::new(Code::Method, name.span, message).label(cost.span, "under this cost").help(help))
}
