//! One more unknown, σ, which moves the parameter along a direction that is known only at run time.
//!
//! The problem becomes: minimise ‖w‖² + (σ − pull)² for p + σ · direction, with σ in a range that holds 0. The direction
//! is at most of unit length, and the rows are scaled to be so too, whatever it is. The first two rows are σ's range.

use super::super::Real;
use super::lanes::{self, Lanes};

#[derive(Clone, Copy)]
pub struct Lever<'a, T> {
    pub direction: &'a [T],
    pub pull: T,
    lower: T,
    upper: T,
}

impl<'a, T: Real> Lever<'a, T> {
    #[inline(always)]
    pub fn new(values: &'a [T]) -> Option<Self> {
        let (direction, &[pull, lower, upper]) = values.split_last_chunk()?;
        Some(Self { direction, pull, lower, upper })
    }

    /// Forms σ's column, and moves the centres to σ = pull, from where the solver counts it.
    #[inline(always)]
    pub fn engage(
        self,
        shifts: &[Lanes<T>],
        column: &mut [Lanes<T>],
        centres: &mut [Lanes<T>],
    ) -> Option<()> {
        for (entries, columns) in column.iter_mut().zip(shifts.chunks_exact(self.direction.len().max(1))) {
            *entries = lanes::combination(columns, self.direction);
        }
        let ([to_upper, to_lower, ..], [above, below, ..]) = (column.first_mut()?, centres.first_mut()?);
        (*to_upper, *to_lower, *above, *below) = (T::ONE, T::ONE, -self.upper, -self.lower);
        lanes::add_multiple(centres, self.pull, column);
        Some(())
    }
}
