//! Wins back the digits that the Gram matrix loses.
//!
//! G has the square of the working rows' condition number, and under saturation that grows like an unstable pole to the
//! power of the horizon. Both steps here take their residuals from the rows, so they work until the condition number
//! itself nears 1/ε.

use super::super::Real;
use super::lanes::{self, LANES, rolled};
use super::point::Point;
use super::tolerances;
use super::working_set::{Member, Pivot, WorkingSet};

/// The most passes of either step. One that needs more has a factor too poor to work with.
const PASSES: usize = 12;
/// Passes beyond convergence, for a w that dwarfs its first entries: those are the input, and need digits of their own.
const POLISHING: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub enum Accuracy {
    Reached,
    /// The passes did not converge.
    Lost,
}

pub enum Orthogonalised<T> {
    To(Pivot<T>),
    /// The passes did not converge.
    Diverged,
}

impl<T: Real> WorkingSet<'_, T> {
    /// Iterative refinement: corrects w itself until the working rows are tight.
    #[inline(always)]
    pub fn refine(&mut self, point: &mut Point<T>) -> Option<Accuracy> {
        let problem = &self.rows.problem;
        let members = self.members.get(..self.count)?;
        let mut polished = 0;
        for _ in 0..PASSES {
            let errors = lanes::blank(self.scratch, self.count)?;
            let multipliers = self.multipliers.as_flattened_mut();
            let mut size = point.norm_squared;
            let mut margins = T::ZERO;
            for ((error, member), &multiplier) in
                errors.as_flattened_mut().iter_mut().zip(members).zip(&*multipliers)
            {
                let slack = self.rows.get(member.side)?.softness * multiplier;
                let mut value = member.gain * member.normal(problem)?.dot(point.w) - slack;
                if problem.sizes.has_interpolation {
                    value += self.rows.sigma_entry(member.side)? * point.sigma;
                }
                let margin = self.rows.margin(member.side)?;
                *error = value - margin;
                size += slack * multiplier;
                margins += margin * margin;
            }
            if lanes::dot(errors, errors) <= tolerances::refined::<T>() * size {
                if size <= tolerances::dwarfing::<T>() * margins || polished == POLISHING {
                    return Some(Accuracy::Reached);
                }
                polished += 1;
            }
            self.factor.forward(errors)?;
            self.factor.divide(errors);
            self.factor.backward(errors)?;
            point.move_to(&self.rows, members, errors.as_flattened(), self.spare, true)?;
            for (multiplier, &change) in multipliers.iter_mut().zip(errors.as_flattened()) {
                *multiplier = (*multiplier + change).greater(T::ZERO);
                rolled();
            }
        }
        Some(Accuracy::Lost)
    }

    /// Gram–Schmidt with reorthogonalisation, by the corrected seminormal equations. It corrects the candidate's row of L
    /// in `scratch`, and its combination of the working rows in `spare`.
    ///
    /// The residual takes the place of w, which [`Self::form_primal`] forms again.
    #[inline(always)]
    pub fn orthogonalise(
        &mut self,
        point: &mut Point<T>,
        candidate: &Member<T>,
    ) -> Option<Orthogonalised<T>> {
        let problem = &self.rows.problem;
        let members = self.members.get(..self.count)?;
        let combination = self.reduced.get_mut(..self.count.div_ceil(LANES))?;
        self.is_reduced = false;
        lanes::copy(combination, self.spare);
        point.admit(candidate);
        for _ in 0..PASSES {
            // The residual: the candidate less that combination. A soft row has a part of it beside w.
            point.move_to(&self.rows, members, combination.as_flattened(), self.spare, false)?;
            point.add(candidate.gain, candidate.normal(problem)?);
            let mut length = lanes::dot(point.w, point.w) + self.rows.get(candidate.side)?.softness;
            let errors = lanes::blank(self.spare, self.count)?;
            for ((error, member), &part) in
                errors.as_flattened_mut().iter_mut().zip(members).zip(combination.as_flattened())
            {
                let slack = self.rows.get(member.side)?.softness * part;
                *error = member.gain * member.normal(problem)?.dot(point.w) - slack;
                length += slack * part;
            }
            // What it still has in the working rows' span moves to the combination.
            self.factor.forward(errors)?;
            let spanned = self.factor.divide(errors);
            lanes::add_multiple(self.scratch, T::ONE, errors);
            self.factor.backward(errors)?;
            lanes::add_multiple(combination, T::ONE, errors);
            lanes::copy(errors, combination);

            // The rows themselves are only as exact as the compiler's predictions, or as f32.
            let exactness = tolerances::feasibility::<T>();
            let rounding = exactness * exactness * (T::ONE + lanes::dot(combination, combination));
            if spanned <= rounding + tolerances::orthogonality::<T>() * length {
                return Some(Orthogonalised::To(Pivot { value: length - spanned, rounding }));
            }
        }
        Some(Orthogonalised::Diverged)
    }
}
