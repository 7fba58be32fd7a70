//! An exact, warm-started solver for the nearest-point problem
//!
//! ```text
//! minimise ½‖w‖²   subject to   lower ≤ M w + D p ≤ upper
//! ```
//!
//! to which the compiler reduces every strictly convex QP. Only the parameter p changes between calls.
//! If no w meets the rows, those that may give are widened by the least amount that admits one.

mod active_set;
mod factor;
mod rows;

use super::{Real, Status};
use active_set::ActiveSet;

/// M's rows and w are stored in groups of this many numbers, padded with zeros.
pub const LANES: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Row<T> {
    /// An absent bound is `∓T::MAX`.
    pub lower: T,
    pub upper: T,
    /// How far the bounds move for each unit of relaxation; 0 for a row that must hold in any case.
    pub give: T,
    /// The row's place in `normals`. Its trailing zeros are not stored.
    pub start: u32,
    pub end: u32,
}

impl<T: Copy> Row<T> {
    pub const fn new(lower: T, upper: T, give: T, start: u32, end: u32) -> Self {
        Self { lower, upper, give, start, end }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Problem<'a, T> {
    pub variables: usize,
    pub rows: &'a [Row<T>],
    /// How many rows, at the end, do not depend on w.
    pub fixed_rows: usize,
    /// The rows of M, each of unit length.
    pub normals: &'a [[T; LANES]],
    /// D, by rows.
    pub shifts: &'a [T],
    /// The largest ‖w‖² at which rounding leaves the answer meaningful.
    pub reach: T,
    /// The most changes of the working set in one call.
    pub iterations: u32,
}

/// The most rows that the workspace's indices can name.
pub const MOST_ROWS: usize = (u16::MAX / 2) as usize;

/// The number of reals in a workspace.
pub const fn reals(variables: usize, rows: usize) -> usize {
    variables.next_multiple_of(LANES) + rows + 5 * variables + factor::entries(variables)
}

/// The number of indices in a workspace.
pub const fn indices(variables: usize, rows: usize) -> usize {
    1 + variables + rows
}

/// Solves for `parameter`, and writes the leading entries of w to `head`.
///
/// The workspace starts as zeros, and carries the working set and its factor from call to call.
/// After `IterationLimit`, `head` is zero and the next call starts cold.
#[inline(always)]
pub fn solve<T: Real>(
    problem: &Problem<T>,
    parameter: &[T],
    reals: &mut [T],
    indices: &mut [u16],
    head: &mut [T],
) -> Status {
    let status = ActiveSet::resume(problem, parameter, reals, indices).and_then(|set| set.solve(head));
    status.unwrap_or_else(|| {
        indices.fill(0);
        head.fill(T::ZERO);
        Status::IterationLimit
    })
}
