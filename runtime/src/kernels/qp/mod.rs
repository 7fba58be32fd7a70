//! An exact, warm-started solver for the nearest-point problem
//!
//! ```text
//! minimise ½‖w‖²   subject to   lower ≤ M w + D p ≤ upper
//! ```
//!
//! to which the compiler reduces every strictly convex QP. Only the parameter p changes between calls.
//! If no w meets the rows, those with a relaxation weight are widened by the least amount that admits one.
//!
//! [`minimise`] takes any convex quadratic or linear cost within such rows; `primal` has its method.
//!
//! `active_set` has the method, step by step, and `tolerances` every threshold. Each way in which a step can end has a name.
//! An outer `None` means only that an index was out of range, which sound tables rule out; it stands in for a panic.

mod active_set;
mod deadline;
mod descent;
pub(super) mod factor;
mod interpolation;
pub(super) mod lanes;
mod normal;
mod objective;
mod point;
mod primal;
mod ratio_test;
mod refinement;
mod rows;
mod tolerances;
mod warm_start;
mod working_set;

use super::{Real, Status};
use active_set::Outcome;
pub use lanes::{Aligned, LANES, Lanes};
pub use objective::Objective;
pub use tolerances::feasibility as tolerance;
pub use working_set::Member;

/// One row of M, of unit length.
#[derive(Clone, Copy, Debug)]
pub struct Row<T> {
    /// The row is this times its groups in `normals`, which rows of other steps may share.
    pub scale: T,
    /// The relaxation weight: how far the bounds move for each unit of relaxation; 0 for a row that must hold in any case.
    pub relaxation_weight: T,
    /// A soft row has an unknown of its own beside w. This is the square of its entry there.
    pub softness: T,
    /// If the problem has gaps, the bits from [`GAP_SHIFT`] on count the groups of zeros that are left out after the first.
    pub start: u32,
    /// In groups. Trailing zeros are not stored.
    pub length: u16,
    /// The row that stands for the same limit and instant in the next call, or [`NO_ROW`]. A row of the horizon's
    /// last step also stands for itself, and has [`LASTS`] added.
    pub next_call: u16,
}

pub const GAP_SHIFT: u32 = 24;
pub const LASTS: u16 = 1 << 15;
pub const NO_ROW: u16 = LASTS - 1;
/// The most rows that the indices can name.
pub const MOST_ROWS: usize = NO_ROW as usize;

impl<T: Copy> Row<T> {
    pub const fn new(
        scale: T,
        relaxation_weight: T,
        softness: T,
        start: u32,
        length: u16,
        next_call: u16,
    ) -> Self {
        Self { scale, relaxation_weight, softness, start, length, next_call }
    }
}

/// An online tightening. It moves both bounds of one row inwards, by `factor` times one of the values that follow p.
#[derive(Clone, Copy, Debug)]
pub struct OnlineTightening<T> {
    pub row: u16,
    pub index: u16,
    pub factor: T,
}

#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    pub variables: usize,
    /// The entries of p. The values for the tightenings follow; then an interpolation's direction, preferred value, lower
    /// and upper end.
    pub parameters: usize,
    /// Whether the initial state is interpolated. If so, there is one more unknown, which the last entry of `head` receives.
    pub has_interpolation: bool,
    /// Whether any row is tightened online.
    pub has_online_tightenings: bool,
    /// Whether each relaxation weight is a back-off that its row may give up. If so, a relaxation up to 1 is a `Fallback`.
    pub has_backoffs: bool,
    /// See [`Row::start`].
    pub has_gaps: bool,
    /// Whether the rows come branch by branch of a tree, and are searched so.
    pub has_branches: bool,
    /// Whether `head` is one step's variables, and the others move up by as many from call to call.
    pub is_receding: bool,
    /// The most rows that can be independent.
    pub capacity: usize,
    /// How many rows, at the end, do not depend on w.
    pub fixed_rows: usize,
    /// How many more groups of rows are searched for a worse one, once a violated row is found.
    pub window: usize,
    /// How many groups at the end are searched together: those of a terminal set, whose faces are much alike.
    pub tail: usize,
    /// The most changes and checks of the working set in one call.
    pub iterations: u32,
    /// If not zero, a call stops after so many of those, and keeps its work; see `deadline`.
    pub cap: u32,
    /// Under a cap, by how many places the variables move up from call to call.
    pub stride: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Problem<'a, T> {
    pub sizes: Sizes,
    pub rows: &'a [Row<T>],
    /// An absent bound, like the padding, is `∓T::MAX`.
    pub lower: &'a [Lanes<T>],
    pub upper: &'a [Lanes<T>],
    pub normals: &'a [Lanes<T>],
    /// D: for each group of rows, its columns.
    pub shifts: &'a [Lanes<T>],
    /// The unconstrained region: a matrix E, stored like D, such that w = 0 wherever ‖Ep‖ ≤ 1. It may be empty, and then says nothing.
    pub unconstrained_region: &'a [Lanes<T>],
    pub online_tightenings: &'a [OnlineTightening<T>],
    /// The largest ‖w‖² at which rounding leaves the answer meaningful.
    pub reach: T,
}

