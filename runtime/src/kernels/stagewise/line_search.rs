//! Backtracking on the ℓ₁ merit function, with the penalty rule of Nocedal and Wright, Numerical Optimization, (18.36).

use super::super::{Real, affine};
use super::active_set::ActiveSet;
use super::horizon::Horizon;
use super::working_set::row;
use super::{Part, Stages, tolerances};

/// A step is halved at most this often.
const HALVINGS: usize = 16;
/// The share of the predicted decrease that a step must bring. Gauss–Newton may overshoot, which a lax test would let go on.
const SUFFICIENT: f64 = 0.25;

pub enum Progress {
    Moved,
    /// The plan has converged, or no step along this direction improves it.
    Done,
}

pub struct LineSearch<T> {
    /// The price of infeasibility. It only grows within a call.
    penalty: T,
}

#[derive(Clone, Copy)]
struct Merit<T> {
    cost: T,
    soft_cost: T,
    infeasibility: T,
    /// Of the cost, along the step.
    slope: T,
    curvature: T,
}

impl<T: Real> LineSearch<T> {
    pub fn new() -> Self {
        Self { penalty: T::ONE }
    }

    /// Moves the plan along the step that the QP has just found.
    #[inline(always)]
    pub fn advance<S: Stages<T>>(
        &mut self,
        horizon: &mut Horizon<T, S>,
        limits: &mut ActiveSet<T>,
        step: &mut [T],
    ) -> Option<Progress> {
        // 1. What the QP expects of the whole step.
        let half = T::of(0.5);
        let now = merit(horizon, limits, step)?;
        let mut rise = now.slope + half * now.curvature - now.soft_cost;
        let set = &limits.set;
        for (&member, &multiplier) in set.members.get(..set.count)?.iter().zip(set.multipliers.as_flattened())
        {
            rise += half * multiplier * multiplier * row(horizon.problem.rows, member)?.softness;
        }
        if now.infeasibility > tolerances::feasibility() {
            self.penalty = self.penalty.greater((rise + rise) / now.infeasibility);
        }
        let total = |merit: Merit<T>| merit.cost + merit.soft_cost + self.penalty * merit.infeasibility;
        let expected = self.penalty * now.infeasibility - rise;
        let rounding = tolerances::merit_rounding::<T>() * (T::ONE + total(now).abs());

        // 2. A step that the merit function cannot tell from none is the last.
        affine::add_multiple(horizon.plan, T::ONE, step);
        if expected <= rounding {
            return Some(Progress::Done);
        }

        // 3. Halve it until it brings enough. A merit that is no number does not.
        let mut share = T::ONE;
        for _ in 0..HALVINGS {
            if total(merit(horizon, limits, step)?)
                <= total(now) - T::of(SUFFICIENT) * share * expected + rounding
            {
                return Some(Progress::Moved);
            }
            share = half * share;
            affine::add_multiple(horizon.plan, -share, step);
        }
        Some(Progress::Done)
    }
}

/// At the plan. The rows count as the QP has relaxed them.
#[inline(never)]
fn merit<T: Real, S: Stages<T>>(
    horizon: &mut Horizon<T, S>,
    limits: &mut ActiveSet<T>,
    step: &mut [T],
) -> Option<Merit<T>> {
    let Horizon { problem, given, .. } = *horizon;
    let mut sums = [T::ZERO; 4];
    for stage in 0..given.steps {
        horizon.along(Part::Merit, stage, step, &mut sums)?;
    }
    horizon.along(Part::EndMerit, given.steps.checked_sub(1)?, step, &mut sums)?;
    let [cost, mut infeasibility, slope, curvature] = sums;
    for ((&state, &planned), &scale) in given.once.iter().zip(&*horizon.plan).zip(problem.scales) {
        infeasibility += ((state - planned) * scale).abs();
    }

    let mut soft_cost = T::ZERO;
    let unchanged = horizon.cleared(limits.work, given.steps)?;
    for stage in 0..given.steps {
        horizon.excesses(stage, unchanged, limits.excesses)?;
        for (&excess, row) in limits.excesses.iter().zip(problem.rows) {
            let excess = T::ZERO.greater(excess - limits.set.relaxation * row.relaxation_weight);
            if row.softness > T::ZERO {
                soft_cost += T::of(0.5) * excess * excess / row.softness;
            } else {
                infeasibility += excess;
            }
        }
    }
    Some(Merit { cost, soft_cost, infeasibility, slope, curvature })
}
