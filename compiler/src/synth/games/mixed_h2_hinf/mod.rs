//! The least bound on the H2 cost among the gains that meet an H∞ bound (Cui and Molu).
//! See docs/methods/mixed_h2_hinf.md.

mod game;
mod records;
mod sampled;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::Solution;
use ctl_numerics::{Matrix, Time, lyapunov};

use crate::Result;
use crate::certify::{self, Claim};
use crate::front::model::{Feature, Placed, Point, Role, Task};
use crate::lower::Lowered;
use crate::lower::feedback::linear_law;
use crate::lower::identify::estimate::about_the_estimate;
use crate::problem::refusals::{needs, needs_continuous_time};
use crate::problem::unsolvable::needs_input_weight;
use crate::program::Program;
use crate::synth::data::unknowns::{generic_values, nothing_to_estimate};
use crate::synth::lmi::gain_goal::Goal;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::tamper::tamper;
use crate::wording::number;
use game::{Game, Loops};
use records::Records;

pub const METHOD: Method = Method {
    name: "mixed_h2_hinf",
    needs: "continuous time, the state observed, a cost and a bound on a `gain`",
    solves: "a game Riccati equation, from a model or a log",
    guarantees: "a stable loop below that gain, and a bound on the cost",
    honours: &[
        Feature::ContinuousTime,
        Feature::Disturbed,
        Feature::StageCost,
        Feature::Gain,
        Feature::Unknown,
        Feature::Data,
        Feature::MeasuredDisturbance,
        Feature::Reference,
        Feature::Delta,
        Feature::Track,
        Feature::DeadTime,
    ],
    options: &["initial_gain", "estimator", "tolerance", "iterations", "offset_time"],
    extras: &[],
    fit,
};

struct Settings {
    initial_gain: Option<Placed<Matrix>>,
    is_quadratic: bool,
    loops: Loops,
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    needs_continuous_time(&task, METHOD.name)?;
    let goal = Goal::of(&task, METHOD.name)?.filter(|goal| goal.bound.is_some());
    let goal =
        goal.ok_or_else(|| needs(&task, METHOD.name, "a bound on a gain", "require gain(w, z) <= 5;"))?;
    let is_wrapped = goal.is_wrapped(&task);
    if is_wrapped {
        sampled::refuse_misfits(&task, &goal, options)?;
    }
    let task = Task { is_designed_as_sampled: is_wrapped, ..task };
    let [states, inputs] = [Role::is_state, Role::is_input].map(|role| task.plant.slots(role).len());
    let settings = Settings {
        initial_gain: options.matrix("initial_gain", inputs, states)?,
        is_quadratic: options.word("estimator", &[("linear", false), ("quadratic", true)])?,
        loops: Loops {
            tolerance: options.fraction("tolerance")?.unwrap_or(1e-8),
            most_rounds: options.count("iterations", 10_000)?.unwrap_or(50),
        },
    };
    let records = Records::of(&task, &goal, settings.is_quadratic)?;
    if records.is_none() {
        nothing_to_estimate(options, &["estimator"])?;
    }
    let point = task.operating_point();
    let cost = task.stage_cost(&point)?;
    let offset_time = options.offset_time()?;
    if is_wrapped || offset_time.is_some() || is_forced(&task)? {
        Lowered::new(Task { settled: &generic_values(&task), ..task }, offset_time)?.staying_near()?;
    }
    if !cost.r().is_definite() {
        return Err(needs_input_weight(&cost));
    }
    let mut outside = task.plant.slots(|role| role.is_noise() || role.is_disturbance());
    outside.retain(|slot| goal.channel.from.contains(slot) || !task.exogenous_slots().contains(slot));
    let has_outside =
        task.tape(&[&goal.channel.to[..], &task.cost_terms()].concat()).reads(&outside).is_some();
    let signals = [task.planned_state(), task.plant.slots(Role::is_input)].concat();
    let output = task.linear(&goal.channel.to, "the output of the gain")?.slope(&point, &signals)?;
    let squared = output.t() * &output;
    // The whole loop's gain is measured, so there the cost may have further terms, such as a `delta`.
    let surplus = if is_wrapped { 0.0 } else { certify::excess(&cost.weight, &squared) };
    if has_outside || certify::excess(&squared, &cost.weight).max(surplus) > 1e-9 {
        return Err(Diagnostic::new(
            Code::Structure,
            cost.span,
            "for `mixed_h2_hinf`, the cost must be the square of the gain's output",
        )
        .label(goal.span, "this gain")
        .help("write `minimize quad(z, 1);`, with the weights inside `z` and no noise in it"));
    }
    Ok(Box::new(move |_| {
        let estimates = records.as_ref().map_or(Ok(Vec::new()), Records::estimate)?;
        let task = Task { settled: &estimates, ..task };
        let mut design = match is_wrapped {
            true => sampled::design(&Lowered::new(task, offset_time)?, &goal)?,
            false => design(&task, &goal, records.as_ref(), &settings)?,
        };
        if let Some(records) = records {
            about_the_estimate(&mut design.claims);
            design.claims.extend(records.assumptions());
            design.warnings.extend(records.warnings());
        }
        Ok(design)
    }))
}

