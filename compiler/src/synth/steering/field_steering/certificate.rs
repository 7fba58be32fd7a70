//! The emitted controller, flown on the nonlinear plant and checked on its linearisation. Neither is a proof.

use ctl_numerics::Matrix;

use super::path::Path;
use super::socp::Plan;
use crate::certify::{Claim, least};
use crate::front::model::{Demand, Length, Placed, Role, Scenario};
use crate::program::{Indices, Program};
use crate::simulate::{Outcome, Simulation};
use crate::synth::steering::mission::{Mission, Moments};
use crate::tamper::tamper;
use crate::{Result, wording};

const RUNS: usize = 2000;
/// A law that has used up its violations within this many runs is flown no further.
const FIRST_RUNS: usize = 250;
/// Unlike any seed that a scenario is likely to have, so that a simulation is a second opinion.
const SEED: u64 = 0x5eed_f1e1d;
/// The flown final covariance may be this many times its bound.
const WIDEST: f64 = 1.25;

const REMEDY: &str = "the plant is too nonlinear over this spread: narrow the start, decide more often, or relax this statement";

pub fn on_the_linearisation(mission: &Mission, path: &Path, plan: &Plan, program: &Program) -> Vec<Claim> {
    let observed = mission.task.picker(Role::is_state).t();
    let (mut state, mut moments) = (path.arriving(0), Vec::new());
    let mut memory =
        Matrix::zeros(program.response(Indices::default()).rows() - mission.inputs, state.cols());
    for (step, planned) in plan.moments.iter().enumerate() {
        let reply =
            program.response(Indices { step, ..Indices::default() }) * (&observed * &state).above(&memory);
        let z = state.above(&reply.row_range(0..mission.inputs));
        if let Some(advance) = path.steps.get(step) {
            (state, memory) =
                (advance * &z + path.arriving(step + 1), reply.row_range(mission.inputs..reply.rows()));
        }
        moments.push(Moments { mean: planned.mean.clone(), covariance: &z * z.t() });
    }
    tamper("plan", moments.iter_mut().map(|now| &mut now.mean));
    let linearised = |mut claim: Claim| {
        claim.text.insert_str(0, "linearised along its path, ");
        claim.sampled()
    };
    mission.claims(&path.stages, &moments, 0.01).into_iter().map(linearised).collect()
}

pub fn in_flight(mission: &Mission, plan: &Plan, program: &Program) -> Result<Vec<Claim>> {
    let (task, controller) = (mission.task, mission.task.controller);
    let scenario = Scenario {
        name: controller.name.clone(),
        controller: None,
        plant: controller.plant,
        aims: controller.aims.clone(),
        length: Placed { value: Length::Steps(mission.steps), span: task.span() },
        clock: Some(mission.clock.clone()),
        runs: RUNS,
        seed: SEED,
        starts: controller.starts(task.plant, task.plant),
        operating: Vec::new(),
        settings: Vec::new(),
        actuators: Vec::new(),
        losses: Vec::new(),
        smooth_probes: Vec::new(),
        drawn_probes: Vec::new(),
        checks: Vec::new(),
    };
    let simulation = Simulation::new(task.graph, task.plant, &scenario, Some((task, program)))?;
    let early = rates(mission, plan, &simulation.first_runs(FIRST_RUNS), FIRST_RUNS);
    if !early.iter().all(Claim::holds) {
        return Ok(early);
    }
    let mut outcome = simulation.first_runs(RUNS);
    tamper("spread", [&mut outcome.final_covariance]);
    Ok([rates(mission, plan, &outcome, RUNS), final_moments(mission, plan, &outcome)].concat())
}

fn sampled(runs: usize, text: &str, margin: f64, span: ctl_dsl::Span) -> Claim {
    Claim::proved(format!("in {runs} simulated runs of the nonlinear plant, {text}"), margin)
        .sampled()
        .remedy(span, REMEDY)
}

/// Twice the risk, for the error of linearising, and three standard errors. Fewer runs may have as many violations as all.
fn rates(mission: &Mission, plan: &Plan, outcome: &Outcome, runs: usize) -> Vec<Claim> {
    let aims = &mission.task.controller.aims;
    let rate = |event: &str, rate: f64, probability: f64, span| {
        let risk = 1.0 - probability;
        let most = (2.0 * risk + 3.0 * (2.0 * risk / RUNS as f64).sqrt()) * (RUNS / runs) as f64;
        let [rate_text, risk] = [rate, risk].map(wording::percent);
        sampled(
            runs,
            &format!("{event} about as rarely as asked: in {rate_text} of them, for {risk}"),
            most - rate,
            span,
        )
    };
    let mut broken_down = (outcome.diverged_runs + outcome.failed_steps) as f64;
    tamper("runs", [&mut broken_down]);
    let mut claims = vec![sampled(runs, "the state stays finite", 1.0 - broken_down, mission.task.span())];
    for (requirement, violations) in aims.requirements.iter().zip(&outcome.violations) {
        let (Demand::Chance { probability, is_always, .. }, Some(violations)) =
            (&requirement.demand, violations)
        else {
            continue;
        };
        let (when, share) = if *is_always {
            ("at some step", violations.ever)
        } else {
            ("at its worst step", violations.worst_step)
        };
        claims.push(rate(
            &format!("`{}` is broken {when}", requirement.text),
            share,
            *probability,
            requirement.span,
        ));
    }
    if let Some((quantile, bound)) = aims.quantile.as_ref().zip(plan.quantile) {
        let above = outcome.ranked.iter().filter(|&&value| value > bound + 1e-6 * bound.abs()).count();
        let event = format!("the quantile {} is exceeded", wording::number(bound));
        claims.push(rate(&event, above as f64 / runs as f64, quantile.probability, quantile.span));
    }
    claims
}

fn final_moments(mission: &Mission, plan: &Plan, outcome: &Outcome) -> Vec<Claim> {
    let mean = mission.lifted(&Matrix::column(&outcome.final_mean));
    let covariance = mission.padded(&outcome.final_covariance);
    let mut claims = Vec::new();
    for goal in &mission.final_means {
        let (variances, miss) =
            (goal.rows.t().quad(&covariance), goal.miss(&mean) - mission.rounding(&goal.rows, &mean));
        // An entry that does not scatter is judged by the way that it has come.
        let margin =
            |(i, range): (usize, f64)| 0.5 - miss[(i, 0)] / (variances[(i, i)].abs().sqrt() + 1e-3 * range);
        let margin = least(goal.ranges(&plan.moments).into_iter().enumerate().map(margin));
        let text = format!("`{}` holds within half a standard deviation", goal.statement.text);
        claims.push(sampled(RUNS, &text, margin, goal.statement.span));
    }
    for goal in &mission.final_covariances {
        let [_, factor] = goal.factors(&covariance);
        let text = format!("`{}` holds within a factor of {WIDEST}: it is {factor:.2}", goal.statement.text);
        claims.push(sampled(RUNS, &text, WIDEST - factor, goal.statement.span));
    }
    claims
}
