//! What a linear law costs on a continuous plant, as the firmware runs it.

use ctl_numerics::{Matrix, Time, lyapunov};

use super::closed_loop::{response, sampled_loop};
use crate::Result;
use crate::front::model::{Point, Task};
use crate::program::Program;

/// For `weight`, a form in the state and the input at each sample: the cost-to-go from (state, memory), and the long-run
/// cost of the noise in a step. `None` unless the loop is stable.
pub fn sampled_cost(
    task: &Task,
    program: &Program,
    point: &Point,
    weight: &Matrix,
) -> Result<Option<(Matrix, f64)>> {
    let plant = task.dynamics_without(&task.ignored_states_outside_the_loop(), point)?;
    let (states, inputs) = plant.input.shape();
    let (response, observed) = response(task, program, point)?;
    let memory = response.cols() - observed.rows();
    let feedback = response.row_range(0..inputs) * observed.block_diagonal(&Matrix::identity(memory));
    let weighed = Matrix::identity(states + memory).row_range(0..states).above(&feedback);
    let Some(to_go) =
        lyapunov::solve(Time::Discrete, &sampled_loop(task, program, point)?, &weighed.quad(weight))
    else {
        return Ok(None);
    };

    // A reading's noise reaches the input at once, and the state and the memory by the next call.
    let on_readings = task.linear(&task.measured_terms(), "an observed output")?.at(point)?.noise;
    let noise = task.noise_of_a_step(&plant, &on_readings)?;
    let readings = states..noise.rows();
    let read = response.column_range(0..observed.rows());
    let onwards = task.stepped(&plant)?.input.block_diagonal(&Matrix::identity(memory)) * &read;
    let entering = Matrix::identity(states + memory).column_range(0..states).beside(&onwards);
    let at_once =
        read.row_range(0..inputs).quad(&weight.block(states..states + inputs, states..states + inputs));
    let average = (entering.quad(&to_go) * &noise).trace()
        + (at_once * noise.block(readings.clone(), readings)).trace();
    Ok(Some((to_go, average)))
}

/// The largest ratio of `cost` to `base` from any start that `base` charges for.
pub fn worst_ratio(cost: &Matrix, base: &Matrix) -> f64 {
    /// A start that costs this share of what its parts do is lost in the rounding.
    const FREE: f64 = 1e-9;
    let charged: Vec<usize> = (0..base.rows()).filter(|&i| base[(i, i)] > 0.0).collect();
    let base = base.select(&charged, &charged);
    let whitener = (Matrix::diagonal(&base.diagonal_entries()) * FREE + base).whitener();
    whitener.map_or(f64::NAN, |whitener| whitener.quad(&cost.select(&charged, &charged)).symmetric_norm())
}