/// Whether the law needs a feedforward.
fn is_forced(task: &Task) -> Result<bool> {
    let point = task.operating_point();
    let is_at_rest = task.dynamics(&point)?.value.is_zero() && task.stage_cost(&point)?.slope.is_zero();
    Ok(!(is_at_rest && task.exogenous_slots().is_empty()))
}

/// A feedforward leaves the loop as it is, and so its gain and the cost of the noise.
fn program(task: &Task, k: &Matrix) -> Result<Program> {
    if !is_forced(task)? {
        return linear_law(task, &k.clone().into());
    }
    let lowered = Lowered::new(*task, None)?;
    lowered.wrapper(k)?.linear_program(lowered.about_the_target(std::slice::from_ref(k))?)
}

fn design(task: &Task, goal: &Goal, records: Option<&Records>, settings: &Settings) -> Result<Design> {
    let point = task.operating_point();
    let (game, bound) = (Game::new(task, goal, &point)?, goal.most());
    let (least_gain, subject) = (
        game.least_gain(task)?,
        if records.is_some() { "for the plant estimated from the log, " } else { "" },
    );
    let span = goal.bound.map_or(goal.span, |bound| bound.span);
    let direct = game.solve(bound).ok_or_else(|| {
        let (code, verdict) = match bound <= least_gain {
            true => (Code::Infeasible, "no controller achieves this gain"),
            false => (Code::Numerical, "the game's Riccati equation could not be solved at this gain"),
        };
        Diagnostic::new(code, span, format!("{subject}{verdict}: the least is {}", number(least_gain)))
            .help("raise the bound")
    })?;
    if let Some(Placed { value, span }) = &settings.initial_gain {
        let gain = game.gain(value);
        if gain.is_nan() || gain >= bound {
            let fault = if gain.is_nan() {
                "does not stabilise the plant".to_owned()
            } else {
                format!("has a gain of {}, which is not below the bound", number(gain))
            };
            return Err(Diagnostic::new(Code::Value, *span, format!("{subject}this {fault}"))
                .help("leave the option out, and no first gain is needed"));
        }
    }
    let first = settings.initial_gain.as_ref().map(|gain| gain.value.clone());
    let unsettled = |cause: &str, help: &str| {
        Diagnostic::new(Code::Numerical, task.span(), format!("the policy iteration failed: {cause}"))
            .help(help)
    };
    let (mut solution, history) = match (records.filter(|_| settings.is_quadratic), first) {
        (Some(records), first) => {
            let maps = records.quadratic_maps()?;
            let from = |first: Matrix| game.iterate(&maps, first, bound, &settings.loops);
            let outcome = match (first, game.solve(0.5 * (least_gain + bound))) {
                (Some(first), _) => from(first),
                (None, Some(midway)) => from(midway.k).or_else(|_| from(direct.k)),
                (None, None) => from(direct.k),
            };
            outcome.map_err(|cause| {
                unsettled(cause, "the quadratic estimator needs a long, quiet log; try `estimator = linear`")
            })?
        }
        (None, Some(first)) => game.iterate(&game, first, bound, &settings.loops).map_err(|cause| {
            unsettled(cause, "raise the option `iterations` or `tolerance`, or leave `initial_gain` out")
        })?,
        (None, None) => (direct, Vec::new()),
    };
    tamper("P", [&mut solution.p]);

    let mut design = certified(task, goal, &game, &point, &solution)?;
    if !(settings.is_quadratic && records.is_some()) {
        let tolerance = if history.is_empty() { 0.0 } else { 100.0 * settings.loops.tolerance };
        design.claims.push(game.optimality(&solution, bound, tolerance));
    }
    design.results.extend([("least_gain", Figure::Number(least_gain)), ("history", Figure::Vector(history))]);
    Ok(design)
}

