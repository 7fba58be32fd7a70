//! Holds the step program against an interior-point solver on the problem as the model states it.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_runtime::Status;

use super::Planner;
use super::reference::{Reference, Verdict};
use crate::Result;
use crate::certify::{Claim, greatest};
use crate::front::model::LinearLimit;
use crate::program::{Builder, Indices, Program, Vector, interpreter};
use crate::synth::Design;
use crate::synth::mpc::samples::{self, ABSURD, Subject};
use crate::synth::mpc::solver::Qp;

/// At absurd states, a solver of many variables is cut short after about this many products. That is one more way to fail.
const MOST_WORK: usize = 400_000_000;
/// The steps for which a sample's loop is followed, unless the problem is large.
const FOLLOWED: usize = 100;

pub fn compare_with_second_solver(planner: &Planner, design: &mut Design) -> Result<()> {
    let task = &planner.regulator.task;
    let precision = task.controller.precision;
    let Planner { regulator, stages, condensed, .. } = planner;
    let mut samples = samples::parameters(&Subject {
        lowered: &regulator.lowered,
        plant: regulator.problem().plant(),
        variables: condensed.variables,
        rows: &condensed.rows,
        sizes: &condensed.sizes,
        terms: &condensed.terms,
        p: &stages[0].before.p,
        k: &stages[0].k,
        curvature: &stages[0].curvature,
        is_infeasible: &|parameter| planner.qp.is_infeasible(parameter),
    })?;
    if let Some(economy) = &planner.economy {
        samples.iter_mut().for_each(|sample| *sample = economy.with_positive_weights(regulator, sample));
    }
    let replies = replies(planner, &planner.qp, &samples)?;

    let tolerance = precision.pick(1e-6, 1e-3);
    let roots = planner.stage_cost().weight.root().zip(planner.terminal.p.root());
    let roots = roots.map(|(stage, terminal)| [stage.t(), terminal.t()]);
    let mut errors = Vec::new();
    let mut missed = 0;
    for (sample, (status, input)) in samples.iter().zip(&replies) {
        let reference = roots.as_ref().and_then(|roots| Reference::new(planner, roots, sample));
        let verdict = reference.map(|reference| reference.judge(*status, input, tolerance));
        match verdict {
            Some(Verdict::Error(error)) => errors.push(error),
            Some(Verdict::Missed) => missed += 1,
            Some(Verdict::Undecided) | None => {}
        }
    }
    let help = precision.pick(
        "shorten the horizon if the plant is unstable, or bring the cost's weights nearer to each other",
        "use `precision f64`, or a shorter horizon",
    );
    let text = format!(
        "at {} states, the input is within {tolerance:e} of {} that a second solver finds",
        errors.len(),
        if planner.economy.is_some() { "one with the least cost" } else { "the optimum" }
    );
    let margin = if errors.is_empty() { f64::NAN } else { tolerance - greatest(errors) };
    design.claims.push(Claim::proved(text, margin).sampled().remedy(task.span(), help));
    design.warnings.extend(lost_starts(planner, &samples, &replies)?);
    if planner.limits.iter().any(LinearLimit::is_fixed) {
        let inputs = replies.into_iter().chain(absurd_replies(planner, &samples)?).map(|(_, input)| input);
        design.claims.push(planner.guard.fixed.claim(&inputs.collect::<Vec<_>>()));
    }
    if missed > 0 {
        let message = format!(
            "at {missed} of {} sampled states a plan exists, but rounding stops the solver, and the step reports a failure",
            samples.len()
        );
        design.warnings.push(Diagnostic::new(Code::Numerical, task.span(), message).help(help));
    }
    Ok(())
}

/// The law by itself, which observes its parameter.
fn law(planner: &Planner, qp: &Qp) -> Result<Program> {
    let mut builder =
        Builder::observing(&planner.regulator.task, planner.regulator.problem().parameter_size());
    let input = planner.law(&mut builder, Vector::OBSERVED, qp);
    builder.finish(input)
}

/// Of the law, called with one parameter after another.
fn replies(planner: &Planner, qp: &Qp, parameters: &[Matrix]) -> Result<Vec<(Status, Vec<f64>)>> {
    let program = law(planner, qp)?;
    let mut machine = interpreter(&program);
    let step = |parameter: &Matrix| {
        let mut input = Vec::new();
        (machine.step(parameter.as_slice(), Some(Indices::default()), &mut input), input)
    };
    Ok(parameters.iter().map(step).collect())
}

/// Follows the plant as it is predicted from each sample that has a plan, and warns if one comes to a state without.
fn lost_starts(
    planner: &Planner,
    samples: &[Matrix],
    replies: &[(Status, Vec<f64>)],
) -> Result<Option<Diagnostic>> {
    let (regulator, problem) = (&planner.regulator, planner.regulator.problem());
    let (controller, states) = (regulator.task.controller, problem.states.len());
    let on_the_plant = |limit: &LinearLimit| limit.weight.is_none() && limit.has_state() && !limit.moves();
    let Some(horizon) = controller.horizon.filter(|_| controller.final_invariant.is_none()) else {
        return Ok(None);
    };
    if !planner.limits.iter().any(on_the_plant) {
        return Ok(None);
    }
    let tables = &planner.qp.tables;
    let steps = FOLLOWED.min(MOST_WORK / FOLLOWED / (1 + tables.sizes.variables * tables.rows.len()));
    let (program, moved_on) = (law(planner, &planner.qp)?, problem.exogenous.moved_on());
    let (mut machine, mut input) = (interpreter(&program), Vec::new());
    let mut is_lost = |start: &Matrix| {
        let (mut state, mut given) = (start.row_range(0..states), start.row_range(states..start.rows()));
        machine.reset();
        (0..steps).any(|_| {
            let status = machine.step(state.above(&given).as_slice(), Some(Indices::default()), &mut input);
            state = &regulator.equation.a * &state
                + &regulator.equation.b * (Matrix::column(&input) - &problem.operating_input)
                + &regulator.drift * regulator.forcing_at(0) * Matrix::scalar(1.0).above(&given);
            given = &moved_on * &given;
            status == Status::Infeasible
        })
    };
    let planned = samples.iter().zip(replies).filter(|(_, (status, _))| *status == Status::Optimal);
    let lost = planned.clone().filter(|(start, _)| is_lost(start)).count();
    let message = format!(
        "from {lost} of {} sampled states that have a plan, the loop comes to a state that has none, even without noise",
        planned.count()
    );
    let help = "the plan does not look far enough ahead; `final invariant;` rules that out, and a longer horizon makes it rarer";
    Ok((lost > 0).then(|| Diagnostic::new(Code::Method, horizon.span, message).help(help)))
}

fn absurd_replies(planner: &Planner, samples: &[Matrix]) -> Result<Vec<(Status, Vec<f64>)>> {
    let mut qp = planner.qp.clone();
    let tables = &mut qp.tables;
    let affordable = MOST_WORK / (1 + tables.sizes.variables * tables.rows.len());
    tables.sizes.iterations = tables.sizes.iterations.min(affordable as u32);
    let parameters: Vec<Matrix> =
        samples.iter().flat_map(|sample| ABSURD.map(|factor| sample * factor)).collect();
    replies(planner, &qp, &parameters)
}
