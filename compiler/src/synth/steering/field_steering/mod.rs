//! Covariance steering through a Gaussian random field (Ridderhof and Tsiotras).
//! See docs/methods/field_steering.md.

mod certificate;
mod path;
mod program;
mod search;
mod socp;

use ctl_dsl::{Code, Diagnostic};

use super::convexify::{MOST_ROUNDS, Search};
use super::mission::{Mission, convex_risk};
use crate::front::expr::Tape;
use crate::front::model::{Feature, Role, Task};
use crate::problem::refusals::{cannot_honour, needs_continuous_time};
use crate::synth::{Design, Figure, Method, Options, Progress, Synthesis};
use crate::tamper::tamper;
use crate::wording::number;
use crate::{Result, capacity, certify};
use search::Attempt;

pub const METHOD: Method = Method {
    name: "field_steering",
    needs: "a finite mission in a random field",
    solves: "a sequence of SOCPs along a path",
    guarantees: "the goals for the linearised path, checked by simulation",
    honours: &[
        Feature::ContinuousTime,
        Feature::Field,
        Feature::Disturbed,
        Feature::MultiplicativeNoise,
        Feature::TimeVarying,
        Feature::StageCost,
        Feature::Terminal,
        Feature::Horizon,
        Feature::ListedTimes,
        Feature::Chance,
        Feature::Always,
        Feature::Final,
        Feature::Variance,
        Feature::Quantile,
    ],
    options: &["iterations", "floor", "trust"],
    extras: &[],
    fit,
};

/// Tried in turn, unless the model gives one.
const FLOORS: [f64; 5] = [1e-6, 1e-3, 0.03, 0.3, 1.0];

struct Flight<'a> {
    mission: Mission<'a>,
    trusts: Vec<Trust>,
    most_rounds: usize,
}

/// How far one round may move some terms: at each step if they have an input, and otherwise at the end.
struct Trust {
    terms: Tape,
    has_input: bool,
    radius: f64,
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    refuse_misfits(&task)?;
    let mission = Mission::new(task, METHOD.name)?;
    let (steps, span) = (mission.steps, task.controller.horizon.map_or(task.span(), |horizon| horizon.span));
    capacity::FEEDBACK.admit(mission.states * mission.inputs * steps * (steps + 1) / 2, span)?;
    task.plant
        .fields
        .iter()
        .try_for_each(|field| capacity::FIELD_NODES.admit(steps * field.readings.len(), span))?;
    let trust = |(terms, radius): (Vec<_>, f64)| {
        let terms = task.tape(&terms);
        Trust { has_input: terms.reads(&task.plant.slots(Role::is_input)).is_some(), terms, radius }
    };
    let flight = Flight {
        mission,
        trusts: options.radii("trust")?.into_iter().map(trust).collect(),
        most_rounds: options.count("iterations", MOST_ROUNDS)?.unwrap_or(30),
    };
    let floor = options.number("floor", "a number that is at least 0", |floor| floor >= 0.0)?;
    Ok(Box::new(move |progress| {
        first_certified(&flight, floor.as_ref().map_or(&FLOORS, std::slice::from_ref), progress)
    }))
}

fn refuse_misfits(task: &Task) -> Result<()> {
    let refusal = |span, what: &str, help: &str| Err(cannot_honour(METHOD.name, span, what, help));
    let controller = task.controller;
    let is_exact = |goal: &crate::front::model::Goal| {
        matches!(goal, crate::front::model::Goal::Covariance { is_exact: true, .. })
    };
    needs_continuous_time(task, METHOD.name)?;
    if let Some(linearize) = &controller.linearize {
        return refusal(linearize.span, "`linearize`", "remove it: the plant is linearised along its path");
    } else if let Some(condition) = controller.finals.iter().find(|condition| is_exact(&condition.goal)) {
        return refusal(condition.span, "an exact final covariance", "write `<=`");
    }
    match &controller.aims.quantile {
        Some(quantile) => convex_risk(1.0 - quantile.probability, quantile.span),
        None if controller.terminal.is_none() => task.stage_term().map(drop),
        None => Ok(()),
    }
}

fn first_certified(flight: &Flight, floors: &[f64], progress: Progress) -> Result<Design> {
    let mut rejection: Option<Diagnostic> = None;
    for &floor in floors {
        let progress = |stage: &str| progress(&format!("floor {}, {stage}", number(floor)));
        let searched = search::run(flight, floor, &progress)
            .and_then(|search| Ok((search::shortfall(flight, &search)?, search)));
        let designed = match searched {
            // A higher floor adds scatter, so it would fall shorter still.
            Ok((Some(shortfall), _)) => return Err(rejection.unwrap_or(shortfall)),
            searched => searched.and_then(|(_, search)| design(flight, &search, floor, &progress)),
        };
        match designed {
            Ok(design) => return Ok(design),
            // The gains may be to blame, and a higher floor tames them.
            Err(error) if matches!(error.code, Code::Certificate | Code::Limit) => rejection = Some(error),
            Err(error) if error.code == Code::Numerical => rejection = rejection.or(Some(error)),
            Err(error) => return Err(error),
        }
    }
    Err(rejection.expect("there is a floor"))
}

fn design(flight: &Flight, search: &Search<Attempt>, floor: f64, progress: Progress) -> Result<Design> {
    let mission = &flight.mission;
    let Attempt { plan, path, .. } = &search.last.plan;
    let (gains, mut means) = (plan.gains(mission)?, path::follow(mission, &plan.inputs(mission))?);
    tamper("means", &mut means);
    let program = program::emit(mission, &means, &gains)?;

    progress("flying the nonlinear plant");
    let mut claims = certificate::on_the_linearisation(mission, path, plan, &program);
    certify::enforce(&mission.task, &claims)?;
    claims.splice(0..0, certificate::in_flight(mission, plan, &program)?);
    certify::enforce(&mission.task, &claims)?;

    let mut results = vec![("cost", Figure::Number(search.last.cost))];
    results.extend(plan.quantile.map(|quantile| ("quantile", Figure::Number(quantile))));
    results.extend(mission.results(&means, &plan.moments));
    results.extend([
        ("K", Figure::Matrix(gains)),
        ("W", Figure::from(&path.w)),
        ("floor", Figure::Number(floor)),
    ]);
    let mut design = Design { results, claims, warnings: Vec::new(), program: Some(program) };
    search.report(&mission.task, &mut design);
    Ok(design)
}
