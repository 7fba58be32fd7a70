//! Operators, for values and references alike.

use std::ops::{Add, Mul, Neg, Sub};

use super::Matrix;

/// Given `&Left op &Right`, the three forms that take a value.
macro_rules! by_value_too {
    ($trait:ident, $method:ident, $left:ty, $right:ty, $output:ty) => {
        impl $trait<$right> for $left {
            type Output = $output;
            fn $method(self, right: $right) -> $output {
                (&self).$method(&right)
            }
        }
        impl $trait<&$right> for $left {
            type Output = $output;
            fn $method(self, right: &$right) -> $output {
                (&self).$method(right)
            }
        }
        impl $trait<$right> for &$left {
            type Output = $output;
            fn $method(self, right: $right) -> $output {
                self.$method(&right)
            }
        }
    };
}
pub(crate) use by_value_too;

macro_rules! operator {
    ($trait:ident, $method:ident) => {
        impl $trait<&Matrix> for &Matrix {
            type Output = Matrix;
            fn $method(self, right: &Matrix) -> Matrix {
                Matrix((&self.0).$method(&right.0))
            }
        }
        by_value_too!($trait, $method, Matrix, Matrix, Matrix);
    };
}

operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);

/// Given `Type * f64`, negation and the forms that take a reference.
macro_rules! scaling_too {
    ($type:ty) => {
        impl Mul<f64> for &$type {
            type Output = $type;
            fn mul(self, factor: f64) -> $type {
                self.clone() * factor
            }
        }
        impl Neg for $type {
            type Output = $type;
            fn neg(self) -> $type {
                self * -1.0
            }
        }
        impl Neg for &$type {
            type Output = $type;
            fn neg(self) -> $type {
                self * -1.0
            }
        }
    };
}
pub(crate) use scaling_too;

impl Mul<f64> for Matrix {
    type Output = Matrix;
    fn mul(self, factor: f64) -> Matrix {
        Matrix(self.0 * factor)
    }
}
scaling_too!(Matrix);
