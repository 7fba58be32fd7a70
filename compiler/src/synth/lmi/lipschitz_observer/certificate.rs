//! Ω for the rounded gains, and the loops with the slopes and the uncertainty frozen: continuous, and as the firmware runs them.

use ctl_numerics::peak_gain::System;
use ctl_numerics::random::Random;
use ctl_numerics::{Matrix, Time, hold_inputs};

use super::blocks::Block;
use super::lmi::Law;
use super::plant::Plant;
use super::program;
use crate::Result;
use crate::certify::{self, Claim, Guarantee, greatest, least};
use crate::program::Indices;
use crate::synth::lmi::gain_goal::Goal;
use crate::synth::{Design, Figure};
use crate::wording::number;

/// The most values of the uncertainty that are tried.
const TRIALS: usize = 32;

impl Law {
    pub fn rounded(&self, plant: &Plant) -> Self {
        let [k, l] =
            [&self.k, &self.l].map(|gain| gain.map(|entry| plant.task.controller.precision.round(entry)));
        Self { k, l, ..self.clone() }
    }
}

/// At each triple, Ω's Schur complement on (x, e) without the disturbance, and how the disturbance enters it.
fn omega(
    plant: &Plant,
    Law { k, l, p, r, multipliers: [first, second, third], .. }: &Law,
) -> (Vec<Matrix>, Matrix) {
    let ([(m1, n1), (m2, n2)], pbk) = (plant.uncertainty(), p * &plant.b * k);
    // The root of a multiplier that is not above zero spoils the result, as it should.
    let square = |rows: Matrix, epsilon: f64| (&rows * epsilon.sqrt()).t() * (rows * epsilon.sqrt());
    let own = square((p * &m1).t(), first.recip())
        + square(n1, first + second)
        + square(n2, *third)
        + plant.h.t() * &plant.h;
    let error = square((r * m1).t(), second.recip()) + square((r * l * m2).t(), third.recip());
    let at = |[a, other, c]: [Matrix; 3]| {
        let [state, error] = [
            Time::Continuous.change(&(a - &plant.b * k), p) + &own,
            Time::Continuous.change(&(other - l * c), r) + &error,
        ];
        Matrix::blocks(&[&[&state, &pbk], &[&pbk.t(), &error]])
    };
    (plant.triples().into_iter().map(at).collect(), (p * &plant.d).above(&(r * (&plant.d - l * &plant.e))))
}

/// The least √δ with Ω ⪯ 0; NaN if there is none.
pub fn stored_gain(plant: &Plant, law: &Law) -> f64 {
    let (omegas, pushed) = omega(plant, law);
    greatest(omegas.iter().map(|omega| {
        (-omega).whitener().map_or(f64::NAN, |whitener| (whitener.t() * &pushed).spectral_norm())
    }))
}

pub fn check(plant: &Plant, goal: Option<&Goal>, law: &Law) -> Result<Design> {
    let (task, rounded) = (&plant.task, law.rounded(plant));
    let scope = if plant.is_uncertain() { ", however the params vary" } else { "" };
    let mut claims = vec![
        Claim::proved("P and R are positive definite", least([law.p.definiteness(), law.r.definiteness()])),
        Claim::proved(
            format!(
                "in continuous time, xᵀPx + eᵀRe falls at every vertex of the slopes{scope}; so the loop is stable from any start"
            ),
            least(omega(plant, &rounded).0.iter().map(|omega| (-omega).definiteness())),
        ).of(Guarantee::Stability),
    ];
    let to = Matrix::diagonal(&plant.per_unit());
    let in_own_units = [
        &law.k * &to,
        to.map(|entry| if entry == 0.0 { 0.0 } else { entry.recip() }) * &law.l,
        to.quad(&law.p),
        to.quad(&law.r),
    ];
    let mut results: Vec<_> =
        ["K", "L", "P", "R"].into_iter().zip(in_own_units.map(Figure::Matrix)).collect();
    let changes = frozen_uncertainty(plant);
    if let Some(goal) = goal {
        let (gain, frozen) = (law.gain, peak(&continuous_loops(plant, &rounded, &changes), Time::Continuous));
        let margin = least([gain * (1.0 + 1e-6) - stored_gain(plant, &rounded), goal.most() - gain]);
        claims.push(Claim::proved(
            format!("{}its gain is at most {}", certify::unsampled(task), number(gain)),
            margin,
        ));
        let text = format!(
            "with the slopes and the params frozen, its H∞ norm is within that: at most {}",
            number(frozen)
        );
        claims.push(Claim::proved(text, gain * (1.0 + 1e-6) + f64::MIN_POSITIVE - frozen).sampled());
        results.push(("gain", Figure::Number(gain)));
    }
    let (mut program, mut warnings) = (None, Vec::new());
    if let Some(sample) = task.controller.sample {
        let loops = sampled_loops(plant, law, sample.value, &changes)?;
        let is_one = loops.len() == 1;
        let scope = if is_one { "" } else { ", with the slopes and the params held at each value tried" };
        let claim = certify::stable_when_sampled(
            sample,
            scope,
            &Vec::from_iter(loops.iter().map(|closed| closed.a.clone())),
        );
        claims.push(if is_one { claim } else { claim.sampled() });
        if let Some(goal) = goal {
            let gain = peak(&loops, Time::Discrete);
            results.push(("sampled_gain", Figure::Number(gain)));
            warnings.extend(goal.sampling_warning(sample, gain, law.gain));
        }
        program = Some(program::emit(plant, law, sample.value, None)?);
    }
    claims.extend(plant.assumptions.iter().cloned());
    Ok(Design { results, claims, warnings, program })
}

