//! One step of a time-varying Kalman filter in square-root form (Kaminski, Bryson and Schmidt, 1971), by modified
//! Gram–Schmidt. It carries a factor of the covariance, so no rounding can make that indefinite.

use super::Real;
use super::affine::{add_multiple, dot};
use super::dense::root;

/// `factor` is the lower Cholesky factor of the covariance of the prediction's error.
///
/// Each column of `signals` is a signal's slope in that error, and then in independent noises of unit variance. The
/// readings come first and the next state last. They are overwritten.
///
/// `result` starts as zeros. It gets what the innovation tells of each signal but the next state, and then the next factor.
#[inline(always)]
pub fn update<T: Real>(result: &mut [T], signals: &mut [T], factor: &[T], innovation: &[T], states: usize) {
    let Some((means, next_factor)) = result.split_at_mut_checked(result.len().saturating_sub(factor.len()))
    else {
        return;
    };
    let states = states.max(1);
    let length = (signals.len() / (means.len() + states)).max(1);

    // 1. Write the error in unit noises too. Then the covariance of two signals is their dot product.
    for signal in signals.chunks_exact_mut(length) {
        for (i, column) in factor.chunks_exact(states).enumerate() {
            let slope = dot(column.get(i..).unwrap_or_default(), signal.get(i..).unwrap_or_default());
            signal.iter_mut().skip(i).take(1).for_each(|entry| *entry = slope);
        }
    }

    // 2. Condition all later signals on each reading in turn.
    let mut later = signals;
    for (k, &value) in innovation.iter().enumerate() {
        let Some(reading) = later.split_off_mut(..length) else { return };
        let variance = dot(reading, reading);
        let surprise = means.get(k).map_or(T::ZERO, |&expected| value - expected);
        for (j, signal) in later.chunks_exact_mut(length).enumerate() {
            let gain = regress(signal, reading, variance);
            means.iter_mut().skip(k + 1 + j).take(1).for_each(|mean| *mean += gain * surprise);
        }
    }

    // 3. Factor the covariance of what is left of the next state.
    let Some(mut later) = later.split_off_mut(later.len().saturating_sub(states * length)..) else { return };
    for (k, column) in next_factor.chunks_exact_mut(states).enumerate() {
        let Some(state) = later.split_off_mut(..length) else { return };
        let variance = dot(state, state);
        let deviation = root(variance);
        let mut entries = column.iter_mut().skip(k);
        entries.next().into_iter().for_each(|entry| *entry = deviation);
        for (entry, signal) in entries.zip(later.chunks_exact_mut(length)) {
            *entry = regress(signal, state, variance) * deviation;
        }
    }
}

/// Takes from `signal` its part along `cause`, and returns that as a multiple of `cause`.
#[inline(always)]
fn regress<T: Real>(signal: &mut [T], cause: &[T], variance: T) -> T {
    // A variance near the end of the normal numbers has lost its digits.
    if variance < T::pick(1e-300, 1e-36) {
        return T::ZERO;
    }
    let share = dot(signal, cause) / variance;
    add_multiple(signal, -share, cause);
    share
}
