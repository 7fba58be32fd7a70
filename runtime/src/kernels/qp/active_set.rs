//! The dual active-set iteration.
//!
//! With aᵢ the signed normals of the working set, w = −Σ λᵢ aᵢ and λ ≥ 0 throughout. The working rows are tight
//! when G λ = −room, G being their Gram matrix. `None` means that the solver gave up.

use super::super::affine::{add_multiple, dot};
use super::super::{Real, Status};
use super::factor::Factor;
use super::rows::{Rows, Side, lane_dot};
use super::{LANES, Problem};

pub struct ActiveSet<'a, T> {
    problem: &'a Problem<'a, T>,
    rows: Rows<'a, T>,
    factor: Factor<'a, T>,
    count: usize,
    saved_count: &'a mut u16,
    sides: &'a mut [u16],
    /// Non-zero for each row of the working set.
    working: &'a mut [u16],
    multipliers: &'a mut [T],
    /// −L⁻¹ room, of which `reduced_count` entries are up to date.
    reduced: &'a mut [T],
    reduced_count: usize,
    w: &'a mut [[T; LANES]],
    scratch: &'a mut [T],
    spare: &'a mut [T],
}

impl<'a, T: Real> ActiveSet<'a, T> {
    #[inline(always)]
    pub fn resume(
        problem: &'a Problem<'a, T>,
        parameter: &[T],
        mut reals: &'a mut [T],
        indices: &'a mut [u16],
    ) -> Option<Self> {
        let variables = problem.variables;
        let mut take = |length: usize| reals.split_off_mut(..length);
        let (saved_count, indices) = indices.split_first_mut()?;
        let (sides, working) = indices.split_at_mut_checked(variables)?;
        Some(Self {
            problem,
            w: take(variables.next_multiple_of(LANES))?.as_chunks_mut().0,
            rows: Rows::at(problem, parameter, take(problem.rows.len())?)?,
            multipliers: take(variables)?,
            reduced: take(variables)?,
            scratch: take(variables)?,
            spare: take(variables)?,
            factor: Factor {
                inverse_pivots: take(variables)?,
                lower: take(super::factor::entries(variables))?,
            },
            count: usize::from(*saved_count),
            saved_count,
            sides,
            working,
            reduced_count: 0,
        })
    }

    #[inline(always)]
    pub fn solve(mut self, head: &mut [T]) -> Option<Status> {
        let settled = self.iterate().is_some();
        let meaningful = lane_dot(self.w, self.w) <= self.problem.reach;
        let hold = self.rows.hold();
        if !meaningful || (hold && !settled) {
            return None;
        }
        head.copy_from_slice(self.w.as_flattened().get(..head.len())?);
        *self.saved_count = self.count as u16;
        if !settled {
            // Infeasibility is proved, and only the search for the least violation was cut short.
            *self.saved_count = 0;
            self.working.fill(0);
        }
        Some(if hold { Status::Optimal } else { Status::Infeasible })
    }

    #[inline(always)]
    fn iterate(&mut self) -> Option<()> {
        // A row that depends on the working set waits here, with its multiplier, until another has left.
        let mut waiting = None;
        for _ in 0..self.problem.iterations {
            let leaving = if let Some((side, multiplier)) = waiting.take() {
                self.enter(side, multiplier)?.map(|(position, multiplier)| {
                    waiting = Some((side, multiplier));
                    position
                })
            } else if let Some(position) = self.tighten()? {
                Some(position)
            } else {
                let (groups, norm_squared) = self.locate()?;
                match self.rows.most_violated(self.w.get(..groups)?, norm_squared, self.working) {
                    Some(side) => waiting = Some((side, T::ZERO)),
                    None => return Some(()),
                }
                None
            };
            if let Some(position) = leaving {
                self.remove(position)?;
            }
        }
        None
    }

    /// Moves λ towards making every working row tight. Returns the position of the one that reaches zero first.
    #[inline(always)]
    fn tighten(&mut self) -> Option<Option<usize>> {
        let reduced = self.reduced.get_mut(..self.count)?;
        for (entry, &side) in reduced.iter_mut().zip(&*self.sides).skip(self.reduced_count) {
            *entry = -self.rows.room(Side(side))?;
        }
        self.factor.forward(reduced, self.reduced_count)?;
        self.reduced_count = self.count;
        let target = self.scratch.get_mut(..self.count)?;
        for ((target, &entry), &inverse) in target.iter_mut().zip(&*reduced).zip(&*self.factor.inverse_pivots)
        {
            *target = entry * inverse;
        }
        self.factor.backward(target)?;

        let (mut share, mut blocking) = (T::MAX, None);
        for (position, (&target, &now)) in target.iter().zip(&*self.multipliers).enumerate() {
            if target < T::ZERO && now / (now - target) < share {
                (share, blocking) = (now / (now - target), Some(position));
            }
        }
        for (now, &target) in self.multipliers.iter_mut().zip(&*target) {
            *now =
                if blocking.is_some() { (*now + share * (target - *now)).greater(T::ZERO) } else { target };
        }
        Some(blocking)
    }

    /// Forms w from λ. Returns how many of its groups may be non-zero, and ‖w‖².
    #[inline(always)]
    fn locate(&mut self) -> Option<(usize, T)> {
        self.w.fill([T::ZERO; LANES]);
        let (sides, multipliers) = (self.sides.get(..self.count)?, self.multipliers.get(..self.count)?);
        let groups = subtract_normals(self.w, &self.rows, sides, multipliers)?;
        let used = self.w.get(..groups)?;
        let norm_squared = lane_dot(used, used);
        // Multipliers much larger than w have cancelled, and taken w's accuracy with them.
        if dot(multipliers, multipliers) > T::pick(1e4, 1e2) * norm_squared {
            return Some((groups, self.refine()?));
        }
        Some((groups, norm_squared))
    }