fn peak(loops: &[System], time: Time) -> f64 {
    greatest(loops.iter().map(|closed| closed.peak_gain(time).unwrap_or(f64::NAN)))
}

/// Changes to A and C. Each block takes both signs, and a full one a seeded matrix whose singular values are 1.
fn frozen_uncertainty(plant: &Plant) -> Vec<[Matrix; 2]> {
    let (blocks, mut random) = ([&plant.state_blocks, &plant.output_blocks], Random::new(1, 0));
    let count = blocks[0].len() + blocks[1].len();
    let is_few = count <= TRIALS.ilog2() as usize
        && blocks.iter().all(|blocks| blocks.iter().all(|block| !block.is_full));
    let trial = |mut signs: usize| {
        let mut change = |Block { m, n, is_full }: &Block| {
            let sign = if is_few { signs % 2 } else { random.choice(&[0.5, 0.5]) };
            signs /= 2;
            let turned = is_full.then(|| random.normal_matrix(m.cols(), n.rows()).svd()).flatten();
            let f = turned.map_or(Matrix::identity(m.cols()), |svd| {
                let rank = m.cols().min(n.rows());
                svd.u.column_range(0..rank) * svd.v.column_range(0..rank).t()
            });
            m * f * n * [1.0, -1.0][sign]
        };
        [(blocks[0], &plant.a), (blocks[1], &plant.c)]
            .map(|(blocks, nominal)| blocks.iter().fold(nominal * 0.0, |sum, block| sum + change(block)))
    };
    (0..if is_few { 1 << count } else { TRIALS }).map(trial).collect()
}

/// In (x, x̂), from d to z.
fn continuous_loops(plant: &Plant, Law { k, l, .. }: &Law, changes: &[[Matrix; 2]]) -> Vec<System> {
    let (bk, mut loops) = (&plant.b * k, Vec::new());
    for a in plant.drifts() {
        for (c, [on_state, on_output]) in
            plant.sensors().iter().flat_map(|c| changes.iter().map(move |change| (c, change)))
        {
            loops.push(System {
                a: Matrix::blocks(&[
                    &[&(&a + on_state), &-&bk],
                    &[&(l * (c + on_output)), &(&a - &bk - l * c)],
                ]),
                b: plant.d.above(&(l * &plant.e)),
                c: plant.h.beside(&(&plant.h * 0.0)),
                d: Matrix::zeros(plant.h.rows(), plant.d.cols()),
            });
        }
    }
    loops
}

/// At the extremes of the slopes and the params, and between them, since sampling bends the set of plants.
fn sampled_loops(plant: &Plant, law: &Law, period: f64, changes: &[[Matrix; 2]]) -> Result<Vec<System>> {
    let states = plant.unfiltered().rows();
    let response = |phi: &Matrix, psi: &Matrix| {
        Ok(program::emit(plant, law, period, Some([phi, psi]))?.response(Indices::default()))
    };
    let mut extremes = Vec::new();
    let mut loops = Vec::new();
    for (phi, a) in plant.phi.vertices(states).iter().zip(plant.drifts()) {
        for (psi, c) in plant.psi.vertices(states).iter().zip(plant.sensors()) {
            let response = response(phi, psi)?;
            for [on_state, on_output] in changes {
                let frozen = [phi.clone(), psi.clone(), &a + on_state, &c + on_output];
                loops.push(sampled_loop(plant, period, &response, &frozen[2], &frozen[3]));
                extremes.push(frozen);
            }
        }
    }
    for weights in certify::blends(extremes.len()) {
        let [phi, psi, a, c] = [0, 1, 2, 3]
            .map(|part| Matrix::blend(weights.map(|(weight, index)| (weight, &extremes[index][part]))));
        loops.push(sampled_loop(plant, period, &response(&phi, &psi)?, &a, &c));
    }
    Ok(loops)
}

/// In the plant's own state and the program's memory, from a held d to z.
fn sampled_loop(plant: &Plant, period: f64, response: &Matrix, a: &Matrix, c: &Matrix) -> System {
    let own = plant.unfiltered();
    let inputs = plant.b.cols();
    let seen = response.column_range(0..c.rows());
    let memory = response.column_range(c.rows()..response.cols());
    let drift = &own * a;
    let b = if plant.lag.is_some() { drift.column_range(0..inputs) } else { plant.b.clone() };
    let pushes = b.beside(&(&own * &plant.d));
    let (step, pushes) = hold_inputs(&(drift * own.t()), &pushes, period)
        .unwrap_or_else(|| (Matrix::identity(own.rows()) * f64::NAN, pushes));
    // From (u, next memory) to the next (x, memory).
    let onwards = pushes.column_range(0..inputs).block_diagonal(&Matrix::identity(memory.cols()));
    let rest = Matrix::zeros(memory.cols(), memory.cols());
    let direct =
        pushes.column_range(inputs..pushes.cols()).above(&Matrix::zeros(memory.cols(), plant.d.cols()));
    System {
        a: step.block_diagonal(&rest) + &onwards * (&seen * c * own.t()).beside(&memory),
        b: direct + onwards * &seen * &plant.e,
        c: (&plant.h * own.t()).beside(&Matrix::zeros(plant.h.rows(), memory.cols())),
        d: Matrix::zeros(plant.h.rows(), plant.d.cols()),
    }
}
