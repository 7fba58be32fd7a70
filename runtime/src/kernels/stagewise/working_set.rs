//! The rows that are held tight, their multipliers λ ≥ 0, and the factor of their Gram matrix G in the metric of the
//! inverse Hessian. They are tight when Gλ is their excess without any multiplier.
//!
//! Over a long horizon no row is stored: its column of G comes from a pass back and one forward.

use super::super::Real;
use super::super::qp::factor::Factor;
use super::super::qp::{LANES, Lanes, lanes};
use super::horizon::{Horizon, Place};
use super::{Row, Sizes, Stages, tolerances};

pub struct WorkingSet<'a, T> {
    pub members: &'a mut [Place],
    pub count: usize,
    /// No member lies beyond so many stages.
    pub extent: usize,
    pub factor: Factor<'a, T>,
    pub multipliers: &'a mut [Lanes<T>],
    /// Each member's excess without any multiplier; the same, corrected for the rounding in G; and its entry on G's diagonal.
    pub excesses: &'a mut [Lanes<T>],
    pub needs: &'a mut [Lanes<T>],
    pub squares: &'a mut [Lanes<T>],
    pub scratch: [&'a mut [Lanes<T>]; 3],
    /// For each member, the inputs' change that a unit of its multiplier calls for, if those are kept.
    pub changes: &'a mut [Lanes<T>],
    /// By how much the rows are widened: now, and when they were last searched.
    pub relaxation: T,
    pub relaxation_at_search: T,
}

/// A row on its way into the working set.
#[derive(Clone, Copy)]
pub struct Candidate<T> {
    pub place: Place,
    /// As a member has them.
    pub excess: T,
    pub need: T,
    pub multiplier: T,
    pub evidence: Evidence<T>,
}

/// What is known of a candidate's excess.
#[derive(Clone, Copy)]
pub enum Evidence<T> {
    /// Nothing: it was tight in the last call. It stays out unless it is clearly independent.
    Guess,
    /// It is this, at the present multipliers.
    Measured(T),
    /// It was violated at earlier multipliers, and stays out unless its excess is still above this.
    Stale(T),
    /// It is violated, and has been blocked once.
    Blocked,
}

pub enum Addition {
    Added,
    Skipped,
    /// It depends on the working rows, and can be added once the one at this position is dropped.
    Blocked(usize),
    /// It conflicts with the working rows, and all have been relaxed.
    Relaxed,
    /// It conflicts with rows that are never relaxed.
    Conflicts,
}

/// How far λ has come towards making the working rows tight.
pub enum Step {
    Full,
    /// The multiplier at this position reached zero first.
    Partial(usize),
    NotFinite,
}

#[inline(always)]
pub fn row<T: Copy>(rows: &[Row<T>], [_, row]: Place) -> Option<&Row<T>> {
    rows.get(usize::from(row))
}

