//! A row of M as it is stored. In a scenario tree, a row has entries for the root and for its own branch, and a gap between.

use super::super::Real;
use super::lanes::{self, LANES, Lanes};
use super::{GAP_SHIFT, Problem};

#[derive(Clone, Copy)]
pub struct Normal<'a, T> {
    /// The first group, if the problem has gaps.
    root: Option<&'a Lanes<T>>,
    /// The other groups, which start at `offset`.
    groups: &'a [Lanes<T>],
    offset: usize,
}

impl<'a, T: Real> Problem<'a, T> {
    #[inline(always)]
    pub(super) fn normal(&self, start: u32, length: u16) -> Option<Normal<'a, T>> {
        if !self.sizes.has_gaps {
            let groups = self.normals.get(start as usize..start as usize + usize::from(length))?;
            return Some(Normal { root: None, groups, offset: 0 });
        }
        let gap = (start >> GAP_SHIFT) as usize;
        let start = start as usize % (1 << GAP_SHIFT);
        let (root, groups) =
            self.normals.get(start..start + usize::from(length).checked_sub(gap)?)?.split_first()?;
        Some(Normal { root: Some(root), groups, offset: 1 + gap })
    }
}

impl<T: Real> Normal<'_, T> {
    #[inline(always)]
    pub fn dot(self, w: &[Lanes<T>]) -> T {
        let root = self.root.zip(w.first()).map_or([T::ZERO; LANES], |(&a, &b)| lanes::times(a, b));
        lanes::dot_onto(root, self.groups, w.get(self.offset..).unwrap_or_default())
    }

    /// With the leading entries of a w.
    #[inline(always)]
    pub fn dot_head(self, head: &[T]) -> T {
        let entries = self.root.map_or(self.groups.as_flattened(), |root| root);
        entries.iter().zip(head).fold(T::ZERO, |sum, (&entry, &value)| sum + entry * value)
    }

    #[inline(always)]
    pub fn dot_normal(self, other: Self) -> T {
        let root = self.root.zip(other.root).map_or([T::ZERO; LANES], |(&a, &b)| lanes::times(a, b));
        let (early, late) = if self.offset <= other.offset { (self, other) } else { (other, self) };
        lanes::dot_onto(root, early.groups.get(late.offset - early.offset..).unwrap_or_default(), late.groups)
    }

    /// `sum += factor · self`
    #[inline(always)]
    pub fn add_to(self, sum: &mut [Lanes<T>], factor: T) {
        if let Some((&root, first)) = self.root.zip(sum.first_mut()) {
            *first = lanes::plus_product(*first, root, [factor; LANES]);
        }
        lanes::add_multiple(sum.get_mut(self.offset..).unwrap_or_default(), factor, self.groups);
    }
}
