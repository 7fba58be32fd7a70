//! Chance constraints under output feedback and noise of any law (Farina, Giulioni, Magni and Scattolini, 2015).
//! See docs/methods/output_stochastic_mpc.md.

mod constant;
mod errors;
mod indirect;
mod program;
mod replanning;
mod varying;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::{Matrix, Time};

use super::chance::ChancePlant;
use super::parametric::evaluate;
use super::terminal_set::{Condition, TerminalSet};
use crate::Result;
use crate::certify::Claim;
use crate::front::model::{Feature, Placed, Task};
use crate::lower::estimator::Filter;
use crate::lower::{Pass, passes};
use crate::problem::refusals::needs_f64;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;
use errors::Errors;
use program::Planner;

pub const METHOD: Method = Method {
    name: "output_stochastic_mpc",
    needs: "`prob` and a horizon; outputs may be noisy",
    solves: "a QP or an SDP at each step",
    guarantees: "each probability given the first state's law, unless plans restart",
    honours: &[
        Feature::Disturbed,
        Feature::StageCost,
        Feature::EconomicCost,
        Feature::Horizon,
        Feature::FinalLimit,
        Feature::FinalInvariant,
        Feature::Limit,
        Feature::Chance,
        Feature::OutputFeedback,
        Feature::OptionalReading,
        Feature::Gate,
        Feature::ContinuousTime,
        Feature::SoftLimit,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Preview,
        Feature::Delta,
        Feature::Track,
        Feature::Delay,
        Feature::DeadTime,
    ],
    options: &["gains", "restart", "gain", "inflation", "feedback", "offset_time"],
    extras: &[],
    fit,
};

struct Settings {
    is_varying: bool,
    restarts: bool,
    gain: Option<Placed<Matrix>>,
    inflation: Option<Placed<f64>>,
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    fit_variant(task, options, false)
}

/// As with `feedback = indirect`.
pub fn fit_indirect(task: Task<'_>) -> Result<Synthesis<'_>> {
    fit_variant(task, &Options::NONE, true)
}

fn fit_variant<'a>(task: Task<'a>, options: &Options, must_be_indirect: bool) -> Result<Synthesis<'a>> {
    let task = Task { is_designed_as_sampled: task.plant.time == Time::Continuous, ..task };
    let plant = ChancePlant::new(task, options, METHOD.name)?;
    let leads = replanning::leads(&plant, options)?;
    let is_indirect = leads.is_none() && (must_be_indirect || is_indirect(&plant, options)?);
    let inflation = options.number("inflation", "a number, at least 1", |factor| factor >= 1.0)?;
    let settings = Settings {
        is_varying: options.word("gains", &[("constant", false), ("varying", true)])?,
        restarts: options.word("restart", &[("never", false), ("cheaper", true)])?,
        gain: options.matrix("gain", plant.rest_input.rows(), plant.rest_state.rows())?,
        inflation: options.placed("inflation", inflation),
    };
    for row in plant.rows.iter().filter(|row| row.risk.is_none()) {
        if plant.reads_the_plant(row) {
            return Err(row.refusal(
                METHOD.name,
                "a hard limit on a state",
                "write `require prob(...) >= 0.99;`",
            ));
        } else if settings.is_varying {
            return Err(row.refusal(
                METHOD.name,
                "a hard limit under `gains = varying`",
                "make it a chance constraint, or use constant gains",
            ));
        }
    }
    if settings.is_varying {
        needs_f64(&task, "or `gains = constant`")?;
    }
    if task.has_filter() && task.initial_state().is_none() {
        return Err(Diagnostic::new(
            Code::Method,
            task.span(),
            "`output_stochastic_mpc` needs a law for the first state, since it is not observed",
        )
        .help("add one, as in `initial x ~ normal(0, 0.1);`"));
    }
    Ok(Box::new(move |_| match leads {
        Some(leads) => replanning::design(plant, leads, settings.gain.as_ref()),
        None if is_indirect => indirect::design(plant, settings.gain.as_ref()),
        None => design(plant, &settings),
    }))
}

