//! Products with constant matrices.

use super::Real;

/// `sum += M x`, with M stored by columns.
///
/// Each entry adds its terms from left to right, as unrolled code does, so that both round alike.
#[inline(always)]
pub fn accumulate<T: Real>(sum: &mut [T], columns: &[T], x: &[T]) {
    for (column, &factor) in columns.chunks_exact(sum.len().max(1)).zip(x) {
        add_multiple(sum, factor, column);
    }
}

/// As [`accumulate`], for the entries of M that are not zero, each with its row and column.
pub fn accumulate_sparse<T: Real>(sum: &mut [T], places: &[[u32; 2]], entries: &[T], x: &[T]) {
    for (&[row, column], &entry) in places.iter().zip(entries) {
        if let (Some(sum), Some(&factor)) = (sum.get_mut(row as usize), x.get(column as usize)) {
            *sum += entry * factor;
        }
    }
}

/// `sum += factor * x`
#[inline(always)]
pub fn add_multiple<T: Real>(sum: &mut [T], factor: T, x: &[T]) {
    for (sum, &x) in sum.iter_mut().zip(x) {
        *sum += x * factor;
    }
}

#[inline(always)]
pub fn dot<T: Real>(a: &[T], b: &[T]) -> T {
    a.iter().zip(b).fold(T::ZERO, |sum, (&a, &b)| sum + a * b)
}

/// The entry for a mode or step; the last one serves for all that lie beyond.
#[inline(always)]
pub fn select<T, const LENGTH: usize, const N: usize>(
    table: &[[T; LENGTH]; N],
    index: usize,
) -> &[T; LENGTH] {
    const { assert!(N > 0) };
    &table[index.min(N - 1)]
}

/// The place in a table with several axes, given each one's index and length.
#[inline(always)]
pub fn position<const N: usize>(axes: [(usize, usize); N]) -> usize {
    axes.iter().fold(0, |outer, &(index, length)| outer * length + index.min(length - 1))
}

/// Fills `part` from `whole`, beginning at `start`.
#[inline(always)]
pub fn slice<T: Real>(part: &mut [T], whole: &[T], start: usize) {
    part.iter_mut().zip(whole.get(start..).unwrap_or_default()).for_each(|(entry, &value)| *entry = value);
}

#[inline(always)]
pub fn all_finite<T: Real>(values: &[T]) -> bool {
    values.iter().fold(true, |finite, value| finite & value.is_finite())
}

/// Copies the values into a memory, and returns whether it had them already.
#[inline(always)]
pub fn remember<T: Real>(memory: &mut [T], values: &[T]) -> bool {
    let pairs = memory.iter_mut().zip(values);
    pairs.fold(true, |is_same, (kept, &value)| is_same & (core::mem::replace(kept, value) == value))
}
