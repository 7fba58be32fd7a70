//! That `track` holds at rest, in the loop that the step program closes.

use ctl_numerics::Matrix;

use super::equilibrium::{Equilibrium, equilibrium};
use super::{Claim, largest_share};
use crate::Result;
use crate::front::model::{Role, Task};
use crate::program::Program;

/// None without `track`.
pub fn offset_free(task: &Task, program: &Program) -> Result<Vec<Claim>> {
    let Some(goal) = task.controller.aims.tracked.first() else { return Ok(Vec::new()) };
    let point = task.operating_point();
    let errors = task.linear(&task.tracked_terms(), "a tracked error")?;
    let on_signals =
        errors.slope(&point, &[task.planned_state(), task.plant.slots(Role::is_input)].concat())?;
    let on_given = errors.slope(&point, &task.given_slots())?;
    let tolerance: f64 = task.controller.precision.pick(1e-8, 1e-3);
    let worst = equilibrium(task, program, &on_signals)?.map_or(
        f64::NAN,
        |Equilibrium { values, sizes, rounding }| {
            let direct = on_given.beside(&Matrix::zeros(on_given.rows(), values.cols() - on_given.cols()));
            largest_share(&(values + &direct), &(sizes + direct.map(f64::abs) + rounding * tolerance.recip()))
        },
    );

    let text = format!(
        "constant references and pushes on the state leave no tracked error at rest, to a relative {tolerance:e}"
    );
    let remedy = task.controller.precision.pick(
        "choose a longer period, or a quicker `offset_time`",
        "use `precision f64`, or a longer period",
    );
    let mut claims = vec![Claim::proved(text, tolerance - worst).remedy(goal.span, remedy)];
    claims.push(Claim::assumed(
        "the real loop comes to rest with no limit in the way; an error in the model then leaves none either",
    ));
    Ok(claims)
}
