//! The terminal law, and one plan of the generated solver propagated by its moments.

use ctl_numerics::{Matrix, Time};

use super::{Ending, deviations, rows_at};
use crate::certify::lyapunov::residual;
use crate::certify::{self, Claim, greatest};
use crate::synth::mpc::chance::ChancePlant;

/// The share of a row's margin by which a plan may pass it: ten times the error that the solver accepts.
pub const OVERSHOOT: f64 = 1e-5;
/// What a Lyapunov equation's solution may miss, as a share of each state's variance.
const ROUNDING: f64 = 1e-9;

/// A plan's cost, and the most that it takes of any row or terminal bound.
pub fn propagate(plant: &ChancePlant, ending: &Ending, start: &Matrix, plan: &Matrix) -> (f64, f64) {
    let (equation, bound, (states, inputs)) = (&plant.equation, ending.bound(), plant.equation.b.shape());
    let (identity, zero, motion) = (Matrix::identity(states), &bound * 0.0, equation.a.beside(&equation.b));
    // The covariance is that of (x − mean, y).
    let (mut mean, mut covariance, mut cost, mut shares) =
        (start.clone(), zero.block_diagonal(&zero), 0.0, Vec::new());
    for (step, entry) in plan.as_slice().chunks(inputs * (states + 1) + 1).enumerate() {
        let both = mean.above(&Matrix::column(&entry[..inputs]));
        let acting = identity.block_diagonal(&Matrix::from_columns(
            inputs,
            states,
            entry[inputs..entry.len() - 1].to_vec(),
        ));
        let spread = acting.t().quad(&covariance);
        cost += (plant.stage_weight() * (&both * both.t() + &spread)).trace();
        for (row, direction) in rows_at(plant, step) {
            shares.push(
                ((&direction * &both)[(0, 0)]
                    + deviations(row) * direction.t().quad(&spread)[(0, 0)].max(0.0).sqrt())
                    / row.margin,
            );
        }
        mean = &motion * both;
        covariance = (&motion * acting).above(&zero.beside(&equation.a)).t().quad(&covariance)
            + identity.beside(&identity).quad(&plant.w);
    }
    shares.extend(
        (&ending.set.rows * &mean)
            .as_slice()
            .iter()
            .zip(&ending.set.margins)
            .map(|(used, margin)| used / margin),
    );
    shares.push(1.0 + certify::excess(&covariance.block(0..states, 0..states), &bound));

    (cost + mean.quad(&ending.p)[(0, 0)], greatest(shares))
}

/// `share` is from [`propagate`].
pub fn claims(plant: &ChancePlant, ending: &Ending, share: f64) -> Vec<Claim> {
    let (equation, bound, closed) = (&plant.equation, ending.bound(), plant.equation.closed_loop(&ending.k));
    let residual = residual(&ending.p, &closed, &equation.stage_cost(&ending.k)).largest();
    let probability = "at one state, the generated solver's plan keeps its rows and its terminal bounds within 1e-5; so after an `optimal` step \
        each chance constraint holds with its probability, given that step's state. Nothing is claimed after a `fallback`, or of a whole run";
    vec![
        certify::stability("the terminal law is stable", Time::Discrete, std::slice::from_ref(&closed)),
        Claim::proved(
            "it keeps the covariance within the terminal bound, within 1e-9",
            ROUNDING - certify::excess(&(closed.t().quad(&bound) + &plant.w), &bound),
        ),
        certify::riccati("P solves its Lyapunov equation", [residual]),
        ending.set.claim.clone(),
        Claim::proved(probability, 1.0 + OVERSHOOT - share).sampled(),
    ]
}
