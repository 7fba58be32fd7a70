//! Wins back the digits that the Gram matrix loses.
//!
//! G has the square of the working rows' condition number, and under saturation that grows like an unstable pole to the
//! power of the horizon. Both steps here take their residuals from the rows, so they work until the condition number
//! itself nears 1/ε.

use super::super::Real;
use super::lanes::{self, LANES, rolled};
use super::point::Point;
use super::working_set::{Member, WorkingSet};

/// The most passes of either step. One that needs more has a factor too poor to work with.
const PASSES: usize = 12;
/// Passes beyond convergence, for a w that dwarfs its first entries: those are the input, and need digits of their own.
const POLISHING: usize = 2;

impl<T: Real> WorkingSet<'_, T> {
    /// Iterative refinement: corrects w itself until the working rows are tight.
    #[inline(always)]
    pub fn refine(&mut self, point: &mut Point<T>) -> Option<()> {
        let problem = &self.rows.problem;
        let members = self.members.get(..self.count)?;
        let mut polished = 0;
        for _ in 0..PASSES {
            let errors = lanes::blank(self.scratch, self.count)?;
            let multipliers = self.multipliers.as_flattened_mut();
            let mut size = point.norm_squared;
            let mut rooms = T::ZERO;
            for ((error, member), &multiplier) in
                errors.as_flattened_mut().iter_mut().zip(members).zip(&*multipliers)
            {
                let yielded = self.rows.get(member.side)?.softness * multiplier;
                let mut value = member.gain * lanes::dot(member.normal(problem)?, point.w) - yielded;
                if problem.sizes.has_lever {
                    value += self.rows.leverage(member.side)? * point.lever;
                }
                let room = self.rows.room(member.side)?;
                *error = value - room;
                size += yielded * multiplier;
                rooms += room * room;
            }
            if lanes::dot(errors, errors) <= T::pick(4e-28, 1e-12) * size {
                if size <= T::pick(1e6, 1e2) * rooms || polished == POLISHING {
                    return Some(());
                }
                polished += 1;
            }
            self.factor.forward(errors)?;
            self.factor.divide(errors);
            self.factor.backward(errors)?;
            point.go(&self.rows, members, errors.as_flattened(), self.spare, true)?;
            for (multiplier, &change) in multipliers.iter_mut().zip(errors.as_flattened()) {
                *multiplier = (*multiplier + change).greater(T::ZERO);
                rolled();
            }
        }
        None
    }

    /// Gram–Schmidt with reorthogonalisation, by the corrected seminormal equations. It corrects the entrant's row of L
    /// in `scratch`, and its combination of the working rows in `spare`. Returns the pivot, and the rounding in it.
    ///
    /// The residual takes the place of w, which [`Self::locate`] forms again.
    #[inline(always)]
    pub fn orthogonalise(&mut self, point: &mut Point<T>, entrant: &Member<T>) -> Option<(T, T)> {
        let problem = &self.rows.problem;
        let members = self.members.get(..self.count)?;
        let combination = self.reduced.get_mut(..self.count.div_ceil(LANES))?;
        self.is_reduced = false;
        lanes::copy(combination, self.spare);
        point.admit(entrant);
        for _ in 0..PASSES {
            // The residual: the entrant less that combination. A soft row has a part of it beside w.
            point.go(&self.rows, members, combination.as_flattened(), self.spare, false)?;
            point.add(entrant.gain, entrant.normal(problem)?);
            let mut length = lanes::dot(point.w, point.w) + self.rows.get(entrant.side)?.softness;
            let errors = lanes::blank(self.spare, self.count)?;
            for ((error, member), &part) in
                errors.as_flattened_mut().iter_mut().zip(members).zip(combination.as_flattened())
            {
                let yielded = self.rows.get(member.side)?.softness * part;
                *error = member.gain * lanes::dot(member.normal(problem)?, point.w) - yielded;
                length += yielded * part;
            }
            // What it still has in the working rows' span moves to the combination.
            self.factor.forward(errors)?;
            let spanned = self.factor.divide(errors);
            lanes::add_multiple(self.scratch, T::ONE, errors);
            self.factor.backward(errors)?;
            lanes::add_multiple(combination, T::ONE, errors);
            lanes::copy(errors, combination);

            // The rows themselves are only as exact as the compiler's predictions, or as f32.
            let exactness = super::tolerance::<T>();
            let noise = exactness * exactness * (T::ONE + lanes::dot(combination, combination));
            if spanned <= noise + T::pick(1e-6, 1e-4) * length {
                return Some((length - spanned, noise));
            }
        }
        None
    }
}
