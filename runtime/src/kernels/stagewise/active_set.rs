//! The limits of one QP, by the dual active-set method of Goldfarb and Idnani (1983), as in [`qp`](super::super::qp).
//!
//! A search of all rows takes three passes over the horizon, and a row's entry only two over the stages up to its own. So
//! each search names the worst row of every stage, and those enter in turn for as long as they are violated.

use super::super::Real;
use super::super::qp::{LANES, Lanes, lanes};
use super::horizon::{Horizon, add};
use super::queue::Queue;
use super::working_set::{Addition, Candidate, Evidence, Step, WorkingSet, row};
use super::{Part, Stages, tolerances};

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Optimal,
    /// No plan meets the rows as written. The step is that of the relaxed rows, as far as the search for it came.
    Infeasible,
    /// The iterations have run out, or rounding has left the working set without meaning. The step is the free one.
    Failed,
}

/// The most corrections of a plan whose working rows are not quite tight.
const REFINEMENTS: usize = 3;
/// A search that has used one in so many of its iterations may be cycling through rounding, and grows more lenient.
const PATIENCE: u32 = 2;

pub struct ActiveSet<'a, T> {
    pub set: WorkingSet<'a, T>,
    pub queue: Queue<'a, T>,
    /// Paths: what the multipliers added to the free step at the last search, and one to work in.
    pub response: &'a mut [Lanes<T>],
    pub work: &'a mut [Lanes<T>],
    /// Of one stage's rows.
    pub excesses: &'a mut [T],
}

