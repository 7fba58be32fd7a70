//! G = L D Lᵀ for the Gram matrix of the working set, updated as rows come and go.
//!
//! `None` from any function here means that a size was wrong; it stands in for a panic.

use super::super::Real;
use super::super::affine::{add_multiple, dot};

/// The numbers below the diagonal of a matrix of this order; also where row `order` starts.
pub const fn entries(order: usize) -> usize {
    order * order.saturating_sub(1) / 2
}

pub struct Factor<'a, T> {
    /// L by rows, without its unit diagonal.
    pub lower: &'a mut [T],
    /// D⁻¹.
    pub inverse_pivots: &'a mut [T],
}

impl<T: Real> Factor<'_, T> {
    /// `x ← L⁻¹ x`, whose first `done` entries are already solved.
    #[inline(always)]
    pub fn forward(&self, x: &mut [T], done: usize) -> Option<()> {
        let mut rows = self.lower.get(entries(done)..)?;
        for i in done..x.len() {
            let (row, below) = rows.split_at_checked(i)?;
            let (solved, rest) = x.split_at_mut_checked(i)?;
            *rest.first_mut()? -= dot(row, solved);
            rows = below;
        }
        Some(())
    }

    /// `x ← L⁻ᵀ x`
    #[inline(always)]
    pub fn backward(&self, mut x: &mut [T]) -> Option<()> {
        let mut rows = self.lower.get(..entries(x.len()))?;
        while let [rest @ .., last] = x {
            let (above, row) = rows.split_at_checked(rows.len().checked_sub(rest.len())?)?;
            add_multiple(rest, -*last, row);
            (rows, x) = (above, rest);
        }
        Some(())
    }

    /// Turns a unit row's products with the working set into its row of L, and returns its pivot.
    #[inline(always)]
    pub fn eliminate(&self, products: &mut [T]) -> Option<T> {
        self.forward(products, 0)?;
        let mut pivot = T::ONE;
        for (entry, &inverse) in products.iter_mut().zip(self.inverse_pivots.iter()) {
            pivot -= *entry * *entry * inverse;
            *entry = *entry * inverse;
        }
        Some(pivot)
    }

    #[inline(always)]
    pub fn append(&mut self, row: &[T], pivot: T) -> Option<()> {
        *self.inverse_pivots.get_mut(row.len())? = T::ONE / pivot;
        for (slot, &entry) in self.lower.get_mut(entries(row.len())..)?.iter_mut().zip(row) {
            *slot = entry;
        }
        Some(())
    }

    /// Deletes row and column `gone` of G, which has `order` rows.
    ///
    /// The rows below take the positive rank-one update d·vvᵀ, with v the deleted column of L
    /// (method C1 of Gill, Golub, Murray and Saunders, 1974).
    #[inline(always)]
    pub fn remove(&mut self, gone: usize, order: usize, column: &mut [T], gains: &mut [T]) -> Option<()> {
        // The reciprocal of the update's weight, which grows by v²/d at each row.
        let mut damping = *self.inverse_pivots.get(gone)?;
        for i in gone + 1..order {
            let (new, old) =
                self.lower.get_mut(entries(i - 1)..entries(i + 1))?.split_at_mut_checked(i - 1)?;
            let (new_left, new_right) = new.split_at_mut_checked(gone)?;
            let (old_left, old_right) = old.split_at_checked(gone)?;
            new_left.copy_from_slice(old_left);
            let (&(mut v), old_right) = old_right.split_first()?;
            for ((new, &old), (&above, &gain)) in
                new_right.iter_mut().zip(old_right).zip(column.iter().zip(&*gains))
            {
                v -= above * old;
                *new = old + gain * v;
            }
            let inverse = *self.inverse_pivots.get(i)?;
            let grown = damping + v * v * inverse;
            let scaled = inverse / grown;
            *column.get_mut(old_right.len())? = v;
            *gains.get_mut(old_right.len())? = v * scaled;
            *self.inverse_pivots.get_mut(i - 1)? = damping * scaled;
            damping = grown;
        }
        Some(())
    }
}