    /// Corrects w itself until the working rows are tight. Returns ‖w‖².
    #[inline(always)]
    fn refine(&mut self) -> Option<T> {
        let (sides, errors) = (self.sides.get(..self.count)?, self.scratch.get_mut(..self.count)?);
        for _ in 0..8 {
            for (error, &side) in errors.iter_mut().zip(sides) {
                let side = Side(side);
                *error = side.signed(lane_dot(self.rows.normal(side)?, self.w)) - self.rows.room(side)?;
            }
            let (norm_squared, tolerance) = (lane_dot(self.w, self.w), T::pick(2e-14, 1e-6));
            if dot(errors, errors) <= tolerance * tolerance * norm_squared {
                return Some(norm_squared);
            }
            self.factor.forward(errors, 0)?;
            for (error, &inverse) in errors.iter_mut().zip(&*self.factor.inverse_pivots) {
                *error = *error * inverse;
            }
            self.factor.backward(errors)?;
            subtract_normals(self.w, &self.rows, sides, errors)?;
        }
        None
    }

    /// Adds `side` to the working set, unless it is a combination of that set's rows.
    /// Then it returns the position that must leave first, and the side's multiplier by that time.
    #[inline(always)]
    fn enter(&mut self, side: Side, multiplier: T) -> Option<Option<(usize, T)>> {
        let normal = self.rows.normal(side)?;
        let row = self.scratch.get_mut(..self.count)?;
        for (product, &other) in row.iter_mut().zip(&*self.sides) {
            *product = Side(other ^ side.0).signed(lane_dot(self.rows.normal(Side(other))?, normal));
        }
        let pivot = self.factor.eliminate(row)?;
        let is_full = self.count == self.problem.variables;
        if is_full || pivot < T::pick(1e-4, 1e-1) {
            let combination = self.spare.get_mut(..self.count)?;
            combination.copy_from_slice(row);
            self.factor.backward(combination)?;
            // Rounding in the pivot grows with the square of the combination.
            let noise = T::pick(8.0, 2.0) * T::EPSILON * (T::ONE + dot(combination, combination));
            if is_full || pivot <= noise {
                return self.exchange(side, multiplier, noise);
            }
        }
        self.factor.append(row, pivot)?;
        *self.sides.get_mut(self.count)? = side.0;
        *self.multipliers.get_mut(self.count)? = multiplier;
        *self.working.get_mut(side.row())? = 1;
        self.count += 1;
        Some(None)
    }

    /// Shifts weight from the working rows to `side`, their combination in `spare`, which leaves w where it is.
    #[inline(always)]
    fn exchange(&mut self, side: Side, multiplier: T, noise: T) -> Option<Option<(usize, T)>> {
        let combination = self.spare.get(..self.count)?;
        let (mut step, mut blocking) = (T::MAX, None);
        let (mut room, mut give) = (self.rows.room(side)?, self.rows.give(side)?);
        for (position, ((&part, &now), &other)) in
            combination.iter().zip(&*self.multipliers).zip(&*self.sides).enumerate()
        {
            room -= part * self.rows.room(Side(other))?;
            if part * part <= noise {
                continue;
            }
            give -= part * self.rows.give(Side(other))?;
            if part > T::ZERO && now / part < step {
                (step, blocking) = (now / part, Some(position));
            }
        }
        if let Some(position) = blocking {
            for (now, &part) in self.multipliers.iter_mut().zip(combination) {
                *now = (*now - step * part).greater(T::ZERO);
            }
            return Some(Some((position, multiplier + step)));
        }
        // No row can leave, so these rows sum to 0 ≤ room < 0: no w exists until they have given that much.
        let needed = self.rows.relaxation + (-room / give).greater(T::ZERO);
        self.rows.relaxation = needed + T::pick(1e-9, 1e-4) * needed + T::pick(1e-12, 1e-6);
        self.reduced_count = 0;
        (give > T::ZERO).then_some(None)
    }

    #[inline(always)]
    fn remove(&mut self, position: usize) -> Option<()> {
        *self.working.get_mut(Side(*self.sides.get(position)?).row())? = 0;
        self.factor.remove(position, self.count, self.scratch, self.spare)?;
        close_gap(self.sides.get_mut(position..self.count)?);
        close_gap(self.multipliers.get_mut(position..self.count)?);
        self.count -= 1;
        self.reduced_count = self.reduced_count.min(position);
        Some(())
    }
}

/// `w −= Σ weightᵢ aᵢ`. Returns the number of groups in the longest normal.
#[inline(always)]
fn subtract_normals<T: Real>(
    w: &mut [[T; LANES]],
    rows: &Rows<T>,
    sides: &[u16],
    weights: &[T],
) -> Option<usize> {
    let mut groups = 0;
    for (&side, &weight) in sides.iter().zip(weights) {
        let (normal, factor) = (rows.normal(Side(side))?, Side(side).signed(-weight));
        for (sum, &group) in w.iter_mut().zip(normal) {
            add_multiple(sum, factor, &{ group });
        }
        groups = groups.max(normal.len());
    }
    Some(groups)
}

/// Moves every entry but the first one place down.
#[inline(always)]
fn close_gap<Entry: Copy>(entries: &mut [Entry]) {
    if !entries.is_empty() {
        entries.copy_within(1.., 0);
    }
}
