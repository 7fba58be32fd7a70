//! If several equilibria would do for `track`, a first QP finds the cheapest within the limits.

use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::Limit;

use super::horizon::{Columns, FIRMLY};
use crate::front::model::LinearLimit;
use crate::lower::Lowered;

/// A limit that the target's freedom moves by less than this share of its terms is moved by rounding alone.
const UNMOVED: f64 = 1e-12;

/// The hard limits at the steady-state target, as rows on its freedom. None if it has no freedom.
/// `weights` is the cost-to-go, beside the weight on the input.
pub fn rows(lowered: &Lowered, mode: usize, limits: &[LinearLimit], weights: &Matrix) -> Vec<Limit> {
    let problem = &lowered.problem;
    let Some(target) = lowered.targets.get(mode).filter(|target| target.freedom.cols() > 0) else {
        return Vec::new();
    };
    let columns = Columns::new(problem, target.freedom.cols(), 0);
    let states = problem.states.len();
    let cheapest =
        target.cheapest.beside(&(&target.freedom * 0.0)) * problem.exogenous.forcing_at(usize::MAX);
    let rest = columns.placed(&target.freedom, 0) + columns.placed(&cheapest, columns.one());
    let (state, input) = (rest.row_range(0..states), rest.row_range(states..rest.rows()));
    // In these units, each signal costs alike.
    let scales = weights.diagonal_scales();
    let freedom = target.freedom.scaled(&scales, &vec![1.0; columns.variables]).largest();
    let rows = limits.iter().filter(|limit| limit.weight.is_none()).filter_map(|limit| {
        let row = columns.row(limit, &columns.value(limit, &state, usize::MAX, &input), 1.0);
        let entries = limit.on_states()[..states].iter().chain(limit.on_inputs());
        let terms: f64 = entries.zip(&scales).map(|(entry, scale)| entry.abs() / scale).sum();
        (Matrix::column(&row.normal).largest() > UNMOVED * terms * freedom).then_some(())?;
        // A goal out of reach leaves no equilibrium within even the inputs' limits.
        Some(Limit { relaxation_weight: row.relaxation_weight.max(FIRMLY * limit.size()), ..row })
    });
    rows.collect()
}
