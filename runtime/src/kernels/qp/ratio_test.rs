//! The rows as the primal method sees them: their `centres` are their values at its point x, from which w counts.

use super::super::Real;
use super::lanes::{self, LANES, Lanes, each, rolled};
use super::rows::{Rows, Side};
use super::tolerances;

impl<T: Real> Rows<'_, T> {
    /// `offsets` are the values at x = 0.
    #[inline(always)]
    pub fn evaluate_row(&mut self, i: usize, offsets: &[Lanes<T>], x: &[Lanes<T>]) -> Option<()> {
        let row = self.problem.rows.get(i)?;
        let value = row.scale * self.problem.normal(row.start, row.length)?.dot(x);
        lanes::set(self.centres, i, lanes::entry(offsets, i)? + value)
    }

    #[inline(always)]
    pub fn evaluate(&mut self, offsets: &[Lanes<T>], x: &[Lanes<T>]) -> Option<()> {
        lanes::copy(self.centres, offsets);
        for (centre, row) in self.centres.as_flattened_mut().iter_mut().zip(self.problem.rows) {
            *centre += row.scale * self.problem.normal(row.start, row.length)?.dot(x);
        }
        Some(())
    }

    /// Makes ready for the dual method to find the nearest point to x.
    #[inline(always)]
    pub fn count_from(&mut self, offsets: &[Lanes<T>], x: &[Lanes<T>]) -> Option<()> {
        self.evaluate(offsets, x)?;
        let bounds = self.problem.lower.iter().zip(self.problem.upper);
        for ((&lower, &upper), (&centre, due)) in bounds.zip(self.centres.iter().zip(&mut *self.due)) {
            *due = each(each(upper, centre, T::sub), each(centre, lower, T::sub), T::lesser);
            rolled();
        }
        (self.relaxation, self.is_thorough, self.is_careful) = (T::ZERO, false, false);
        Some(())
    }

    #[inline(always)]
    pub fn set_all_due(&mut self) {
        let free = self.fixed().start;
        self.due.as_flattened_mut().iter_mut().take(free).for_each(|due| *due = -T::MAX);
    }

    /// The side that blocks a step along `direction` before it is `longest`, and the step's length up to there. `speed`
    /// is the direction's norm, and `extent` about x's. Also returns the least margin, and leaves each row's rate in `rates`.
    ///
    /// Each margin counts as a little wider than it is (Harris, 1973). So of the sides that block at once, the steepest
    /// is taken, which keeps the working set well conditioned.
    #[inline(always)]
    pub fn blocking(
        &self,
        direction: &[Lanes<T>],
        rates: &mut [Lanes<T>],
        [speed, extent, longest]: [T; 3],
    ) -> Option<(Option<(Side, T)>, T)> {
        let (least_rate, slack) =
            (tolerances::least_rate::<T>() * speed, tolerances::feasibility::<T>() * extent);
        let (mut soonest, mut found, mut clearance) = (longest, None, T::MAX);
        lanes::fill(rates, T::ZERO);
        let rows = self.problem.rows.iter().zip(self.due.as_flattened()).zip(rates.as_flattened_mut());
        for (i, ((row, _), rate)) in rows.enumerate().filter(|(_, ((_, due), _))| **due < T::MAX) {
            *rate = row.scale * self.problem.normal(row.start, row.length)?.dot(direction);
            let side = Side::new(i, *rate < T::ZERO);
            let margin = self.margin(side)?;
            clearance = clearance.lesser(margin).lesser(self.margin(Side::new(i, !side.is_lower()))?);
            if rate.abs() > least_rate {
                let length = (margin.greater(T::ZERO) + slack) / rate.abs();
                // An absent bound is no number to reckon with.
                if length < soonest && margin < T::MAX * T::of(0.5) {
                    soonest = length;
                    found = Some((side, if margin > slack { margin / rate.abs() } else { T::ZERO }));
                }
            }
        }
        Some((found, clearance - slack))
    }

    /// How far the dual method's w may travel in all, before any row needs a look.
    #[inline(always)]
    pub fn soonest_due(&self) -> T {
        let mut soonest = [T::MAX; LANES];
        for &due in &*self.due {
            soonest = each(soonest, due, T::lesser);
            rolled();
        }
        lanes::least(soonest)
    }

    /// Follows a step of this length.
    #[inline(always)]
    pub fn slide(&mut self, length: T, rates: &[Lanes<T>]) {
        lanes::add_multiple(self.centres, length, rates);
    }
}
