//! The promises of a table, from the model's matrices and the rounded entries.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use ctl_runtime::affine::dot;

use super::{Shipped, Stage, Stages};
use crate::certify::{Claim, greatest, least};
use crate::front::model::Role;
use crate::program::Program;
use crate::synth::jump::jump_plant::{JumpPlant, Regime, Vertex};
use crate::synth::jump::online_sdp::{first_step, point_at, weights};
use crate::synth::jump::robust_jump_mpc::certificate::{Law, step_margins};
use crate::tamper::tamper;

/// States at which the step is tried, for each entry and mode.
const TRIALS: usize = 2;

pub fn claims(plant: &JumpPlant, solutions: &[Stages], program: &Program) -> Vec<Claim> {
    let margins: Vec<[f64; 3]> = solutions.iter().flat_map(|stages| margins(plant, stages, true)).collect();
    let texts = [
        "under every entry's gains, its expected cost bound falls by the stage cost, however the params vary",
        "under those gains, every possible jump keeps the state in that entry's ellipsoids",
        "the limits hold throughout every entry's ellipsoids",
    ];
    let claim = |(kind, text): (usize, &str)| Claim::proved(text, least(margins.iter().map(|own| own[kind])));
    let mut claims: Vec<Claim> =
        texts.into_iter().enumerate().take(if plant.is_limited() { 3 } else { 1 }).map(claim).collect();
    claims.push(search_claim(plant, solutions, program));
    claims.push(Claim::assumed(
        "the first step has a plan; then every later one has, and the loop is mean-square stable",
    ));
    claims
}

/// Above zero if the solution may join the table.
pub fn least_margin(plant: &JumpPlant, stages: &Stages) -> f64 {
    least(margins(plant, stages, false).into_iter().flatten())
}

/// Of the decrease, the invariance and the limits, each less what the step's own rounding may take.
///
/// The conditions are convex in the closed loop, the gain and the forms together. So the vertices decide, as long as the closed
/// loop is affine in the observed params.
fn margins(plant: &JumpPlant, stages: &Stages, is_final: bool) -> Vec<[f64; 3]> {
    let mut margins = Vec::new();
    for (stage, next) in stages.links() {
        let later: Vec<Vec<Law>> = next.iter().map(|mode| mode.iter().map(Shipped::law).collect()).collect();
        for (regime, own) in plant.regimes.iter().zip(stage) {
            if regime.is_input_scheduled() && own.iter().any(|other| other.k != own[0].k) {
                return vec![[f64::NAN; 3]];
            }
            let [of_cost, of_level] = rounding(plant, regime, own, next);
            for (vertex, shipped) in own.iter().enumerate() {
                let mut law = shipped.law();
                tamper("entries", is_final.then_some(&mut law.k));
                let each = step_margins(regime, &Matrix::identity(own.len()).row(vertex), &law, &later);
                margins
                    .extend(each.into_iter().map(|[fall, inside, limits]| {
                        [fall - of_cost, inside - of_level, limits - of_level]
                    }));
            }
        }
    }
    margins
}

/// To first order, the share by which two steps' arithmetic may move a cost bound, and a level in an ellipsoid.
fn rounding(plant: &JumpPlant, regime: &Regime, own: &[Shipped], next: &Stage) -> [f64; 2] {
    let task = &plant.task;
    let (states, inputs) = regime.sizes();
    // Each operation in the longest sum errs by half of epsilon, in each of two steps, and a square doubles that.
    let per_size = 2.0 * task.controller.precision.epsilon() * (2 * states + inputs + own.len()) as f64;
    let size = |matrix: &Matrix| matrix.map(f64::abs);
    let share = |factor: fn(&Shipped) -> Option<&Matrix>, [at_state, at_input]: [Matrix; 2]| {
        let mut sizes = vec![0.0];
        for (shipped, plants) in own.iter().zip(&regime.vertices) {
            // The largest that each state gets where the form is at most 1.
            let Some(own) = factor(shipped) else { continue };
            let inverse = own.inverse().unwrap_or(own * f64::NAN);
            let state = Matrix::column(&(inverse.t() * inverse).diagonal_scales());
            let input = size(&shipped.k) * &state + size(&at_input);
            for Vertex { a, b } in plants {
                let moved = size(a) * (&state + size(&at_state)) + size(b) * &input;
                let later = regime.successors.iter().flat_map(|&mode| &next[mode]).filter_map(factor);
                sizes.extend(later.map(|later| (size(later).t() * &moved).norm()));
            }
        }
        per_size * greatest(sizes)
    };
    let operating = [Role::is_state, Role::is_input].map(|role| task.operating(role));
    [
        share(|shipped| Some(&shipped.cost), operating.clone().map(|values| values * 0.0)),
        share(|shipped| shipped.ellipsoid.as_ref(), operating),
    ]
}

