//! That `track` holds at rest, in the loop that the step program closes.

use ctl_numerics::Matrix;

use super::equilibrium::{Equilibrium, equilibrium};
use super::{Claim, greatest, largest_share, sampled_stability};
use crate::Result;
use crate::front::model::{Point, Role, Task};
use crate::program::Program;

/// With the plant held at each of `points`. None without `track`.
pub fn offset_free(task: &Task, program: &Program, points: &[Point]) -> Result<Vec<Claim>> {
    if task.controller.aims.tracked.is_empty() {
        return Ok(Vec::new());
    }
    let errors = task.linear(&task.tracked_terms(), "a tracked error")?;
    let tolerance = tolerance(task);
    let share = |point: &Point| {
        let on_signals =
            errors.slope(point, &[task.planned_state(), task.plant.slots(Role::is_input)].concat())?;
        let on_given = errors.slope(point, &task.exogenous_slots())?;
        let Some(Equilibrium { values, sizes, rounding }) = equilibrium(task, program, point, &on_signals)?
        else {
            return Ok(f64::NAN);
        };
        let direct = on_given.beside(&Matrix::zeros(on_given.rows(), values.cols() - on_given.cols()));
        Ok(largest_share(&(values + &direct), &(sizes + direct.map(f64::abs) + rounding * tolerance.recip())))
    };
    Ok(no_tracked_error(task, greatest(points.iter().map(share).collect::<Result<Vec<_>>>()?)))
}

fn tolerance(task: &Task) -> f64 {
    task.controller.precision.pick(1e-8, 1e-3)
}

/// `worst` is the largest share that a steady error has of its terms. None without `track`.
pub fn no_tracked_error(task: &Task, worst: f64) -> Vec<Claim> {
    let Some(goal) = task.controller.aims.tracked.first() else { return Vec::new() };
    let tolerance = tolerance(task);
    let scope = if task.modes_and_delays().len() > 1 { "while the mode stays, " } else { "" };
    let text = format!(
        "{scope}constant references and disturbances leave no tracked error in a steady state, to a relative {tolerance:e}"
    );
    let remedy = task.controller.precision.pick(
        "choose a longer period, or a quicker `offset_time`",
        "use `precision f64`, or a longer period",
    );
    let mut claims = vec![Claim::proved(text, tolerance - worst).remedy(goal.span, remedy)];
    claims.push(Claim::assumed(
        "the real loop comes to rest with no limit in the way; an error in the model then leaves none either",
    ));
    claims
}

/// For a plant without modes or params.
pub fn stable_and_offset_free(task: &Task, program: &Program) -> Result<Vec<Claim>> {
    let points = [task.operating_point()];
    Ok(sampled_stability(task, program, &points)?
        .into_iter()
        .chain(offset_free(task, program, &points)?)
        .collect())
}
