//! G = L D Lᵀ for the Gram matrix of the working set, updated as rows come and go.
//!
//! `None` from any function here means that a size was wrong; it stands in for a panic.

use super::super::Real;
use super::lanes::{self, LANES, Lanes, each, plus_product, times};

/// Four rows of four columns.
type Tile<T> = [Lanes<T>; LANES];

/// The tiles in this many bands of four rows; also where the next band starts.
pub const fn tiles(bands: usize) -> usize {
    bands * (bands + 1) / 2
}

pub struct Factor<'a, T> {
    /// L by bands. Its unit diagonal is never read.
    pub lower: &'a mut [Tile<T>],
    /// D⁻¹. Its padding is zero, which cancels whatever old rows of L leave in a vector's padding.
    pub inverse_pivots: &'a mut [Lanes<T>],
}

impl<T: Real> Factor<'_, T> {
    /// `x ← L⁻¹ x`
    #[inline(always)]
    pub fn forward(&self, x: &mut [Lanes<T>]) -> Option<()> {
        let mut lower = &*self.lower;
        for band in 0..x.len() {
            let (corner, left) = lower.split_off(..band + 1)?.split_last()?;
            let (own, solved) = x.get_mut(..band + 1)?.split_last_mut()?;
            let mut sums = [[T::ZERO; LANES]; LANES];
            for (tile, &known) in left.iter().zip(&*solved) {
                for (sum, &row) in sums.iter_mut().zip(tile) {
                    *sum = plus_product(*sum, row, known);
                }
            }
            let rest = |lane: usize| if band == 0 { own[lane] } else { own[lane] - lanes::total(sums[lane]) };
            let a = rest(0);
            let b = rest(1) - corner[1][0] * a;
            let c = rest(2) - corner[2][0] * a - corner[2][1] * b;
            *own = [a, b, c, rest(3) - corner[3][0] * a - corner[3][1] * b - corner[3][2] * c];
        }
        Some(())
    }

    /// `x ← L⁻ᵀ x`, where x's padding is zero.
    #[inline(always)]
    pub fn backward(&self, mut x: &mut [Lanes<T>]) -> Option<()> {
        let mut lower = self.lower.get(..tiles(x.len()))?;
        while let [earlier @ .., own] = x {
            let (corner, rest) = lower.split_last()?;
            let (above, left) = rest.split_at_checked(rest.len().wrapping_sub(earlier.len()))?;
            let [a, b, c, d] = *own;
            let c = c - corner[3][2] * d;
            let b = b - corner[3][1] * d - corner[2][1] * c;
            let a = a - corner[3][0] * d - corner[2][0] * c - corner[1][0] * b;
            *own = [a, b, c, d];
            for (entries, tile) in earlier.iter_mut().zip(left) {
                let mut sum = times(tile[0], [a; LANES]);
                for (row, known) in [(1, b), (2, c), (3, d)] {
                    sum = plus_product(sum, tile[row], [known; LANES]);
                }
                *entries = each(*entries, sum, T::sub);
            }
            (lower, x) = (above, earlier);
        }
        Some(())
    }

    /// `x ← D⁻¹ x`. Returns xᵀD⁻¹x.
    #[inline(always)]
    pub fn divide(&self, x: &mut [Lanes<T>]) -> T {
        let mut sum = [T::ZERO; LANES];
        for (entries, &inverse) in x.iter_mut().zip(&*self.inverse_pivots) {
            let divided = times(*entries, inverse);
            (sum, *entries) = (plus_product(sum, divided, *entries), divided);
        }
        lanes::total(sum)
    }

    #[inline(always)]
    fn band(&mut self, row: usize) -> Option<&mut [Tile<T>]> {
        self.lower.get_mut(tiles(row / LANES)..)?.get_mut(..row / LANES + 1)
    }

    #[inline(always)]
    fn store(&mut self, i: usize, row: &[Lanes<T>]) -> Option<()> {
        for (tile, &entries) in self.band(i)?.iter_mut().zip(row) {
            tile[i % LANES] = entries;
        }
        Some(())
    }

    #[inline(always)]
    pub fn append(&mut self, order: usize, row: &[Lanes<T>], pivot: T) -> Option<()> {
        self.store(order, row)?;
        if order.is_multiple_of(LANES) {
            *self.inverse_pivots.get_mut(order / LANES)? = [T::ZERO; LANES];
        }
        lanes::set(self.inverse_pivots, order, T::ONE / pivot)
    }

    /// Deletes row and column `gone` of G, which has `order` rows.
    ///
    /// The rows below take the positive rank-one update d·vvᵀ, with v the deleted column of L
    /// (method C1 of Gill, Golub, Murray and Saunders, 1974).
    #[inline(always)]
    pub fn remove(
        &mut self,
        gone: usize,
        order: usize,
        [row, column, gains]: [&mut [Lanes<T>]; 3],
    ) -> Option<()> {
        let (column, gains) = (column.as_flattened_mut(), gains.as_flattened_mut());
        // The reciprocal of the update's weight, which grows by v²/d at each row.
        let mut damping = lanes::entry(self.inverse_pivots, gone)?;
        for i in gone + 1..order {
            for (tile, entries) in self.band(i)?.iter().zip(&mut *row) {
                *entries = tile[i % LANES];
            }
            let (mut vacant, right) = row.as_flattened_mut().get_mut(gone..i)?.split_first_mut()?;
            let (mut v, place) = (*vacant, right.len());
            for (entry, (&above, &gain)) in right.iter_mut().zip(column.iter().zip(&*gains)) {
                v -= above * *entry;
                *vacant = *entry + gain * v;
                vacant = entry;
            }
            self.store(i - 1, row)?;
            let inverse = lanes::entry(self.inverse_pivots, i)?;
            let grown = damping + v * v * inverse;
            let scaled = inverse / grown;
            (*column.get_mut(place)?, *gains.get_mut(place)?) = (v, v * scaled);
            lanes::set(self.inverse_pivots, i - 1, damping * scaled)?;
            damping = grown;
        }
        lanes::set(self.inverse_pivots, order.wrapping_sub(1), T::ZERO)
    }
}
