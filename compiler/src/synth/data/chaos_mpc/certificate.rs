//! The loop under the LQR gain, which every plan ends in.

use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time, lyapunov};

use super::DECAY;
use super::plan::Limit;
use crate::certify::{self, Claim, least};
use crate::front::model::Precision;
use crate::synth::mpc::chance::Row;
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
    let spare = |limit: &Limit| {
        1.0 - limit.sigma * deviation(equation, &lqr.k, noise, limit.row, &limit.on_germs) / limit.row.margin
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

/// A row's standard deviation in the long run. From its observability Gramian, where the design has the state's covariance.
pub fn deviation(equation: &Equation, k: &Matrix, noise: &Matrix, row: &Row, on_germs: &Matrix) -> f64 {
    let row = row.under(k);
    let gramian = lyapunov::solve(Time::Discrete, &equation.closed_loop(k), &(row.t() * row));
    (gramian.map_or(f64::NAN, |gramian| noise.quad(&gramian).trace()) + on_germs.norm().powi(2)).sqrt()
}
