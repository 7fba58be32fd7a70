//! A primal-dual interior-point solver for
//!
//! ```text
//! minimise ½xᵀPx + qᵀx   subject to   s = b + A x in a product of cones
//! ```
//!
//! The compiler removes equalities, scales the data, and orders the unknowns so that the Newton system has a narrow
//! profile. The tolerances need `f64`. `None` inside this module means a breakdown, or a size that is wrong; it stands
//! in for a panic.

mod data;
mod iteration;
mod profile;
mod second_order;
mod semidefinite;
mod shape;

use super::{Real, Status};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// One number, at least zero.
    Ray,
    /// The first entry is at least the norm of the others.
    SecondOrder,
    /// A symmetric matrix, stored as its lower triangle by columns.
    Semidefinite,
}

/// A cone with its order, and how many columns of A reach into it. Those of a matrix come in the order of their last
/// entries, and those of any other cone in the order of the unknowns.
#[derive(Clone, Copy, Debug)]
pub struct Block(pub Kind, pub u16, pub u16);

/// An unknown, and its number of entries in one block.
#[derive(Clone, Copy, Debug)]
pub struct Column(pub u16, pub u16);

/// An entry's place in its block; for a matrix, also its row and its column. Within a [`Column`] the places ascend.
#[derive(Clone, Copy, Debug)]
pub struct Entry(pub u16, pub u8, pub u8);

#[derive(Clone, Copy, Debug)]
pub struct Problem<'a, T> {
    pub blocks: &'a [Block],
    pub columns: &'a [Column],
    pub entries: &'a [Entry],
    /// The place in s of each entry of b.
    pub offsets: &'a [u32],
    /// The row and the column of each entry of P's lower triangle.
    pub curvatures: &'a [[u16; 2]],
    /// The numbers of A, b, P and q, in that order.
    pub values: &'a [T],
    /// Which of `values` each call replaces.
    pub varying: &'a [u32],
    /// For each unknown, where the Newton matrix's row ends, with its diagonal entry.
    pub profile: &'a [u32],
    pub sizes: Sizes,
}

#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    /// Of s.
    pub slacks: usize,
    /// The most that a block needs.
    pub scratch: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Solved,
    Infeasible,
    Unbounded,
    /// Rounding or the iteration cap ended the search before it had a verdict.
    Stalled,
}

/// The most Newton steps in one call.
pub const ITERATIONS: usize = 100;

impl Outcome {
    /// Whatever the cause, a step without a solution has found no plan.
    pub const fn status(self) -> Status {
        if matches!(self, Self::Solved) { Status::Optimal } else { Status::Infeasible }
    }
}

impl Block {
    /// Its entries in s.
    #[inline(always)]
    pub const fn size(self) -> usize {
        let order = self.1 as usize;
        if matches!(self.0, Kind::Semidefinite) { order * (order + 1) / 2 } else { order }
    }

    pub const fn scratch(self) -> usize {
        let order = self.1 as usize;
        self.size() + if matches!(self.0, Kind::Semidefinite) { 4 * order * order } else { 2 * order }
    }
}

impl<T> Problem<'_, T> {
    /// The number of reals in a workspace.
    pub const fn workspace(&self) -> usize {
        let factor = if let [.., end] = self.profile { *end as usize } else { 0 };
        self.values.len() + factor + 7 * self.profile.len() + 7 * self.sizes.slacks + self.sizes.scratch
    }
}

/// Solves with `varying` in place of those values. Unless it is solved, `x` is zero. Nothing lasts in the workspace.
pub fn solve<T: Real>(
    problem: &Problem<T>,
    varying: &[T],
    workspace: &mut [T],
    x: &mut [T],
    iterations: &mut u32,
) -> Outcome {
    let search = iteration::Search::new(problem, varying, workspace);
    let outcome = search.map_or(Outcome::Stalled, |search| search.run(x, iterations));
    if outcome != Outcome::Solved {
        x.fill(T::ZERO);
    }
    outcome
}
