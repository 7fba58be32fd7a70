//! Vectors in groups of four numbers, padded with zeros. Sums have a fixed order, so they round alike whether or not
//! the target has vector instructions.

use super::super::Real;

pub const LANES: usize = 4;

pub type Lanes<T> = [T; LANES];

/// Lets vector instructions take their operands straight from memory.
#[derive(Clone, Debug)]
#[repr(align(16))]
pub struct Aligned<Array>(pub Array);

/// Keeps the loop that calls it from being unrolled. These loops are short, and unrolling them doubles the code.
#[inline(always)]
pub fn rolled() {
    core::hint::black_box(());
}

#[inline(always)]
pub fn each<T: Real>(a: Lanes<T>, b: Lanes<T>, function: impl Fn(T, T) -> T) -> Lanes<T> {
    [function(a[0], b[0]), function(a[1], b[1]), function(a[2], b[2]), function(a[3], b[3])]
}

#[inline(always)]
pub fn times<T: Real>(a: Lanes<T>, b: Lanes<T>) -> Lanes<T> {
    each(a, b, |a, b| a * b)
}

/// sum + a · b
#[inline(always)]
pub fn plus_product<T: Real>(sum: Lanes<T>, a: Lanes<T>, b: Lanes<T>) -> Lanes<T> {
    each(sum, times(a, b), |sum, product| sum + product)
}

#[inline(always)]
pub fn total<T: Real>(lanes: Lanes<T>) -> T {
    (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
}

#[inline(always)]
pub fn least<T: Real>(lanes: Lanes<T>) -> T {
    lanes[0].lesser(lanes[2]).lesser(lanes[1].lesser(lanes[3]))
}

#[inline(always)]
pub fn dot<T: Real>(a: &[Lanes<T>], b: &[Lanes<T>]) -> T {
    dot_onto([T::ZERO; LANES], a, b)
}

/// Plus the total of `sum`.
#[inline(always)]
pub fn dot_onto<T: Real>(mut sum: Lanes<T>, a: &[Lanes<T>], b: &[Lanes<T>]) -> T {
    for (&a, &b) in a.iter().zip(b) {
        sum = plus_product(sum, a, b);
        rolled();
    }
    total(sum)
}

/// Σ factor · column
#[inline(always)]
pub fn combination<T: Real>(columns: &[Lanes<T>], factors: &[T]) -> Lanes<T> {
    let mut terms = columns.iter().zip(factors);
    let Some((&column, &factor)) = terms.next() else { return [T::ZERO; LANES] };
    let mut sum = times(column, [factor; LANES]);
    for (&column, &factor) in terms {
        sum = plus_product(sum, column, [factor; LANES]);
    }
    sum
}

/// `sum += factor · x`
#[inline(always)]
pub fn add_multiple<T: Real>(sum: &mut [Lanes<T>], factor: T, x: &[Lanes<T>]) {
    for (sum, &x) in sum.iter_mut().zip(x) {
        *sum = plus_product(*sum, x, [factor; LANES]);
        rolled();
    }
}

#[inline(always)]
pub fn copy<T: Real>(vector: &mut [Lanes<T>], source: &[Lanes<T>]) {
    for (group, &entries) in vector.iter_mut().zip(source) {
        *group = entries;
        rolled();
    }
}

#[inline(always)]
pub fn fill<T: Real>(vector: &mut [Lanes<T>], value: T) {
    for group in vector {
        *group = [value; LANES];
        rolled();
    }
}

#[inline(always)]
pub fn entry<T: Real>(vector: &[Lanes<T>], index: usize) -> Option<T> {
    vector.as_flattened().get(index).copied()
}

#[inline(always)]
pub fn set<T: Real>(vector: &mut [Lanes<T>], index: usize, value: T) -> Option<()> {
    vector.as_flattened_mut().get_mut(index).map(|entry| *entry = value)
}

/// The groups that hold this many entries, with the last one zeroed for the sake of its padding.
#[inline(always)]
pub fn blank<T: Real>(vector: &mut [Lanes<T>], entries: usize) -> Option<&mut [Lanes<T>]> {
    let used = vector.get_mut(..entries.div_ceil(LANES))?;
    if let Some(last) = used.last_mut() {
        *last = [T::ZERO; LANES];
    }
    Some(used)
}

#[inline(always)]
pub fn scale<T: Real>(vector: &mut [Lanes<T>], factor: T) {
    for group in vector {
        *group = times(*group, [factor; LANES]);
        rolled();
    }
}

/// The least entry, or zero if that is less.
#[inline(always)]
pub fn lowest<T: Real>(vector: &[Lanes<T>]) -> T {
    let mut lowest = [T::ZERO; LANES];
    for &group in vector {
        lowest = each(lowest, group, T::lesser);
        rolled();
    }
    least(lowest)
}

/// The largest magnitude.
#[inline(always)]
pub fn largest<T: Real>(vector: &[Lanes<T>]) -> T {
    let mut lowest = [T::ZERO; LANES];
    for &group in vector {
        lowest = each(lowest, group, |lowest, entry| lowest.lesser(-entry.abs()));
        rolled();
    }
    least(lowest).abs()
}
