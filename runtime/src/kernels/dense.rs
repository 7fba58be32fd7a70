//! Algebra on matrices that are known only at run time. They are stored by columns.

use super::Real;
use super::affine::{accumulate, add_multiple, dot};

/// `product += left · right`, where `left` has this many rows.
#[inline(always)]
pub fn multiply<T: Real>(product: &mut [T], rows: usize, left: &[T], right: &[T]) {
    let inner = left.len() / rows.max(1);
    for (sum, column) in product.chunks_exact_mut(rows.max(1)).zip(right.chunks_exact(inner.max(1))) {
        accumulate(sum, left, column);
    }
}

/// The 2-norm, without overflow or underflow on the way.
#[inline(always)]
pub fn norm<T: Real>(values: &[T]) -> T {
    let size = largest(values);
    if size == T::ZERO {
        return size;
    }
    size * root(values.iter().fold(T::ZERO, |sum, &value| sum + (value / size) * (value / size)))
}

/// The largest magnitude.
#[inline(always)]
pub fn largest<T: Real>(values: &[T]) -> T {
    values.iter().fold(T::ZERO, |largest, value| largest.greater(value.abs()))
}

/// The square root, by Newton's method: `core` has none, and this one rounds alike on every target.
pub fn root<T: Real>(value: T) -> T {
    if value <= T::ZERO {
        return T::ZERO;
    }
    // The guess is within 7%, and each step squares the error.
    (0..4).fold(value.rough_root(), |root, _| T::of(0.5) * (root + value / root))
}

/// Turns a symmetric matrix into its lower Cholesky factor. A column whose pivot is not above zero becomes zero.
#[inline(always)]
pub fn cholesky<T: Real>(matrix: &mut [T], order: usize) {
    let mut later = matrix;
    for k in 0..order {
        let Some(column) = later.split_off_mut(..order) else { return };
        let pivot = root(column.get(k).map_or(T::ZERO, |&pivot| pivot));
        for (i, entry) in column.iter_mut().enumerate() {
            *entry = if i >= k && pivot > T::ZERO { *entry / pivot } else { T::ZERO };
        }
        for (other, &share) in later.chunks_exact_mut(order).zip(column.iter().skip(k + 1)) {
            add_multiple(other, -share, column);
        }
    }
}

/// `x ← M⁻¹ x`, by elimination on M's columns with pivoting. M is overwritten; if it is singular, x becomes zero.
#[inline(always)]
pub fn divide<T: Real>(matrix: &mut [T], x: &mut [T]) {
    if eliminate(matrix, x, x.len()).is_none() || !super::affine::all_finite(x) {
        x.fill(T::ZERO);
    }
}

/// Likewise for each column of x, which is not finite if M is singular.
#[inline(never)]
pub fn divide_columns<T: Real>(matrix: &mut [T], x: &mut [T], order: usize) {
    eliminate(matrix, x, order);
}

#[inline]
fn eliminate<T: Real>(matrix: &mut [T], x: &mut [T], rows: usize) -> Option<()> {
    let order = rows.max(1);
    for k in 0..rows {
        let (pivots, later) = matrix.get_mut(k * order..)?.split_at_mut_checked(order)?;
        let size = |i: usize| pivots.get(i).map_or(T::ZERO, |entry| entry.abs());
        let best = (k..order).fold(k, |best, i| if size(i) > size(best) { i } else { best });
        exchange(pivots, k, best)?;
        let pivot = *pivots.get(k)?;
        // Gauss–Jordan: the other rows lose their multiple of row k, in every later column and in x.
        for column in later.chunks_exact_mut(order).chain(x.chunks_exact_mut(order)) {
            exchange(column, k, best)?;
            let share = *column.get(k)? / pivot;
            add_multiple(column, -share, pivots);
            *column.get_mut(k)? = share;
        }
    }
    Some(())
}

fn exchange<T: Real>(values: &mut [T], a: usize, b: usize) -> Option<()> {
    (*values.get_mut(a)?, *values.get_mut(b)?) = (*values.get(b)?, *values.get(a)?);
    Some(())
}

/// As [`dot`], in four running sums, which long vectors need to keep a processor busy.
#[inline(always)]
pub fn long_dot<T: Real>(a: &[T], b: &[T]) -> T {
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks::<4>(), b[..length].as_chunks::<4>());
    let mut sums = [T::ZERO; 4];
    for (a, b) in a.iter().zip(b) {
        sums = [sums[0] + a[0] * b[0], sums[1] + a[1] * b[1], sums[2] + a[2] * b[2], sums[3] + a[3] * b[3]];
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + dot(a_rest, b_rest)
}
