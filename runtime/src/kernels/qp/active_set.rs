//! The dual active-set method of Goldfarb and Idnani, "A numerically stable dual method for solving strictly convex
//! quadratic programs", Mathematical Programming 27 (1983). The steps below have the paper's numbers.
//!
//! | In the paper | Here |
//! | --- | --- |
//! | x, with the Hessian G | w, with the identity |
//! | the active set A, its normals N and its multipliers u | [`WorkingSet`], with the multipliers λ |
//! | the violated constraint p | the [`Candidate`] |
//! | the dual direction r | the candidate's `combination` of the working rows |
//! | zᵀn⁺, which is zero if p depends on A | the candidate's `pivot` |
//!
//! It departs from the paper in five ways:
//! - It updates an LDLᵀ factor of NᵀN in place of a QR factor of N, and steps in λ alone. So an independent p joins A before
//!   its step is taken, and w is formed only after a full step.
//! - Step 0 starts from the last call's active set, unless that is [stale](super::warm_start).
//! - In a scenario tree with long branches, step 1 chooses a row in each branch, and they share one step.
//! - Where step 2(c)(i) finds the problem infeasible, it relaxes the rows in conflict and goes on.
//! - It falls back on [`refinement`](super::refinement), and on one restart, where NᵀN has lost too many digits.

use super::super::{Real, affine};
use super::factor::{self, Factor};
use super::interpolation::{self, Interpolation};
use super::lanes::{self, LANES};
use super::point::Point;
use super::refinement::Accuracy;
use super::rows::{Rows, Side};
use super::working_set::{Addition, Candidate, Restart, Step, WorkingSet};
use super::{Problem, Sizes, Workspace, deadline, tolerances};

/// How a call ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Optimal,
    /// Optimal once the rows have given up some of their back-offs.
    WithinBackoffs,
    /// No w meets the rows as written. The answer is that of the relaxed rows, as far as the search for it came.
    Infeasible,
    /// By the cap. The answer may or may not meet the rows.
    CutShort {
        is_feasible: bool,
    },
    /// The parameter has made a row's value overflow, or is no number.
    NotFinite,
    IterationLimit,
    /// Rounding has left the working set, or w, without meaning.
    IllConditioned,
}

/// A search that has used one in so many of its iterations turns careful. Few take that long, unless they cycle.
const PATIENCE: u32 = 4;
/// A search turns thorough once it has dropped, in eighths, this many rows and this many for each that it has chosen.
const UNDOING: [u32; 2] = [32, 3];

