//! The elementary functions, which `core` lacks. They use only arithmetic, so they round alike on every target.

use core::f64::consts::{FRAC_1_PI, LN_2, LOG2_E, SQRT_2};

use super::Real;
pub use super::dense::root as sqrt;

/// 1/(n(n + 1)) for n = 2, 4, ...
const SINE: [f64; 10] = reciprocals(2, 2, true);
/// 1/n for n = 2, 3, ...
const EXPONENTIAL: [f64; 12] = reciprocals(2, 1, false);
/// 1/n for n = 3, 5, ...
const LOGARITHM: [f64; 10] = reciprocals(3, 2, false);

const fn reciprocals<const N: usize>(first: usize, step: usize, is_paired: bool) -> [f64; N] {
    let (mut table, mut i) = ([0.0; N], 0);
    while i < N {
        let n = first + i * step;
        table[i] = 1.0 / (if is_paired { n * (n + 1) } else { n }) as f64;
        i += 1;
    }
    table
}

/// As many terms as this type needs, the last first.
#[inline(always)]
fn terms<T: Real>(table: &[f64]) -> impl Iterator<Item = T> {
    let count = if size_of::<T>() == size_of::<f32>() { 6 } else { table.len() };
    table.iter().take(count).rev().map(|&term| T::of(term))
}

/// Adding a large number leaves no room for a fraction.
#[inline(always)]
fn nearest_whole<T: Real>(x: T) -> T {
    let large = T::of(1.5) / T::EPSILON;
    x + large - large
}

/// sin(x − `offset` π)
#[inline(always)]
fn shifted_sine<T: Real>(x: T, offset: T) -> T {
    let turns = nearest_whole(x * T::of(FRAC_1_PI) - offset);
    // π in three parts, the first two so short that their multiples are exact.
    let parts = [
        T::pick(3.141_592_621_803_283_7, 3.140_625),
        T::pick(3.178_650_942_459_171_3e-8, 9.675_026e-4),
        T::pick(1.224_646_799_147_353_2e-16, 1.509_958e-7),
    ];
    let rest = parts.into_iter().fold(x, |rest, part| rest - (turns + offset) * part);
    // Where x is too large for its phase to be known, the result still lies between −1 and 1.
    let rest = T::of(1.6).lesser(T::of(-1.6).greater(rest));
    let sine = rest * terms::<T>(&SINE).fold(T::ONE, |sum, term| T::ONE - rest * rest * term * sum);
    let half = turns * T::of(0.5);
    if nearest_whole(half) == half { sine } else { -sine }
}

pub fn sin<T: Real>(x: T) -> T {
    shifted_sine(x, T::ZERO)
}

pub fn cos<T: Real>(x: T) -> T {
    shifted_sine(x, T::of(-0.5))
}

pub fn tan<T: Real>(x: T) -> T {
    sin(x) / cos(x)
}

/// k and p with eˣ = 2ᵏ(1 + p).
#[inline(always)]
fn exponential<T: Real>(x: T) -> (T, T) {
    let most = T::pick(750.0, 105.0);
    let x = most.lesser((-most).greater(x));
    let k = nearest_whole(x * T::of(LOG2_E));
    let rest = x
        - k * T::pick(0.693_147_180_369_123_8, 0.693_359_4)
        - k * T::pick(1.908_214_929_270_587_7e-10, -2.121_944_4e-4);
    (k, rest * terms::<T>(&EXPONENTIAL).fold(T::ONE, |sum, term| T::ONE + rest * term * sum))
}

pub fn exp<T: Real>(x: T) -> T {
    let (k, p) = exponential(x);
    // In two halves, since 2ᵏ itself may be out of range.
    let half = nearest_whole(k * T::of(0.5));
    (T::ONE + p) * half.power_of_two() * (k - half).power_of_two()
}

pub fn tanh<T: Real>(x: T) -> T {
    let (k, p) = exponential(T::of(40.0).lesser(x.abs() + x.abs()));
    let rise = k.power_of_two() * p + (k.power_of_two() - T::ONE);
    let size = rise / (rise + T::of(2.0));
    if x < T::ZERO { -size } else { size }
}

/// At zero and below, and for the subnormal numbers, it is about that of the least normal number.
pub fn log<T: Real>(x: T) -> T {
    let (fraction, exponent) = T::ZERO.greater(x).fraction_and_exponent();
    let (fraction, exponent) = if fraction > T::of(SQRT_2) {
        (fraction * T::of(0.5), exponent + T::ONE)
    } else {
        (fraction, exponent)
    };
    let s = (fraction - T::ONE) / (fraction + T::ONE);
    let series = terms::<T>(&LOGARITHM).fold(T::ZERO, |sum, term| (term + sum) * s * s);
    exponent * T::of(LN_2) + (s + s) * (T::ONE + series)
}

/// For a base that is not negative.
pub fn power<T: Real>(base: T, exponent: T) -> T {
    exp(exponent * log(base))
}

pub fn abs<T: Real>(x: T) -> T {
    x.abs()
}

pub fn multiply<T: Real>(a: T, b: T) -> T {
    a * b
}

pub fn divide<T: Real>(a: T, b: T) -> T {
    a / b
}

pub fn min<T: Real>(a: T, b: T) -> T {
    a.lesser(b)
}

pub fn max<T: Real>(a: T, b: T) -> T {
    a.greater(b)
}