/// The other variants regulate to one equilibrium, and keep nothing of the past.
fn is_indirect(plant: &ChancePlant, options: &Options) -> Result<bool> {
    let asked = options.word("feedback", &[("direct", false), ("indirect", true)])?;
    let direct_option = ["gains", "restart", "inflation"].into_iter().find_map(|name| options.place(name));
    let direct_option = direct_option.or(options.place("feedback").filter(|_| !asked));
    let Some(span) = direct_option else { return Ok(asked || !plant.is_plain) };
    match passes(&plant.task).into_iter().find(|pass| !matches!(pass, Pass::Linearise | Pass::Sample | Pass::Estimator | Pass::Handover)) {
        None if !asked && plant.economy.is_none() && plant.finals.is_empty() && !plant.task.needs_varying_filter() => Ok(false),
        _ => Err(Diagnostic::new(Code::Method, span, "this option is for `feedback = direct`, which only regulates").help(
            "remove it; indirect feedback takes economic costs, `final` limits, references, measured disturbances, `delta`, `prefer`, dead time and `optional` readings",
        )),
    }
}

fn design(mut plant: ChancePlant, settings: &Settings) -> Result<Design> {
    let lqr = plant.settle()?;
    let filter = plant.regulator.lowered.wrapper(&lqr.k)?.filter;
    let mut errors = Errors::new(&plant, &lqr, settings.gain.as_ref(), filter.as_ref())?;
    tamper("K", [&mut errors.k]);

    let schedule = settings.is_varying.then(|| varying::Schedule::new(&errors)).transpose()?;
    let (inflation, mut bound) = match &schedule {
        Some(schedule) => schedule.bound(&errors, settings.inflation)?,
        None => constant::bound(&errors, settings.inflation)?,
    };
    tamper("bound", [&mut bound]);
    tamper("P", [&mut errors.terminal_weight]);
    tamper("loop", [&mut errors.phi]);
    within(&errors, schedule.as_ref(), inflation, &bound, settings.restarts).or_else(|refusal| {
        let Some(schedule) = schedule.as_ref().filter(|_| settings.inflation.is_none()) else {
            return Err(refusal);
        };
        let wider = schedule.widened(&errors, &bound);
        wider
            .and_then(|bound| within(&errors, Some(schedule), inflation, &bound, settings.restarts))
            .or(Err(refusal))
    })
}

/// The design whose covariance ends within `bound`.
fn within(
    errors: &Errors,
    schedule: Option<&varying::Schedule>,
    inflation: f64,
    bound: &Matrix,
    restarts: bool,
) -> Result<Design> {
    let (plant, task, filter) = (errors.plant, errors.plant.task, errors.filter);
    let backoffs: Vec<f64> = plant.rows.iter().map(|row| errors.backoff(row, bound)).collect();
    let conditions = plant
        .rows
        .iter()
        .zip(plant.tightened(&backoffs)?)
        .map(|(row, margin)| Condition::constant(row.under(&errors.k), margin));
    let terminal =
        TerminalSet::new(&task, &plant.equation.closed_loop(&errors.k), &conditions.collect::<Vec<_>>())?;
    let planner: Box<dyn Planner> = match schedule {
        Some(schedule) => Box::new(varying::Varying::new(errors, schedule, bound, &backoffs, &terminal)?),
        None => Box::new(constant::Constant::new(errors, bound, &terminal)?),
    };

    let mut results = vec![("K", Figure::from(&errors.k))];
    results.extend(filter.map(|filter| ("L", Figure::from(&filter.predictor_gain()))));
    results.extend([
        ("S", Figure::from(&errors.mean_weight())),
        ("inflation", Figure::Number(inflation)),
        ("backoff", Figure::Vector(backoffs)),
    ]);
    let mut claims = errors.claims(bound);
    claims.extend(filter.into_iter().flat_map(Filter::claims).chain([terminal.claim.clone()]));
    if let Some((mean, _)) = plant.start() {
        let first = evaluate(&task, |builder| {
            let mean = builder.constant("mean", mean.as_slice());
            let spread = builder.constant("spread", planner.first_spread().as_slice());
            let deviation = builder.constant("deviation", &vec![0.0; builder.size(mean)]);
            let plan = planner.plan(builder, mean, spread, deviation, false);
            builder.stack("first", &[plan.cost, plan.input])
        })?;
        let first = first.ok_or_else(|| plant.unplanned_start())?;
        let input = first.row_range(1..first.rows()) + &plant.rest_input;
        results.extend([("cost", Figure::Number(first[(0, 0)])), ("first_input", Figure::column(&input))]);
        claims.push(Claim::assumed(
            "the plant starts as `initial` says; the first step then has a plan, and so has every later one",
        ));
    } else {
        claims.push(Claim::assumed("the first step has a plan; then every later one has"));
    }
    claims.push(errors.probability(bound, restarts));
    let program = program::build(errors, &*planner, restarts)?;
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}
