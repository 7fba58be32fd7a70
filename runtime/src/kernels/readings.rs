//! Readings that may be missing. A flag is 1 for one that counts, and 0 for one that does not.

use super::Real;
use super::affine::dot;

/// Turns each value into its flag: it has come if its magnitude is within `bound`, which NaN's is not.
#[inline(always)]
pub fn flag_usable<T: Real>(values: &mut [T], bound: T) {
    for value in values {
        *value = if value.abs() <= bound { T::ONE } else { T::ZERO };
    }
}

/// `values` begins with `length` entries for each flag. Zeroes those whose flag is 0, even if they are NaN.
#[inline(always)]
pub fn mask<T: Real>(values: &mut [T], flags: &[T], length: usize) {
    for (own, &flag) in values.chunks_exact_mut(length.max(1)).zip(flags) {
        if flag == T::ZERO {
            own.fill(T::ZERO);
        }
    }
}

/// The validation gate, entry by entry.
///
/// `record` has each reading's flag and then its count of outliers in a row; both are updated. `gates` has each one's
/// width in standard deviations, or zero, and the outliers in a row that it rejects. Later ones count, until a reading
/// is inside the gate again: so a wrong estimate cannot lock the filter out.
///
/// The others are as `kalman::update` takes them, with `length` entries in a signal.
#[inline(always)]
pub fn gate<T: Real>(
    record: &mut [T],
    gates: &[T],
    [signals, factor, innovation]: [&[T]; 3],
    [states, length]: [usize; 2],
) {
    let Some((flags, counts)) = record.split_at_mut_checked(innovation.len()) else { return };
    let readings = signals.chunks_exact(length.max(1)).zip(innovation).zip(gates.as_chunks().0);
    for ((flag, count), ((signal, &value), &[width, patience])) in flags.iter_mut().zip(counts).zip(readings)
    {
        if *flag == T::ZERO || width == T::ZERO {
            continue;
        }
        let noise = signal.get(states..).unwrap_or_default();
        let slopes = factor.chunks_exact(states.max(1)).map(|column| dot(column, signal));
        let variance = slopes.fold(dot(noise, noise), |sum, slope| sum + slope * slope);
        if value * value <= width * width * variance {
            *count = T::ZERO;
        } else if *count < patience {
            *count += T::ONE;
            *flag = T::ZERO;
        }
    }
}
