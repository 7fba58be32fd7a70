//! The two number types.

use core::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

pub trait Real:
    Copy
    + PartialOrd
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
{
    const ZERO: Self;
    const ONE: Self;
    const MAX: Self;
    const EPSILON: Self;

    /// The constant for this type.
    fn pick(for_f64: f64, for_f32: f32) -> Self;
    fn of(value: f64) -> Self;

    /// The square root, or up to 7% more. Below the normal numbers it is larger still.
    fn rough_root(self) -> Self;

    fn abs(self) -> Self;
    fn is_finite(self) -> bool;

    /// One instruction on most targets, unlike `min`, which must care for NaN.
    #[inline(always)]
    fn lesser(self, other: Self) -> Self {
        if self < other { self } else { other }
    }

    #[inline(always)]
    fn greater(self, other: Self) -> Self {
        if self > other { self } else { other }
    }
}

macro_rules! real {
    ($type:ident, $choice:tt) => {
        impl Real for $type {
            const ZERO: Self = 0.0;
            const ONE: Self = 1.0;
            const MAX: Self = $type::MAX;
            const EPSILON: Self = $type::EPSILON;

            #[inline(always)]
            fn pick(for_f64: f64, for_f32: f32) -> Self {
                (for_f64, for_f32).$choice
            }

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as _
            }

            #[inline(always)]
            fn rough_root(self) -> Self {
                // Halves the exponent.
                Self::from_bits(self.to_bits() / 2 + Self::ONE.to_bits() / 2)
            }

            #[inline(always)]
            fn abs(self) -> Self {
                $type::abs(self)
            }

            #[inline(always)]
            fn is_finite(self) -> bool {
                $type::is_finite(self)
            }
        }
    };
}

real!(f64, 0);
real!(f32, 1);
