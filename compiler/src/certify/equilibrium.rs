//! Where the loop that the step program closes comes to rest, under constant causes.

use ctl_numerics::{Matrix, reciprocals};

use super::closed_loop::{LATER, without_idle_motion};
use super::whole_loop::{Distinct, Loop};
use crate::Result;
use crate::front::model::{Point, Task};
use crate::program::Program;

/// Doublings of the time, which outlast any pole that rounding can tell from 1.
const DOUBLINGS: usize = 52;

/// Of some outputs. Columns are causes: each reference and measured disturbance, and then a constant disturbance on each state.
pub struct Equilibrium {
    pub values: Matrix,
    /// In the same units: the terms that cancel in each value, and the largest that it gets on the way there.
    pub sizes: Matrix,
    /// How far the rounding of this computation may move each value.
    pub rounding: Matrix,
}

/// `outputs` is a slope in the planned state and the input. `None` if the loop has a pole at 1.
pub fn equilibrium(
    task: &Task,
    program: &Program,
    point: &Point,
    outputs: &Matrix,
) -> Result<Option<Equilibrium>> {
    let whole = forced_loop(task, program, point)?;
    Ok(settle(task, &whole, &on_the_loop(task, &whole, outputs)))
}

/// Long after power-on, with the references and measured disturbances as its causes; under a hidden target, the others too.
pub(super) fn forced_loop<'a>(task: &Task<'a>, program: &Program, point: &Point) -> Result<Loop<'a>> {
    task.period().ok_or_else(|| task.needs_sample())?;
    let hidden = if task.tracks_hidden_state() { task.hidden_disturbances() } else { Vec::new() };
    Loop::new(task, program, point, &[task.exogenous_slots(), hidden].concat(), LATER.step)
}

/// A slope in the planned state and the input, as one in the loop's state and all the causes.
pub(super) fn on_the_loop(task: &Task, whole: &Loop, outputs: &Matrix) -> Matrix {
    let outputs = (outputs * whole.plant.values.row_range(0..outputs.cols())).times_sparse(&whole.signals);
    outputs.beside(&Matrix::zeros(outputs.rows(), task.plant.dynamics.len()))
}

/// The next state, on the same.
pub(super) fn disturbed_step(task: &Task, whole: &Loop) -> Matrix {
    whole.step.beside(&Matrix::identity(whole.size()).column_range(0..task.plant.dynamics.len()))
}

/// For `outputs` on the loop's state and all the causes.
pub(super) fn settle(task: &Task, whole: &Loop, outputs: &Matrix) -> Option<Equilibrium> {
    let state = 0..whole.size();
    let causes = state.end..outputs.cols();
    let size = |matrix: &Matrix| matrix.map(f64::abs);

    // What the causes add to the loop's state in one step, and to the outputs at once.
    let entering = disturbed_step(task, whole).column_range(causes.clone());
    let disturbed = entering.column_range(whole.cause_sizes.cols()..entering.cols());
    let at_once = outputs.column_range(causes);

    let closed = without_idle_motion(task, whole);
    let distinct = Distinct::new(&[&closed.beside(&entering)], disturbed.cols());
    let closed = distinct.columns(&distinct.rows(&closed));
    let on_loop = distinct.columns(&outputs.column_range(state));
    let entering = distinct.rows(&entering);
    let entering_sizes = distinct.rows(&whole.cause_sizes.beside(&disturbed));
    let settling = (-&closed).shifted(1.0).inverse()?;
    let at_rest = &settling * &entering;

    let mut power = closed.clone();
    let mut transient = size(&(&on_loop * &entering));
    // A mode's loop need not be stable by itself, and an endless transient would excuse any error.
    let has_jumps = task.modes_and_delays().len() > 1;
    for _ in 0..if has_jumps && closed.spectral_radius() >= 1.0 { 0 } else { DOUBLINGS } {
        let left = size(&(&on_loop * &power * &at_rest));
        transient = Matrix::from_fn(left.rows(), left.cols(), |i, j| transient[(i, j)].max(left[(i, j)]));
        power = &power * &power;
        if power.largest() < f64::MIN_POSITIVE.sqrt() {
            break;
        }
    }

    // A feedforward may cancel a cause exactly. The transient is then that which each of its terms would give alone.
    let own = 0..disturbed.cols();
    let uncancelled =
        transient.column_range(transient.cols() - own.end..transient.cols()) * entering_sizes.row_range(own);

    // A design's rounding spills from any part of the loop into any other, evenly in balanced units.
    let units = closed.shifted(-1.0).balancing();
    let spill = Matrix::column(&units) * Matrix::column(&reciprocals(&units)).t();
    let spread = size(&on_loop) * size(&settling);
    let moved = size(&closed).shifted(1.0) * size(&at_rest) + spill * &entering_sizes;
    Some(Equilibrium {
        values: &on_loop * &at_rest + &at_once,
        sizes: &spread * entering_sizes + size(&at_once) + transient + uncancelled,
        rounding: spread * moved * (f64::EPSILON * closed.rows() as f64),
    })
}
