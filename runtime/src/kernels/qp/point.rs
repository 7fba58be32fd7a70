//! The primal point w, and the length of its path in this call.

use super::super::Real;
use super::lanes::{self, LANES, Lanes, each, plus_product, rolled};
use super::normal::Normal;
use super::rows::Rows;
use super::{Member, tolerances};

pub struct Point<'a, T> {
    pub w: &'a mut [Lanes<T>],
    /// The interpolation's σ, less its preferred value.
    pub sigma: T,
    /// The groups that may be non-zero.
    extent: usize,
    pub norm_squared: T,
    /// At least the length of w's path.
    pub travel: T,
    /// About the error in a row's value.
    pub rounding: T,
}

impl<'a, T: Real> Point<'a, T> {
    #[inline(always)]
    pub fn origin(w: &'a mut [Lanes<T>]) -> Self {
        w.fill([T::ZERO; LANES]);
        Self { w, sigma: T::ZERO, extent: 0, norm_squared: T::ZERO, travel: T::ZERO, rounding: T::ZERO }
    }

    #[inline(always)]
    pub fn used(&self) -> Option<&[Lanes<T>]> {
        self.w.get(..self.extent)
    }

    /// Copies w's leading entries.
    #[inline(always)]
    pub fn write(&self, head: &mut [T]) {
        for (entry, &value) in head.iter_mut().zip(self.w.as_flattened()) {
            *entry = value;
        }
    }

    /// Widens the part of w that is looked at, so that it takes in this member's row.
    #[inline(always)]
    pub fn admit(&mut self, member: &Member<T>) {
        self.extent = self.extent.max(member.length.into());
    }

    /// Moves by a row, `gain` times `normal`, which is at most of unit length.
    #[inline(always)]
    pub fn add(&mut self, gain: T, normal: Normal<T>) {
        normal.add_to(self.w, gain);
        self.travel += T::of(2.0);
    }

    /// Moves to −Σ weightᵢ aᵢ, or if `is_correction`, by that much. `next` is scratch space.
    #[inline(always)]
    pub fn move_to(
        &mut self,
        rows: &Rows<T>,
        members: &[Member<T>],
        weights: &[T],
        next: &mut [Lanes<T>],
        is_correction: bool,
    ) -> Option<()> {
        let w = self.w.get_mut(..self.extent)?;
        let next = next.get_mut(..self.extent)?;
        for (next, &w) in next.iter_mut().zip(&*w) {
            *next = if is_correction { w } else { [T::ZERO; LANES] };
            rolled();
        }
        for (member, &weight) in members.iter().zip(weights) {
            member.normal(&rows.problem)?.add_to(next, -weight * member.gain);
        }
        let mut step = [T::ZERO; LANES];
        let mut size = [T::ZERO; LANES];
        for (w, &next) in w.iter_mut().zip(&*next) {
            let change = each(next, *w, T::sub);
            step = plus_product(step, change, change);
            size = plus_product(size, next, next);
            *w = next;
            rolled();
        }
        if rows.problem.sizes.has_interpolation {
            let mut sigma = if is_correction { self.sigma } else { T::ZERO };
            if let Some(bound) = members.first().filter(|first| first.length == 0) {
                sigma = rows.margin(bound.side)? / rows.sigma_entry(bound.side)?;
            } else {
                for (member, &weight) in members.iter().zip(weights) {
                    sigma -= weight * rows.sigma_entry(member.side)?;
                }
            }
            self.travel += rows.largest_sigma_entry * (sigma - self.sigma).abs();
            size[0] += (rows.largest_sigma_entry * sigma) * (rows.largest_sigma_entry * sigma);
            self.sigma = sigma;
        }
        // The rough root is never too small, and the factor makes up for the sum's rounding.
        self.travel = (self.travel + lanes::total(step).rough_root()) * (T::ONE + T::of(4.0) * T::EPSILON);
        self.norm_squared = lanes::total(size);
        self.rounding = tolerances::feasibility::<T>() * self.norm_squared.rough_root();
        Some(())
    }
}
