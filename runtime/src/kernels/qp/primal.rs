//! Minimises a cost that is convex, but perhaps not strictly so, within the rows: linear programs too.
//!
//! A round has three parts.
//! 1. The dual method projects a gradient step from the last plan onto the rows. That gives a feasible point, or else the
//!    least relaxation, and as a rule the optimum's working set.
//! 2. From there, [`descent`](super::descent) finds the optimum. Nothing is added to the cost, so its size has no bearing.
//! 3. The rows are evaluated afresh. If rounding has moved the point off them, another round follows.

use super::super::Real;
use super::active_set::{self, Outcome};
use super::descent::Descent;
use super::factor::{self, Factor};
use super::lanes::{self, LANES, Lanes};
use super::objective::Objective;
use super::point::Point;
use super::rows::Rows;
use super::working_set::WorkingSet;
use super::{Problem, Sizes, Workspace, tolerances};

pub const ROUNDS: u32 = 3;

impl Sizes {
    /// What [`minimise`](super::minimise) needs in the place of [`Self::groups`].
    pub const fn groups_to_minimise(self, rows: usize) -> usize {
        self.groups(rows)
            + 5 * self.variables.div_ceil(LANES)
            + 2 * rows.div_ceil(LANES)
            + self.capacity.div_ceil(LANES)
    }
}

/// How a call that has a plan ends. Without one, the outcome is an error.
pub type Ending = Result<Outcome, Outcome>;

/// Leaves the plan at the start of the workspace.
#[inline(always)]
pub fn solve<T: Real>(
    problem: &Problem<T>,
    objective: &Objective<T>,
    parameter: &[T],
    Workspace { mut groups, members, indices }: Workspace<T>,
    iterations: &mut u32,
) -> Option<Ending> {
    let (saved_count, guesses) = indices.split_first_mut()?;
    let mut take = |length: usize| groups.split_off_mut(..length);
    let length = problem.lower.len();
    let width = problem.sizes.variables.div_ceil(LANES);
    let bands = problem.sizes.capacity.div_ceil(LANES);
    let mut descent = Descent {
        objective,
        x: take(width)?,
        c: take(width)?,
        residual: take(width)?,
        direction: take(width)?,
        curved: take(width)?,
        rates: take(length)?,
        estimates: take(bands)?,
        clearance: T::ZERO,
    };
    let (offsets, w) = (take(length)?, take(width)?);
    let rows = Rows::unevaluated(problem, [take(length)?, take(length)?]);
    let mut set = WorkingSet {
        rows,
        factor: Factor::new(bands, take(factor::groups(bands))?)?,
        members,
        count: usize::from(core::mem::take(saved_count)),
        multipliers: take(bands)?,
        reduced: take(bands)?,
        is_reduced: false,
        has_restarted: false,
        scratch: take(bands)?,
        spare: take(bands.max(width))?,
    };
    problem.at_origin(parameter, offsets);
    let is_convex = objective.linear_part(parameter, descent.c)?;
    if !(is_finite(offsets) && is_finite(descent.c)) {
        return Some(Err(Outcome::NotFinite));
    }

    let mut is_warm = set.count > 0;
    if is_warm {
        objective.shift(descent.x)?;
        descent.step_down();
    } else {
        lanes::fill(descent.x, T::ZERO);
    }
    for _ in 0..ROUNDS {
        // Part 1.
        let start = if is_warm { T::ZERO } else { lanes::dot(descent.x, descent.x) };
        set.rows.count_from(offsets, descent.x)?;
        let (mut point, mut spent) = (Point::origin(w), 0);
        lanes::fill(descent.direction, T::ZERO);
        let relaxed = descent.direction.as_flattened_mut();
        let search = active_set::iterate(&mut set, &mut point, guesses, relaxed, &mut spent)?;
        *iterations += spent;
        let is_feasible = set.rows.hold_within(tolerances::negligible_relaxation())?;
        let is_meaningful = point.norm_squared <= problem.reach;
        let has_converged = search == Outcome::Optimal && is_meaningful;

        if is_warm && !(has_converged && is_feasible) {
            // The gradient step's rounding may be to blame.
            lanes::fill(descent.x, T::ZERO);
        } else if !has_converged {
            lanes::add_multiple(descent.x, T::ONE, descent.direction);
            let is_proof = is_meaningful && !is_feasible;
            return Some(if is_proof { Ok(Outcome::Infeasible) } else { Err(Outcome::IllConditioned) });
        } else {
            // Parts 2 and 3.
            lanes::add_multiple(descent.x, T::ONE, point.w);
            let outcome = descent.run(&mut set, &mut point, offsets, iterations)?;
            let size = lanes::dot(descent.x, descent.x);
            let is_meaningful = size <= problem.reach;
            if !is_meaningful {
                return Some(Err(Outcome::IllConditioned));
            } else if !is_feasible {
                return Some(Ok(Outcome::Infeasible));
            }
            let is_within =
                set.tighten(offsets, descent.x, [size.greater(start).rough_root(), descent.clearance])?;
            if is_within && outcome == Outcome::Optimal {
                *saved_count = set.count as u16;
                return Some(Ok(if is_convex { Outcome::Optimal } else { Outcome::IterationLimit }));
            }
        }
        (set.count, set.is_reduced, set.has_restarted, is_warm) = (0, false, false, false);
    }
    Some(Ok(Outcome::IterationLimit))
}

#[inline(always)]
fn is_finite<T: Real>(vector: &[Lanes<T>]) -> bool {
    lanes::dot(vector, vector) < T::MAX
}
