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

    /// 2 to the power of this whole number, which must give a normal number.
    fn power_of_two(self) -> Self;
    /// f from 1 to 2, and k, with f · 2ᵏ this positive number.
    fn fraction_and_exponent(self) -> (Self, Self);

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
    ($type:ident, $bits:ident, $choice:tt) => {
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
            fn power_of_two(self) -> Self {
                let exponent = (self as i32).wrapping_add($type::MAX_EXP - 1);
                Self::from_bits((exponent as $bits) << ($type::MANTISSA_DIGITS - 1))
            }

            #[inline(always)]
            fn fraction_and_exponent(self) -> (Self, Self) {
                let (bits, digits) = (self.abs().to_bits(), $type::MANTISSA_DIGITS - 1);
                let fraction = Self::from_bits(bits & ((1 << digits) - 1) | Self::ONE.to_bits());
                (fraction, ((bits >> digits) as i32 - ($type::MAX_EXP - 1)) as Self)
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

real!(f64, u64, 0);
real!(f32, u32, 1);