/// It starts as zeros, and carries the working set and its factor from call to call.
pub struct Workspace<'a, T> {
    /// As many as [`Sizes::groups`] says.
    pub groups: &'a mut [Lanes<T>],
    /// `capacity` of them.
    pub members: &'a mut [Member<T>],
    /// One more than that.
    pub indices: &'a mut [u16],
}

impl Sizes {
    pub const fn groups(self, rows: usize) -> usize {
        let bands = self.capacity.div_ceil(LANES);
        let width = self.variables.div_ceil(LANES);
        (2 + self.has_interpolation as usize + self.has_online_tightenings as usize) * rows.div_ceil(LANES)
            + if self.cap > 0 { 3 * width } else { width }
            + if width > bands { width } else { bands }
            + 3 * bands
            + factor::groups(bands)
    }
}

/// For problems of one size that take turns in a workspace: a call starts cold unless `last` was the same one.
/// Returns the workspace's `indices`.
#[inline(always)]
pub fn take_turn<'a>(turn: usize, last: &mut u32, indices: &'a mut [u16]) -> &'a mut [u16] {
    if core::mem::replace(last, turn as u32) != turn as u32 {
        indices.iter_mut().take(1).for_each(|count| *count = 0);
    }
    indices
}

/// Solves for `parameter`, and writes the leading entries of w to `head`.
///
/// After `IterationLimit`, but for that of a cap, `head` is zero and the next call starts cold. `iterations` gets their number, if there are any.
#[inline(always)]
pub fn solve<T: Real>(
    problem: &Problem<T>,
    parameter: &[T],
    workspace: Workspace<T>,
    head: &mut [T],
    iterations: &mut u32,
) -> Status {
    let Workspace { groups, members, indices } = workspace;
    match active_set::solve(problem, parameter, Workspace { groups, members, indices }, head, iterations) {
        Some(Outcome::Optimal) => Status::Optimal,
        Some(Outcome::WithinBackoffs | Outcome::CutShort { is_feasible: true }) => Status::Fallback,
        Some(Outcome::CutShort { is_feasible: false }) => Status::IterationLimit,
        Some(Outcome::Infeasible) => Status::Infeasible,
        Some(Outcome::NotFinite | Outcome::IterationLimit | Outcome::IllConditioned) | None => {
            groups.fill([T::ZERO; LANES]);
            indices.fill(0);
            head.fill(T::ZERO);
            Status::IterationLimit
        }
    }
}

/// The most iterations of [`minimise`], for each one of [`Sizes::iterations`].
pub const ITERATIONS_TO_MINIMISE: u32 = primal::ROUNDS * (1 + descent::LONGER);

/// Like [`solve`], with `objective` in the place of ½‖w‖², and rows that are neither soft nor tightened online.
///
/// After `IterationLimit`, `head` is that of the last point within the rows, or zero if none was found.
#[inline(always)]
pub fn minimise<T: Real>(
    (problem, objective): (&Problem<T>, &Objective<T>),
    parameter: &[T],
    workspace: Workspace<T>,
    head: &mut [T],
    iterations: &mut u32,
) -> Status {
    let Workspace { groups, members, indices } = workspace;
    let ending =
        primal::solve(problem, objective, parameter, Workspace { groups, members, indices }, iterations);
    if !matches!(ending, Some(Ok(_))) {
        groups.fill([T::ZERO; LANES]);
        indices.fill(0);
    }
    read_minimum(Workspace { groups, members, indices }, head);
    match ending {
        Some(Ok(Outcome::Optimal)) => Status::Optimal,
        Some(Ok(Outcome::Infeasible)) => Status::Infeasible,
        _ => Status::IterationLimit,
    }
}

/// The leading entries of what [`minimise`] last found, or [`solve`] under a cap.
#[inline(always)]
pub fn read_minimum<T: Real>(workspace: Workspace<T>, x: &mut [T]) {
    super::affine::slice(x, workspace.groups.as_flattened(), 0);
}

/// The leading entries of the last call's w, from its workspace. `w` starts as zeros, and stays so if that call found none.
#[inline(always)]
pub fn read_solution<T: Real>(problem: &Problem<T>, workspace: Workspace<T>, w: &mut [T]) {
    let per_row = 2 + usize::from(problem.sizes.has_online_tightenings);
    if problem.sizes.cap > 0 {
        read_minimum(workspace, w);
    } else if workspace.indices.first().is_some_and(|&count| count > 0) {
        super::affine::slice(w, workspace.groups.as_flattened(), per_row * problem.lower.len() * LANES);
    }
}
