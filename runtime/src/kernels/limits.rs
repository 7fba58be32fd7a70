//! The last guard of an input's hard limits.

use super::Real;
use super::affine::dot;

/// Brings each entry within its bounds. NaN stays, for the caller to notice.
#[inline(always)]
pub fn clamp<T: Real>(values: &mut [T], lower: &[T], upper: &[T]) {
    for ((value, &lower), &upper) in values.iter_mut().zip(lower).zip(upper) {
        *value = upper.lesser(lower.greater(*value));
    }
}

/// Whether no magnitude is above `bound`, or NaN.
#[inline(always)]
pub fn within<T: Real>(values: &[T], bound: T) -> bool {
    values.iter().fold(true, |within, value| within & (value.abs() <= bound))
}

#[inline(always)]
pub fn positive<T: Real>(values: &[T]) -> bool {
    values.iter().all(|&value| value > T::ZERO)
}

/// Moves `values` straight towards `anchor` until `row · (values − anchor) ≤ room` for every row, but for the rounding
/// of that row's terms. The anchor counts as inside.
#[inline(always)]
pub fn pull_inside<T: Real>(values: &mut [T], anchor: &[T], rows: &[T], margins: &[T]) {
    let mut share = T::ONE;
    for (row, &margin) in rows.chunks_exact(anchor.len().max(1)).zip(margins) {
        let used = dot(row, values) - dot(row, anchor);
        if used > margin {
            // The pull shrinks the whole input, which an excess in its last bits does not warrant.
            let term =
                |(&entry, (&value, &anchor)): (&T, (&T, &T))| entry.abs() * (value.abs() + anchor.abs());
            let terms = row.iter().zip(values.iter().zip(anchor)).map(term).fold(T::ZERO, T::add);
            let margin = margin.greater(T::ZERO);
            if used > margin + T::of(4.0) * T::EPSILON * terms.lesser(T::MAX) {
                share = share.lesser(margin / used);
            }
        }
    }
    if share < T::ONE {
        for (value, &anchor) in values.iter_mut().zip(anchor) {
            *value = anchor + share * (*value - anchor);
        }
    }
}
