//! Where the loop that the step program closes comes to rest, under constant causes.

use ctl_numerics::Matrix;

use super::closed_loop::{LATER, plant_in_the_loop, sampled_loop};
use crate::Result;
use crate::model::Task;
use crate::program::Program;

/// Columns are causes: each reference and measured disturbance, and then a constant disturbance on each state.
pub struct Equilibrium {
    /// The planned state, above the input.
    pub signals: Matrix,
    /// What a relative change of 1 in every coefficient of the loop could make of each. No unit affects the ratio of the two.
    pub sizes: Matrix,
}

/// `None` if the loop has a pole at 1.
pub fn equilibrium(task: &Task, program: &Program) -> Result<Option<Equilibrium>> {
    let point = task.operating_point();
    let plant = task.stepped(&plant_in_the_loop(task, &point)?)?;
    let (states, inputs) = plant.input.shape();
    let observed = task.linear(&task.measured_terms(), "an observed output")?.at(&point)?;
    let response = program.response(LATER);
    let change = sampled_loop(task, program, &point)?.shifted(-1.0);
    let Some(settling) = (-&change).inverse() else { return Ok(None) };

    // What the causes add to the input and the memory, and to the whole loop, in one step.
    let size = |matrix: &Matrix| matrix.map(f64::abs);
    let given = observed.given.beside(&Matrix::zeros(observed.given.rows(), states));
    let direct = response.column_range(0..given.rows()) * given;
    let entering = plant.input.block_diagonal(&Matrix::identity(change.rows() - states));
    let outside = plant.given.beside(&Matrix::identity(states));
    let outside = outside.above(&Matrix::zeros(change.rows() - states, outside.cols()));
    let at_rest = &settling * (&outside + &entering * &direct);
    let moved = size(&outside) + size(&entering) * size(&direct) + size(&change) * size(&at_rest);

    // At rest, the last inputs are the present ones.
    let spread =
        Matrix::identity(states).block_diagonal(&task.remembered_inputs().above(&Matrix::identity(inputs)));
    let feedback = response.row_range(0..inputs)
        * observed.state.block_diagonal(&Matrix::identity(change.rows() - states));
    let on_loop = &spread * Matrix::identity(change.rows()).row_range(0..states).above(&feedback);
    let at_once = spread * Matrix::zeros(states, direct.cols()).above(&direct.row_range(0..inputs));
    let sizes = size(&on_loop) * (size(&settling) * moved) + size(&at_once);
    Ok(Some(Equilibrium { signals: on_loop * at_rest + at_once, sizes }))
}
