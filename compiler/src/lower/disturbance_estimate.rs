//! The disturbance observer behind `track`, which gives it integral action.
//!
//! A constant disturbance on each state is estimated as the low-passed error of the last prediction. In a steady state
//! the model with that disturbance agrees with the plant, whatever is wrong with it. The estimate uses the input within its
//! limits, or as `applied` tells it, so it cannot wind up.

use ctl_numerics::Matrix;

use super::Signals;
use crate::certify::greatest;
use crate::front::model::Task;
use crate::problem::Problem;
use crate::program::{Builder, Table, Vector};

/// The quickest pole that an estimate is given.
const QUICKEST: f64 = 0.5;
/// A pole nearer to 1 than this belongs to a state that the loop leaves alone.
const MARGINAL: f64 = 1e-9;

pub struct DisturbanceEstimate {
    rate: f64,
    pub value: Vector,
    /// The next estimate, but for the next state's part in it.
    memory: Vector,
}

fn identity(builder: &Builder, vector: Vector, factor: f64) -> (Table, Vector) {
    ((Matrix::identity(builder.size(vector)) * factor).into(), vector)
}

impl DisturbanceEstimate {
    /// Behind a filter, it corrects `state` so that in a steady state that explains the measurements exactly. The term
    /// `unexplained` is the change that would do so at once.
    pub fn open(
        builder: &mut Builder,
        rate: f64,
        unexplained: Option<(Matrix, Vector)>,
        state: &mut Vector,
    ) -> Self {
        let zero = Matrix::zeros(builder.size(*state), 1);
        if let Some((slope, source)) = unexplained {
            let memory = builder.memory("last_bias", &zero);
            let terms = [identity(builder, memory, 1.0 - rate), ((slope * rate).into(), source)];
            let bias = builder.affine("bias", zero.clone(), &terms);
            builder.store(memory, bias);
            let terms = [identity(builder, *state, 1.0), identity(builder, bias, 1.0)];
            *state = builder.affine("corrected", zero.clone(), &terms);
        }
        // The first call has no prediction to compare with.
        let memory = builder.memory("expected_disturbance", &zero);
        let news = builder.after_first_call(*state, rate);
        let value = builder.affine("disturbance", zero, &[identity(builder, memory, 1.0), news]);
        Self { rate, value, memory }
    }

    /// An estimate that the caller moves is no news of a disturbance. `reach` is how far that moves the next state.
    pub fn follow_estimate(&self, builder: &mut Builder, reach: Matrix) {
        builder.follows_estimate(self.memory, [&reach * 0.0, reach * -self.rate], Builder::has_been_called);
    }

    pub fn close(&self, builder: &mut Builder, problem: &Problem, signals: &Signals) {
        let rows = 0..builder.size(self.value);
        let (offset, mut terms) = signals.dynamics(problem, rows.clone(), -self.rate);
        terms.push(identity(builder, self.value, 1.0 - self.rate));
        let next = builder.affine("next_disturbance", offset, &terms);
        builder.store(self.memory, next);
        let slope = problem.table(|plant| plant.dynamics.input.row_range(rows.clone()) * -self.rate);
        builder.predicts_with_input(self.memory, slope);
    }
}

/// The share of a new prediction error that the estimate takes in.
pub fn rate(task: &Task, problem: &Problem, k: &Matrix, offset_time: Option<f64>) -> f64 {
    let lines = [problem.augmented_states() - problem.plant_states(), problem.longest_delay()];
    rate_of_loop(task, &problem.plant().equation(problem.time).closed_loop(k), lines, offset_time)
}

/// The same for a loop with so many entries in its delay lines, and a longest one of so many.
///
/// By default it is as quick as the loop's middle pole, and no quicker than the longest dead time. A quicker estimate would
/// pass on more noise, and stand less error in the model. That of a hidden target rests on the model alone, so it is as slow
/// as the slowest pole.
pub fn rate_of_loop(
    task: &Task,
    closed: &Matrix,
    [entries, longest]: [usize; 2],
    offset_time: Option<f64>,
) -> f64 {
    if let Some((time, period)) = offset_time.zip(task.period()) {
        return -(-period / time).exp_m1();
    }
    let poles = closed.eigenvalues().unwrap_or_default();
    let mut sizes: Vec<f64> =
        poles.iter().map(|pole| pole.norm()).filter(|&size| size < 1.0 - MARGINAL).collect();
    sizes.sort_by(f64::total_cmp);
    // Each entry of a delay line has a pole at zero.
    let own = sizes.get(entries..).unwrap_or_default();
    let of_dead_time = (-(longest as f64).recip()).exp();
    let pole = if task.tracks_hidden_state() { own.last() } else { own.get(own.len() / 2) };
    1.0 - greatest(pole.copied().into_iter().chain([QUICKEST, of_dead_time]))
}
