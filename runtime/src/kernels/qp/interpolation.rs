//! Initial-state interpolation: one more unknown, σ, moves the parameter along a direction that is known only at run time.
//!
//! The problem becomes: minimise ‖w‖² + (σ − preferred)² for p + σ · direction, with σ in a range that holds 0. The first
//! two rows are that range.
//!
//! A bound on σ is a row without entries for w. While the first working row is one, the direction enters only the first
//! column of the factor, so the rest lasts from call to call, and one such bound can take another's place.

use super::super::Real;
use super::lanes::{self, LANES, Lanes};
use super::rows::Side;
use super::working_set::{Candidate, Member, WorkingSet};
use super::{LASTS, NO_ROW};

/// An end of σ's range.
#[inline(always)]
pub fn end(is_lower: bool) -> Side {
    Side::new(is_lower.into(), is_lower)
}

#[derive(Clone, Copy)]
pub struct Interpolation<'a, T> {
    pub direction: &'a [T],
    pub preferred: T,
    lower: T,
    upper: T,
}

impl<'a, T: Real> Interpolation<'a, T> {
    /// From the end of a call's values, in which p has this many entries.
    #[inline(always)]
    pub fn new(values: &'a [T], parameters: usize) -> Option<Self> {
        let values = values.get(values.len().checked_sub(parameters + 3)?..)?;
        let (direction, &[preferred, lower, upper]) = values.split_last_chunk()?;
        Some(Self { direction, preferred, lower, upper })
    }

    /// Forms σ's column, and moves the centres to σ = preferred, from where the solver counts it. Returns the column's
    /// largest magnitude.
    #[inline(always)]
    pub fn apply(self, shifts: &[Lanes<T>], column: &mut [Lanes<T>], centres: &mut [Lanes<T>]) -> Option<T> {
        let mut least = [-T::ONE; LANES];
        for ((entries, centre), columns) in
            column.iter_mut().zip(&mut *centres).zip(shifts.chunks_exact(self.direction.len().max(1)))
        {
            *entries = lanes::combination(columns, self.direction);
            *centre = lanes::plus_product(*centre, *entries, [self.preferred; LANES]);
            least = lanes::each(least, *entries, |least, entry| least.lesser(-entry.abs()));
        }
        let ([to_upper, to_lower, ..], [above, below, ..]) = (column.first_mut()?, centres.first_mut()?);
        (*to_upper, *to_lower, *above, *below) =
            (T::ONE, T::ONE, self.preferred - self.upper, self.preferred - self.lower);
        Some(-lanes::least(least))
    }
}

impl<T: Real> WorkingSet<'_, T> {
    /// The first member's side, if it is a bound on σ.
    #[inline(always)]
    pub fn sigma_bound(&self) -> Option<Side> {
        let first =
            self.members.first().filter(|_| self.rows.problem.sizes.has_interpolation && self.count > 0)?;
        (first.length == 0).then_some(first.side)
    }

    /// Puts another bound on σ in the place of the first member.
    #[inline(always)]
    pub fn replace_sigma_bound(&mut self, Candidate { side, multiplier, .. }: Candidate<T>) -> Option<()> {
        let (first, others) = self.members.get_mut(..self.count)?.split_first_mut()?;
        let inverse = T::ONE / self.rows.sigma_entry(side)?;
        for (i, member) in others.iter().enumerate() {
            *self.factor.first_entry(i + 1)? = self.rows.sigma_entry(member.side)? * inverse;
            lanes::rolled();
        }
        lanes::set(self.factor.inverse_pivots, 0, inverse * inverse)?;
        lanes::set(self.multipliers, 0, multiplier)?;
        self.rows.set_due(first.side.row(), true)?;
        *first = Member::VACANT;
        self.is_reduced = false;
        first.side = side;
        self.rows.set_due(side.row(), false)
    }

    /// Empties a set without a bound on σ, which the new direction has made stale. Its sides, one step on, are put in
    /// `guesses` after `bound`; returns their number.
    #[inline(always)]
    pub fn rebuild(&mut self, bound: Side, guesses: &mut [u16]) -> Option<usize> {
        let mut count = 1;
        *guesses.first_mut()? = bound.0;
        for &Member { side, .. } in self.members.get(..core::mem::take(&mut self.count))? {
            let next = self.rows.get(side)?.next_call;
            let row = if next & LASTS != 0 { side.row() } else { next.into() };
            if let Some(guess) = guesses.get_mut(count).filter(|_| next != NO_ROW) {
                *guess = Side::new(row, side.is_lower()).0;
                count += 1;
            }
        }
        Some(count)
    }
}
