//! A primal active-set method: from a feasible point, down the cost to its least value.
//!
//! On the face of the working rows it takes conjugate gradients, with the residual update of Gould, Hribar and Nocedal
//! (2001). A direction without curvature runs until a row blocks it. While the gradient stays the same, rows leave as in
//! Lawson and Hanson's non-negative least squares. The residual then shrinks with each change, so a degenerate vertex cannot
//! make it cycle.

use super::super::Real;
use super::active_set::Outcome;
use super::lanes::{self, LANES, Lanes};
use super::objective::Objective;
use super::point::Point;
use super::rows::Side;
use super::tolerances;
use super::working_set::{Addition, Candidate, Step, WorkingSet};

/// A descent may take this many times the iterations of the dual method, since each conjugate gradient counts.
pub const LONGER: u32 = 3;
/// The most passes of a projection. One that needs more has a factor too poor to work with.
const PASSES: usize = 8;
/// A face is left before its least value is found, once a negative multiplier's square is this many times the residual's
/// (Dostál, 1997).
const PROPORTION: f64 = 25.0;

pub struct Descent<'a, T> {
    pub objective: &'a Objective<'a, T>,
    pub x: &'a mut [Lanes<T>],
    pub c: &'a mut [Lanes<T>],
    /// The gradient, plus the working rows times their `estimates`: its part along the face.
    pub residual: &'a mut [Lanes<T>],
    pub direction: &'a mut [Lanes<T>],
    /// H times the direction.
    pub curved: &'a mut [Lanes<T>],
    /// Of each row's value, along the direction.
    pub rates: &'a mut [Lanes<T>],
    /// The least-squares multipliers, of either sign.
    pub estimates: &'a mut [Lanes<T>],
    /// Within this distance, x meets no row but the working ones.
    pub clearance: T,
}

impl<T: Real> Descent<'_, T> {
    /// Leaves the gradient in `residual`.
    #[inline(always)]
    fn gradient(&mut self) {
        self.objective.curve(self.x, self.residual);
        lanes::add_multiple(self.residual, T::ONE, self.c);
    }

    /// A step against the gradient, of a few times x's own size, or as long as the curvature allows.
    #[inline(always)]
    pub fn step_down(&mut self) {
        self.gradient();
        let length = tolerances::overstep::<T>() * lanes::largest(self.x) / lanes::largest(self.residual);
        let length = length.lesser(if self.objective.dense > 0 { T::ONE } else { T::MAX });
        lanes::add_multiple(self.x, -length, self.residual);
    }

    /// `offsets` are the rows' values at x = 0. `point` is scratch space.
    #[inline(always)]
    pub fn run(
        &mut self,
        set: &mut WorkingSet<T>,
        point: &mut Point<T>,
        offsets: &[Lanes<T>],
        iterations: &mut u32,
    ) -> Option<Outcome> {
        let mut extent = lanes::dot(self.x, self.x).rough_root();
        let rounding = tolerances::feasibility::<T>() * (point.travel + extent);
        self.clearance = set.rows.soonest_due() - point.travel - rounding;
        // The gradient is scaled to about 1, so that its squares stay in range.
        self.gradient();
        let unit = T::ONE / lanes::largest(self.residual);
        if !unit.is_finite() {
            return Some(Outcome::Optimal);
        }
        lanes::fill(set.multipliers, T::ONE);

        let mut entering: Option<Candidate<T>> = None;
        // Whether the rows' values are those at x.
        let mut is_placed = false;
        let mut is_same_gradient = true;
        // The last residual's square, while conjugate gradients go on.
        let mut last = None;
        for _ in 0..LONGER * set.rows.problem.sizes.iterations {
            *iterations += 1;
            if let Some(mut candidate) = entering.take() {
                entering = set.block(point, &mut candidate)?.then_some(candidate);
                self.clearance = T::ZERO;
                continue;
            }

            // 1. The gradient's part along the face, and its multipliers.
            if last.is_none() {
                self.gradient();
                lanes::scale(self.residual, unit);
                lanes::fill(self.estimates, T::ZERO);
            }
            let terms = self.objective.squared_terms(self.x, unit) + T::EPSILON * T::EPSILON;
            let Some((square, size)) = self.project(set, terms)? else {
                return Some(Outcome::IllConditioned);
            };
            let is_stationary = square <= tolerances::stationarity::<T>() * size;

            // 2. A row whose multiplier is negative leaves.
            let estimates = self.estimates.get(..set.count.div_ceil(LANES))?;
            let lowest = lanes::lowest(estimates);
            is_same_gradient |= is_stationary || lowest * lowest > T::of(PROPORTION) * square;
            if is_same_gradient {
                lanes::copy(set.scratch, estimates);
                match set.advance()? {
                    Step::Full if is_stationary => return Some(Outcome::Optimal),
                    Step::Full => {}
                    Step::Partial(position) => {
                        set.release(position)?;
                        (last, self.clearance) = (None, T::ZERO);
                        continue;
                    }
                    Step::NotFinite => return Some(Outcome::IllConditioned),
                }
            }

            // 3. The direction, and the step to the least cost along it.
            lanes::scale(self.direction, last.map_or(T::ZERO, |last| square / last));
            lanes::add_multiple(self.direction, -T::ONE, self.residual);
            let mut length = T::MAX;
            let mut curvature = T::ZERO;
            if self.objective.is_curved() {
                self.objective.curve(self.direction, self.curved);
                curvature = unit * lanes::dot(self.direction, self.curved);
                length = if curvature > T::ZERO { (square / curvature).lesser(length) } else { length };
            }

            // 4. The ratio test, unless the step is too short to reach any row.
            let speed = lanes::dot(self.direction, self.direction).rough_root();
            let mut blocked = None;
            if length < self.clearance / speed {
                is_placed = false;
            } else {
                if !core::mem::replace(&mut is_placed, true) {
                    set.rows.evaluate(offsets, self.x)?;
                }
                (blocked, self.clearance) =
                    set.rows.blocking(self.direction, self.rates, [speed, extent, length])?;
            }
            let is_flat = !self.objective.is_curved()
                || curvature <= T::EPSILON * self.objective.squared_terms(self.direction, T::ONE) * unit;
            if blocked.is_none() && is_flat {
                // The compiler has ruled out a ray along which the cost falls, so this slope is the rounding of c.
                let is_rounding = square <= tolerances::spurious_slope::<T>() * size;
                return Some(if is_rounding { Outcome::Optimal } else { Outcome::IllConditioned });
            }
            let length = blocked.map_or(length, |(_, length)| length);
            lanes::add_multiple(self.x, length, self.direction);
            set.rows.slide(length, self.rates);
            extent = extent.greater(length * speed);
            self.clearance -= length * speed;
            is_same_gradient &= length == T::ZERO || !self.objective.is_curved();
            entering = blocked.map(|(side, _)| Candidate::violated(side));
            last = entering.is_none().then_some(square);
            if last.is_some() {
                lanes::add_multiple(self.residual, length * unit, self.curved);
            }
        }
        Some(Outcome::IterationLimit)
    }

    /// Takes the working rows' span out of the residual. Returns its square, and that of the terms that round in it, of
    /// which `terms` are the cost's own. `None` inside if the passes do not converge.
    #[inline(always)]
    fn project(&mut self, set: &mut WorkingSet<T>, terms: T) -> Option<Option<(T, T)>> {
        let problem = &set.rows.problem;
        let members = set.members.get(..set.count)?;
        for _ in 0..PASSES {
            let errors = lanes::blank(set.scratch, set.count)?;
            for (error, member) in errors.as_flattened_mut().iter_mut().zip(members) {
                *error = -member.gain * member.normal(problem)?.dot(self.residual);
            }
            set.factor.forward(errors)?;
            let spanned = set.factor.divide(errors);
            set.factor.backward(errors)?;
            lanes::add_multiple(self.estimates, T::ONE, errors);
            let mut size = terms;
            let changes = errors.as_flattened().iter().zip(self.estimates.as_flattened());
            for (member, (&change, &estimate)) in members.iter().zip(changes) {
                member.normal(problem)?.add_to(self.residual, change * member.gain);
                // A simple bound takes up its own rounding. So a large penalty does not hide a small price.
                if !*self.objective.is_simple.get(member.side.row())? {
                    size += estimate * estimate;
                }
            }
            let square = lanes::dot(self.residual, self.residual);
            if square <= tolerances::stationarity::<T>() * size
                || spanned <= tolerances::single_pass::<T>(self.objective.dense > 0) * square
            {
                return Some(Some((square, size)));
            }
        }
        Some(None)
    }
}