#[inline(always)]
pub fn solve<T: Real>(
    problem: &Problem<T>,
    parameter: &[T],
    workspace: Workspace<T>,
    head: &mut [T],
    iterations: &mut u32,
) -> Option<Outcome> {
    let Workspace { mut groups, members, indices } = workspace;
    let (saved_count, guesses) = indices.split_first_mut()?;
    let mut take = |length: usize| groups.split_off_mut(..length);
    let length = problem.lower.len();
    let width = problem.sizes.variables.div_ceil(LANES);
    // Under a cap: the plan, which lasts from call to call, and the w of the latest full step.
    let is_capped = problem.sizes.cap > 0;
    let [plan, latest] = [take(width * usize::from(is_capped))?, take(width * usize::from(is_capped))?];
    let per_row =
        [take(length)?, take(length)?, take(length * usize::from(problem.sizes.has_online_tightenings))?];

    // Step 0: the unconstrained minimum is w = 0. If it violates no row, it is the answer.
    let rows =
        if problem.is_unconstrained(parameter) { None } else { Some(Rows::at(problem, parameter, per_row)?) };
    let Some((mut rows, shortfall)) = rows.filter(|(_, shortfall)| *shortfall != T::ZERO) else {
        *saved_count = 0;
        lanes::fill(plan, T::ZERO);
        head.fill(T::ZERO);
        return Some(Outcome::Optimal);
    };
    let is_finite = shortfall > -T::MAX;
    if !is_finite {
        return Some(Outcome::NotFinite);
    }

    let bands = problem.sizes.capacity.div_ceil(LANES);
    let mut point = Point::origin(take(width)?);
    let mut preferred = T::ZERO;
    if problem.sizes.has_interpolation {
        let interpolation = Interpolation::new(parameter, problem.sizes.parameters)?;
        rows.interpolate(interpolation, take(length)?)?;
        preferred = interpolation.preferred;
        point.sigma = -preferred;
    }
    let mut set = WorkingSet {
        rows,
        factor: Factor::new(bands, take(factor::groups(bands))?)?,
        members,
        count: usize::from(*saved_count),
        multipliers: take(bands)?,
        reduced: take(bands)?,
        is_reduced: false,
        has_restarted: false,
        scratch: take(bands)?,
        spare: take(bands.max(width))?,
    };
    head.fill(T::ZERO);
    if problem.sizes.is_receding {
        set.forget_if_stale()?;
    }

    // Steps 1 and 2, on rows that may come to be relaxed.
    lanes::fill(latest, T::ZERO);
    let written = if is_capped { latest.as_flattened_mut() } else { &mut *head };
    let search = iterate(&mut set, &mut point, guesses, written, iterations)?;

    let has_converged = search == Outcome::Optimal;
    let is_feasible = set.rows.hold_within(tolerances::negligible_relaxation())?;
    let is_meaningful = point.norm_squared <= problem.reach;
    if !is_meaningful {
        return Some(Outcome::IllConditioned);
    }
    if is_capped && (has_converged || search == Outcome::IterationLimit) {
        let mut outcome = Outcome::Optimal;
        if has_converged {
            lanes::copy(plan, latest);
        } else {
            deadline::recede(plan, head.len(), problem.sizes.stride)?;
            outcome = Outcome::CutShort { is_feasible: deadline::approach(&set.rows, plan, latest)? };
        }
        affine::slice(head, plan.as_flattened(), 0);
        *saved_count = set.count as u16;
        set.foresee(head)?;
        return Some(if is_feasible { outcome } else { Outcome::Infeasible });
    }
    lanes::fill(plan, T::ZERO);
    // A proof of infeasibility stands even if the search for the least relaxation was then cut short.
    if !has_converged && is_feasible {
        return Some(search);
    }
    if has_converged {
        point.write(head);
    }
    if problem.sizes.has_interpolation {
        *head.last_mut()? = preferred + point.sigma;
    }
    *saved_count = if has_converged { set.count as u16 } else { 0 };
    if problem.sizes.has_backoffs && has_converged && !is_feasible && set.rows.hold_within(T::ONE)? {
        return Some(Outcome::WithinBackoffs);
    }
    if problem.sizes.is_receding {
        set.foresee(head)?;
    }
    Some(if is_feasible { Outcome::Optimal } else { Outcome::Infeasible })
}

