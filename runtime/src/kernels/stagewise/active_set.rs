//! The limits of one QP, by the dual active-set method of Goldfarb and Idnani (1983), as in [`qp`](super::super::qp).
//!
//! A search of all rows takes three passes over the horizon, and a row's entry only two over the stages up to its own. So
//! each search names the worst row of every stage, and those enter in turn for as long as they are violated.

use super::super::Real;
use super::super::qp::{LANES, Lanes, lanes};
use super::horizon::{Horizon, Place, add};
use super::working_set::{Addition, Candidate, Evidence, Step, WorkingSet, row};
use super::{Stages, tolerances};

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
    /// The rows that wait to enter, the next one last.
    pub queue: &'a mut [Place],
    /// Paths: what the multipliers add to the free step, and one to work in.
    pub response: &'a mut [Lanes<T>],
    pub work: &'a mut [Lanes<T>],
    /// Of all rows: without any multiplier, and at the last search.
    pub needs: &'a mut [T],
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
        if horizon.sizes().rows == 0 {
            return Some(Outcome::Optimal);
        }
        horizon.excesses(self.needs)?;
        horizon.moved_excesses(self.needs, step.as_flattened_mut(), self.excesses)?;
        let is_kept = |kept: bool, &excess: &T| kept & (excess <= tolerances::feasibility());
        if self.excesses.get(..horizon.given.steps * horizon.sizes().rows)?.iter().fold(true, is_kept) {
            self.set.count = 0;
            return Some(Outcome::Optimal);
        }
        core::mem::swap(&mut self.needs, &mut self.excesses);

        let has_converged = self.iterate(horizon, shift, changes)?;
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
    fn iterate<S: Stages<T>>(&mut self, horizon: &mut Horizon<T, S>, shift: u16, changes: &mut u32) -> Option<bool> {
        let mut waiting = self.guess(horizon, shift)?;
        let mut evidence = Evidence::Guess;
        let mut tolerance = tolerances::feasibility::<T>();
        let mut blocked = None;
        let mut is_tight = waiting == 0;
        let most = horizon.sizes().changes;
        for iteration in 0..most {
            *changes += 1;
            // The guesses enter all at once, and any other row only once the working rows are tight.
            let is_guessing = matches!(evidence, Evidence::Guess);
            let mut next = blocked.take();
            if next.is_none() && waiting > 0 && (is_tight || is_guessing) {
                waiting -= 1;
                let place = *self.queue.get(waiting)?;
                let need = *self.needs.get(horizon.index(place))?;
                // Any λ ≥ 0 is dual feasible. From equal ones, the row that is dropped first is the one most in the wrong.
                let multiplier = if is_guessing { T::ONE } else { T::ZERO };
                next = Some(Candidate { place, need, multiplier, evidence });
                evidence = if is_guessing { evidence } else { Evidence::Stale(tolerance) };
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
                let is_meaningful = tolerance <= tolerances::worst_rounding::<T>() * (T::ONE + self.set.relaxation);
                waiting = self.search(horizon, tolerance)?;
                let Some(&first) = self.queue.get(..waiting)?.last().filter(|_| is_meaningful) else {
                    return Some(is_meaningful);
                };
                evidence = Evidence::Measured(*self.excesses.get(horizon.index(first))?);
                continue;
            };
            is_tight = false;
            dropped.map_or(Some(()), |position| self.set.remove(position))?;
        }
        Some(false)
    }

    /// Empties the working set into the queue, with the earliest stage next, since its passes are the shortest. A row of the
    /// last stage also stands for itself.
    #[inline(always)]
    fn guess<S: Stages<T>>(&mut self, horizon: &Horizon<T, S>, shift: u16) -> Option<usize> {
        let mut waiting = 0;
        for &[stage, row] in self.set.members.get(..self.set.count)? {
            let lasts = shift > 0 && usize::from(stage) + 1 == horizon.given.steps;
            for stage in [stage.checked_sub(shift), lasts.then_some(stage)].into_iter().flatten() {
                if waiting < self.queue.len() && *self.needs.get(horizon.index([stage, row]))? > -T::MAX {
                    enqueue(self.queue, &mut waiting, [stage, row], |[other, _]| Some(other < stage))?;
                }
            }
        }
        (self.set.count, self.set.extent) = (0, 0);
        Some(waiting)
    }

    /// Forms the response to the multipliers, and every row's excess. While the working rows are not quite tight, it
    /// corrects both by iterative refinement. Returns how far they are from tight in the end.
    #[inline(always)]
    fn measure<S: Stages<T>>(&mut self, horizon: &mut Horizon<T, S>) -> Option<T> {
        let (set, steps) = (&mut self.set, horizon.given.steps);
        if set.count == 0 {
            horizon.cleared(self.response, steps)?;
            self.excesses.iter_mut().zip(&*self.needs).for_each(|(excess, &need)| *excess = need);
            return Some(T::ZERO);
        }
        let mut worst = T::ZERO;
        for refinement in 0..=REFINEMENTS {
            let (path, weights) = match refinement {
                0 => (&mut *self.response, &*set.multipliers),
                _ => (&mut *self.work, &*set.scratch[0]),
            };
            let path = horizon.cleared(path, steps)?;
            for (&member, &weight) in set.members.get(..set.count)?.iter().zip(weights.as_flattened()) {
                horizon.seed(path, member, weight)?;
            }
            horizon.respond(path, set.extent, steps)?;
            if refinement > 0 {
                add(self.response, self.work);
            }
            horizon.moved_excesses(self.needs, self.response.as_flattened_mut(), self.excesses)?;

            worst = T::ZERO;
            let residuals = lanes::blank(set.scratch[0], set.count)?.as_flattened_mut();
            let members = set.members.get(..set.count)?.iter().zip(set.multipliers.as_flattened());
            for (residual, (&member, &multiplier)) in residuals.iter_mut().zip(members) {
                let own = row(horizon.problem.rows, member)?;
                let excess = core::mem::replace(self.excesses.get_mut(horizon.index(member))?, -T::MAX);
                *residual = excess - set.relaxation * own.relaxation_weight - multiplier * own.softness;
                // A residual that is no number is the worst.
                worst = if residual.is_finite() { worst.greater(residual.abs()) } else { T::MAX };
            }
            if worst <= tolerances::feasibility() || refinement == REFINEMENTS {
                break;
            }
            add(set.needs, set.scratch[0].get(..set.count.div_ceil(LANES))?);
            set.divide()?;
            let corrections = set.scratch[0].as_flattened_mut().get_mut(..set.count)?;
            for (multiplier, &correction) in set.multipliers.as_flattened_mut().iter_mut().zip(&*corrections) {
                *multiplier = (*multiplier + correction).greater(T::ZERO);
                lanes::rolled();
            }
        }
        Some(worst)
    }

    /// Queues the worst row of each stage that has a violated one, with the worst of all next.
    #[inline(always)]
    fn search<S: Stages<T>>(&mut self, horizon: &Horizon<T, S>, tolerance: T) -> Option<usize> {
        let rows = horizon.sizes().rows;
        let mut waiting = 0;
        for stage in 0..horizon.given.steps {
            let excesses = self.excesses.get_mut(stage * rows..(stage + 1) * rows)?;
            if self.set.relaxation > T::ZERO {
                for (excess, row) in excesses.iter_mut().zip(horizon.problem.rows) {
                    *excess -= self.set.relaxation * row.relaxation_weight;
                    lanes::rolled();
                }
            }
            let (mut worst, mut found) = (tolerance, None);
            for (row, &excess) in excesses.iter().enumerate() {
                if excess > worst {
                    (worst, found) = (excess, Some(row));
                }
            }
            if let Some(row) = found {
                let is_worse = |other| Some(*self.excesses.get(horizon.index(other))? >= worst);
                enqueue(self.queue, &mut waiting, [stage as u16, row as u16], is_worse)?;
            }
            lanes::rolled();
        }
        Some(waiting)
    }
}

/// By insertion, behind those at the queue's end that go first.
#[inline(always)]
fn enqueue(
    queue: &mut [Place],
    waiting: &mut usize,
    place: Place,
    goes_first: impl Fn(Place) -> Option<bool>,
) -> Option<()> {
    let mut position = *waiting;
    while position > 0 && goes_first(*queue.get(position - 1)?)? {
        *queue.get_mut(position)? = *queue.get(position - 1)?;
        position -= 1;
        lanes::rolled();
    }
    *waiting += 1;
    queue.get_mut(position).map(|entry| *entry = place)
}
