//! Where the loop that the step program closes comes to rest, under constant causes.

use ctl_numerics::{Matrix, reciprocals};

use super::closed_loop::{LATER, plant_in_the_loop, sampled_loop};
use crate::Result;
use crate::front::model::Task;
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
pub fn equilibrium(task: &Task, program: &Program, outputs: &Matrix) -> Result<Option<Equilibrium>> {
    let point = task.operating_point();
    let plant = task.stepped(&plant_in_the_loop(task, &point)?)?;
    let (states, inputs) = plant.input.shape();
    let observed = task.linear(&task.measured_terms(), "an observed output")?.at(&point)?;
    let response = program.response(LATER);
    let closed = sampled_loop(task, program, &point)?;
    let memory = Matrix::identity(closed.rows() - states);
    let Some(settling) = (-&closed).shifted(1.0).inverse() else { return Ok(None) };

    // What the causes add to the input and the memory, and to the whole loop, in one step.
    let given = observed.given.beside(&Matrix::zeros(observed.given.rows(), states));
    let direct = response.column_range(0..given.rows()) * given;
    let outside =
        plant.given.beside(&Matrix::identity(states)).above(&Matrix::zeros(memory.rows(), direct.cols()));
    let size = |matrix: &Matrix| matrix.map(f64::abs);
    let onwards = plant.input.block_diagonal(&memory);
    let entering = &outside + &onwards * &direct;
    let entering_sizes = size(&outside) + size(&onwards) * size(&direct);
    let at_rest = &settling * &entering;

    // At rest, the last inputs are the present ones.
    let outputs = outputs
        * Matrix::identity(states).block_diagonal(&task.remembered_inputs().above(&Matrix::identity(inputs)));
    let feedback = response.row_range(0..inputs) * observed.state.block_diagonal(&memory);
    let on_loop = &outputs * Matrix::identity(closed.rows()).row_range(0..states).above(&feedback);
    let at_once = outputs.column_range(states..states + inputs) * direct.row_range(0..inputs);

    let mut power = closed.clone();
    let mut transient = size(&(&on_loop * &entering));
    for _ in 0..DOUBLINGS {
        let left = size(&(&on_loop * &power * &at_rest));
        transient = Matrix::from_fn(left.rows(), left.cols(), |i, j| transient[(i, j)].max(left[(i, j)]));
        power = &power * &power;
    }

    // A design's rounding spills from any part of the loop into any other, evenly in balanced units.
    let units = closed.shifted(-1.0).balancing();
    let spill = Matrix::column(&units) * Matrix::column(&reciprocals(&units)).t();
    let spread = size(&on_loop) * size(&settling);
    let moved = size(&closed).shifted(1.0) * size(&at_rest) + spill * &entering_sizes;
    Ok(Some(Equilibrium {
        values: &on_loop * &at_rest + &at_once,
        sizes: &spread * entering_sizes + size(&at_once) + transient,
        rounding: spread * moved * (f64::EPSILON * closed.rows() as f64),
    }))
}
