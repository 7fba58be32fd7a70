//! Holds the step program against an interior-point solver on the problem as the model states it.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_runtime::Status;

use super::Planner;
use super::reference::{Reference, Verdict};
use crate::Result;
use crate::certify::{Claim, greatest};
use crate::front::model::LinearLimit;
use crate::program::{Builder, Indices, Vector, interpreter};
use crate::synth::Design;
use crate::synth::mpc::samples::{self, ABSURD, Subject};
use crate::synth::mpc::solver::Qp;

/// At absurd states, a solver of many variables is cut short after about this many products. That is one more way to fail.
const MOST_WORK: usize = 400_000_000;

pub fn compare_with_second_solver(planner: &Planner, design: &mut Design) -> Result<()> {
    let task = &planner.regulator.task;
    let precision = task.controller.precision;
    let Planner { regulator, stages, condensed, .. } = planner;
    let samples = samples::parameters(&Subject {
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
    let replies = replies(planner, &planner.qp, &samples)?;

    let tolerance = precision.pick(1e-6, 1e-3);
    let roots = planner.regulator.cost().weight.root().zip(planner.terminal.p.root());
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
        "at {} states, the input is within {tolerance:e} of the optimum that a second solver finds",
        errors.len()
    );
    let margin = if errors.is_empty() { f64::NAN } else { tolerance - greatest(errors) };
    design.claims.push(Claim::proved(text, margin).sampled().remedy(task.span(), help));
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

/// Of the law, called with one parameter after another.
fn replies(planner: &Planner, qp: &Qp, parameters: &[Matrix]) -> Result<Vec<(Status, Vec<f64>)>> {
    let mut builder =
        Builder::observing(&planner.regulator.task, planner.regulator.problem().parameter_size());
    let input = planner.law(&mut builder, Vector::OBSERVED, qp);
    let program = builder.finish(input)?;
    let mut machine = interpreter(&program);
    let step = |parameter: &Matrix| {
        let mut input = Vec::new();
        (machine.step(parameter.as_slice(), Some(Indices::default()), &mut input), input)
    };
    Ok(parameters.iter().map(step).collect())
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
