//! The elementary functions, which `core` lacks. They use only arithmetic, so they round alike on every target.

use core::f64::consts::{FRAC_1_PI, FRAC_PI_2, FRAC_PI_4, LN_2, LOG2_E, PI, SQRT_2};

use super::Real;
pub use super::dense::root as sqrt;

/// 1/(n(n + 1)) for n = 2, 4, ...
const SINE: [f64; 10] = reciprocals(2, 2, true);
/// 1/n for n = 2, 3, ...
const EXPONENTIAL: [f64; 12] = reciprocals(2, 1, false);
/// 1/n for n = 3, 5, ...
const ODD_RECIPROCALS: [f64; 10] = reciprocals(3, 2, false);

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

/// Adding a large number leaves no digits for a fraction.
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
    let rise = exp_minus_one(T::of(40.0).lesser(x.abs() + x.abs()));
    with_sign_of(x, rise / (rise + T::of(2.0)))
}

/// eˣ − 1 without cancellation, for x from 0 to 40.
#[inline(always)]
fn exp_minus_one<T: Real>(x: T) -> T {
    let (k, p) = exponential(x);
    k.power_of_two() * p + (k.power_of_two() - T::ONE)
}

#[inline(always)]
fn with_sign_of<T: Real>(x: T, size: T) -> T {
    if x < T::ZERO { -size } else { size }
}

pub fn sinh<T: Real>(x: T) -> T {
    if x.abs() > T::of(40.0) {
        return with_sign_of(x, cosh(x));
    }
    let rise = exp_minus_one(x.abs());
    with_sign_of(x, T::of(0.5) * (rise + rise / (rise + T::ONE)))
}

pub fn cosh<T: Real>(x: T) -> T {
    let growth = exp(x.abs());
    T::of(0.5) * (growth + T::ONE / growth)
}

/// For x from 0 to 1: the angle of the nearest quarter, and a series for the rest, whose tangent is at most 1/8.
#[inline(always)]
fn small_angle<T: Real>(x: T) -> T {
    let quarter = nearest_whole(x * T::of(4.0)) * T::of(0.25);
    let known = [
        (0.25, 0.244_978_663_126_864_14),
        (0.5, 0.463_647_609_000_806_1),
        (0.75, 0.643_501_108_793_284_4),
        (1.0, FRAC_PI_4),
    ];
    let angle = known
        .into_iter()
        .find(|&(tangent, _)| T::of(tangent) == quarter)
        .map_or(T::ZERO, |(_, angle)| T::of(angle));
    let s = (x - quarter) / (T::ONE + x * quarter);
    let series = terms::<T>(&ODD_RECIPROCALS).fold(T::ZERO, |sum, term| (term - sum) * s * s);
    angle + (s - s * series)
}

/// At the origin it is 0.
pub fn atan2<T: Real>(y: T, x: T) -> T {
    let acute = match y.abs() {
        height if height == T::ZERO => T::ZERO,
        height if height > x.abs() => T::of(FRAC_PI_2) - small_angle(x.abs() / height),
        height => small_angle(height / x.abs()),
    };
    with_sign_of(y, if x < T::ZERO { T::of(PI) - acute } else { acute })
}

pub fn atan<T: Real>(x: T) -> T {
    atan2(x, T::ONE)
}

/// Beyond ±1, this and [`acos`] keep their values there.
pub fn asin<T: Real>(x: T) -> T {
    atan2(x, sqrt((T::ONE - x) * (T::ONE + x)))
}

pub fn acos<T: Real>(x: T) -> T {
    atan2(sqrt((T::ONE - x) * (T::ONE + x)), x)
}

pub fn floor<T: Real>(x: T) -> T {
    // From this size on, every number is whole.
    let large = with_sign_of(x, T::ONE / T::EPSILON);
    let nearest = if x.abs() < large.abs() { x + large - large } else { x };
    if nearest > x { nearest - T::ONE } else { nearest }
}

pub fn modulo<T: Real>(a: T, b: T) -> T {
    a - b * floor(a / b)
}

#[inline(always)]
pub fn choose<T: Real>(margin: T, then: T, otherwise: T) -> T {
    if margin >= T::ZERO { then } else { otherwise }
}

pub fn when<T: Real>(margin: T, value: T) -> T {
    if margin >= T::ZERO { value } else { T::ZERO }
}

pub fn unless<T: Real>(margin: T, value: T) -> T {
    if margin >= T::ZERO { T::ZERO } else { value }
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
    let series = terms::<T>(&ODD_RECIPROCALS).fold(T::ZERO, |sum, term| (term + sum) * s * s);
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
