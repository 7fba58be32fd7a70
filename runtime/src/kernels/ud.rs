//! A covariance as U D Uᵀ, with U unit upper triangular and D diagonal (Bierman, 1977). D is only ever a sum or a ratio of
//! what is not negative, so no rounding can make the covariance indefinite, and there is no square root.
//!
//! A *factor* is packed by columns: column j has its j entries of U, and then D's entry.
//!
//! These kernels only add, multiply and divide. So the compiler can also run them on symbols, which writes a small
//! filter out without its zeros.

use core::ops::{Add, Div, Mul, Sub};

pub trait Arithmetic:
    Copy + From<u8> + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
}

impl<T> Arithmetic for T where
    T: Copy + From<u8> + Add<Output = T> + Sub<Output = T> + Mul<Output = T> + Div<Output = T>
{
}

/// The length of a factor.
pub const fn packed(order: usize) -> usize {
    order * (order + 1) / 2
}

#[inline(always)]
fn dot<T: Arithmetic>(a: &[T], b: &[T]) -> T {
    a.iter().zip(b).fold(T::from(0), |sum, (&a, &b)| sum + a * b)
}

/// The factor of W diag(weights) Wᵀ, by Thornton's weighted Gram–Schmidt.
///
/// `given` has a number near the least normal one, the weights, and the `order` rows of W, which are overwritten.
/// `result` gets the factor, and then has room for one row.
#[inline(never)]
pub fn triangularise<T: Arithmetic>(result: &mut [T], given: &mut [T], order: usize) {
    let Some((&mut tiny, given)) = given.split_first_mut() else { return };
    let Some((mut factor, weighted)) = result.split_at_mut_checked(packed(order)) else { return };
    let width = weighted.len().max(1);
    let Some((weights, mut rows)) = given.split_at_mut_checked(width) else { return };
    for j in (0..order).rev() {
        let Some(row) = rows.split_off_mut(j * width..) else { return };
        let Some((variance, column)) = factor.split_off_mut(packed(j)..).and_then(<[T]>::split_last_mut)
        else {
            return;
        };
        for ((product, &weight), &entry) in weighted.iter_mut().zip(&*weights).zip(&*row) {
            *product = weight * entry;
        }
        *variance = dot(row, weighted);
        // A state that is certain has no covariance with another either.
        let precision = T::from(1) / (*variance + tiny);
        for (share, other) in column.iter_mut().zip(rows.chunks_exact_mut(width)) {
            *share = dot(other, weighted) * precision;
            other.iter_mut().zip(&*row).for_each(|(entry, &cause)| *entry = *entry - *share * cause);
        }
    }
}

/// Conditions on readings with independent noises, one at a time, by Bierman's update.
///
/// `given` has the factor, and for each reading its noise's variance, which is above zero, its innovation, and its slopes.
/// `result` starts as zeros. It gets the new factor, the correction of the mean, a workspace of that size, and for each
/// reading its innovation given the earlier ones, and that one's variance.
#[inline(never)]
pub fn correct<T: Arithmetic>(result: &mut [T], given: &mut [T], order: usize) {
    let Some((prior, readings)) = given.split_at_checked(packed(order)) else { return };
    let Some((factor, rest)) = result.split_at_mut_checked(packed(order)) else { return };
    let Some((correction, rest)) = rest.split_at_mut_checked(order) else { return };
    let Some((covariance, outcomes)) = rest.split_at_mut_checked(order) else { return };
    factor.iter_mut().zip(prior).for_each(|(entry, &value)| *entry = value);
    for (reading, outcome) in readings.chunks_exact(order.saturating_add(2)).zip(outcomes.as_chunks_mut().0) {
        let &[mut variance, innovation, ref slopes @ ..] = reading else { return };
        let mut columns = &mut *factor;
        for (j, &slope) in slopes.iter().enumerate() {
            let Some((own, column)) = columns.split_off_mut(..=j).and_then(<[T]>::split_last_mut) else {
                return;
            };
            let seen = slope + dot(column, slopes);
            let spread = *own * seen;
            let pull = seen / variance;
            let wider = variance + seen * spread;
            *own = *own * (variance / wider);
            variance = wider;
            for (entry, shared) in column.iter_mut().zip(&mut *covariance) {
                (*entry, *shared) = (*entry - *shared * pull, *shared + *entry * spread);
            }
            covariance.get_mut(j).into_iter().for_each(|shared| *shared = spread);
        }
        let surprise = innovation - dot(slopes, correction);
        let weight = surprise / variance;
        correction
            .iter_mut()
            .zip(&*covariance)
            .for_each(|(entry, &shared)| *entry = *entry + shared * weight);
        *outcome = [surprise, variance];
    }
}
