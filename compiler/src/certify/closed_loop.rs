//! The loop that the step program closes around the model.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::peak_gain::System;
use ctl_numerics::{Matrix, Time, reciprocals};

use super::whole_loop::{Distinct, Loop};
use super::{Claim, Guarantee, least};
use crate::front::model::{Affine, Placed, Point, Task};
use crate::program::{Indices, Program};
use crate::{Result, wording};

pub const SAMPLE_FASTER: &str = "choose a shorter period, or ask for a gentler controller";

/// Long after power-on.
pub const LATER: Indices = Indices { mode: 0, delay: 0, step: usize::MAX };

/// The program's response in the mode and at the delay that a point has, after those of another. NaN if it rejects them.
pub(super) fn response_at(task: &Task, program: &Program, [now, before]: [&Point; 2], call: usize) -> Matrix {
    let [mode, delay] = task.told(now, before);
    let told = Indices { mode, delay, step: call };
    let measured =
        |entry: usize| program.precision.round(task.tape(&[task.measured_terms()[entry]]).at(now)[0]);
    program
        .indices(told, measured)
        .map_or_else(|| program.response(told) * f64::NAN, |own| program.response(own))
}

/// That long after power-on, and the slope in the state of what it observes.
pub(super) fn response(task: &Task, program: &Program, point: &Point) -> Result<(Matrix, Matrix)> {
    let observed = task.linear(&task.measured_terms(), "an observed output")?.at(point)?.state;
    Ok((response_at(task, program, [point; 2], LATER.step), observed))
}

/// K of u = −Kx, for a program without memory.
pub fn emitted_gain(task: &Task, program: &Program, point: &Point) -> Result<Matrix> {
    response(task, program, point).map(|(response, observed)| -(response * observed))
}

/// The map of (state, memory) from one call to the next, while no limit is active, without the ignored states' own motion.
pub fn sampled_loop(task: &Task, program: &Program, point: &Point) -> Result<Matrix> {
    task.period().ok_or_else(|| task.needs_sample())?;
    let closed = without_idle_motion(task, &Loop::new(task, program, point, &[], LATER.step)?);
    if task.delayed().is_empty() && task.previous().is_empty() {
        return Ok(closed);
    }
    let distinct = Distinct::new(&[&closed], task.plant.dynamics.len());
    Ok(distinct.columns(&distinct.rows(&closed)))
}

/// The same in discrete time. In continuous time, the derivative of the state under a law without memory.
pub fn loop_in(time: Time, task: &Task, program: &Program, point: &Point) -> Result<Matrix> {
    if time == Time::Discrete {
        return sampled_loop(task, program, point);
    }
    let plant = task.dynamics(point)?;
    Ok(plant.state - plant.input * emitted_gain(task, program, point)?)
}

/// The loop's map of its own state.
pub(super) fn without_idle_motion(task: &Task, whole: &Loop) -> Matrix {
    let closed = whole.step.column_range(0..whole.size());
    idle_projector(task, &[whole]).map_or(closed.clone(), |projector| closed * projector)
}

