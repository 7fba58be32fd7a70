//! States that no noise drives, such as a sensor's constant bias. The time-varying filter learns them from their law in
//! `initial`, with a gain that tends to zero, so there is no steady filter to certify.
//!
//! The certified one is tuned as if a little noise drove them. It is linear, and the Kalman filter is the best of all such.

use ctl_dsl::Diagnostic;
use ctl_numerics::Matrix;

use super::model::spread;
use super::{Estimation, Model, refusals};
use crate::front::model::{Feature, Task};

/// Of a state's first variance, that the made-up noise adds in a step.
const DRIFT: f64 = 1e-6;

/// The task with such a filter, if that could lift this refusal. Under params it could not be certified, and a chance
/// constraint's back-off counts on a steady gain.
pub fn learning_constants<'a>(task: Task<'a>, refusal: &Diagnostic) -> Option<Task<'a>> {
    let has_law = task.initial_state().is_some_and(|(_, covariance)| !covariance.is_zero());
    let is_excluded = task.has(Feature::Param) || task.has(Feature::Chance);
    (refusals::is_about_undriven_states(refusal) && has_law && !is_excluded)
        .then_some(Task { learns_constants: true, ..task })
}

/// The models of the certified filter.
pub fn drifting(estimation: &Estimation) -> Vec<Model> {
    let Estimation { task, problem, models, .. } = estimation;
    let Some((_, given)) = task.initial_state() else { return models.clone() };
    let first = problem.first_state().row_range(0..models[0].states()).t().quad(&given);
    let with_noise = |noise: &Matrix| {
        let mut models = models.clone();
        models.iter_mut().for_each(|model| model.dual.q.add_multiple(DRIFT, noise));
        models
    };
    // The other states keep their own noise, if that will do.
    let spreads: Vec<Matrix> = models.iter().map(|model| spread(&model.dual)).collect();
    let is_undriven = |i: usize| f64::from(spreads.iter().all(|spread| spread[(i, i)] == 0.0));
    let undriven = Vec::from_iter((0..first.rows()).map(is_undriven));
    Some(with_noise(&first.scaled(&undriven, &undriven)))
        .filter(|models| refusals::undriven(task, models).is_none())
        .unwrap_or_else(|| with_noise(&first))
}