/// Each iteration makes one change to the working set, or one search for a violated row. Each step is called from one
/// place, so that its code exists once.
#[inline(always)]
pub fn iterate<T: Real>(
    set: &mut WorkingSet<T>,
    point: &mut Point<T>,
    guesses: &mut [u16],
    head: &mut [T],
    begun: &mut u32,
) -> Option<Outcome> {
    // Step 0, warm: the last call's active set, one step along the horizon.
    for row in set.rows.fixed() {
        set.rows.set_due(row, false)?;
    }
    // Any λ ≥ 0 is dual feasible. From equal ones, the row that is dropped first is the one most in the wrong.
    lanes::fill(set.multipliers.get_mut(..set.count.div_ceil(LANES))?, T::ONE);
    let near_end = interpolation::end(point.sigma > T::ZERO);
    let mut next_sigma_bound = set.sigma_bound().map(|_| Candidate::guessed(near_end));
    let is_stale = set.rows.problem.sizes.has_interpolation && next_sigma_bound.is_none();
    let count = if is_stale { set.rebuild(near_end, guesses) } else { set.shift(point, guesses) }?;
    let mut waiting = 0..count;
    let mut guessed_multiplier = T::ONE;
    let mut unchecked = set.count;

    // The paper's p, from when it is chosen until it has joined the working set.
    let mut violated = None;
    let mut has_tried_other_end = false;
    // How many rows step 1 has chosen, and how many have been dropped since the first.
    let (mut chosen, mut undone) = (0, 0);
    let Sizes { iterations, cap, .. } = set.rows.problem.sizes;
    for iteration in 0..if cap > 0 { cap.min(iterations) } else { iterations } {
        *begun = iteration + 1;
        if let Some(bound) = next_sigma_bound.take() {
            set.replace_sigma_bound(bound)?;
        }
        let outdated = set.outdated(unchecked);
        unchecked = outdated.unwrap_or(0);

        let dropped = if let Some(position) = outdated {
            // The warm start first drops the rows that the shift has left behind.
            Some(position)
        } else if let Some(mut candidate) = violated.take().or_else(|| {
            let side = Side(*guesses.get(waiting.next()?)?);
            Some(Candidate { multiplier: guessed_multiplier, ..Candidate::guessed(side) })
        }) {
            // Step 2(a): the step's direction. If p depends on the working rows, step 2(c)(i) or (ii) follows at once.
            match set.add(point, &mut candidate)? {
                Addition::Added | Addition::Skipped | Addition::Relaxed | Addition::Restarted => None,
                Addition::Blocked(position) => {
                    violated = Some(candidate);
                    Some(position)
                }
                Addition::IllConditioned => return Some(Outcome::IllConditioned),
            }
        } else {
            // Steps 2(b) and 2(c)(iii): the step's length, and the step.
            match set.step()? {
                Step::Partial(position) => Some(position),
                Step::NotFinite => return Some(Outcome::IllConditioned),
                Step::Full if set.form_primal(point)? == Accuracy::Lost => match set.restart()? {
                    Restart::Done => None,
                    Restart::AlreadyTried => return Some(Outcome::IllConditioned),
                },
                Step::Full => {
                    // A cap, or rounding in the search for the least relaxation, may cut it short while w's place is lent
                    // to a residual.
                    if cap > 0 || set.rows.relaxation > T::ZERO {
                        point.write(head);
                    }
                    set.rows.is_thorough |= 8 * undone >= UNDOING[0] + UNDOING[1] * chosen;
                    set.rows.is_careful |= iteration > iterations / PATIENCE;

                    // Step 1: choose a violated row. If there is none, w is optimal.
                    let (Some(side), others) = set.rows.violated(point, guesses)? else {
                        return Some(Outcome::Optimal);
                    };
                    chosen += 1 + others as u32;
                    if set.rows.problem.sizes.has_branches {
                        waiting = 0..others;
                        guessed_multiplier = T::ZERO;
                    }
                    violated = Some(Candidate::violated(side));
                    has_tried_other_end = false;
                    None
                }
            }
        };

        // A bound on σ is replaced where it can be, and not dropped, which keeps the factor for the next call. Its place
        // goes to p, if that is such a bound, or else for one try to the other end of σ's range.
        if let Some(old) = set.sigma_bound().filter(|_| dropped == Some(0)) {
            next_sigma_bound = if violated.is_none() && !core::mem::replace(&mut has_tried_other_end, true) {
                Some(Candidate::violated(interpolation::end(set.rows.sigma_entry(old)? > T::ZERO)))
            } else {
                violated.take_if(|candidate| set.rows.get(candidate.side).is_some_and(|row| row.length == 0))
            };
        }
        // The end of step 2(c)(ii), or of a partial step: drop the blocking row, and go back to step 2(a).
        if let Some(position) = dropped.filter(|_| next_sigma_bound.is_none()) {
            set.remove(position)?;
            undone += u32::from(chosen > 0);
        }
    }
    Some(Outcome::IterationLimit)
}
