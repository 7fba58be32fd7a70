//! An estimator that carries its covariance.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Time;
use ctl_numerics::riccati::{Equation, Solution};

use super::consistency::Trial;
use super::{applied_inputs, assumptions};
use crate::Result;
use crate::certify::{self, Claim};
use crate::front::model::{Feature, Task};
use crate::lower::recursive::Recursive;
use crate::problem::unsolvable::Culprit;
use crate::program::Builder;
use crate::synth::{Design, Figure};
use crate::tamper::tamper;

/// `obeys_linearize` says whether a `linearize` makes the model linear, or only names a point.
pub fn design(task: &Task, filter: &Recursive, obeys_linearize: bool) -> Result<Design> {
    let mut builder = Builder::new(task);
    builder.set_safe_input(&filter.first_estimate());
    let input = applied_inputs(task, &mut builder);
    let estimate = filter.step(&mut builder, input, input).estimate;
    builder.hold_when_rejecting(estimate);
    let program = builder.finish(estimate)?;

    let mut design =
        Design { results: results(filter), claims: Vec::new(), warnings: Vec::new(), program: None };
    let is_linear = task.curved_term().is_none();
    if let [(dual, steady)] = &filter.linearisations[..]
        && (is_linear || obeys_linearize && task.controller.linearize.is_some())
        && !task.has(Feature::ObservedParam)
    {
        limit(task, dual, steady.as_ref(), &mut design);
    }
    let is_exact = is_linear
        && filter.hypotheses() == 1
        && filter.steps.is_none()
        && (task.plant.period.is_some() || task.plant.mode().is_none());
    let trial = filter
        .input_slopes()
        .into_iter()
        .zip(&filter.linearisations)
        .map(|(b, (dual, _))| Trial::open_loop(task, dual, &b));
    let trial = trial.reduce(Trial::gentler).expect("there is a mode");
    Trial { is_exact, is_cautious: filter.is_cautious(), ..trial }.judge(task, &program, &mut design)?;
    design.claims.extend(integration(filter));
    design.claims.extend(assumptions(task));
    if obeys_linearize {
        design.claims.extend(certify::assumptions(task));
    }
    Ok(Design { program: Some(program), ..design })
}

pub fn results(filter: &Recursive) -> Vec<(&'static str, Figure)> {
    Vec::from_iter(filter.steps.map(|steps| ("steps", Figure::Count(steps))))
}

pub fn integration(filter: &Recursive) -> Option<Claim> {
    filter.steps.map(|steps| {
        let steps = crate::wording::count(steps, "Runge–Kutta step follows", "Runge–Kutta steps follow");
        Claim::assumed(format!("{steps} the plant through a period, also far from where it starts"))
    })
}

/// What becomes of the covariance of a plant whose matrices never change.
fn limit(task: &Task, dual: &Equation, steady: Option<&Solution>, design: &mut Design) {
    if let Some(Solution { p, k }) = steady {
        let seen = dual.b.t() * p;
        let corrected = dual.curvature(p).solve(&seen).map(|gain| (p - seen.t() * gain).symmetric());
        design.results.extend(corrected.map(|covariance| ("error_covariance", Figure::Matrix(covariance))));
        let mut k = k.clone();
        tamper("L", [&mut k]);
        let proviso = if task.has(Feature::OptionalReading) { " while every reading comes" } else { "" };
        let text =
            format!("the error is stable under the steady gain, so the covariance stays bounded{proviso}");
        design.claims.push(certify::stability(&text, Time::Discrete, &[dual.closed_loop(&k)]));
    } else if let Some(culprit) = Culprit::unstable(task, Time::Discrete, &dual.a, &dual.b) {
        let help = "the error of those states never shrinks, and grows with any noise; observe an output that depends on them";
        let warning = culprit.refusal(task, "the plant is not detectable: nothing observed sees", help);
        design.warnings.push(Diagnostic { code: Code::Structure, ..warning });
    }
}
