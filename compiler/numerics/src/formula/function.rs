//! The scalar functions, each with its derivatives. A derivative that does not exist is not finite.

use ctl_runtime::{Real, scalar};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Abs,
    Sqrt,
    Exp,
    Log,
    Sin,
    Cos,
    Tan,
    Tanh,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Floor,
}

impl Unary {
    pub const NAMED: [(&str, Unary); 14] = [
        ("abs", Unary::Abs),
        ("sqrt", Unary::Sqrt),
        ("exp", Unary::Exp),
        ("log", Unary::Log),
        ("sin", Unary::Sin),
        ("cos", Unary::Cos),
        ("tan", Unary::Tan),
        ("tanh", Unary::Tanh),
        ("asin", Unary::Asin),
        ("acos", Unary::Acos),
        ("atan", Unary::Atan),
        ("sinh", Unary::Sinh),
        ("cosh", Unary::Cosh),
        ("floor", Unary::Floor),
    ];

    pub fn apply(self, a: f64) -> f64 {
        match self {
            Unary::Abs => a.abs(),
            Unary::Sqrt => a.sqrt(),
            Unary::Exp => a.exp(),
            Unary::Log => a.ln(),
            Unary::Sin => a.sin(),
            Unary::Cos => a.cos(),
            Unary::Tan => a.tan(),
            Unary::Tanh => a.tanh(),
            Unary::Asin => a.asin(),
            Unary::Acos => a.acos(),
            Unary::Atan => a.atan(),
            Unary::Sinh => a.sinh(),
            Unary::Cosh => a.cosh(),
            Unary::Floor => a.floor(),
        }
    }

    /// As a step computes it.
    pub fn on_target<T: Real>(self) -> fn(T) -> T {
        match self {
            Unary::Abs => scalar::abs,
            Unary::Sqrt => scalar::sqrt,
            Unary::Exp => scalar::exp,
            Unary::Log => scalar::log,
            Unary::Sin => scalar::sin,
            Unary::Cos => scalar::cos,
            Unary::Tan => scalar::tan,
            Unary::Tanh => scalar::tanh,
            Unary::Asin => scalar::asin,
            Unary::Acos => scalar::acos,
            Unary::Atan => scalar::atan,
            Unary::Sinh => scalar::sinh,
            Unary::Cosh => scalar::cosh,
            Unary::Floor => scalar::floor,
        }
    }

    /// The first and the second.
    pub fn derivatives(self, a: f64) -> [f64; 2] {
        let value = self.apply(a);
        match self {
            Unary::Abs => [a / value, 0.0],
            Unary::Sqrt => [0.5 / value, -0.25 / (a * value)],
            Unary::Exp => [value, value],
            Unary::Log => [a.recip(), -(a * a).recip()],
            Unary::Sin => [a.cos(), -value],
            Unary::Cos => [-a.sin(), -value],
            Unary::Tan => [1.0 + value * value, 2.0 * value * (1.0 + value * value)],
            Unary::Tanh => [1.0 - value * value, -2.0 * value * (1.0 - value * value)],
            Unary::Asin | Unary::Acos => {
                let sign = if self == Unary::Asin { 1.0 } else { -1.0 };
                let slope = sign / ((1.0 - a) * (1.0 + a)).sqrt();
                [slope, a * slope.powi(3)]
            }
            Unary::Atan => [(1.0 + a * a).recip(), -2.0 * a / (1.0 + a * a).powi(2)],
            Unary::Sinh => [a.cosh(), value],
            Unary::Cosh => [a.sinh(), value],
            Unary::Floor => [if value == a { f64::NAN } else { 0.0 }, 0.0],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Multiply,
    Divide,
    Power,
    Min,
    Max,
    /// Of y and x.
    Atan2,
    /// With the divisor's sign.
    Modulo,
    /// The second where the first is at least 0. Elsewhere it is 0, even if the second has no value there.
    When,
    /// Likewise, where the first is below 0.
    Unless,
}

impl Binary {
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Binary::Multiply => a * b,
            Binary::Divide => a / b,
            Binary::Power if b == 2.0 => a * a,
            Binary::Power => a.powf(b),
            // `f64::min` would hide a NaN.
            Binary::Min | Binary::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Binary::Min => a.min(b),
            Binary::Max => a.max(b),
            Binary::Atan2 => a.atan2(b),
            Binary::Modulo => match a % b {
                rest if rest != 0.0 && (rest < 0.0) != (b < 0.0) => rest + b,
                rest => rest + 0.0,
            },
            Binary::When | Binary::Unless if a.is_nan() => f64::NAN,
            Binary::When | Binary::Unless if (a >= 0.0) == (self == Binary::When) => b,
            Binary::When | Binary::Unless => 0.0,
        }
    }

    /// As a step computes it.
    pub fn on_target<T: Real>(self) -> fn(T, T) -> T {
        match self {
            Binary::Multiply => scalar::multiply,
            Binary::Divide => scalar::divide,
            Binary::Power => scalar::power,
            Binary::Min => scalar::min,
            Binary::Max => scalar::max,
            Binary::Atan2 => scalar::atan2,
            Binary::Modulo => scalar::modulo,
            Binary::When => scalar::when,
            Binary::Unless => scalar::unless,
        }
    }

    /// The gradient and the Hessian.
    pub fn derivatives(self, a: f64, b: f64) -> ([f64; 2], [[f64; 2]; 2]) {
        let value = self.apply(a, b);
        let (gradient, [aa, ab, bb]) = match self {
            Binary::Multiply => ([b, a], [0.0, 1.0, 0.0]),
            Binary::Divide => ([b.recip(), -value / b], [0.0, -(b * b).recip(), 2.0 * value / (b * b)]),
            Binary::Power => {
                let falling =
                    |factor: f64, less: f64| if factor == 0.0 { 0.0 } else { factor * a.powf(b - less) };
                let mixed = a.powf(b - 1.0) * (1.0 + b * a.ln());
                (
                    [falling(b, 1.0), value * a.ln()],
                    [falling(b * (b - 1.0), 2.0), mixed, value * a.ln().powi(2)],
                )
            }
            Binary::Min | Binary::Max if a == b => ([f64::NAN; 2], [0.0; 3]),
            Binary::Min | Binary::Max => ([f64::from(value == a), f64::from(value == b)], [0.0; 3]),
            // It jumps across the negative x-axis.
            Binary::Atan2 if a == 0.0 && b <= 0.0 => ([f64::NAN; 2], [0.0; 3]),
            Binary::Atan2 => {
                let [y, x] = [a, b].map(|part| part / (a * a + b * b));
                ([x, -y], [-2.0 * x * y, y * y - x * x, 2.0 * x * y])
            }
            Binary::Modulo if value == 0.0 => ([f64::NAN; 2], [0.0; 3]),
            Binary::Modulo => ([1.0, ((value - a) / b).round()], [0.0; 3]),
            Binary::When | Binary::Unless => {
                ([if a == 0.0 { f64::NAN } else { 0.0 }, self.apply(a, 1.0)], [0.0; 3])
            }
        };
        (gradient, [[aa, ab], [ab, bb]])
    }
}
