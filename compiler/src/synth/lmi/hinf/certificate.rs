//! The gain of the emitted law, by Hamiltonian eigenvalues and, under params, by its storage function.

use ctl_numerics::peak_gain::System;
use ctl_numerics::{Matrix, Time};

use super::{Goal, Posed};
use crate::certify::{self, Claim, greatest};
use crate::front::model::{Affine, Placed, Point, Task};
use crate::synth::lmi::robust_loop::nominal_feedforward;
use crate::synth::{Design, Figure};
use crate::{Result, wording};

pub fn check(posed: &Posed, designed: &Matrix, p: &Matrix, allowed: f64) -> Result<Design> {
    let Posed { lowered, goal, .. } = posed;
    let task = &lowered.task;
    let time = task.plant.time;
    let program = lowered
        .wrapper(designed)?
        .linear_program(lowered.about_the_target(std::slice::from_ref(designed))?)?;
    let points = posed.points.variants.concat();
    let k = certify::emitted_gain(task, &program, &points[0])?;
    let loops = points.iter().map(|point| closed(task, goal, point, &k)).collect::<Result<Vec<_>>>()?;
    let (gain, scope) = match &loops[..] {
        [only] => (only.peak_gain(time).unwrap_or(f64::NAN), ""),
        _ => (
            greatest(loops.iter().map(|closed| stored_gain(time, closed, p).unwrap_or(f64::NAN))),
            ", however the params vary",
        ),
    };
    let text = format!(
        "{}the closed loop is stable with a gain below {}{scope}",
        certify::unsampled(task),
        wording::number(allowed)
    );
    let mut claims = vec![Claim::proved(text, allowed - gain)];
    let mut results = vec![("K", designed.into()), ("gain", Figure::Number(gain))];
    let (when_sampled, warning) = certify::sampled_under_params(task, &program, &points, p)?;
    claims.extend(when_sampled.into_iter().chain(nominal_feedforward(lowered)));
    let mut warnings = Vec::from_iter(warning);

    if let Some(sample) = task.controller.sample {
        let held = |point: &Point| certify::held_gain(task, point, &closed(task, goal, point, &k)?, &k);
        let sampled = greatest(certify::trial_points(&points).iter().map(held).collect::<Result<Vec<_>>>()?);
        warnings.extend(certify::worse_when_sampled(sample, "gain", sampled, allowed));
        results.push(("sampled_gain", Figure::Number(sampled)));
        claims.extend(goal.bound.map(|bound| sampled_gain(sample, bound.value, sampled).sampled()));
    }
    Ok(Design { results, claims, warnings, program: Some(program) })
}

pub fn sampled_gain(sample: Placed<f64>, bound: f64, gain: f64) -> Claim {
    let text = format!(
        "the sampled loop's gain, at its samples and for a held disturbance, is below {}",
        wording::number(bound)
    );
    Claim::proved(text, bound - gain).at_period(sample)
}

/// The model's own loop under u = −Kx.
fn closed(task: &Task, goal: &Goal, point: &Point, k: &Matrix) -> Result<System> {
    let plant = task.dynamics(point)?;
    let outputs = task.linear(&goal.channel.to, "the output of the gain")?;
    let Affine { state, input, .. } = outputs.at(point)?;
    Ok(System {
        a: plant.state - plant.input * k,
        b: task.equations()?.slope(point, &goal.channel.from)?,
        c: state - input * k,
        d: outputs.slope(point, &goal.channel.from)?,
    })
}

/// The least γ for which xᵀPx grows by less than γ²|d|² − |z|². `None` if there is none, or P is not definite.
fn stored_gain(time: Time, System { a, b, c, d }: &System, p: &Matrix) -> Option<f64> {
    p.cholesky()?;
    let (cross, direct) = match time {
        Time::Discrete => (a.t() * p * b, b.quad(p)),
        Time::Continuous => (p * b, Matrix::zeros(b.cols(), b.cols())),
    };
    let whitened = (-(time.change(a, p) + c.t() * c)).whitener()?.t() * (cross + c.t() * d);
    Some((direct + d.t() * d + whitened.t() * &whitened).symmetric_norm().sqrt())
}