/// That the step does what the proof needs, at random states on the edge of each entry's ellipsoids.
fn search_claim(plant: &JumpPlant, solutions: &[Stages], program: &Program) -> Claim {
    let task = &plant.task;
    let tolerance = task.controller.precision.pick(1e-6, 1e-3);
    let mut random = Random::new(1, 0);
    let mut errors = Vec::new();
    for (stage, _) in solutions.iter().flat_map(Stages::links) {
        for (mode, own) in stage.iter().enumerate().flat_map(|each| [each; TRIALS]) {
            // 1. A value of the params between two corners of their sets, and a state for it.
            let mut params = task.operating_point();
            for group in &plant.schedule {
                let ends = [0; 2].map(|_| &group.corners[random.below(group.corners.len())]);
                let share = random.uniform();
                for (i, &slot) in group.slots.iter().enumerate() {
                    params[slot] = ends[0][i] + share * (ends[1][i] - ends[0][i]);
                }
            }
            let weights = weights(plant, &params);
            let law = Law::blend(&Vec::from_iter(own.iter().map(Shipped::law)), weights.as_slice());
            let edge = law.e.as_ref().unwrap_or(&law.p);
            let state = edge.whitener().unwrap_or(edge * f64::NAN) * random.normal_matrix(edge.rows(), 1);
            let state = &state * state.quad(edge).trace().sqrt().recip();
            let mut point = point_at(task, &state);
            plant.schedule.iter().flat_map(|group| &group.slots).for_each(|&slot| point[slot] = params[slot]);

            // 2. The step's bound is no more than this entry promises, and no less than some entry bears out.
            let (input, bound) = first_step(task, program, &point, mode);
            let input = Matrix::column(&input) - task.operating(Role::is_input);
            let regime = &plant.regimes[mode];
            let shortfall = |(_, into): (&Stage, &Stage)| {
                let [level, needed] = outcome(regime, weights.as_slice(), &state, &input, into);
                greatest([level, needed / bound])
            };
            let borne_out = least(solutions.iter().flat_map(Stages::entries).map(shortfall));
            errors.push(greatest([bound / state.quad(&law.p).trace(), borne_out]) - 1.0);
        }
    }
    let text = format!(
        "at random states of every entry, the step's input has a plan in the table, and its bound is no more than that entry's, to a relative {tolerance:e}"
    );
    Claim::proved(text, tolerance - greatest(errors)).sampled()
}

/// The largest level of the next state in these ellipsoids, and the bound on the cost.
fn outcome(regime: &Regime, weights: &[f64], state: &Matrix, input: &Matrix, into: &Stage) -> [f64; 2] {
    let (mut levels, mut bounds) = (vec![0.0], Vec::new());
    for hidden in 0..regime.vertices[0].len() {
        let Vertex { a, b } = regime.blend(weights, hidden);
        let next = a * state + b * input;
        let squared = |factor: &Matrix| (factor.t() * &next).norm().powi(2);
        for vertex in 0..weights.len() {
            levels.extend(
                regime.successors.iter().flat_map(|&mode| &into[mode][vertex].ellipsoid).map(squared),
            );
            let to_go: Vec<f64> = into.iter().map(|mode| squared(&mode[vertex].cost)).collect();
            bounds.extend(regime.chances.iter().map(|chances| dot(chances, &to_go)));
        }
    }
    [greatest(levels), state.above(input).quad(&regime.weight).trace() + greatest(bounds)]
}
