//! The cost bound and the stability of the emitted gains, at every corner of the probabilities.

use ctl_numerics::Matrix;

use super::recursion::{Bound, MOST_STEPS, Pairs, Step};
use crate::certify::{Claim, greatest, least};
use crate::front::model::{Role, Task};
use crate::program::{Indices, Program};

/// What rounding and the recursion's stop may leave of the cost's fall.
const SLACK: f64 = 1e-7;
/// A strict fall must exceed this share of the Lyapunov function.
const ROUNDING: f64 = 1e-13;

/// K on the augmented state, by step and pair, as the program applies it.
pub fn emitted_gains(task: &Task, pairs: &Pairs, program: &Program, steps: usize) -> Vec<Vec<Matrix>> {
    let ((size, inputs), modes, picker) =
        (pairs.equations[0].b.shape(), pairs.corners.len(), task.picker(Role::is_state));
    let to_register = picker.t().block_diagonal(&Matrix::identity(size - picker.rows()));
    // The first call fills the augmented state, so its gains are read where they come again.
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
        SLACK + least_fall(pairs, k, &surplus, later, p)
    };
    let text = format!(
        "zᵀPz falls in expectation by the stage cost, within {SLACK:e} of each state's own weight, however the probabilities vary; so it bounds the cost"
    );
    let mut claims = vec![Claim::proved(text, least(steps.iter().enumerate().map(margin)))];
    claims.push(match is_finite {
        true => Claim::assumed("the mission ends at the horizon: later calls reuse the first gains, which are not shown to stabilise"),
        false => Claim::proved("the closed loop is mean-square stable, however the probabilities vary", stability(pairs, task.plant.dynamics.len(), &steps[0]))
            .remedy(task.span(), "weigh every state"),
    });
    if task.plant.with_role(|role| role.is_noise() || role.is_disturbance()).next().is_some() {
        claims.push(Claim::assumed(
            "noises and disturbances are absent: they add to the cost, but leave the gains as they are",
        ));
    }
    claims
}

/// The least eigenvalue of `now` less the expectation of `later` after a step, over all pairs and corners, in the
/// units that give each of `sizes` a unit diagonal.
fn least_fall(pairs: &Pairs, k: &[Matrix], now: &[Matrix], later: &[Matrix], sizes: &[Matrix]) -> f64 {
    let mixed = pairs.over_delays(later);
    let modes = pairs.corners.len();
    let fall = |pair: usize| {
        let closed = pairs.equations[pair].closed_loop(&k[pair]);
        let next = &mixed[pair - pair % modes..][..modes];
        let yardstick = pairs.yardstick(&sizes[pair]);
        least(pairs.corners[pair % modes].iter().map(|row| {
            yardstick
                .least_eigenvalue(&(&now[pair] - closed.quad(&Matrix::blend(row.iter().copied().zip(next)))))
        }))
    };
    least((0..now.len()).map(fall))
}

/// The cost may leave past states unweighed, so P need not fall strictly. This looks for matrices that do.
fn stability(pairs: &Pairs, states: usize, Step { k, p }: &Step) -> f64 {
    let margin = |lyapunov: &[Matrix]| match lyapunov.iter().all(|form| form.cholesky().is_some()) {
        true => least_fall(pairs, k, lyapunov, lyapunov, lyapunov) - ROUNDING,
        false => -1.0,
    };
    let size = pairs.units.len();

    // If the cost weighs the present state, half of that weight pays for one on the past that fades with its age.
    let weight = |i: usize| least(pairs.equations.iter().map(|pair| pair.q[(i % states, i % states)]));
    let share =
        0.5 * least(pairs.equations.iter().map(|pair| pair.q.block(0..states, 0..states).definiteness()));
    let fading = |i: usize| {
        if i < states { 0.0 } else { share * weight(i) * (size - i / states * states) as f64 / size as f64 }
    };
    let past = Matrix::diagonal(&Vec::from_iter((0..size).map(fading)));
    let mut best = margin(&Vec::from_iter(p.iter().map(|p| p + &past)));

    // Otherwise, the cost of the same law with a small weight on everything.
    let own = |i: usize| greatest(p.iter().map(|p| pairs.yardstick(p).roots()[i % states].powi(2)));
    let floor = Matrix::diagonal(&Vec::from_iter(
        (0..size).map(|i| 1e-3 * own(i).max(1e-6 * pairs.units[i].powi(-2))),
    ));
    let mut lyapunov = p.clone();
    for count in 1..=MOST_STEPS {
        if best > 0.0 || best.is_nan() {
            break;
        }
        let Ok(ahead) = pairs.ahead(&lyapunov, Bound::Envelope) else { break };
        let back = |pair: usize| pairs.equations[pair].cost_before(&k[pair], &ahead[pair]) + &floor;
        lyapunov = (0..p.len()).map(back).collect();
        if count % 16 == 0 {
            best = margin(&lyapunov);
        }
    }
    best
}
