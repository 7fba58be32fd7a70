//! Chance-constrained covariance steering with output feedback (Pilipovsky and Tsiotras).
//! See docs/methods/covariance_steering.md.

mod course;
mod optional;
mod program;
mod reach;
mod reference;
mod sdp;
mod search;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::convexify::MOST_ROUNDS;
use super::mission::Mission;
use crate::certify::{Claim, Guarantee};
use crate::front::model::{Feature, Spread, Task};
use crate::synth::{Design, Figure, Method, Options, Progress, Synthesis};
use crate::{Result, capacity};

use course::Course;

pub const METHOD: Method = Method {
    name: "covariance_steering",
    needs: "a finite mission with `final` conditions, and normal noise",
    solves: "a sequence of SDPs",
    guarantees: "the final mean and covariance, and the probabilities",
    honours: &[
        Feature::Disturbed,
        Feature::OutputFeedback,
        Feature::OptionalReading,
        Feature::Gate,
        Feature::TimeVarying,
        Feature::StageCost,
        Feature::Terminal,
        Feature::Horizon,
        Feature::Chance,
        Feature::Always,
        Feature::Final,
        Feature::Estimate,
        Feature::Variance,
    ],
    options: &["iterations", "tolerance"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let most_rounds = options.count("iterations", MOST_ROUNDS)?.unwrap_or(50);
    let tolerance = options.fraction("tolerance")?.unwrap_or(1e-6);

    task.stage_term()?;
    let mission = Mission::new(task, METHOD.name)?;
    needs_normal_laws(&task)?;
    // Each step has a dense block with a row for each distinct entry of z's covariance.
    let block = (mission.slots.len() * (mission.slots.len() + 1) / 2) as f64;
    let horizon = task.controller.horizon.map_or(task.span(), |horizon| horizon.span);
    capacity::MISSION_WORK.admit((mission.steps as f64 * block.powi(3) / 1e6).ceil() as usize, horizon)?;
    let course = Course::new(mission)?;
    Ok(Box::new(move |progress| design(&course, most_rounds, tolerance, progress)))
}

/// Means and covariances are right for any law, but a probability is not.
fn needs_normal_laws(task: &Task) -> Result<()> {
    let used = task.tape(&task.all_terms());
    let mut noises =
        task.plant.noises().filter(|(signal, _)| used.reads(&Vec::from_iter(signal.slots.clone())).is_some());
    let noise = noises
        .find(|(_, noise)| !matches!(noise.spread, Spread::Normal))
        .map(|(signal, _)| &signal.port.name);
    let start = task.controller.initial.iter().find(|start| !start.is_normal).map(|start| &start.name);
    match noise.or(start).zip(task.controller.aims.requirements.first()) {
        None => Ok(()),
        Some((name, requirement)) => Err(Diagnostic::new(
            Code::Method,
            name.span,
            "`covariance_steering` keeps a chance constraint only under normal laws",
        )
        .label(requirement.span, "this constraint")
        .help(format!("give `{}` a `normal` law, or leave the constraint out", name.text))),
    }
}

fn design(course: &Course, most_rounds: usize, tolerance: f64, progress: Progress) -> Result<Design> {
    let Course { mission, stages, sensors, .. } = course;
    let search = search::run(course, most_rounds, tolerance, progress)?;
    let (plan, cost) = (&search.last.plan, search.last.cost);
    let mut program = program::emit(course, plan, None)?;

    let flown = program::fly(course, &program);
    let mut claims = mission.claims(stages, &flown, 0.0);
    let (allowed, size) = (
        mission.task.controller.precision.pick(1e-6, 1e-3),
        cost.abs() + course.cost_sizes(plan).iter().sum::<f64>(),
    );
    claims.push(Claim::proved(
        format!("the emitted controller has the expected `cost`, within {allowed:.0e} of it"),
        allowed - (course.cost(&flown) - cost).abs() / size.max(f64::MIN_POSITIVE),
    ));
    if mission.task.has(Feature::OptionalReading) {
        claims = claims.into_iter().map(|claim| claim.of(Guarantee::Limits)).collect();
        let tabled =
            std::mem::replace(&mut program, program::emit(course, plan, Some(&optional::recursion(course)))?);
        claims.push(optional::agreement(course, &tabled, &program));
    }

    let each = |matrices: &mut dyn Iterator<Item = Matrix>| Figure::per_step(matrices.map(Figure::Matrix));
    let inputs = mission.states..mission.slots.len();
    let mut input_covariances = plan.moments[..mission.steps]
        .iter()
        .map(|moments| moments.covariance.block(inputs.clone(), inputs.clone()));
    let mut results = vec![("cost", Figure::Number(cost)), ("K", each(&mut plan.gains.iter().cloned()))];
    results.extend(mission.results(&plan.means(), &plan.moments));
    results.extend([
        ("input_cov", each(&mut input_covariances)),
        ("L", each(&mut sensors.iter().map(|sensor| sensor.gain.clone()))),
        ("error_cov", each(&mut sensors.iter().map(|sensor| sensor.error.clone()))),
    ]);
    let mut design = Design { results, claims, warnings: Vec::new(), program: Some(program) };
    search.report(&mission.task, &mut design);
    Ok(design)
}
