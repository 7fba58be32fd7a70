//! The gain of the emitted law, by Hamiltonian eigenvalues and, under params, by its storage function.

use ctl_numerics::peak_gain::System;
use ctl_numerics::{Matrix, Time};

use super::{Goal, Vertex};
use crate::certify::{self, Claim, greatest};
use crate::methods::Figure;
use crate::model::Task;
use crate::program::Program;
use crate::{Result, wording};

type Results = Vec<(&'static str, Figure)>;

pub fn check(
    task: &Task,
    goal: &Goal,
    vertices: &[Vertex],
    program: &Program,
    p: &Matrix,
    allowed: f64,
) -> Result<(Vec<Claim>, Results)> {
    let time = task.plant.time;
    let k = certify::emitted_gain(task, program, &vertices[0].point)?;
    let loops: Vec<System> = vertices.iter().map(|vertex| vertex.closed(&k)).collect();
    let (gain, scope) = match &loops[..] {
        [only] => (only.peak_gain(time).unwrap_or(f64::NAN), ""),
        _ => (
            greatest(loops.iter().map(|closed| stored_gain(time, closed, p).unwrap_or(f64::NAN))),
            ", however the params vary",
        ),
    };
    let text = format!("the closed loop is stable with a gain below {}{scope}", wording::number(allowed));
    let mut claims = vec![Claim::proved(text, allowed - gain)];
    let mut results = vec![("gain", Figure::Number(gain))];
    let points: Vec<_> = vertices.iter().map(|vertex| vertex.point.clone()).collect();
    claims.extend(certify::sampled_stability(task, program, &points)?);

    if let Some(sample) = task.controller.sample {
        let held = |vertex: &Vertex| certify::held_gain(task, &vertex.point, &vertex.closed(&k), &k);
        let sampled = greatest(vertices.iter().map(held).collect::<Result<Vec<_>>>()?);
        results.push(("sampled_gain", Figure::Number(sampled)));
        claims.extend(goal.bound.map(|bound| {
            let text = format!(
                "the sampled loop's gain, at its samples and for a held disturbance, is below {}",
                wording::number(bound.value)
            );
            Claim::proved(text, bound.value - sampled).sampled().remedy(sample.span, certify::SAMPLE_FASTER)
        }));
    }
    Ok((claims, results))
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
