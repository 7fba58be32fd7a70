//! That each law is its player's best response under the weights found.

use ctl_numerics::riccati::stable_graph;
use ctl_numerics::{Matrix, Time, hold_inputs, lyapunov};

use super::plant::Plant;
use super::players::Player;
use super::{Explanation, FROM_LOGS, state_units};
use crate::Result;
use crate::certify::{self, Claim};
use crate::front::model::Task;
use crate::lower::identify::estimate::about_the_estimate;
use crate::problem::unsolvable::ill_conditioned;
use crate::program::Program;

/// Solves each player's best response to the others' emitted laws. Also returns the most that it would save from a unit state.
pub fn claims(
    task: &Task,
    plant: &Plant,
    players: &[Player],
    answers: &[Explanation],
    program: &Program,
) -> Result<(Vec<Claim>, Vec<f64>)> {
    let gain = certify::emitted_gain(task, program, &task.operating_point())?;
    let (closed, tolerance) = (
        &plant.a - &plant.b * &gain,
        if plant.is_known() { task.controller.precision.pick(1e-6, 1e-4) } else { FROM_LOGS },
    );
    let (mut claims, mut savings) = (
        vec![certify::stability(
            "the closed loop is stable",
            Time::Continuous,
            std::slice::from_ref(&closed),
        )],
        Vec::new(),
    );
    let units = state_units(plant, players, &gain);
    for (player, answer) in players.iter().zip(answers) {
        let (b, own) = (&plant.b * player.picker.t(), &player.picker * &gain);
        let (a, weight) = (&closed + &b * &own, &answer.q + gain.quad(&player.cross));
        let best = player.r.solve(&b.t()).and_then(|steer| {
            Some(
                &steer
                    * stable_graph(&Matrix::blocks(&[&[&a, &-(&b * &steer)], &[&-&weight, &-a.t()]])).ok()?,
            )
        });
        let gap = best.map_or(&own * f64::NAN, |best| best - &own);
        let saving = lyapunov::solve(Time::Continuous, &closed, &gap.quad(&player.r))
            .map_or(f64::NAN, |saved| saved.symmetric_norm());
        let among =
            if answer.q.is_semidefinite() { "" } else { " among stabilising laws, as its Q is indefinite" };
        let text = format!(
            "the law of `{}` is its best response to {tolerance:e}{among}; from a state of length 1, deviating would gain {saving:.1e}",
            player.written.name.text
        );
        let size = |law: &Matrix| law.quad(&player.r).scaled(&units, &units).trace().sqrt();
        let claim =
            Claim::proved(text, tolerance - size(&gap) / if own.is_zero() { 1.0 } else { size(&own) });
        claims.push(if plant.is_known() { claim } else { claim.remedy(player.written.name.span, "the log is too noisy or too coarse; record with more digits, a shorter period and a stronger probe") });
        savings.push(saving);
    }
    if let Some(sample) = task.controller.sample {
        let (step, push) = hold_inputs(&plant.a, &plant.b, sample.value)
            .ok_or_else(|| ill_conditioned(task, "the sampled plant's equations"))?;
        claims.push(certify::stable_when_sampled(sample, "", &[step - push * gain]));
    }
    if !plant.is_known() {
        about_the_estimate(&mut claims);
    }
    claims.extend(plant.claims.iter().cloned());
    claims.push(Claim::assumed(
        "these weights are the players' own: they are one solution of many, and `start` picks among them",
    ));
    Ok((claims, savings))
}