fn certified(
    task: &Task,
    goal: &Goal,
    game: &Game,
    point: &Point,
    Solution { p, k }: &Solution,
) -> Result<Design> {
    let (program, bound) = (program(task, k)?, goal.most());
    let emitted = certify::emitted_gain(task, &program, point)?;
    let (closed, gain) = (game.closed(&emitted), game.gain(&emitted));
    let noise = task.dynamics(point)?.noise.t().quad(&task.plant.noise_covariance());
    let cost = lyapunov::solve(Time::Continuous, &closed.a, &(closed.c.t() * &closed.c))
        .map_or(f64::NAN, |to_go| (to_go * &noise).trace());
    let cost_bound = (p * &noise).trace();
    let (span, remedy) = match &task.controller.data {
        Some(data) => (data.span, "use `estimator = linear`, a longer log, or a higher bound"),
        None => (goal.span, "the bound is too near the least gain; raise it"),
    };
    let scope = certify::unsampled(task);
    let mut claims = vec![
        certify::stability("the closed loop is stable", Time::Continuous, std::slice::from_ref(&closed.a)),
        Claim::proved(format!("{scope}its gain is below {}", number(bound)), bound - gain)
            .remedy(span, remedy),
        certify::semidefinite("P is positive semidefinite", [p], &game.state_units()),
        Claim::proved(
            format!("{scope}the average `cost` is at most `cost_bound`"),
            (cost_bound - cost) / cost_bound.max(f64::MIN_POSITIVE) + 1e-9,
        )
        .remedy(span, remedy),
    ];
    claims.extend(certify::sampled_stability(task, &program, std::slice::from_ref(point))?);
    let mut results = vec![
        ("K", k.into()),
        ("P", p.into()),
        ("disturbance_gain", Figure::Matrix(game.worst_disturbance(p, bound))),
        ("cost_bound", Figure::Number(cost_bound)),
        ("cost", Figure::Number(cost)),
        ("gain", Figure::Number(gain)),
    ];
    let mut warnings = Vec::new();
    if let Some(sample) = task.controller.sample {
        let sampled_gain = certify::held_gain(task, point, &closed, &emitted)?;
        let weight = game.output.t() * &game.output;
        let sampled_cost =
            certify::sampled_cost(task, &program, point, &weight)?.map_or(f64::NAN, |cost| cost.1);
        results.extend([
            ("sampled_gain", Figure::Number(sampled_gain)),
            ("sampled_cost", Figure::Number(sampled_cost)),
        ]);
        warnings.extend(goal.sampling_warning(sample, sampled_gain, bound));
        warnings.extend(certify::worse_when_sampled(sample, "average cost", sampled_cost, cost_bound));
    }
    Ok(Design { results, claims, warnings, program: Some(program) })
}