/// Takes from the loops' state the motion in which the idle states of the plant move, the memory follows them, and no other
/// state takes part. `None` unless all the loops share such a motion.
pub(super) fn idle_projector(task: &Task, loops: &[&Loop]) -> Option<Matrix> {
    /// How far from invariant the motion may be, against the loop's change in a step, in balanced units.
    const LEAK: f64 = 1e-9;
    let idle = &task.ignored_states_in_the_loop();
    if idle.is_empty() {
        return None;
    }
    let (size, plant) = (loops[0].size(), loops[0].plant.size());
    let steps: Vec<Matrix> = loops.iter().map(|whole| whole.step.column_range(0..size)).collect();
    let mean = |each: &[Matrix]| Matrix::blend(each.iter().map(|part| ((each.len() as f64).recip(), part)));
    let units = mean(&steps).shifted(-1.0).balancing();
    let balanced = |matrix: &Matrix| matrix.shifted(-1.0).scaled(&reciprocals(&units), &units);
    let changes: Vec<Matrix> = steps.iter().map(balanced).collect();
    let own = |whole: &&Loop| balanced(&whole.plant.step.column_range(0..plant)).select(idle, idle);
    let owns: Vec<Matrix> = loops.iter().map(own).collect();
    let all = Matrix::identity(size);
    let moving = all.select_columns(idle);
    let memory = all.column_range(plant..size);

    // The motion is V = moving + memory · X, with change · V = V · own.
    let leak = |change: &Matrix, own: &Matrix, motion: &Matrix| change * motion - motion * own;
    let (change, own) = (mean(&changes), mean(&owns));
    let slope = Matrix::identity(idle.len()).kron(&(&change * &memory)) - own.t().kron(&memory);
    let following = slope.least_squares(&Matrix::column((-leak(&change, &own, &moving)).as_slice()))?;
    let motion =
        &moving + &memory * Matrix::from_columns(memory.cols(), idle.len(), following.as_slice().to_vec());
    let is_invariant = |(change, own): (&Matrix, &Matrix)| {
        leak(change, own, &motion).largest() <= LEAK * change.largest() * motion.largest()
    };
    let projector = (all - &motion * moving.t()).scaled(&units, &reciprocals(&units));
    changes.iter().zip(&owns).all(is_invariant).then_some(projector)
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

/// Starts a claim about a loop that differs from the one that ships by its sampling.
pub fn unsampled(task: &Task) -> &'static str {
    if task.plant.time == Time::Continuous && task.controller.sample.is_some() {
        "in continuous time, "
    } else {
        ""
    }
}

/// A warning with the sampled loop's figure, if that is above what is claimed in continuous time.
pub fn worse_when_sampled(sample: Placed<f64>, what: &str, figure: f64, claimed: f64) -> Option<Diagnostic> {
    /// Any sampling costs a little.
    const NOTICEABLE: f64 = 1.01;
    (figure > NOTICEABLE * claimed).then(|| {
        let [figure, claimed] = [figure, claimed].map(wording::number);
        let message = format!(
            "the sampled loop's {what} is {figure}; the bound of {claimed} holds in continuous time only"
        );
        Diagnostic::new(Code::Method, sample.span, message).help(SAMPLE_FASTER)
    })
}

/// How far the least stable pole of any of `loops` lies from the boundary.
pub fn stability(text: &str, time: Time, loops: &[Matrix]) -> Claim {
    let margin = |f: &Matrix| f.eigenvalues().map_or(f64::NAN, |poles| time.stability_margin(&poles));
    Claim::proved(text, least(loops.iter().map(margin))).of(Guarantee::Stability)
}

/// Each of `loops` leads from one call to the next. `scope` says where they were taken.
pub fn stable_when_sampled(sample: Placed<f64>, scope: &str, loops: &[Matrix]) -> Claim {
    stability(
        &format!("the loop is stable when sampled every {}{scope}", sample.value),
        Time::Discrete,
        loops,
    )
    .at_period(sample)
}

/// That the loop is stable as the firmware runs it, at each of `points`. A controller without a period has no such claim.
pub fn sampled_stability(task: &Task, program: &Program, points: &[Point]) -> Result<Option<Claim>> {
    if task.period().is_none() {
        return Ok(None);
    }
    let loops = points.iter().map(|point| sampled_loop(task, program, point)).collect::<Result<Vec<_>>>()?;
    let Some(sample) = task.controller.sample else {
        let place = if points.len() > 1 { " at each vertex of the params" } else { "" };
        return Ok(Some(stability(&format!("the closed loop is stable{place}"), Time::Discrete, &loops)));
    };
    Ok(Some(match points {
        [_] => stable_when_sampled(sample, "", &loops),
        // Sampling bends the polytope, so no finite set of points speaks for all of it.
        _ => stable_when_sampled(sample, ", with the params held at each value tried", &loops).sampled(),
    }))
}