impl<T: Real> ActiveSet<'_, T> {
    /// Takes the free `step` to the best one within the limits. The last working set is tried first, so many stages earlier.
    #[inline(always)]
    pub fn solve<S: Stages<T>>(
        &mut self,
        horizon: &mut Horizon<T, S>,
        step: &mut [Lanes<T>],
        shift: u16,
        changes: &mut u32,
    ) -> Option<Outcome> {
        self.set.relaxation = T::ZERO;
        if horizon.sizes().rows == 0
            || first_suspect(horizon, step.as_flattened_mut(), 0, tolerances::feasibility())?.is_none()
        {
            self.set.count = 0;
            return Some(Outcome::Optimal);
        }
        let has_converged = self.iterate(horizon, step, shift, changes)?;
        let is_feasible = self.set.relaxation <= tolerances::negligible_relaxation();
        if !has_converged {
            self.set.count = 0;
        }
        // A proof of infeasibility stands even if the search for the least relaxation was then cut short.
        if is_feasible && !has_converged {
            return Some(Outcome::Failed);
        }
        add(step, self.response);
        Some(if is_feasible { Outcome::Optimal } else { Outcome::Infeasible })
    }

    /// Each iteration makes one change to the working set, or one search. Returns whether no violated row is left.
    #[inline(never)]
    fn iterate<S: Stages<T>>(
        &mut self,
        horizon: &mut Horizon<T, S>,
        step: &mut [Lanes<T>],
        shift: u16,
        changes: &mut u32,
    ) -> Option<bool> {
        self.guess(horizon, step.as_flattened_mut(), shift)?;
        // Rows that were found at the free step enter all at once, and any other only once the working rows are tight.
        let mut is_guessing = true;
        let mut is_fresh = false;
        let mut is_tight = true;
        let mut tolerance = tolerances::feasibility::<T>();
        let mut blocked = None;
        let most = horizon.sizes().changes;
        for iteration in 0..most {
            *changes += 1;
            let mut next = blocked.take();
            if next.is_none()
                && (is_tight || is_guessing)
                && let Some((place, found)) = self.queue.pop()
            {
                // Any λ ≥ 0 is dual feasible. From equal ones, the row that is dropped first is the one most in the wrong.
                let (excess, multiplier, evidence) = match is_guessing {
                    true => (found, T::ONE, Evidence::Guess),
                    false => {
                        let relaxed = self.set.relaxation_at_search
                            * row(horizon.problem.rows, place)?.relaxation_weight;
                        let excess = found + relaxed - horizon.effect(self.response.as_flattened(), place)?;
                        let is_fresh = core::mem::take(&mut is_fresh);
                        (
                            excess,
                            T::ZERO,
                            if is_fresh { Evidence::Measured(found) } else { Evidence::Stale(tolerance) },
                        )
                    }
                };
                next = Some(Candidate { place, excess, need: excess, multiplier, evidence });
            }

            let dropped = if let Some(mut candidate) = next {
                match self.set.add(horizon, self.work, &mut candidate)? {
                    Addition::Skipped => continue,
                    Addition::Added | Addition::Relaxed => None,
                    Addition::Blocked(position) => {
                        blocked = Some(candidate);
                        Some(position)
                    }
                    // The input's own limits do not conflict, so this is rounding, as between the two rows of an equality.
                    Addition::Conflicts => {
                        tolerance = tolerance * tolerances::leniency();
                        None
                    }
                }
            } else if !is_tight {
                match self.set.step(horizon.problem.rows)? {
                    Step::Partial(position) => Some(position),
                    Step::NotFinite => return Some(false),
                    Step::Full => {
                        is_tight = true;
                        continue;
                    }
                }
            } else {
                let rounding = self.measure(horizon)?;
                let leniency = if iteration > most / PATIENCE { tolerances::leniency() } else { T::ONE };
                tolerance = (tolerance * leniency).greater(rounding + rounding);
                let is_meaningful =
                    tolerance <= tolerances::worst_rounding::<T>() * (T::ONE + self.set.relaxation);
                self.search(horizon, step, tolerance)?;
                if self.queue.length == 0 || !is_meaningful {
                    return Some(is_meaningful);
                }
                (is_guessing, is_fresh) = (false, true);
                continue;
            };
            is_tight = false;
            dropped.map_or(Some(()), |position| self.set.remove(position, horizon.sizes()))?;
        }
        Some(false)
    }

    /// Empties the working set into the queue, with the earliest stage next, since its passes are the shortest. A row of the
    /// last stage also stands for itself.
    #[inline(always)]
    fn guess<S: Stages<T>>(&mut self, horizon: &mut Horizon<T, S>, step: &mut [T], shift: u16) -> Option<()> {
        self.queue.length = 0;
        for &[stage, row] in self.set.members.get(..self.set.count)? {
            let lasts = shift > 0 && usize::from(stage) + 1 == horizon.given.steps;
            for stage in [stage.checked_sub(shift), lasts.then_some(stage)].into_iter().flatten() {
                horizon.excesses(stage.into(), step, self.excesses)?;
                let excess = *self.excesses.get(usize::from(row))?;
                if excess > -T::MAX {
                    self.queue.push([stage, row], excess, |[other, _], _| other < stage);
                }
            }
        }
        (self.set.count, self.set.extent) = (0, 0);
        Some(())
    }

    /// Forms the response to the multipliers. While the working rows are not quite tight, it corrects both by iterative
    /// refinement. Returns how far they are from tight in the end.
    #[inline(always)]
    fn measure<S: Stages<T>>(&mut self, horizon: &mut Horizon<T, S>) -> Option<T> {
        let (set, steps) = (&mut self.set, horizon.given.steps);
        let mut worst = T::ZERO;
        for refinement in 0..=REFINEMENTS {
            let path = horizon.cleared(if refinement == 0 { self.response } else { self.work }, steps)?;
            if set.count == 0 {
                break;
            }
            set.respond(horizon, path, refinement > 0)?;
            if refinement > 0 {
                add(self.response, self.work);
            }

            worst = T::ZERO;
            let residuals = lanes::blank(set.scratch[0], set.count)?.as_flattened_mut();
            let values = set.excesses.as_flattened().iter().zip(set.multipliers.as_flattened());
            for ((residual, &member), (&excess, &multiplier)) in
                residuals.iter_mut().zip(set.members.get(..set.count)?).zip(values)
            {
                let own = row(horizon.problem.rows, member)?;
                let allowed = set.relaxation * own.relaxation_weight + multiplier * own.softness;
                *residual = excess + horizon.effect(self.response.as_flattened(), member)? - allowed;
                // A residual that is no number is the worst.
                worst = if residual.is_finite() { worst.greater(residual.abs()) } else { T::MAX };
            }
            if worst <= tolerances::feasibility() || refinement == REFINEMENTS {
                break;
            }
            add(set.needs, set.scratch[0].get(..set.count.div_ceil(LANES))?);
            set.divide()?;
            let corrections = set.scratch[0].as_flattened().get(..set.count)?;
            for (multiplier, &correction) in set.multipliers.as_flattened_mut().iter_mut().zip(corrections) {
                *multiplier = (*multiplier + correction).greater(T::ZERO);
                lanes::rolled();
            }
        }
        Some(worst)
    }

    /// Queues the worst row of each stage that has a violated one, with the worst of all next.
    #[inline(always)]
    fn search<S: Stages<T>>(
        &mut self,
        horizon: &mut Horizon<T, S>,
        step: &[Lanes<T>],
        tolerance: T,
    ) -> Option<()> {
        for ((whole, &free), &response) in self.work.iter_mut().zip(step).zip(&*self.response) {
            *whole = lanes::each(free, response, T::add);
            lanes::rolled();
        }
        let (whole, mut from) = (self.work.as_flattened_mut(), 0);
        let excesses = self.excesses.get_mut(..horizon.sizes().rows)?;
        self.set.relaxation_at_search = self.set.relaxation;
        while let Some((stage, most)) = first_suspect(horizon, whole, from, tolerance)? {
            from = stage + 1;
            horizon.excesses(stage, whole, excesses)?;
            for &[_, row] in
                self.set.members.get(..self.set.count)?.iter().filter(|[own, _]| usize::from(*own) == stage)
            {
                *excesses.get_mut(usize::from(row))? = -T::MAX;
                lanes::rolled();
            }
            if self.set.relaxation > T::ZERO {
                for (excess, row) in excesses.iter_mut().zip(horizon.problem.rows) {
                    *excess -= self.set.relaxation * row.relaxation_weight;
                    lanes::rolled();
                }
            }
            // The screen's own row, unless that has been taken out.
            let worst = || {
                (0..)
                    .zip(&*excesses)
                    .fold((0, -T::MAX), |worst, (row, &own)| if own > worst.1 { (row, own) } else { worst })
            };
            let (row, excess) =
                excesses.iter().position(|&own| own == most).map_or_else(worst, |row| (row, most));
            if excess > tolerance {
                self.queue.push([stage as u16, row as u16], excess, |_, other| other >= excess);
            }
        }
        Some(())
    }
}

/// The first stage from this one on that may have a violated row, after this change of the plan; and the largest excess there.
#[inline(never)]
fn first_suspect<T: Real, S: Stages<T>>(
    horizon: &mut Horizon<T, S>,
    change: &mut [T],
    from: usize,
    tolerance: T,
) -> Option<Option<(usize, T)>> {
    for stage in from..horizon.given.steps {
        let most = horizon.along(Part::Screen, stage, change, &mut [])?;
        if most > tolerance {
            return Some(Some((stage, most)));
        }
        lanes::rolled();
    }
    Some(None)
}
