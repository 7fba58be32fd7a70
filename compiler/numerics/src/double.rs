//! Double-double numbers, which have about 32 digits, and symmetric systems in them.

use std::ops::{Add, Div, Mul, Neg, Sub};

use crate::extended::{split, two_sum};

/// A pivot below this share of its terms is rounding.
const LOST: f64 = 1e-30;

/// The unevaluated sum of a number and a far smaller one.
#[derive(Clone, Copy)]
pub struct Double(f64, f64);

impl Double {
    pub const ZERO: Self = Self(0.0, 0.0);

    pub fn rounded(self) -> f64 {
        self.0
    }

    fn normalised(high: f64, low: f64) -> Self {
        let (sum, carry) = two_sum(high, low);
        Self(sum, carry)
    }
}

impl From<f64> for Double {
    fn from(value: f64) -> Self {
        Self(value, 0.0)
    }
}

impl Neg for Double {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0, -self.1)
    }
}

impl Add for Double {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (sum, carry) = two_sum(self.0, other.0);
        Self::normalised(sum, carry + self.1 + other.1)
    }
}

impl Sub for Double {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Double {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        // Dekker's exact product.
        let product = self.0 * other.0;
        let [(head, tail), (other_head, other_tail)] = [self.0, other.0].map(split);
        let error = (head * other_head - product) + head * other_tail + tail * other_head + tail * other_tail;
        Self::normalised(product, error + self.0 * other.1 + self.1 * other.0)
    }
}

impl Div for Double {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        let first = self.0 / other.0;
        Self::normalised(first, (self - other * first.into()).0 / other.0)
    }
}

/// A symmetric matrix, as each row from its first entry to the diagonal. Its factors L D Lᵀ take the same place.
#[derive(Clone)]
pub struct Skyline(Vec<Vec<Double>>);

impl Skyline {
    /// From (row, column, value) on and below the diagonal, unless factoring would take more than so many products.
    pub fn new(order: usize, entries: &[(usize, usize, Double)], most_work: usize) -> Option<Self> {
        let mut lengths = vec![1; order];
        entries.iter().for_each(|&(i, j, _)| lengths[i] = lengths[i].max(i + 1 - j));
        (lengths.iter().map(|length| length * length / 2).sum::<usize>() <= most_work).then_some(())?;
        let mut rows: Vec<_> = lengths.iter().map(|&length| vec![Double::ZERO; length]).collect();
        for &(i, j, value) in entries {
            let entry = &mut rows[i][lengths[i] - 1 - (i - j)];
            *entry = *entry + value;
        }
        Some(Self(rows))
    }

    pub fn add_to_diagonal(&mut self, i: usize, value: Double) {
        let last = self.0[i].len() - 1;
        self.0[i][last] = self.0[i][last] + value;
    }

    /// Without pivoting, for a quasi-definite matrix, whose pivots have known signs.
    pub fn factor(mut self, is_positive: impl Fn(usize) -> bool) -> Self {
        for i in 0..self.0.len() {
            let (done, rest) = self.0.split_at_mut(i);
            let (pivot, row) = rest[0].split_last_mut().expect("a row has its diagonal");
            let earlier = &done[i - row.len()..];
            for (j, other) in earlier.iter().enumerate() {
                row[j] = row[j] - dot_of_ends(&row[..j], &other[..other.len() - 1]);
            }
            let mut size = pivot.0.abs();
            for (entry, other) in row.iter_mut().zip(earlier) {
                let divided = *entry / other[other.len() - 1];
                size += (divided.0 * entry.0).abs();
                *pivot = *pivot - divided * *entry;
                *entry = divided;
            }
            let sign = if is_positive(i) { 1.0 } else { -1.0 };
            if sign * pivot.0 <= LOST * size {
                *pivot = (sign * LOST * size.max(LOST)).into();
            }
        }
        self
    }

    /// After [`Self::factor`], `x ← (L D Lᵀ)⁻¹ x`.
    pub fn solve(&self, x: &mut [Double]) {
        for (i, row) in self.0.iter().enumerate() {
            x[i] = x[i] - dot_of_ends(&x[..i], &row[..row.len() - 1]);
        }
        for (entry, row) in x.iter_mut().zip(&self.0) {
            *entry = *entry / row[row.len() - 1];
        }
        for (i, row) in self.0.iter().enumerate().rev() {
            let known = x[i];
            for (entry, &factor) in x[..i].iter_mut().rev().zip(row.iter().rev().skip(1)) {
                *entry = *entry - factor * known;
            }
        }
    }
}

/// Of two vectors that end in the same column.
fn dot_of_ends(a: &[Double], b: &[Double]) -> Double {
    a.iter().rev().zip(b.iter().rev()).fold(Double::ZERO, |sum, (&a, &b)| sum + a * b)
}