impl<T: Real> WorkingSet<'_, T> {
    /// x ← G⁻¹x, in the first scratch vector.
    #[inline(always)]
    pub fn divide(&mut self) -> Option<&[T]> {
        let x = self.scratch[0].get_mut(..self.count.div_ceil(LANES))?;
        self.factor.forward(x)?;
        self.factor.divide(x);
        self.factor.backward(x)?;
        x.as_flattened().get(..self.count)
    }

    /// Moves λ towards making every working row tight, as far as λ ≥ 0 allows.
    #[inline(always)]
    pub fn step(&mut self, rows: &[Row<T>]) -> Option<Step> {
        let right = lanes::blank(self.scratch[0], self.count)?.as_flattened_mut();
        for ((right, &need), &member) in
            right.iter_mut().zip(self.needs.as_flattened()).zip(self.members.get(..self.count)?)
        {
            *right = need - self.relaxation * row(rows, member)?.relaxation_weight;
            lanes::rolled();
        }
        self.divide()?;
        let target = self.scratch[0].as_flattened().get(..self.count)?;
        let multipliers = self.multipliers.as_flattened_mut();
        let (mut share, mut step) = (T::MAX, Step::Full);
        for (position, (&target, &now)) in target.iter().zip(&*multipliers).enumerate() {
            if !target.is_finite() {
                return Some(Step::NotFinite);
            } else if target < T::ZERO && now / (now - target) < share {
                (share, step) = (now / (now - target), Step::Partial(position));
            }
            lanes::rolled();
        }
        if let Step::Full = step {
            core::mem::swap(&mut self.multipliers, &mut self.scratch[0]);
            return Some(step);
        }
        for (now, &target) in multipliers.iter_mut().zip(target) {
            *now = (*now + share * (target - *now)).greater(T::ZERO);
            lanes::rolled();
        }
        Some(step)
    }

    /// Adds the candidate if it is independent of the working rows, and otherwise takes the dual step. `work` is a path.
    #[inline(always)]
    pub fn add<S: Stages<T>>(
        &mut self,
        horizon: &mut Horizon<T, S>,
        work: &mut [Lanes<T>],
        candidate: &mut Candidate<T>,
    ) -> Option<Addition> {
        // 1. Its column of G.
        let own = row(horizon.problem.rows, candidate.place)?;
        let seeded = usize::from(candidate.place[0]) + 1;
        let extent = self.extent.max(seeded);
        let response = horizon.cleared(work, extent)?;
        horizon.seed(response, candidate.place, T::ONE)?;
        let square = horizon.backward(response, seeded)? + own.softness;
        let column = lanes::blank(self.scratch[0], self.count)?;
        let (sizes, entries) = (horizon.sizes(), column.as_flattened_mut().iter_mut().take(self.count));
        if sizes.keeps_changes {
            let mut changes = self.changes.chunks_exact_mut(sizes.variables().div_ceil(LANES).max(1));
            for pull in horizon.pulls.as_flattened_mut().get_mut(seeded * sizes.inputs..)? {
                *pull = T::ZERO;
                lanes::rolled();
            }
            entries
                .zip(changes.by_ref())
                .for_each(|(entry, change)| *entry = -lanes::dot(horizon.pulls, change));
            if let Some(own) = changes.next() {
                horizon.each_input(response, own.as_flattened_mut(), |change, kept| *kept = *change)?;
            }
        } else {
            horizon.forward(response, self.extent)?;
            for (entry, &member) in entries.zip(&*self.members) {
                *entry = -horizon.effect(response, member)?;
            }
        }

        // 2. That tells its excess now, without a pass for all rows.
        let relieved = lanes::dot(column, self.multipliers) + self.relaxation * own.relaxation_weight;
        match candidate.evidence {
            Evidence::Measured(excess) => candidate.need = excess + relieved,
            Evidence::Stale(tolerance) if candidate.need - relieved <= tolerance => {
                return Some(Addition::Skipped);
            }
            _ => {}
        }

        // 3. Its squared distance from the span of the working rows.
        self.factor.forward(column)?;
        let mut pivot = square - self.factor.divide(column);
        let is_full = self.count == horizon.sizes().capacity;
        if is_full || pivot <= tolerances::safe_pivot::<T>() * square {
            if let Evidence::Guess = candidate.evidence {
                return Some(Addition::Skipped);
            }
            let rounding;
            (pivot, rounding) = self.exact_pivot(horizon, work, candidate.place, square)?;
            if is_full || pivot <= rounding {
                candidate.evidence = Evidence::Blocked;
                return self.dual_step(horizon.problem.rows, candidate, rounding);
            }
        }
        self.factor.append(self.count, self.scratch[0], pivot)?;
        *self.members.get_mut(self.count)? = candidate.place;
        lanes::set(self.multipliers, self.count, candidate.multiplier)?;
        lanes::set(self.excesses, self.count, candidate.excess)?;
        lanes::set(self.needs, self.count, candidate.need)?;
        lanes::set(self.squares, self.count, square)?;
        (self.count, self.extent) = (self.count + 1, extent);
        Some(Addition::Added)
    }

    /// The square of what is left of a row without the nearest combination of the working rows, which has lost no digits
    /// in a difference of squares; and the rounding in that. Leaves the combination in the second scratch vector.
    #[cold]
    fn exact_pivot<S: Stages<T>>(
        &mut self,
        horizon: &mut Horizon<T, S>,
        work: &mut [Lanes<T>],
        place: Place,
        square: T,
    ) -> Option<(T, T)> {
        let [column, combination, _] = &mut self.scratch;
        let combination = combination.get_mut(..self.count.div_ceil(LANES))?;
        lanes::copy(combination, column);
        self.factor.backward(combination)?;
        let extent = self.extent.max(usize::from(place[0]) + 1);
        let rest = horizon.cleared(work, extent)?;
        horizon.seed(rest, place, T::ONE)?;
        let (mut pivot, mut terms) = (row(horizon.problem.rows, place)?.softness, square);
        let parts = combination.as_flattened().iter().zip(self.squares.as_flattened());
        for (&member, (&part, &square)) in self.members.get(..self.count)?.iter().zip(parts) {
            horizon.seed(rest, member, -part)?;
            pivot += part * part * row(horizon.problem.rows, member)?.softness;
            terms += part * part * square;
        }
        Some((pivot + horizon.backward(rest, extent)?, tolerances::pivot_rounding::<T>() * terms))
    }

    /// For a candidate that is that combination. A part whose square is within `rounding` counts as zero.
    #[cold]
    fn dual_step(&mut self, rows: &[Row<T>], candidate: &mut Candidate<T>, rounding: T) -> Option<Addition> {
        let combination = self.scratch[1].as_flattened().get(..self.count)?;
        let multipliers = self.multipliers.as_flattened_mut();
        // The ratio test. The same loop sums the candidate less the combination, a row that no input moves.
        let (mut step, mut blocking) = (T::MAX, None);
        let mut weight = row(rows, candidate.place)?.relaxation_weight;
        let mut excess = candidate.need - self.relaxation * weight;
        for (position, (&part, &member)) in combination.iter().zip(&*self.members).enumerate() {
            let own = row(rows, member)?.relaxation_weight;
            excess -= part * (lanes::entry(self.needs, position)? - self.relaxation * own);
            if part * part * lanes::entry(self.squares, position)? > rounding {
                weight -= part * own;
                let now = *multipliers.get(position)?;
                if part > T::ZERO && now / part < step {
                    (step, blocking) = (now / part, Some(position));
                }
            }
        }

        // Multiplier passes from the working rows to the candidate, which leaves the plan where it is.
        if let Some(position) = blocking {
            for (now, &part) in multipliers.iter_mut().zip(combination) {
                *now = (*now - step * part).greater(T::ZERO);
                lanes::rolled();
            }
            candidate.multiplier += step;
            return Some(Addition::Blocked(position));
        }

        // No row blocks, so no plan exists until that row is relaxed by its excess.
        if weight <= T::ZERO {
            return Some(Addition::Conflicts);
        }
        let needed = self.relaxation + (excess / weight).greater(T::ZERO);
        self.relaxation = needed + tolerances::relaxation_overshoot::<T>() * (T::ONE + needed);
        Some(Addition::Relaxed)
    }

    /// The plan's response to the multipliers, or to a correction of them in the first scratch vector, on a path of zeros.
    #[inline(always)]
    pub fn respond<S: Stages<T>>(
        &self,
        horizon: &mut Horizon<T, S>,
        path: &mut [T],
        is_correction: bool,
    ) -> Option<()> {
        let (sizes, weights) =
            (horizon.sizes(), if is_correction { &*self.scratch[0] } else { &*self.multipliers });
        let weights = weights.as_flattened().get(..self.count)?;
        if sizes.keeps_changes {
            let sum = core::mem::take(&mut horizon.pulls);
            lanes::fill(sum, T::ZERO);
            for (change, &weight) in
                self.changes.chunks_exact(sizes.variables().div_ceil(LANES).max(1)).zip(weights)
            {
                lanes::add_multiple(sum, weight, change);
            }
            let placed = horizon.each_input(path, sum.as_flattened_mut(), |change, sum| *change = *sum);
            horizon.pulls = sum;
            placed?;
        } else {
            self.members
                .iter()
                .zip(weights)
                .try_for_each(|(&member, &weight)| horizon.seed(path, member, weight))?;
            horizon.backward(path, self.extent)?;
        }
        horizon.forward(path, horizon.given.steps)
    }

    #[inline(always)]
    pub fn remove(&mut self, position: usize, sizes: Sizes) -> Option<()> {
        if sizes.keeps_changes {
            let width = sizes.variables().div_ceil(LANES);
            let later = self.changes.get_mut(position * width..self.count * width)?;
            later.copy_within(width.min(later.len()).., 0);
        }
        let [row, column, gains] = &mut self.scratch;
        self.factor.remove(position, self.count, [row, column, gains])?;
        for later in position + 1..self.count {
            *self.members.get_mut(later - 1)? = *self.members.get(later)?;
            for values in [&mut *self.multipliers, self.excesses, self.needs, self.squares] {
                lanes::set(values, later - 1, lanes::entry(values, later)?)?;
            }
            lanes::rolled();
        }
        self.count = self.count.checked_sub(1)?;
        Some(())
    }
}
