//! The constraint rows at one value of the parameter.

use super::super::Real;
use super::super::affine::dot;
use super::{LANES, Problem, Row};

/// One bound of one row, read as `±M_i · w ≤ room`.
#[derive(Clone, Copy)]
pub struct Side(pub u16);

impl Side {
    #[inline(always)]
    fn new(row: usize, is_lower: bool) -> Self {
        Self((row as u16) << 1 | u16::from(is_lower))
    }

    #[inline(always)]
    pub fn row(self) -> usize {
        usize::from(self.0 >> 1)
    }

    #[inline(always)]
    fn is_lower(self) -> bool {
        self.0 & 1 == 1
    }

    #[inline(always)]
    pub fn signed<T: Real>(self, value: T) -> T {
        if self.is_lower() { -value } else { value }
    }
}

/// Separate sums for each lane, which vectorise without a change in rounding.
#[inline(always)]
pub fn lane_dot<T: Real>(a: &[[T; LANES]], b: &[[T; LANES]]) -> T {
    let mut sums = [T::ZERO; LANES];
    for (a, b) in a.iter().zip(b) {
        for ((sum, &a), &b) in sums.iter_mut().zip(a).zip(b) {
            *sum += a * b;
        }
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}

pub struct Rows<'a, T> {
    problem: &'a Problem<'a, T>,
    /// D p: each row's value at w = 0.
    centres: &'a [T],
    pub relaxation: T,
}

impl<'a, T: Real> Rows<'a, T> {
    /// `None` if the parameter is so large that a row overflows.
    #[inline(always)]
    pub fn at(problem: &'a Problem<'a, T>, parameter: &[T], centres: &'a mut [T]) -> Option<Self> {
        let mut total = T::ZERO;
        for (centre, shift) in centres.iter_mut().zip(problem.shifts.chunks_exact(parameter.len().max(1))) {
            let ((shift_groups, shift_rest), (groups, rest)) = (shift.as_chunks(), parameter.as_chunks());
            *centre = match (groups, rest) {
                ([], _) => dot(shift_rest, rest),
                (_, []) => lane_dot(shift_groups, groups),
                _ => lane_dot(shift_groups, groups) + dot(shift_rest, rest),
            };
            total += *centre;
        }
        total.is_finite().then_some(Self { problem, centres, relaxation: T::ZERO })
    }

    #[inline(always)]
    fn normal_of(&self, row: &Row<T>) -> Option<&'a [[T; LANES]]> {
        self.problem.normals.get(row.start as usize..row.end as usize)
    }

    /// M_i, without the side's sign.
    #[inline(always)]
    pub fn normal(&self, side: Side) -> Option<&'a [[T; LANES]]> {
        self.normal_of(self.problem.rows.get(side.row())?)
    }

    #[inline(always)]
    pub fn give(&self, side: Side) -> Option<T> {
        Some(self.problem.rows.get(side.row())?.give)
    }

    #[inline(always)]
    pub fn room(&self, side: Side) -> Option<T> {
        let (row, &centre) = (self.problem.rows.get(side.row())?, self.centres.get(side.row())?);
        Some(
            if side.is_lower() { centre - row.lower } else { row.upper - centre }
                + self.relaxation * row.give,
        )
    }

    /// The side outside the working set that `w` breaks most, if it breaks any by more than rounding.
    #[inline(always)]
    pub fn most_violated(&self, w: &[[T; LANES]], norm_squared: T, working: &[u16]) -> Option<Side> {
        let rounding = T::pick(1e-13, 1e-6);
        let free_rows = self.problem.rows.len().saturating_sub(self.problem.fixed_rows);
        let (mut worst, mut found) = (T::ZERO, None);
        for (i, ((row, &centre), &taken)) in
            self.problem.rows.iter().zip(self.centres).zip(working).take(free_rows).enumerate()
        {
            // A unit row moves by at most ‖w‖, so one with more room than that needs no product.
            let room = (row.upper - centre).lesser(centre - row.lower) + worst;
            if room * room.abs() >= norm_squared || taken != 0 {
                continue;
            }
            let value = centre + lane_dot(self.normal_of(row).unwrap_or_default(), w);
            let (over, under) = (value - row.upper, row.lower - value);
            let excess = over.greater(under) - self.relaxation * row.give;
            if excess > worst
                && excess > rounding * centre.abs()
                && excess * excess > rounding * rounding * norm_squared
            {
                (worst, found) = (excess, Some(Side::new(i, under > over)));
            }
        }
        found
    }

    /// Whether the rows hold as written, to a share of their size that covers rounding.
    #[inline(always)]
    pub fn hold(&self) -> bool {
        let tolerance = T::pick(1e-9, 1e-5);
        let fixed = self.problem.rows.iter().zip(self.centres).rev().take(self.problem.fixed_rows);
        fixed.fold(self.relaxation <= tolerance, |hold, (row, &centre)| {
            hold & ((centre - row.upper).greater(row.lower - centre) <= tolerance * row.give)
        })
    }
}
