//! That `track` holds at rest, in the loop that the step program closes.

use ctl_numerics::Matrix;

use super::equilibrium::{Equilibrium, disturbed_step, forced_loop, on_the_loop, settle};
use super::readings::sighted_groups;
use super::whole_loop::Loop;
use super::{Claim, Guarantee, greatest, largest_share, sampled_stability};
use crate::Result;
use crate::front::model::{Point, Role, Task};
use crate::program::Program;

/// With the plant held at each of `points`, among which the mode varies fastest. None without `track`.
pub fn offset_free(task: &Task, program: &Program, points: &[Point]) -> Result<Vec<Claim>> {
    if task.controller.aims.tracked.is_empty() {
        return Ok(Vec::new());
    }
    // A mode that loses a reading has no equilibrium of its own, and must keep that of a mode like it.
    let modes = task.modes_and_delays().len();
    let groups: Vec<Vec<&Point>> = match modes > 1 && task.has_filter() {
        true => points
            .chunks(modes)
            .map(|points| sighted_groups(task, points))
            .collect::<Result<Vec<_>>>()?
            .concat(),
        false => points.iter().map(|point| vec![point]).collect(),
    };
    if groups.is_empty() {
        return Ok(vec![Claim::assumed(
            "a steady tracked error is small: the plant never keeps its matrices while all the readings come",
        )]);
    }
    let worst = greatest(groups.iter().map(|group| share(task, program, group)).collect::<Result<Vec<_>>>()?);
    Ok(match groups.len() == points.len() {
        true => no_tracked_error(task, worst),
        false => claims(
            task,
            "while the mode changes only the readings, and those that are lost come again, ",
            worst,
        ),
    })
}

/// The largest share that a steady error has of its terms, or that the loop moves by in any one of these modes.
fn share(task: &Task, program: &Program, group: &[&Point]) -> Result<f64> {
    let errors = task.linear(&task.tracked_terms(), "a tracked error")?;
    let loops = group.iter().map(|point| forced_loop(task, program, point)).collect::<Result<Vec<_>>>()?;
    let mut outputs = Vec::new();
    for (whole, point) in loops.iter().zip(group) {
        let on_signals =
            errors.slope(point, &[task.planned_state(), task.plant.slots(Role::is_input)].concat())?;
        outputs.push((
            on_the_loop(task, whole, &on_signals),
            Some(errors.slope(point, &task.exogenous_slots())?),
        ));
        if group.len() > 1 {
            let step = disturbed_step(task, whole);
            outputs.push((&step - Matrix::identity(step.cols()).row_range(0..step.rows()), None));
        }
    }

    // An equilibrium that they all share is one of their mean.
    let mean = |part: fn(&Loop) -> Matrix| {
        let parts: Vec<Matrix> = loops.iter().map(part).collect();
        Matrix::blend(parts.iter().map(|part| ((parts.len() as f64).recip(), part)))
    };
    let (step, cause_sizes) = (mean(|whole| whole.step.clone()), mean(|whole| whole.cause_sizes.clone()));
    let mean = Loop { step, cause_sizes, ..forced_loop(task, program, group[0])? };
    let share = |(outputs, on_given): (Matrix, Option<Matrix>)| {
        let Some(Equilibrium { values, sizes, rounding }) = settle(task, &mean, &outputs) else {
            return f64::NAN;
        };
        let mut direct = Matrix::zeros(values.rows(), values.cols());
        on_given.inspect(|on_given| direct.set_block(0, 0, on_given));
        let sizes = sizes + direct.map(f64::abs) + rounding * tolerance(task).recip();
        // No filter can tell a disturbance that the model lacks from one that it has.
        let causes = 0..if task.tracks_hidden_state() { mean.cause_sizes.cols() } else { values.cols() };
        largest_share(&(values + &direct).column_range(causes.clone()), &sizes.column_range(causes))
    };
    Ok(greatest(outputs.into_iter().map(share)))
}

fn tolerance(task: &Task) -> f64 {
    task.controller.precision.pick(1e-8, 1e-3)
}

/// `worst` is the largest share that a steady error has of its terms. None without `track`.
pub fn no_tracked_error(task: &Task, worst: f64) -> Vec<Claim> {
    claims(task, if task.modes_and_delays().len() > 1 { "while the mode stays, " } else { "" }, worst)
}

fn claims(task: &Task, scope: &str, worst: f64) -> Vec<Claim> {
    let Some(goal) = task.controller.aims.tracked.first() else { return Vec::new() };
    let tolerance = tolerance(task);
    if task.tracks_hidden_state() {
        let text = format!(
            "{scope}constant references and declared disturbances leave no tracked error in a steady state, to a relative {tolerance:e}"
        );
        let remedy = "what is tracked is not observed, and the readings cannot tell the disturbances that move it apart; observe it or more outputs, declare fewer disturbances, or make a sensor's offset a state";
        return vec![
            Claim::proved(text, tolerance - worst).of(Guarantee::Stability).remedy(goal.span, remedy),
            Claim::assumed(
                "the model is right: what is tracked is not observed, so an error in the model, or a disturbance that it lacks, leaves an error there",
            ),
        ];
    }
    let text = format!(
        "{scope}constant references and disturbances leave no tracked error in a steady state, to a relative {tolerance:e}"
    );
    let remedy = task.controller.precision.pick(
        "choose a longer period, or a quicker `offset_time`",
        "use `precision f64`, or a longer period",
    );
    let mut claims =
        vec![Claim::proved(text, tolerance - worst).of(Guarantee::Stability).remedy(goal.span, remedy)];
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
