//! Predictive control with matrices that change from step to step: Gauss–Newton on multiple shooting.
//!
//! The compiler writes out the algebra of one stage for the model's own zeros, as the [`Part`]s of a [`Stages`]. Here are
//! the loops around them: `horizon` has the Riccati sweep and the passes that solve with it, `active_set` the limits,
//! and `iteration` the plan from one call to the next.
//!
//! A *path* is x₀, u₀, x₁, u₁, …, x_N, and a stage's *window* on it is x, u and the next x. An outer `None` means only
//! that an index was out of range, which sound tables rule out; it stands in for a panic.

mod active_set;
mod horizon;
mod iteration;
mod line_search;
mod queue;
mod tolerances;
mod working_set;

use super::qp::{LANES, Lanes, factor};
use super::{Real, Status};
use iteration::Iteration;

/// Straight-line code for one stage. Each reads what it needs of a [`Reading`], and reads or writes two more slices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// Writes the terminal cost's Hessian, as a packed triangle, to the first slice.
    EndWeight,
    /// Linearises the stage, takes that triangle a step back, and writes the stage's record to the second slice.
    Factor,
    /// Follows the feedback law and closes the gap in the first window; writes the cost's gradient there to the second.
    Roll,
    /// Likewise the terminal cost's gradient.
    EndSlope,
    /// Turns a window's gradients into a costate and the input's best change, and writes the input's whole gradient to
    /// the second slice. Returns twice what the change saves.
    Adjoint,
    /// Adds the feedback to that change, and finds the next state.
    Forward,
    /// Returns the largest excess of a row, once the plan has changed by the first window.
    Screen,
    /// Writes each row's to the second slice.
    Excess,
    /// Adds to the second slice: the cost, the gaps, and the cost's slope and curvature along the first window.
    Merit,
    EndMerit,
}

/// In this order: `constants`, `once`, `scheduled` and `previewed` as in [`Given`], the last two from this stage on; the
/// plan's window; and the stage's record.
pub type Reading<'a, T> = [&'a [T]; 6];

pub trait Stages<T> {
    fn sizes(&self) -> Sizes;
    fn run(&mut self, part: Part, read: Reading<T>, written: [&mut [T]; 2]) -> Option<T>;
}

#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    pub states: usize,
    pub inputs: usize,
    pub horizon: usize,
    /// These four are of one stage.
    pub rows: usize,
    pub record: usize,
    pub scheduled: usize,
    pub previewed: usize,
    pub constants: usize,
    /// The most rows that can be independent.
    pub capacity: usize,
    /// The most changes and checks of the working set in one QP.
    pub changes: u32,
    /// The most Gauss–Newton steps in a call.
    pub iterations: u32,
    /// If so, the parts do not read the plan, and one QP is exact.
    pub is_linear: bool,
    /// Whether any row has a slope in the record.
    pub has_stored_slopes: bool,
    /// Whether the inputs' change for each working row is kept, which saves half of the passes. That takes `capacity` times
    /// all inputs, so it is for short horizons.
    pub keeps_changes: bool,
}

/// excess ≤ 0, in units of the limit's size.
#[derive(Clone, Copy, Debug)]
pub struct Row<T> {
    /// How far the bound moves for each unit of relaxation; 0 for a row that must hold in any case.
    pub relaxation_weight: T,
    /// Of a soft row, the excess for each unit of its multiplier.
    pub softness: T,
    /// Its range of [`Problem::slopes`].
    pub slopes: [u16; 2],
}

/// A row's slope in one entry of the window.
#[derive(Clone, Copy, Debug)]
pub struct Slope<T> {
    pub entry: u16,
    /// It is `value` times what the record has at this place; or if that is [`CONSTANT`], `value` itself.
    pub stored: u16,
    pub value: T,
}

pub const CONSTANT: u16 = u16::MAX;

#[derive(Clone, Copy, Debug)]
pub struct Problem<'a, T> {
    pub rows: &'a [Row<T>],
    pub slopes: &'a [Slope<T>],
    /// Each row that does not apply from the first stage on, and its own first.
    pub late_rows: &'a [[u16; 2]],
    /// A usual state and input, which a cold start takes for all stages but for the state that it is given.
    pub centre: &'a [T],
    /// The reciprocal of each state's usual size.
    pub scales: &'a [T],
}

/// What changes from call to call. [`prepare`] reads only `constants` and `scheduled`, on which the matrices depend.
#[derive(Clone, Copy)]
pub struct Given<'a, T> {
    pub constants: &'a [T],
    /// The first state, and then whatever else is the same for all stages.
    pub once: &'a [T],
    /// These two have entries for each stage, and for the horizon's end.
    pub scheduled: &'a [T],
    pub previewed: &'a [T],
    /// The stages that are planned: the horizon, or what is left of a mission.
    pub steps: usize,
}

/// It starts as zeros.
pub struct Workspace<'a, T> {
    /// How far the plan has been prepared, and then its path.
    pub plan: &'a mut [T],
    /// As many as [`Sizes::groups`] and [`Sizes::places`] say.
    pub groups: &'a mut [Lanes<T>],
    pub places: &'a mut [[u16; 2]],
}

impl Sizes {
    const fn stride(self) -> usize {
        self.states + self.inputs
    }

    /// Of so many stages.
    pub const fn path(self, steps: usize) -> usize {
        steps * self.stride() + self.states
    }

    const fn variables(self) -> usize {
        self.horizon * self.inputs
    }

    /// In groups.
    const fn changes_kept(self) -> usize {
        if self.keeps_changes { self.capacity * self.variables().div_ceil(LANES) } else { 0 }
    }

    const fn triangle(self) -> usize {
        self.states * (self.states + 1) / 2
    }

    const fn key(self) -> usize {
        self.constants + (self.horizon + 1) * self.scheduled
    }

    pub const fn groups(self) -> usize {
        let bands = self.capacity.div_ceil(LANES);
        self.key().div_ceil(LANES)
            + self.triangle().div_ceil(LANES)
            + (self.horizon * self.record).div_ceil(LANES)
            + 3 * self.path(self.horizon).div_ceil(LANES)
            + self.rows.div_ceil(LANES)
            + self.queue().div_ceil(LANES)
            + self.variables().div_ceil(LANES)
            + self.changes_kept()
            + 7 * bands
            + factor::groups(bands)
    }

    /// The counts, the working rows, and those that wait to join them.
    pub const fn places(self) -> usize {
        1 + self.capacity + self.queue()
    }

    /// A row for each stage, or the last working set with its last stage twice.
    const fn queue(self) -> usize {
        if self.rows == 0 { 0 } else { self.capacity + self.horizon }
    }
}

/// Does the part of the next [`solve`] that needs no state. That call does it again if it is given other matrices.
#[inline(always)]
pub fn prepare<T: Real>(
    stages: &mut impl Stages<T>,
    problem: &Problem<T>,
    given: Given<T>,
    workspace: Workspace<T>,
) {
    Iteration::new(stages, problem, given, workspace).and_then(|mut iteration| iteration.prepare());
}

/// Improves the plan, and writes its first input. `changes` gets the number of those of the working set.
#[inline(always)]
pub fn solve<T: Real>(
    stages: &mut impl Stages<T>,
    problem: &Problem<T>,
    given: Given<T>,
    workspace: Workspace<T>,
    input: &mut [T],
    changes: &mut u32,
) -> Status {
    let iteration = Iteration::new(stages, problem, given, workspace);
    iteration.and_then(|mut iteration| iteration.solve(input, changes)).unwrap_or(Status::IterationLimit)
}
