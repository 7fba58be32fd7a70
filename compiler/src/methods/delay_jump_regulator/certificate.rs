//! The cost bound and the stability of the emitted gains, at every corner of the probabilities.

use ctl_numerics::Matrix;

use super::recursion::{Bound, MOST_STEPS, Pairs, Step};
use crate::certify::{Claim, greatest, least};
use crate::model::{Role, Task};
use crate::program::{Indices, Program};

/// K on the register, by step and pair, as the program applies it.
pub fn emitted_gains(task: &Task, pairs: &Pairs, program: &Program, steps: usize) -> Vec<Vec<Matrix>> {
    let ((size, inputs), modes, picker) =
        (pairs.equations[0].b.shape(), pairs.corners.len(), task.picker(Role::is_state));
    let to_register = picker.t().block_diagonal(&Matrix::identity(size - picker.rows()));
    // The first call fills the register, so its gains are read where they come again.
    let gain = |step: usize, pair: usize| {
        let indices =
            Indices { mode: pair % modes, delay: pair / modes, step: if step == 0 { steps } else { step } };
        -program.response(indices).row_range(0..inputs) * &to_register
    };
    (0..steps).map(|step| (0..pairs.equations.len()).map(|pair| gain(step, pair)).collect()).collect()
}

pub fn claims(task: &Task, pairs: &Pairs, steps: &[Step]) -> Vec<Claim> {
    let is_finite = task.controller.horizon.is_some();
    let margin = |(index, Step { k, p }): (usize, &Step)| {
        let later = steps.get(index + 1).map_or(if is_finite { &pairs.terminal } else { p }, |step| &step.p);
        let surplus: Vec<Matrix> =
            (0..p.len()).map(|pair| &p[pair] - pairs.equations[pair].stage_cost(&k[pair])).collect();
        1e-7 + least_fall(pairs, k, &surplus, later)
            / greatest(p.iter().map(Matrix::largest)).max(f64::MIN_POSITIVE)
    };
    let text = "zᵀPz falls in expectation by the stage cost, within 1e-7 of P, however the probabilities vary; so it bounds the cost";
    let mut claims = vec![Claim::proved(text, least(steps.iter().enumerate().map(margin)))];
    claims.push(match is_finite {
        true => Claim::assumed("the mission ends at the horizon: later calls reuse the first gains, which are not shown to stabilise"),
        false => Claim::proved("the closed loop is mean-square stable, however the probabilities vary", stability(pairs, &steps[0]))
            .remedy(task.span(), "weigh every state"),
    });
    if task.plant.with_role(|role| role.is_noise() || role.is_disturbance()).next().is_some() {
        claims.push(Claim::assumed(
            "noises and disturbances are absent: they add to the cost, but leave the gains as they are",
        ));
    }
    claims
}

/// The least eigenvalue of `now` less the expectation of `later` after a step, over all pairs and corners.
fn least_fall(pairs: &Pairs, k: &[Matrix], now: &[Matrix], later: &[Matrix]) -> f64 {
    let (mixed, modes) = (pairs.over_delays(later), pairs.corners.len());
    let fall = |pair: usize| {
        let (closed, next) =
            (pairs.equations[pair].closed_loop(&k[pair]), &mixed[pair - pair % modes..][..modes]);
        least(pairs.corners[pair % modes].iter().map(|row| {
            (&now[pair] - closed.quad(&Matrix::blend(row.iter().copied().zip(next)))).least_eigenvalue()
        }))
    };
    least((0..now.len()).map(fall))
}

/// The cost may leave past states unweighed, so P need not fall strictly. This looks for matrices that do.
fn stability(pairs: &Pairs, Step { k, p }: &Step) -> f64 {
    let unit = greatest(p.iter().map(Matrix::largest)).max(f64::MIN_POSITIVE);
    let mut lyapunov: Vec<Matrix> = p.iter().map(|p| p * unit.recip()).collect();
    let (mut margin, floor) = (f64::NAN, 1e-3);
    for count in 1..=MOST_STEPS {
        let Ok(ahead) = pairs.ahead(&lyapunov, Bound::Envelope) else { break };
        let back = |pair: usize| {
            pairs.equations[pair].closed_loop(&k[pair]).quad(&ahead[pair])
                + pairs.equations[pair].stage_cost(&k[pair]) * unit.recip()
        };
        lyapunov = (0..p.len()).map(|pair| back(pair).shifted(floor)).collect();
        if count % 16 == 0 {
            margin = least_fall(pairs, k, &lyapunov, &lyapunov)
                / greatest(lyapunov.iter().map(Matrix::largest))
                - 1e-13;
            if margin > 0.0 || margin.is_nan() {
                break;
            }
        }
    }
    margin
}
