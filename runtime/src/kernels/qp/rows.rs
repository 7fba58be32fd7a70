//! The constraint rows at one value of the parameter.
//!
//! A unit row's value moves no further than w does. So a row with a margin needs no look until w has travelled
//! that far; until then it is not due.

use super::super::Real;
use super::interpolation::Interpolation;
use super::lanes::{self, LANES, Lanes, each};
use super::point::Point;
use super::{GAP_SHIFT, Problem, Row, Sizes, tolerances};

/// One bound of one row, read as `±M_i · w ≤ margin`.
#[derive(Clone, Copy, Debug)]
pub struct Side(pub u16);

impl Side {
    #[inline(always)]
    pub fn new(row: usize, is_lower: bool) -> Self {
        Self((row as u16) << 1 | u16::from(is_lower))
    }

    #[inline(always)]
    pub fn row(self) -> usize {
        usize::from(self.0 >> 1)
    }

    #[inline(always)]
    pub fn is_lower(self) -> bool {
        self.0 & 1 == 1
    }

    #[inline(always)]
    fn mark<T: Real>(self) -> T {
        if self.is_lower() { -T::MAX * T::of(0.5) } else { -T::MAX }
    }
}

pub struct Rows<'a, T> {
    pub problem: Problem<'a, T>,
    /// D p: each row's value at w = 0.
    pub(super) centres: &'a mut [Lanes<T>],
    /// How far the online tightenings have moved each row's bounds inwards.
    tightenings: &'a [Lanes<T>],
    /// σ's entry in each row, and the largest of them.
    column: &'a [Lanes<T>],
    pub largest_sigma_entry: T,
    /// For each row, how far w must have travelled before it can be violated. `T::MAX` for one that needs no look.
    pub(super) due: &'a mut [Lanes<T>],
    /// Each bound is widened by this times its relaxation weight. It only grows within a call.
    pub relaxation: T,
    /// If so, the worst row of all enters each time.
    pub is_thorough: bool,
    /// If so, it is also orthogonalised. That is slower but safer.
    pub is_careful: bool,
}

impl<'a, T: Real> Rows<'a, T> {
    /// Also returns the sum of the negative margins at w = 0: zero if they all hold there.
    #[inline(always)]
    pub fn at(
        problem: &Problem<'a, T>,
        values: &[T],
        [centres, due, tightenings]: [&'a mut [Lanes<T>]; 3],
    ) -> Option<(Self, T)> {
        let (parameter, amounts) = values.split_at_checked(problem.sizes.parameters)?;
        problem.at_origin(parameter, centres);
        for tightening in problem.online_tightenings {
            lanes::set(
                tightenings,
                tightening.row.into(),
                tightening.factor * *amounts.get(usize::from(tightening.index))?,
            )?;
            lanes::rolled();
        }
        let mut shortfall = [T::ZERO; LANES];
        let mut inwards = tightenings.iter();
        for ((&lower, &upper), (&centre, due)) in
            problem.lower.iter().zip(problem.upper).zip(centres.iter().zip(&mut *due))
        {
            *due = each(each(upper, centre, T::sub), each(centre, lower, T::sub), T::lesser);
            if problem.sizes.has_online_tightenings {
                *due = each(*due, *inwards.next()?, T::sub);
            }
            // In this order, `lesser` passes a NaN on.
            shortfall = each(shortfall, *due, |shortfall, margin| shortfall + T::ZERO.lesser(margin));
            lanes::rolled();
        }
        Some((Self { tightenings, ..Self::unevaluated(problem, [centres, due]) }, lanes::total(shortfall)))
    }

    #[inline(always)]
    pub fn unevaluated(problem: &Problem<'a, T>, [centres, due]: [&'a mut [Lanes<T>]; 2]) -> Self {
        Self {
            problem: *problem,
            centres,
            tightenings: &[],
            column: &[],
            largest_sigma_entry: T::ZERO,
            due,
            relaxation: T::ZERO,
            is_thorough: false,
            is_careful: false,
        }
    }

    #[inline(always)]
    pub fn interpolate(&mut self, interpolation: Interpolation<T>, column: &'a mut [Lanes<T>]) -> Option<()> {
        self.largest_sigma_entry = interpolation.apply(self.problem.shifts, column, self.centres)?;
        self.column = column;
        self.set_due(0, true).and(self.set_due(1, true))
    }

    /// σ's entry in the side's signed row.
    #[inline(always)]
    pub fn sigma_entry(&self, side: Side) -> Option<T> {
        lanes::entry(self.column, side.row()).map(|entry| if side.is_lower() { -entry } else { entry })
    }

