//! What is sampled by running the loop: starts far from the target, a constant load, and absurd readings.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::random::Random;

use super::rig::Bench;
use crate::certify::{Claim, greatest};
use crate::synth::Design;
use crate::synth::mpc::samples::ABSURD;

const STARTS: usize = 12;
/// A run has come to rest if it moves by this share of its quickest motion.
const AT_REST: f64 = 0.02;
/// A hard limit counts as kept within this share of its size.
const PASSED: f64 = 0.01;
/// Of a constant load, as a share of the input's usual size; and of the error that it causes, what may be left.
const LOAD: f64 = 0.01;
const LEFT: f64 = 1e-3;

/// The steps in which a pole of this magnitude leaves so much, with those of two horizons.
fn steps_to(bench: &Bench, share: f64, slowest: Option<f64>) -> usize {
    let horizon = bench.planner.horizon.unwrap_or(0) + bench.planner.model.states;
    let slowest = slowest.filter(|&size| size < 1.0);
    2 * horizon + slowest.map_or(10 * horizon, |size| (2.0 * share.ln() / size.ln()).min(1e6) as usize)
}

/// Each run is compared with one from the target, since that too may move.
pub fn from_afar(bench: &Bench, slowest: Option<f64>, design: &mut Design) {
    let (model, survey, task) = (&bench.planner.model, &bench.planner.survey, &bench.planner.model.task);
    if model.is_linear() && model.limits.rows.is_empty() && slowest.is_some() {
        return;
    }
    let wanted = steps_to(bench, AT_REST, slowest);
    let steps = wanted.min(bench.affordable().max(400) / 8);
    let count = (bench.affordable() / (2 * steps)).clamp(4, STARTS);
    let tolds = model.givens.samples(&survey.rest.told, count);
    let mut random = Random::new(3, 0);
    let mut run = |told: &Vec<f64>| {
        let target = bench.target(told);
        let drawn = survey.draw(model, &mut random, told, 1.5 * survey.reach / (model.own as f64).sqrt());
        let moved =
            |i: usize| target[i] + if i < model.responding { drawn[i] - survey.rest.centre[i] } else { 0.0 };
        let start = Vec::from_iter((0..model.width()).map(moved));
        let is_inside =
            |z: &[f64]| bench.worst(&bench.resting_goals(z, told), |limit| limit.is_hard()) <= 0.0;
        let mut rigs = [start, target].map(|z| bench.rig(told, z, true));
        // Only a start that has a plan counts.
        let has_plan = is_inside(&rigs[0].z) && (is_inside(&rigs[1].z) || *told == survey.rest.told);
        let mut motions = Vec::new();
        let mut last = Vec::from_iter(rigs[0].z.iter().zip(&rigs[1].z).map(|(own, other)| own - other));
        for step in 0..steps {
            let has_failed = rigs[0].step().is_failure();
            if !has_plan || (has_failed && step == 0) {
                return None;
            } else if has_failed
                || !(..=PASSED).contains(&bench.worst(&rigs[0].goals, |limit| limit.is_hard()))
            {
                return Some(false);
            }
            rigs[1].step();
            motions.push(
                rigs[0].distance(&Vec::from_iter(
                    last.iter().zip(&rigs[1].z).map(|(apart, other)| apart + other),
                )),
            );
            last = rigs[0].z.iter().zip(&rigs[1].z).map(|(own, other)| own - other).collect();
        }
        // A run that is cut short need only be slowing down.
        let share = if steps < wanted { 1.0 } else { AT_REST };
        Some(
            greatest(motions[steps - steps / 8 - 1..].iter().copied())
                <= share * greatest(motions[..steps / 2].iter().copied()),
        )
    };
    let outcomes = Vec::from_iter((0..count).filter_map(|index| run(&tolds[index % tolds.len()])));
    let good = outcomes.iter().filter(|&&is_good| is_good).count();
    let text = format!(
        "from {good} of {} sampled starts that have a plan, the loop on the plant's own equations keeps a plan and its limits, and settles",
        outcomes.len()
    );
    let help = match outcomes.len() {
        0 => {
            "see that the limits leave room around the target; if the plant has several equilibria, say where to look, as in `initial x = 1;`"
        }
        _ => {
            "lengthen the horizon, or raise the terminal cost; a scenario shows whether the starts that you expect are among those"
        }
    };
    if good > 0 || slowest.is_none() {
        design.claims.push(Claim::proved(text, good as f64).sampled().remedy(task.span(), help));
    }
    if good < outcomes.len() || good == 0 {
        let message = match outcomes.len() {
            0 => "no sampled start has a plan within the limits".to_owned(),
            all => format!(
                "from {} of {all} sampled starts that have a plan, the loop loses it, breaks a limit or does not settle",
                all - good
            ),
        };
        let span = task.controller.horizon.map_or(task.span(), |horizon| horizon.span);
        design.warnings.push(Diagnostic::new(Code::Method, span, message).help(help));
    }
}

