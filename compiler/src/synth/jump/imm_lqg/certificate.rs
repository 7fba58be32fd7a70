//! What can be said of a loop whose filter is not linear: a proof for its gains, and a simulation of the whole.

use ctl_numerics::{Matrix, Time, moments, random};

use super::Law;
use crate::Result;
use crate::certify::{Claim, least};
use crate::front::model::{Draw, Role, Scenario, Task};
use crate::lower::Lowered;
use crate::program::Program;
use crate::simulate::Simulation;

const RUNS: usize = 64;
/// Evaluations of a continuous plant in a step. A run that needs more does not settle.
const PATIENCE: usize = 3000;
/// A run has three parts, each so long that the gains would shrink the second moments by this factor; within these bounds.
const SETTLED: f64 = 1e-4;
const SHORTEST: usize = 50;
const LONGEST: usize = 400;
/// The last part's mean square may be this many times the second's.
const GROWTH: f64 = 2.0;
/// No run may have more than this share of it: rare bursts are how mean-square stability fails.
const ONE_RUN: f64 = 0.5;
/// A linear plant is also started this many times its usual motion away, in random directions, and must lose this share of that mean square.
const FAR: f64 = 100.0;
const RETURNED: f64 = 0.9;

const REMEDY: &str = "the readings tell the mode too late for this plant: observe the mode or a detector of it, or an output that shows it sooner";
const NOT_FINITE: &str = "the state did not stay finite: the loop is unstable from `initial`, or the plant is too stiff to simulate at this period";
const LOCKED: &str = "it settles under its noise, but not after an upset a hundred times as large, which the filters take for another mode; observe more outputs, or a detector of the mode";

/// The claim, and the growth of the second moments in a step.
///
/// At best the readings show the state, the last step's mode, and of the present one what changes them directly. That
/// loop is linear on the chain of pairs of modes. Unlike a simulation, it shows an instability that only rare paths have.
pub fn stable_when_late(lowered: &Lowered, laws: &[Law]) -> (Claim, f64) {
    let Lowered { task, problem, .. } = lowered;
    let (transitions, points) = (&problem.chain.transitions, task.modes_and_delays());
    let shown = |mode: usize| {
        let sensors = &problem.modes[mode].nominal.sensors;
        (task.told(&points[mode], &points[0]), &sensors.state)
    };
    let modes = 0..laws.len();
    let pairs = modes.clone().flat_map(|last| modes.clone().map(move |now| (last, now)));
    let pairs = Vec::from_iter(pairs.filter(|&pair| transitions[pair] > 0.0));
    let closed = |&(last, now): &(usize, usize)| {
        let alike = || modes.clone().filter(|&other| shown(other) == shown(now));
        let pulls = Vec::from_iter(laws.iter().map(|law| &law.curvature * &law.k));
        let curvature =
            Matrix::blend(alike().map(|other| (transitions[(last, other)], &laws[other].curvature)));
        let pull = Matrix::blend(alike().map(|other| (transitions[(last, other)], &pulls[other])));
        let dynamics = &problem.modes[now].nominal.dynamics;
        &dynamics.state - &dynamics.input * curvature.solve(&pull).unwrap_or(pull * f64::NAN)
    };
    let follows = |i: usize, j: usize| if pairs[i].1 == pairs[j].0 { transitions[pairs[j]] } else { 0.0 };
    let loops = Vec::from_iter(pairs.iter().map(closed));
    let rate =
        moments::growth_rate(Time::Discrete, &loops, &Matrix::from_fn(pairs.len(), pairs.len(), follows));
    let rate = rate.unwrap_or(f64::NAN);
    let text =
        "with the state known and the mode learnt a step late, the weighed gains are mean-square stable";
    (Claim::proved(text, 1.0 - rate).remedy(task.span(), REMEDY), rate)
}

/// `weight` is a form in the problem's state, and `rate` says how quickly that should settle.
pub fn settles(task: &Task, program: &Program, weight: &Matrix, rate: f64) -> Result<Claim> {
    let part = ((SETTLED.ln() / rate.ln()) as usize).clamp(SHORTEST, LONGEST);
    let (slots, operating) = (task.plant.slots(Role::is_state), task.operating(Role::is_state));
    let weight = weight.block(0..slots.len(), 0..slots.len());
    let square = |point: &[f64]| {
        Matrix::from_fn(slots.len(), 1, |i, _| point[slots[i]] - operating[(i, 0)]).quad(&weight)[(0, 0)]
    };
    // For each part, the mean square in each run.
    let squares = |scenario: &Scenario| -> Result<Matrix> {
        let simulation = Simulation::new(task.graph, task.plant, scenario, Some((*task, program)))?;
        Ok(Matrix::from_rows(&simulation.with_patience(PATIENCE).means_of_parts(3, &square)).t())
    };
    let mean = |squares: &Matrix, part: usize| squares.row(part).iter().sum::<f64>() / RUNS as f64;

    // Every mode is tried from the start, however rare it is and whatever the filter expects.
    let mut scenario = task.trial(3 * part, RUNS);
    for (signal, chain) in task.plant.declared_chains().filter(|(_, chain)| chain.detector.is_none()) {
        scenario
            .starts
            .push((signal.slots.clone(), Draw::Chances(vec![(chain.count() as f64).recip(); chain.count()])));
    }
    let near = squares(&scenario)?;
    // Without noise on the state, what is left of the start is no measure of growth.
    let negligible = SETTLED * mean(&near, 0) + f64::MIN_POSITIVE;
    let last = mean(&near, 2);
    let mut margins = vec![
        1.0 - last / (GROWTH * mean(&near, 1) + negligible),
        1.0 - near.row_range(2..3).largest() / (ONE_RUN * RUNS as f64 * last + negligible),
    ];
    let mut remedy = if near.is_finite() { REMEDY } else { NOT_FINITE };
    if task.curved_term().is_none() && least(margins.clone()) > 0.0 {
        let usual = mean(&near, 0).max(last) / slots.len() as f64;
        for (i, &slot) in slots.iter().enumerate().filter(|(i, _)| weight[(*i, *i)] > 0.0) {
            let law = random::Law::normal(
                vec![operating[(i, 0)]],
                Matrix::scalar(FAR * FAR * usual / weight[(i, i)]),
            );
            scenario.starts.extend(law.map(|law| (slot..slot + 1, Draw::Random(law))));
        }
        let far = squares(&scenario)?;
        margins.push(1.0 - mean(&far, 2) / ((1.0 - RETURNED) * mean(&far, 0) + GROWTH * last + negligible));
        remedy = LOCKED;
    }
    let text = format!(
        "in {RUNS} simulated runs of {} steps, begun in every mode, the whole loop's mean square settles",
        3 * part
    );
    Ok(Claim::proved(text, least(margins)).sampled().remedy(task.span(), remedy))
}