    #[inline(always)]
    pub fn get(&self, side: Side) -> Option<&'a Row<T>> {
        self.problem.rows.get(side.row())
    }

    /// How far the row at w = 0 lies within its lower and its upper bound, before any relaxation.
    #[inline(always)]
    fn margins(&self, row: usize) -> Option<(T, T)> {
        let centre = lanes::entry(self.centres, row)?;
        let inwards = if self.problem.sizes.has_online_tightenings {
            lanes::entry(self.tightenings, row)?
        } else {
            T::ZERO
        };
        Some((
            centre - lanes::entry(self.problem.lower, row)? - inwards,
            lanes::entry(self.problem.upper, row)? - centre - inwards,
        ))
    }

    #[inline(always)]
    pub fn margin(&self, side: Side) -> Option<T> {
        let (below, above) = self.margins(side.row())?;
        Some(
            if side.is_lower() { below } else { above } + self.relaxation * self.get(side)?.relaxation_weight,
        )
    }

    /// Says whether the row needs a look at once, or none until further notice.
    #[inline(always)]
    pub fn set_due(&mut self, row: usize, is_due: bool) -> Option<()> {
        lanes::set(self.due, row, if is_due { -T::MAX } else { T::MAX })
    }

    /// Makes a working row due, by a value that also tells its side.
    #[inline(always)]
    pub fn mark(&mut self, side: Side) -> Option<()> {
        lanes::set(self.due, side.row(), side.mark())
    }

    #[inline(always)]
    pub fn is_marked(&self, side: Side) -> Option<bool> {
        Some(lanes::entry(self.due, side.row())? == side.mark())
    }

    /// Whether it is marked, for either side.
    #[inline(always)]
    pub fn is_due_now(&self, row: usize) -> Option<bool> {
        Some(lanes::entry(self.due, row)? <= Side::new(row, true).mark())
    }

    /// The rows that do not depend on w.
    #[inline(always)]
    pub fn fixed(&self) -> core::ops::Range<usize> {
        self.problem.rows.len().saturating_sub(self.problem.sizes.fixed_rows)..self.problem.rows.len()
    }

    /// Step 1: a side that w violates by more than rounding: the worst one near the first. Taking the horizon's steps in order
    /// saves most of the search, and as a rule leaves fewer rows to take out again. Where later limits keep undoing
    /// earlier ones it takes exponentially long, so a thorough search takes the worst of all.
    ///
    /// Long branches of a tree hardly affect each other. So each but the last has its own such side put in `others`, whose
    /// number is returned too.
    #[inline(always)]
    pub fn violated(&mut self, point: &Point<T>, others: &mut [u16]) -> Option<(Option<Side>, usize)> {
        let Sizes { window, tail, has_branches, .. } = self.problem.sizes;
        let is_quick = self.relaxation == T::ZERO && !self.is_thorough && !self.is_careful;
        let w = point.used()?;
        let mut found: Option<Side> = None;
        let mut worst = point.rounding;
        let mut group = 0;
        let mut end = self.due.len();
        let mut branch = 0;
        let mut count = 0;
        while group < if has_branches { self.due.len() } else { end } {
            // One bit for each row that w may have come to violate by more than the worst so far.
            let [a, b, c, d] = *self.due.get(group)?;
            let now = point.travel - if has_branches { point.rounding } else { worst };
            let mut lanes = u32::from(a < now)
                | u32::from(b < now) << 1
                | u32::from(c < now) << 2
                | u32::from(d < now) << 3;
            while lanes != 0 {
                let i = group * LANES + lanes.trailing_zeros() as usize % LANES;
                lanes &= lanes - 1;
                let row = self.problem.rows.get(i)?;
                // The rows of one branch have one gap.
                if has_branches
                    && is_quick
                    && core::mem::replace(&mut branch, row.start >> GAP_SHIFT) != branch
                {
                    if let Some((side, place)) = found.zip(others.get_mut(count)) {
                        *place = side.0;
                        count += 1;
                        found = None;
                        worst = point.rounding;
                    }
                    end = self.due.len();
                } else if has_branches && group >= end {
                    continue;
                }
                let (below, above) = self.margins(i)?;
                let mut value = row.scale * self.problem.normal(row.start, row.length)?.dot(w);
                if self.problem.sizes.has_interpolation {
                    value += lanes::entry(self.column, i)? * point.sigma;
                }
                let under = -value - below;
                let over = value - above;
                let excess = over.greater(under) - self.relaxation * row.relaxation_weight;
                lanes::set(self.due, i, point.travel - excess)?;
                if excess > worst
                    && excess > tolerances::feasibility::<T>() * lanes::entry(self.centres, i)?.abs()
                {
                    worst = excess;
                    found = Some(Side::new(i, under > over));
                    if is_quick && (tail == 0 || group + 1 + window + tail < self.due.len()) {
                        end = end.min(group + 1 + window);
                    }
                }
            }
            group += 1;
        }
        Some(match count.checked_sub(1).filter(|_| found.is_none()) {
            Some(last) => (Some(Side(*others.get(last)?)), last),
            None => (found, count),
        })
    }

    /// Whether the rows hold under no more relaxation than this.
    #[inline(always)]
    pub fn hold_within(&self, tolerance: T) -> Option<bool> {
        let mut hold = self.relaxation <= tolerance;
        for i in self.fixed() {
            let (below, above) = self.margins(i)?;
            hold &= -below.lesser(above) <= tolerance * self.problem.rows.get(i)?.relaxation_weight;
        }
        Some(hold)
    }
}

impl<'a, T: Real> Problem<'a, T> {
    /// `values ← D p`
    #[inline(always)]
    pub(super) fn at_origin(&self, parameter: &[T], values: &mut [Lanes<T>]) {
        for (columns, value) in self.shifts.chunks_exact(parameter.len().max(1)).zip(values) {
            *value = lanes::combination(columns, parameter);
        }
    }

    /// Whether p lies in the region where no row can be violated at w = 0.
    #[inline(always)]
    pub(super) fn is_unconstrained(&self, values: &[T]) -> bool {
        let parameter = values.get(..self.sizes.parameters).unwrap_or_default();
        let mut squares = [T::ZERO; LANES];
        for columns in self.unconstrained_region.chunks_exact(parameter.len().max(1)) {
            let entries = lanes::combination(columns, parameter);
            squares = lanes::plus_product(squares, entries, entries);
        }
        !self.unconstrained_region.is_empty() && lanes::total(squares) <= T::ONE
    }
}
