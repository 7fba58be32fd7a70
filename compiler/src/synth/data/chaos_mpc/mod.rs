//! Stochastic output-feedback MPC from a log, with optimised feedback on the noise (Pan, Ou and Faulwasser).
//! See docs/methods/chaos_mpc.md.

mod arx;
mod certificate;
mod plan;
mod program;
mod tracking;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::Solution;
use ctl_numerics::{Matrix, Time, lyapunov};

use super::unknowns::generic_point;
use crate::Result;
use crate::certify::Claim;
use crate::front::model::{Demand, Feature, Placed, Point, Role, Spread, Task, no_derivative};
use crate::lower::identify::estimate::{Estimate, about_the_estimate};
use crate::lower::needs_track;
use crate::problem::refusals::needs_f64;
use crate::problem::refusals::{needs, under_this_gain};
use crate::problem::unsolvable::{ill_conditioned, needs_input_weight};
use crate::synth::mpc::chance::{Row, is_plain, noise_has_law, tightened};
use crate::synth::riccati::regulator::Regulator;
use crate::synth::{Design, Figure, Method, Options, Synthesis};
use crate::wording::number;
use arx::Arx;
use plan::{Limit, Loop};

pub const METHOD: Method = Method {
    name: "chaos_mpc",
    needs: "an ARX plant, a log, `prob` and a horizon",
    solves: "up to two SOCPs at each step",
    guarantees: "for the fitted plant, each probability under `restart = never`",
    honours: &[
        Feature::Disturbed,
        Feature::StageCost,
        Feature::Horizon,
        Feature::Chance,
        Feature::Unknown,
        Feature::Data,
        Feature::SoftLimit,
        Feature::Reference,
        Feature::Preview,
        Feature::Delta,
        Feature::Track,
    ],
    options: &["restart", "tail", "offset_time"],
    extras: &[],
    fit,
};

/// The 2-norm to which the loop decays over the default tail.
const DECAY: f64 = 1e-3;
const LONGEST_TAIL: usize = 2000;

struct Settings {
    horizon: usize,
    restarts: bool,
    tail: Option<Placed<usize>>,
}

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let horizon =
        task.controller.horizon.ok_or_else(|| needs(&task, METHOD.name, "a horizon", "horizon 10;"))?;
    let (arx, point) = (Arx::of(&task)?, generic_point(&task));
    noise_has_law(&task, METHOD.name)?;
    if !is_plain(&task) {
        return tracking::fit(task, arx, options);
    } else if let Some(option) = options.offset_time()? {
        return Err(needs_track(option));
    }
    needs_f64(&task, "or for a QP in its place, write the estimated plant out for `output_stochastic_mpc`")?;
    let cost = task.stage_cost(&point)?.centred()?;
    // At the generic point, the outputs' weight may swamp that of inputs in small units.
    if !cost.r().is_definite() && !task.stage_cost(&task.operating_point())?.r().is_definite() {
        return Err(needs_input_weight(&cost));
    } else if rows(&task, &point)?.is_empty() {
        return Err(needs(&task, METHOD.name, "a chance constraint", "require prob(y <= 1) >= 0.9;"));
    } else if task.dynamics(&point)?.noise.t().quad(&task.plant.noise_covariance()).is_zero() {
        return Err(needs(&task, METHOD.name, "a noise on the outputs", "noise w ~ normal(0, 0.01);"));
    }
    let tail = options.whole("tail", 0, LONGEST_TAIL)?;
    let settings = Settings {
        horizon: horizon.value,
        restarts: options.word("restart", &[("cheaper", true), ("never", false)])?,
        tail: options.placed("tail", tail),
    };
    Ok(Box::new(move |_| design(&task, &arx, &settings)))
}

/// Each with its slope in the noises.
fn rows(task: &Task, point: &Point) -> Result<Vec<(Row, Matrix)>> {
    let mut all = Vec::new();
    for requirement in &task.controller.aims.requirements {
        let Demand::Chance { rows, probability, .. } = &requirement.demand else { continue };
        for row in rows {
            let excess = task.linear(&[row.excess], "a limit")?.at(point)?;
            let (risk, margin) = (Some(1.0 - probability), -excess.value[(0, 0)]);
            all.push((
                Row {
                    on_exogenous: Matrix::zeros(1, 0),
                    on_states: excess.state,
                    on_inputs: excess.input,
                    margin,
                    risk,
                    siblings: rows.len(),
                    span: requirement.span,
                },
                excess.noise,
            ));
        }
    }
    Ok(all)
}

fn is_normal(task: &Task) -> bool {
    task.plant.noises().all(|(_, noise)| matches!(noise.spread, Spread::Normal))
}

fn verdict(estimate: &Estimate, arx: &Arx) -> ([Claim; 2], Option<Diagnostic>) {
    let (claims, warning) =
        estimate.verdict(&arx.record, "check the number of lags, or record with more digits");
    // What an unrecorded noise leaves unexplained is no surprise.
    (claims, warning.filter(|_| arx.has_noise))
}

