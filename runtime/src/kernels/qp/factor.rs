//! G = L D Lᵀ for the Gram matrix of the working set, updated as rows come and go. L is stored in bands of four rows.

use super::super::Real;
use super::lanes::{self, LANES, Lanes, each, plus_product, rolled, times};

/// Four rows of four columns.
type Tile<T> = [Lanes<T>; LANES];
/// What lies below L's unit diagonal where a band meets it, by rows.
type Corner<T> = [T; 6];

/// The tiles in this many bands; also where the next band's start.
const fn tiles(bands: usize) -> usize {
    bands * bands.saturating_sub(1) / 2
}

/// The storage of a factor.
pub const fn groups(bands: usize) -> usize {
    bands + LANES * tiles(bands) + (6 * bands).div_ceil(LANES)
}

pub struct Factor<'a, T> {
    tiles: &'a mut [Tile<T>],
    corners: &'a mut [Corner<T>],
    /// D⁻¹. Its padding is zero, which cancels whatever old rows of L leave in a vector's padding.
    pub inverse_pivots: &'a mut [Lanes<T>],
}

impl<'a, T: Real> Factor<'a, T> {
    #[inline(always)]
    pub fn new(bands: usize, mut storage: &'a mut [Lanes<T>]) -> Option<Self> {
        Some(Self {
            inverse_pivots: storage.split_off_mut(..bands)?,
            tiles: storage.split_off_mut(..LANES * tiles(bands))?.as_chunks_mut().0,
            corners: storage.as_flattened_mut().as_chunks_mut().0,
        })
    }

    pub fn clear(&mut self) {
        lanes::fill(self.tiles.as_flattened_mut(), T::ZERO);
        self.corners.fill([T::ZERO; 6]);
        lanes::fill(self.inverse_pivots, T::ZERO);
    }

    /// `x ← L⁻¹ x`
    #[inline(always)]
    pub fn forward(&self, x: &mut [Lanes<T>]) -> Option<()> {
        forward(self.tiles, self.corners, x)
    }

    /// `x ← L⁻ᵀ x`, where x's padding is zero.
    #[inline(always)]
    pub fn backward(&self, x: &mut [Lanes<T>]) -> Option<()> {
        backward(self.tiles, self.corners, x)
    }

    /// `x ← D⁻¹ x`. Returns xᵀD⁻¹x.
    #[inline(always)]
    pub fn divide(&self, x: &mut [Lanes<T>]) -> T {
        let mut sum = [T::ZERO; LANES];
        for (entries, &inverse) in x.iter_mut().zip(&*self.inverse_pivots) {
            let divided = times(*entries, inverse);
            (sum, *entries) = (plus_product(sum, divided, *entries), divided);
            rolled();
        }
        lanes::total(sum)
    }

    /// Beyond the diagonal, `row` is left with numbers that mean nothing.
    #[inline(always)]
    fn load(&self, i: usize, row: &mut [Lanes<T>]) -> Option<()> {
        let (band, lane) = (i / LANES, i % LANES);
        for (entries, tile) in row.get_mut(..band)?.iter_mut().zip(self.tiles.get(tiles(band)..)?) {
            *entries = tile[lane];
            rolled();
        }
        let &[a, b, c] = self.corners.get(band)?[tiles(lane)..].first_chunk()?;
        row.get_mut(band).map(|last| *last = [a, b, c, T::ZERO])
    }

    #[inline(always)]
    fn store(&mut self, i: usize, row: &[Lanes<T>]) -> Option<()> {
        let (band, lane) = (i / LANES, i % LANES);
        for (entries, tile) in row.get(..band)?.iter().zip(self.tiles.get_mut(tiles(band)..)?) {
            tile[lane] = *entries;
            rolled();
        }
        let corner = self.corners.get_mut(band)?;
        match (lane, row.get(band)) {
            (1, Some(last)) => corner[0] = last[0],
            (2, Some(last)) => [corner[1], corner[2]] = [last[0], last[1]],
            (3, Some(last)) => [corner[3], corner[4], corner[5]] = [last[0], last[1], last[2]],
            _ => {}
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

    /// Of L, for a row `i` after the first.
    #[inline(always)]
    pub fn first_entry(&mut self, i: usize) -> Option<&mut T> {
        match (i / LANES, i % LANES) {
            (0, lane) => self.corners.first_mut()?.get_mut(tiles(lane)),
            (band, lane) => self.tiles.get_mut(tiles(band))?[lane].first_mut(),
        }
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
            self.load(i, row)?;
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

/// This and [`backward`] have several callers, and gain little from fixed sizes.
#[inline(never)]
fn forward<T: Real>(mut tiles: &[Tile<T>], corners: &[Corner<T>], x: &mut [Lanes<T>]) -> Option<()> {
    for (band, corner) in corners.get(..x.len())?.iter().enumerate() {
        let (own, solved) = x.get_mut(..band + 1)?.split_last_mut()?;
        if band > 0 {
            let mut sums = [[T::ZERO; LANES]; LANES];
            for (tile, &known) in tiles.split_off(..band)?.iter().zip(&*solved) {
                sums = [0, 1, 2, 3].map(|lane| plus_product(sums[lane], tile[lane], known));
                rolled();
            }
            *own = each(*own, sums.map(lanes::total), T::sub);
        }
        let [a, b, c, d] = *own;
        let b = b - corner[0] * a;
        let c = c - corner[1] * a - corner[2] * b;
        *own = [a, b, c, d - corner[3] * a - corner[4] * b - corner[5] * c];
    }
    Some(())
}

#[inline(never)]
fn backward<T: Real>(all: &[Tile<T>], corners: &[Corner<T>], mut x: &mut [Lanes<T>]) -> Option<()> {
    let (mut above, corners) = (all.get(..tiles(x.len()))?, corners.get(..x.len())?);
    while let [earlier @ .., own] = x {
        let (corner, left) =
            (corners.get(earlier.len())?, above.split_off(above.len().wrapping_sub(earlier.len())..)?);
        let [a, b, c, d] = *own;
        let c = c - corner[5] * d;
        let b = b - corner[4] * d - corner[2] * c;
        let a = a - corner[3] * d - corner[1] * c - corner[0] * b;
        *own = [a, b, c, d];
        for (entries, tile) in earlier.iter_mut().zip(left) {
            let mut sum = times(tile[0], [a; LANES]);
            for (row, known) in [(1, b), (2, c), (3, d)] {
                sum = plus_product(sum, tile[row], [known; LANES]);
            }
            *entries = each(*entries, sum, T::sub);
            rolled();
        }
        x = earlier;
    }
    Some(())
}