impl<T: Real> WorkingSet<'_, T> {
    /// Adds a row that has blocked a step. Returns whether it is still to be added, since another had to leave first.
    #[inline(always)]
    fn block(&mut self, point: &mut Point<T>, candidate: &mut Candidate<T>) -> Option<bool> {
        let relaxation = self.rows.relaxation;
        let addition = self.add(point, candidate)?;
        self.rows.relaxation = relaxation;
        match addition {
            Addition::Added | Addition::Restarted => Some(false),
            Addition::Blocked(position) => self.release(position).map(|()| true),
            // The working rows imply it, so only rounding made it block.
            Addition::Skipped | Addition::Relaxed | Addition::IllConditioned => {
                self.rows.set_due(candidate.side.row(), false).map(|()| false)
            }
        }
    }

    /// Drops a row, after which the others may no longer imply what they did.
    #[inline(never)]
    fn release(&mut self, position: usize) -> Option<()> {
        self.remove(position)?;
        self.rows.set_all_due();
        self.members
            .get(..self.count)?
            .iter()
            .try_for_each(|member| self.rows.set_due(member.side.row(), false))
    }

    /// Moves x onto the working rows. Returns whether all rows then hold, to the rounding of an x of this `size`.
    #[inline(always)]
    pub fn tighten(
        &mut self,
        offsets: &[Lanes<T>],
        x: &mut [Lanes<T>],
        [size, clearance]: [T; 2],
    ) -> Option<bool> {
        let members = self.members.get(..self.count)?;
        let margins = lanes::blank(self.scratch, self.count)?;
        for (margin, member) in margins.as_flattened_mut().iter_mut().zip(members) {
            self.rows.evaluate_row(member.side.row(), offsets, x)?;
            *margin = self.rows.margin(member.side)?;
        }
        let is_loose = lanes::largest(margins) > tolerances::tight::<T>() * size;
        if is_loose {
            self.factor.forward(margins)?;
            self.factor.divide(margins);
            self.factor.backward(margins)?;
            for (member, &change) in members.iter().zip(margins.as_flattened()) {
                member.normal(&self.rows.problem)?.add_to(x, change * member.gain);
            }
        }

        if !is_loose && clearance > tolerances::drift::<T>() * size {
            return Some(true);
        }
        self.rows.evaluate(offsets, x)?;
        let allowed =
            |row: usize| Some(tolerances::drift::<T>() * (size + lanes::entry(offsets, row)?.abs()));
        let mut holds = true;
        for member in members {
            holds &= self.rows.margin(member.side)? <= allowed(member.side.row())?;
        }
        for row in 0..self.rows.fixed().start {
            let margin =
                self.rows.margin(Side::new(row, true))?.lesser(self.rows.margin(Side::new(row, false))?);
            holds &= -margin <= allowed(row)?;
        }
        Some(holds)
    }
}
