//! The Newton matrix and its factors L D Lᵀ. Each row is stored from its first entry that can be non-zero.

use super::super::Real;
use super::super::affine::add_multiple;
use super::super::dense::long_dot;

pub struct Profile<'a, T> {
    /// Where each row ends.
    pub ends: &'a [u32],
    pub entries: &'a mut [T],
    /// D⁻¹
    pub inverse_pivots: &'a mut [T],
}

impl<T: Real> Profile<'_, T> {
    #[inline(always)]
    pub fn add(&mut self, i: usize, j: usize, value: T) -> Option<()> {
        let end = *self.ends.get(i.max(j))? as usize;
        *self.entries.get_mut(end.wrapping_sub(i.abs_diff(j) + 1))? += value;
        Some(())
    }

    /// For entries of row `i` that are not beyond its diagonal, each with its column.
    #[inline(always)]
    pub fn add_to_row(&mut self, i: usize, values: impl Iterator<Item = Option<(usize, T)>>) -> Option<()> {
        let origin = (*self.ends.get(i)? as usize).checked_sub(i + 1)?;
        let row = self.entries.get_mut(origin..)?;
        for value in values {
            let (j, value) = value?;
            *row.get_mut(j)? += value;
        }
        Some(())
    }

    /// The bounds of row `i` without its diagonal entry.
    #[inline(always)]
    fn span(&self, i: usize) -> Option<core::ops::Range<usize>> {
        let start = self.ends.get(i.wrapping_sub(1)).map_or(0, |&end| end as usize);
        Some(start..(*self.ends.get(i)? as usize).checked_sub(1)?)
    }

    pub fn factor(&mut self) -> Option<()> {
        for i in 0..self.ends.len() {
            let span = self.span(i)?;
            let first = i.checked_sub(span.len())?;
            for j in first..i {
                let above = self.span(j)?;
                let (earlier, row) = self.entries.split_at_mut_checked(span.start)?;
                let (left, right) = row.split_at_mut_checked(j - first)?;
                let shared = left.len().min(above.len());
                *right.first_mut()? -=
                    long_dot(left.get(left.len() - shared..)?, earlier.get(above.end - shared..above.end)?);
            }
            let diagonal = *self.entries.get(span.end)?;
            let mut pivot = diagonal;
            for (entry, &inverse) in
                self.entries.get_mut(span)?.iter_mut().zip(self.inverse_pivots.get(first..)?)
            {
                pivot -= *entry * *entry * inverse;
                *entry = *entry * inverse;
            }
            // A pivot that is mere rounding says nothing, so its unknown stays where it is.
            let is_lost = pivot <= T::of(1e-15) * diagonal;
            *self.inverse_pivots.get_mut(i)? = if is_lost { T::ZERO } else { T::ONE / pivot };
        }
        Some(())
    }

    pub fn solve(&self, x: &mut [T]) -> Option<()> {
        for i in 0..x.len() {
            let (row, (solved, rest)) = (self.entries.get(self.span(i)?)?, x.split_at_mut_checked(i)?);
            *rest.first_mut()? -= long_dot(row, solved.get(i.checked_sub(row.len())?..)?);
        }
        x.iter_mut().zip(&*self.inverse_pivots).for_each(|(x, &inverse)| *x = *x * inverse);
        for i in (0..x.len()).rev() {
            let (row, (earlier, rest)) = (self.entries.get(self.span(i)?)?, x.split_at_mut_checked(i)?);
            add_multiple(earlier.get_mut(i.checked_sub(row.len())?..)?, -*rest.first()?, row);
        }
        Some(())
    }
}