pub fn tracking(bench: &Bench, slowest: Option<f64>, design: &mut Design) {
    let (model, survey, task) = (&bench.planner.model, &bench.planner.survey, &bench.planner.model.task);
    let Some(goal) = task.controller.aims.tracked.first() else { return };
    let steps = steps_to(bench, LEFT * LEFT, slowest);
    let is_inside =
        bench.worst(&bench.resting_goals(&survey.rest.centre, &survey.rest.told), |_| true) < -LOAD;
    if slowest.is_none() || !is_inside || steps > 4 * bench.affordable() {
        return design.claims.push(Claim::assumed(
            "the loop comes to rest within its limits; the disturbance estimate then leaves no tracked error",
        ));
    }
    let mut rig = bench.rig(&survey.rest.told, survey.rest.centre.clone(), false);
    rig.load = (0..model.inputs)
        .map(|j| LOAD * survey.reach * survey.units[model.states + j] / (1.0 + j as f64))
        .collect();
    let mut peaks = vec![0.0_f64; goal.value.len()];
    for _ in 0..steps {
        rig.step();
        peaks.resize(rig.goals.len() - model.limits.rows.len(), 0.0);
        peaks
            .iter_mut()
            .zip(&rig.goals[model.limits.rows.len()..])
            .for_each(|(peak, error)| *peak = peak.max(error.abs()));
    }
    let errors = rig.goals[model.limits.rows.len()..].iter().zip(peaks);
    // The rounded numbers of an f32 step leave an error of their own.
    let allowed = task.controller.precision.pick(LEFT, 30.0 * LEFT);
    let left = greatest(errors.map(|(error, peak)| error.abs() / peak.max(f64::MIN_POSITIVE)));
    let claim = Claim::proved(
        "a constant load on the inputs leaves no tracked error in a steady state",
        allowed - left,
    )
    .sampled();
    if claim.holds() || !task.has_filter() {
        return design.claims.push(claim);
    }
    let message = "a constant load on the inputs leaves an error in this, since the readings do not show it";
    design
        .warnings
        .push(Diagnostic::new(Code::Method, goal.span, message).help(
            "track outputs that are observed, or model the load as a state that a little noise drives",
        ));
}

/// Over the ranges, with readings from the usual to the absurd.
pub fn input_limits(bench: &Bench) -> Vec<Claim> {
    let (planner, model) = (bench.planner, &bench.planner.model);
    let mut inputs = Vec::new();
    let mut excesses = Vec::new();
    if model.limits.rows.iter().all(|limit| !limit.is_hard() || model.is_on_the_plant(limit)) {
        return Vec::new();
    }
    let mut random = Random::new(4, 0);
    for told in model.givens.samples(&planner.survey.rest.told, 4) {
        let (mut machine, indices) = bench.machine(bench.program, &told, true);
        for factor in [10.0].into_iter().chain(ABSURD).chain([f64::NAN]) {
            let z = Vec::from_iter(planner.survey.units.iter().map(|unit| unit * factor * random.normal()));
            let mut input = Vec::new();
            machine.step(&bench.observed(&z, &told), Some(indices), &mut input);
            excesses.push(planner.guard.excess(model, &told, &input));
            inputs.push(input);
        }
    }
    let mut claim = planner.guard.fixed.claim(&inputs);
    claim.margin = claim.margin.map(|margin| -greatest(excesses.into_iter().chain([-margin])));
    vec![claim]
}
