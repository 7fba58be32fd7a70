//! The runtime's learner at power-on, against finite differences of the cost on the guess.

use ctl_numerics::random::Random;
use ctl_numerics::{Matrix, Time, lyapunov, reciprocals};
use ctl_runtime::learning::trials;

use super::Trial;
use crate::certify::{self, Claim, greatest, least};
use crate::wording::percent;

/// The learner and the design solve their Riccati equations by different means, to about half of the digits.
const SAME_POLICY: f64 = 1e-6;
/// Second differences keep few digits, and a wrong formula is off by far more.
const SAME_SLOPE: f64 = 0.01;
const DIRECTIONS: usize = 3;
/// The best of these relative steps counts, since no one step suits every plant.
const STEPS: [f64; 7] = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8];

pub fn claims(trial: &Trial, policy: &Matrix, learner: &trials::Learner) -> Vec<Claim> {
    let (guess, first, n) =
        (trial.equation.a.beside(&trial.equation.b), Matrix::from(learner.newest), trial.start.rows());
    let cost = |model: &Matrix, policy: &Matrix| {
        if !trial.is_gain {
            return trial.cost(model, policy);
        }
        let closed = model * Matrix::identity(n).above(&-policy);
        lyapunov::solve(Time::Discrete, &closed, &trial.equation.stage_cost(policy))
            .map_or(f64::NAN, |to_go| trial.start.quad(&to_go)[(0, 0)])
    };
    // The cost gives each input its unit, and for a gain each state.
    let rows = trial.equation.curvature(&trial.terminal).diagonal_scales();
    let to_go = trial.is_gain.then(|| {
        lyapunov::solve(
            Time::Discrete,
            &trial.equation.closed_loop(policy),
            &trial.equation.stage_cost(policy),
        )
    });
    let columns =
        to_go.flatten().map_or(vec![1.0; policy.cols()], |to_go| reciprocals(&to_go.diagonal_scales()));
    let size_of = |policy: &Matrix| policy.scaled(&rows, &columns).largest();
    let mut random = Random::new(0, 0);
    let errors = |_| {
        let difference = random
            .normal_matrix(first.rows(), first.cols())
            .scaled(&reciprocals(&rows), &reciprocals(&columns))
            * size_of(policy);
        let change = Matrix::from_fn(n, guess.cols(), |i, j| guess[(i, j)] * random.normal());
        learner.reference.load((&first - &difference).as_slice());
        let (c, slope) = (learner.expand(), Matrix::from(learner.slope));
        let parts = Matrix::from_fn(n, guess.cols(), |i, j| slope[(i, j)] * change[(i, j)]);
        let (g, size) = (parts.as_slice().iter().sum::<f64>(), parts.norm() + 1e-6 * c);
        let error = |step: f64| {
            let at = |along: f64, across: f64| {
                cost(&(&guess + &change * (across * step)), &(&first + &difference * (along * step)))
            };
            let own_c = (at(1.0, 0.0) + at(-1.0, 0.0) - 2.0 * at(0.0, 0.0)) / (2.0 * step * step);
            let own_g = (at(1.0, 1.0) - at(-1.0, 1.0) - at(1.0, -1.0) + at(-1.0, -1.0)) / (4.0 * step * step);
            greatest([(own_c - c).abs() / c, (own_g - g).abs() / size])
        };
        STEPS.map(error).into_iter().fold(f64::INFINITY, f64::min)
    };
    let mut claims = vec![
        Claim::proved(
            format!("the learner's first policy is the best for the guess, to {SAME_POLICY:e}"),
            SAME_POLICY - size_of(&(&first - policy)) / size_of(policy),
        ),
        Claim::proved(
            format!("there, its derivatives of the cost match finite differences to {}", percent(SAME_SLOPE)),
            least((0..DIRECTIONS).map(errors).map(|error| SAME_SLOPE - error)),
        )
        .sampled(),
    ];
    claims.extend(trial.is_gain.then(|| {
        certify::stability(
            "the first gain stabilises the guess",
            Time::Discrete,
            &[trial.equation.closed_loop(&first)],
        )
    }));
    claims.push(Claim::assumed(
        "the real plant bears every trial; some cost more than the first, and none is sure to be stable",
    ));
    claims
}
