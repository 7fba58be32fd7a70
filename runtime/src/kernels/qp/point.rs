//! w, and the way that it has come in this call.

use super::super::Real;
use super::lanes::{self, LANES, Lanes, each, plus_product};
use super::{Member, Problem};

pub struct Point<'a, T> {
    pub w: &'a mut [Lanes<T>],
    /// Zero, but while the next w is formed in it.
    next: &'a mut [Lanes<T>],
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
    pub fn origin(w: &'a mut [Lanes<T>], next: &'a mut [Lanes<T>]) -> Self {
        w.fill([T::ZERO; LANES]);
        Self { w, next, extent: 0, norm_squared: T::ZERO, travel: T::ZERO, rounding: T::ZERO }
    }

    #[inline(always)]
    pub fn used(&self) -> Option<&[Lanes<T>]> {
        self.w.get(..self.extent)
    }

    /// Moves to −Σ weightᵢ aᵢ, or if `is_correction`, by that much.
    #[inline(always)]
    pub fn go(
        &mut self,
        problem: &Problem<T>,
        members: &[Member<T>],
        weights: &[T],
        is_correction: bool,
    ) -> Option<()> {
        for (member, &weight) in members.iter().zip(weights) {
            let normal = member.normal(problem)?;
            lanes::add_multiple(self.next, weight * member.gain, normal);
            self.extent = self.extent.max(normal.len());
        }
        let (mut step, mut size) = ([T::ZERO; LANES], [T::ZERO; LANES]);
        for (w, next) in self.w.get_mut(..self.extent)?.iter_mut().zip(&mut *self.next) {
            let new = each(if is_correction { *w } else { [T::ZERO; LANES] }, *next, T::sub);
            let change = each(new, *w, T::sub);
            (step, size) = (plus_product(step, change, change), plus_product(size, new, new));
            (*w, *next) = (new, [T::ZERO; LANES]);
        }
        // The rough root is never too small, and the factor makes up for the sum's rounding.
        self.travel = (self.travel + lanes::total(step).rough_root()) * (T::ONE + T::of(4.0) * T::EPSILON);
        self.norm_squared = lanes::total(size);
        self.rounding = T::pick(1e-13, 1e-6) * self.norm_squared.rough_root();
        Some(())
    }
}
