//! The scalar functions, each with its derivatives. A derivative that does not exist is not finite.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unary {
    Abs,
    Sqrt,
    Exp,
    Log,
    Sin,
    Cos,
    Tan,
    Tanh,
}

impl Unary {
    pub const NAMED: [(&str, Unary); 8] = [
        ("abs", Unary::Abs),
        ("sqrt", Unary::Sqrt),
        ("exp", Unary::Exp),
        ("log", Unary::Log),
        ("sin", Unary::Sin),
        ("cos", Unary::Cos),
        ("tan", Unary::Tan),
        ("tanh", Unary::Tanh),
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
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Multiply,
    Divide,
    Power,
    Min,
    Max,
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
        };
        (gradient, [[aa, ab], [ab, bb]])
    }
}
