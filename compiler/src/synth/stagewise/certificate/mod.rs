//! What is checked of the step that ships: its loop around the plant's own equations, and its plan beside a second solver's.

mod local;
mod rig;
mod runs;
mod second_solver;

use ctl_dsl::{Code, Diagnostic};

use super::Planner;
use super::givens::Source;
use super::step::Front;
use crate::certify::Claim;
use crate::front::model::{Feature, Role};
use crate::program::Program;
use crate::synth::estimators::{consistency::Trial, varying};
use crate::synth::{Design, Figure};
use crate::{Result, wording};
use rig::Bench;

pub fn certify(planner: &Planner, front: &Front, program: &Program, design: &mut Design) -> Result<()> {
    let (model, task) = (&planner.model, &planner.model.task);
    let bench = Bench::new(planner, program, !matches!(front, Front::Linear(_)));
    if !planner.is_mission {
        let slowest = local::stability(&bench, design);
        runs::from_afar(&bench, slowest, design);
        runs::tracking(&bench, slowest, design);
    }
    design.claims.push(second_solver::claim(&bench)?);
    design.claims.extend(runs::input_limits(&bench));
    match front {
        Front::Observed => {}
        Front::Linear(wrapper) => {
            design.results.extend(wrapper.filter.iter().map(|filter| ("L", Figure::from(filter.gain()))));
            design.claims.extend(wrapper.claims());
        }
        Front::Extended(filter) => {
            // Those runs keep each reference at zero.
            if planner.survey.rest.told == model.operating_told() {
                Trial::closed_loop(filter.is_cautious()).judge(task, program, design)?;
            }
            design.claims.extend(varying::integration(filter));
        }
    }

    let hidden = model.givens.entries.iter().filter(|entry| matches!(entry.source, Source::Nominal(_)));
    if let Some((first, _)) =
        task.plant.params().find(|(signal, _)| hidden.clone().any(|entry| signal.slots.contains(&entry.slot)))
    {
        let message = format!(
            "the law is designed for the nominal {}; over the range it is only sampled",
            wording::names(hidden.map(|entry| &entry.name))
        );
        design.warnings.push(
            Diagnostic::new(Code::Method, first.port.name.span, message)
                .help("observe it if it is measured, or judge the loop by scenarios that `set` it"),
        );
    }
    design.claims.extend(assumptions(planner));
    Ok(())
}

fn assumptions(planner: &Planner) -> Vec<Claim> {
    let (model, task) = (&planner.model, &planner.model.task);
    let is_hard_on_state = |limit| model.is_on_the_plant(limit) && limit.is_hard();
    let on_states = model.limits.rows.iter().any(is_hard_on_state);
    let is_disturbed = task.plant.with_role(|role| role.is_noise() || role.is_disturbance()).next().is_some();
    let is_tuned = model.givens.has(|source| matches!(source, Source::Setting(_)));
    let is_counted = model.givens.has(|source| *source == Source::Time);
    let drifting = Vec::from_iter(planner.survey.rest.drifting.iter().copied());
    let drift = format!(
        "{} may drift, as no cost or other state depends on that; the other claims are about the rest of the loop",
        task.plant.describe_states(drifting.clone())
    );
    [
        (task.has(Feature::ObservedParam), "the observed params keep within their ranges, and change slowly: stability is checked for each value held, which a quick change can undo"),
        (is_tuned, "the tunables are changed seldom: stability is checked for each value held"),
        (task.plant.with_role(|role| matches!(role, Role::Mode(_))).next().is_some(), "the mode changes seldom: each plan takes the present one to last, and stability is checked in each by itself"),
        (is_counted, "`t` is the period times the steps accepted since power-on, which the controller's number type counts exactly"),
        (!model.is_linear(), "the plan stays near a good local optimum: Gauss–Newton steps find no other, and far from the target nothing is proved"),
        (!model.limits.rows.is_empty(), "the horizon is long enough: there is no terminal set, so neither later feasibility nor stability under active limits is proved"),
        (on_states && !model.is_linear(), "the limits on the state hold for the linearisation about the last plan, so the plant may pass them by what that misses"),
        (on_states && is_disturbed, "noise is at its mean and unmeasured disturbances are as the controller takes them: the state limits hold for that prediction only"),
        (on_states && task.has_filter(), "the estimate is the state: the state limits hold for the estimate only"),
        (on_states && model.rule.is_some(), "the state limits matter at the sampling instants only"),
        (!drifting.is_empty(), &drift),
    ]
    .into_iter()
    .filter(|(applies, _)| *applies)
    .map(|(_, text)| Claim::assumed(text))
    .collect()
}
