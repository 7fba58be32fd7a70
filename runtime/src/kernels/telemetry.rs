//! What a step works out only to be looked at.

use super::Real;
use super::affine::{dot, slice};

/// Runs a plan through its linear model. `signals` has a step's variables, the state, and then what stays constant.
///
/// `steps` has one block of rows on those for each step, or one for all. The first `shown` rows of a block go to `result`,
/// and the others are the next state.
#[inline(always)]
pub fn roll_out<T: Real>(
    result: &mut [T],
    [signals, next]: [&mut [T]; 2],
    [steps, variables]: [&[T]; 2],
    [inputs, shown]: [usize; 2],
) {
    let length = signals.len().max(1);
    let blocks = steps.chunks_exact((length * (shown + next.len())).max(1)).cycle();
    let each = result.chunks_exact_mut(shown.max(1)).zip(variables.chunks_exact(inputs.max(1)));
    for ((shown, variables), block) in each.zip(blocks) {
        slice(signals, variables, 0);
        for (entry, row) in shown.iter_mut().chain(&mut *next).zip(block.chunks_exact(length)) {
            *entry = dot(row, signals);
        }
        slice(signals.get_mut(inputs..).unwrap_or_default(), next, 0);
    }
}

/// Adds the leading block of F Fᵀ to `result`, which has `order` rows. F has `rows`.
#[inline(always)]
pub fn add_gram<T: Real>(result: &mut [T], factor: &[T], [rows, order]: [usize; 2]) {
    for column in factor.chunks_exact(rows.max(1)) {
        for (sums, &own) in result.chunks_exact_mut(order.max(1)).zip(column) {
            super::affine::add_multiple(sums, own, column);
        }
    }
}
