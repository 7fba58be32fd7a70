//! The loop that the step program closes around the model.

use ctl_numerics::peak_gain::System;
use ctl_numerics::{Matrix, Time};

use super::{Claim, least};
use crate::Result;
use crate::model::{Affine, Placed, Point, Task};
use crate::program::{Indices, Program};

pub const SAMPLE_FASTER: &str = "choose a shorter period, or ask for a gentler controller";

/// Long after power-on.
pub const LATER: Indices = Indices { mode: 0, delay: 0, step: usize::MAX };

/// The program's response, and the slope in the state of what it observes.
fn response(task: &Task, program: &Program, point: &Point) -> Result<(Matrix, Matrix)> {
    let mode = task.plant.mode().map_or(0, |(signal, _)| point[signal.slots.start] as usize - 1);
    let observed = task.linear(&task.measured_terms(), "an observed output")?.at(point)?.state;
    Ok((program.response(Indices { mode, ..LATER }), observed))
}

/// K of u = −Kx, for a program without memory.
pub fn emitted_gain(task: &Task, program: &Program, point: &Point) -> Result<Matrix> {
    response(task, program, point).map(|(response, observed)| -(response * observed))
}

/// The map of (state, memory) from one call to the next, while no limit is active.
pub fn sampled_loop(task: &Task, program: &Program, point: &Point) -> Result<Matrix> {
    let (plant, (response, observed)) =
        (task.stepped(&task.dynamics(point)?)?, response(task, program, point)?);
    Ok(loop_around(&plant.state, &plant.input, &observed, &response))
}

/// The same for the plant x⁺ = Ax + Bu, of which Cx is observed, and a program's response.
pub fn loop_around(a: &Matrix, b: &Matrix, c: &Matrix, response: &Matrix) -> Matrix {
    let (inputs, memory) = (b.cols(), response.cols() - c.rows());
    let response = response * c.block_diagonal(&Matrix::identity(memory));
    (a.beside(&Matrix::zeros(a.rows(), memory)) + b * response.row_range(0..inputs))
        .above(&response.row_range(inputs..response.rows()))
}

/// The gain of the loop under u = −Kx at its samples, for a held disturbance. `closed` is that loop in continuous time.
pub fn held_gain(task: &Task, point: &Point, closed: &System, k: &Matrix) -> Result<f64> {
    let plant = task.stepped(&Affine { noise: closed.b.clone(), ..task.dynamics(point)? })?;
    let held = System { a: plant.state - plant.input * k, b: plant.noise, ..closed.clone() };
    Ok(held.peak_gain(Time::Discrete).unwrap_or(f64::NAN))
}

/// How far the least stable pole of any of `loops` lies from the boundary.
pub fn stability(text: &str, time: Time, loops: &[Matrix]) -> Claim {
    let margin = |f: &Matrix| f.eigenvalues().map_or(f64::NAN, |poles| time.stability_margin(&poles));
    Claim::proved(text, least(loops.iter().map(margin)))
}

/// Each of `loops` leads from one call to the next. `scope` says where they were taken.
pub fn stable_when_sampled(sample: Placed<f64>, scope: &str, loops: &[Matrix]) -> Claim {
    stability(
        &format!("the loop is stable when sampled every {}{scope}", sample.value),
        Time::Discrete,
        loops,
    )
    .remedy(sample.span, SAMPLE_FASTER)
}

/// That the loop is stable as the firmware runs it, at each of `points`. A controller without a period has no such claim.
pub fn sampled_stability(task: &Task, program: &Program, points: &[Point]) -> Result<Option<Claim>> {
    if task.period().is_none() {
        return Ok(None);
    }
    let loops = points.iter().map(|point| sampled_loop(task, program, point)).collect::<Result<Vec<_>>>()?;
    let place = if points.len() > 1 { " at each vertex of the params" } else { "" };
    let Some(sample) = task.controller.sample else {
        return Ok(Some(stability(&format!("the closed loop is stable{place}"), Time::Discrete, &loops)));
    };
    let claim = stable_when_sampled(sample, place, &loops);
    // Sampling bends the polytope, so its vertices no longer speak for all of it.
    Ok(Some(if points.len() > 1 { claim.sampled() } else { claim }))
}