/// As results, for a task in which they are settled.
fn coefficients(task: &Task, arx: &Arx) -> Result<[(&'static str, Figure); 2]> {
    let outputs = task.linear(&arx.outputs, "an output")?;
    let slope = |role| outputs.slope(&task.operating_point(), &task.plant.slots(role)).map(Figure::Matrix);
    Ok([("Phi", slope(Role::is_state)?), ("D", slope(Role::is_input)?)])
}

fn design(task: &Task, arx: &Arx, settings: &Settings) -> Result<Design> {
    let estimate = arx.estimate(task)?;
    let task = &Task { settled: &estimate.values, ..*task };
    let (point, regulator) = (task.operating_point(), Regulator::new(*task, &Options::NONE)?);
    let (law, equation, unsolved) = (regulator.stationary()?, &regulator.equation, || {
        ill_conditioned(task, "the loop's moment equations")
    });
    let (lqr, closed) =
        (Solution { p: (*law.before.p).clone(), k: law.k.clone() }, equation.closed_loop(&law.k));
    let root = task.plant.noise_covariance().root().ok_or_else(unsolved)?;
    let process_noise = task.dynamics(&point)?.noise * &root;
    let noise_weight = task
        .tape(&[task.stage_term()?.value])
        .hessian(&point, &task.plant.slots(Role::is_noise))
        .map_err(no_derivative)?
        * 0.5;
    let alpha = (process_noise.quad(&lqr.p) + root.quad(&noise_weight)).trace();
    let steady = lyapunov::solve(Time::Discrete, &closed.t(), &(&process_noise * process_noise.t()))
        .ok_or_else(unsolved)?;
    let unit_cost = if alpha > 0.0 { alpha } else { 1.0 };
    let to_input = law.curvature.whitener().ok_or_else(unsolved)? * unit_cost.sqrt();

    let (rows, on_noise): (Vec<Row>, Vec<Matrix>) = rows(task, &point)?.into_iter().unzip();
    let limits: Vec<Limit> = rows
        .iter()
        .zip(on_noise)
        .map(|(row, on_noise)| Limit {
            row,
            on_state: row.under(&lqr.k),
            on_variables: &row.on_inputs * &to_input,
            on_germs: on_noise * &root,
            sigma: row.deviations(is_normal(task)),
        })
        .collect();
    let backoff = |limit: &Limit| {
        limit.sigma * (limit.on_state.t().quad(&steady)[(0, 0)] + limit.on_germs.norm().powi(2)).sqrt()
    };
    let backoffs: Vec<f64> = limits.iter().map(backoff).collect();
    tightened(&rows, &backoffs).map_err(under_this_gain)?;

    let (tail, decay) = tail(task, &closed, settings.tail.map(|tail| tail.value))?;
    let system = Loop {
        closed,
        b: equation.b.clone(),
        to_state: &equation.b * &to_input,
        to_input,
        unit_cost,
        process_noise,
        units: steady.diagonal_scales(),
        horizon: settings.horizon,
    };
    let program = program::build(task, &system, &system.checks(&limits, tail), &lqr, settings.restarts)?;

    let mut claims = certificate::claims(
        equation,
        lqr.clone(),
        &system.process_noise,
        &limits,
        (decay < DECAY).then_some(tail),
    );
    about_the_estimate(&mut claims);
    let (verdict, warning) = verdict(&estimate, arx);
    claims.extend(verdict);
    claims.push(Claim::assumed(match settings.restarts {
        true => "each plan keeps the probabilities, but the closed loop may not, since a plan restarts only from a favourable state; `restart = never` keeps them",
        false => "the first step has a plan, and no limit binds after the tail; then each probability holds at every step, given the first state only",
    }));
    let short = settings.tail.filter(|_| decay >= DECAY).map(|tail| {
        Diagnostic::new(
            Code::Value,
            tail.span,
            format!(
                "over this tail the loop decays only to {}, so a later step may find no plan",
                number(decay)
            ),
        )
        .help("lengthen the tail")
    });

    let mut results = Vec::from(coefficients(task, arx)?);
    results.extend([
        ("K", Figure::Matrix(lqr.k)),
        ("P", Figure::Matrix(lqr.p)),
        ("alpha", Figure::Number(alpha)),
        ("tail", Figure::Count(tail)),
        ("sigma", Figure::Vector(limits.iter().map(|limit| limit.sigma).collect())),
        ("backoff", Figure::Vector(backoffs)),
    ]);
    Ok(Design {
        results,
        claims,
        warnings: arx.record.warnings().into_iter().chain(warning).chain(short).collect(),
        program: Some(program),
    })
}

/// The tail's length, and the 2-norm of that power of the loop.
fn tail(task: &Task, closed: &Matrix, given: Option<usize>) -> Result<(usize, f64)> {
    let powers = std::iter::successors(Some(Matrix::identity(closed.rows())), |power| Some(power * closed));
    let mut sizes = powers.map(|power| power.spectral_norm()).enumerate().take(LONGEST_TAIL + 1);
    sizes.find(|&(steps, size)| given.map_or(size < DECAY, |given| steps == given)).ok_or_else(|| {
        Diagnostic::new(
            Code::Limit,
            task.span(),
            format!("the loop takes more than {LONGEST_TAIL} steps to decay"),
        )
        .help("weigh the outputs more, use a longer period, or set the option `tail`")
    })
}
