//! That `track` holds at rest, in the loop that the step program closes.

use ctl_numerics::Matrix;

use super::closed_loop::{LATER, sampled_loop};
use super::{Claim, greatest};
use crate::Result;
use crate::model::Task;
use crate::program::Program;

/// None without `track`.
pub fn offset_free(task: &Task, program: &Program) -> Result<Vec<Claim>> {
    let Some(goal) = task.controller.aims.tracked.first() else { return Ok(Vec::new()) };
    let point = task.operating_point();
    let (plant, closed) = (task.stepped(&task.dynamics(&point)?)?, sampled_loop(task, program, &point)?);
    let ((states, inputs), response) = (plant.input.shape(), program.response(LATER));
    let observed = task.linear(&task.measured_terms(), "an observed output")?.at(&point)?;

    // Columns are causes: each given entry, then a push on each state.
    let cause = |given: &Matrix| given.beside(&Matrix::zeros(given.rows(), states));
    let direct = response.column_range(0..observed.given.rows()) * cause(&observed.given);
    let pushes = plant.given.beside(&Matrix::identity(states)) + &plant.input * direct.row_range(0..inputs);
    let pushes = pushes.above(&direct.row_range(inputs..direct.rows()));
    let feedback = response.row_range(0..inputs)
        * observed.state.block_diagonal(&Matrix::identity(closed.rows() - states));

    let errors = task.linear(&task.tracked_terms(), "a tracked error")?;
    let (slopes, on_last) = (errors.at(&point)?, errors.slope(&point, &task.planned_state()[states..])?);
    let on_inputs = slopes.input + on_last * task.remembered_inputs();
    let on_loop =
        slopes.state.beside(&Matrix::zeros(on_inputs.rows(), closed.rows() - states)) + &on_inputs * feedback;
    let at_once = cause(&slopes.given) + on_inputs * direct.row_range(0..inputs);
    let worst = (-closed).shifted(1.0).inverse().map_or(f64::NAN, |rest| {
        let size = |matrix: &Matrix| matrix.map(f64::abs);
        let (errors, sizes) = (
            &on_loop * &rest * &pushes + &at_once,
            size(&on_loop) * size(&rest) * size(&pushes) + size(&at_once),
        );
        let largest = |matrix: &Matrix, i: usize| Matrix::column(&matrix.row(i)).largest();
        greatest((0..errors.rows()).map(|i| largest(&errors, i) / largest(&sizes, i)))
    });

    let tolerance = task.controller.precision.pick(1e-8, 1e-3);
    let text = format!(
        "constant references and pushes on the state leave no tracked error at rest, to a relative {tolerance:e}"
    );
    let mut claims = vec![
        Claim::proved(text, tolerance - worst).remedy(goal.span, "use `precision f64`, or a longer period"),
    ];
    claims.push(Claim::assumed(
        "the real loop comes to rest with no limit in the way; an error in the model then leaves none either",
    ));
    Ok(claims)
}
