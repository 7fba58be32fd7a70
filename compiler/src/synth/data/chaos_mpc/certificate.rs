//! The loop under the LQR gain, which every plan ends in.

use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time, lyapunov};

use super::DECAY;
use super::plan::Limit;
use crate::certify::{self, Claim, least};
use crate::front::model::Precision;
use crate::tamper::tamper;

/// `noise` leads from the germs to the next state. `tail` is given if the loop is meant to decay over it.
pub fn claims(
    equation: &Equation,
    mut lqr: Solution,
    noise: &Matrix,
    limits: &[Limit],
    tail: Option<usize>,
) -> Vec<Claim> {
    tamper("K", [&mut lqr.k]);
    let closed = equation.closed_loop(&lqr.k);
    // From the row's observability Gramian, where the design has the state's covariance.
    let spare = |limit: &Limit| {
        let row = limit.row.under(&lqr.k);
        let gramian = lyapunov::solve(Time::Discrete, &closed, &(row.t() * row));
        let variance =
            gramian.map_or(f64::NAN, |gramian| noise.quad(&gramian).trace()) + limit.on_germs.norm().powi(2);
        1.0 - limit.sigma * variance.sqrt() / limit.row.margin
    };
    let mut claims = vec![
        certify::riccati(
            "K and P solve the Riccati equation",
            [certify::riccati_residual(equation, &lqr, &lqr.p, Precision::F64)],
        ),
        certify::stability("the loop under K is stable", Time::Discrete, std::slice::from_ref(&closed)),
        Claim::proved("in the long run that loop keeps each probability", least(limits.iter().map(spare))),
    ];
    claims.extend(tail.map(|tail| {
        let power = (0..tail).fold(Matrix::identity(closed.rows()), |power, _| &closed * power);
        let norm = (power.t() * power).symmetric_norm().sqrt();
        Claim::proved(format!("it decays to {DECAY:e} over the tail"), DECAY - norm)
    }));
    claims
}
