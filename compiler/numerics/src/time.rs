//! The two kinds of time, and the step from one to the other.

use crate::{Complex, Matrix};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Time {
    Discrete,
    Continuous,
}

impl Time {
    /// How far a pole lies inside the stable region.
    pub fn decay(self, pole: Complex) -> f64 {
        match self {
            Time::Discrete => 1.0 - pole.norm(),
            Time::Continuous => -pole.re,
        }
    }

    /// The least decay among `poles`, less what rounding could have added to it: positive only if they are stable.
    pub fn stability_margin(self, poles: &[Complex]) -> f64 {
        let largest = poles.iter().map(|pole| pole.norm()).fold(0.0, f64::max);
        poles.iter().map(|&pole| self.decay(pole)).fold(f64::INFINITY, f64::min)
            - 4.0 * f64::EPSILON * largest
    }

    /// The change of xᵀPx along x⁺ = Fx or ẋ = Fx, as a quadratic form.
    pub fn change(self, f: &Matrix, p: &Matrix) -> Matrix {
        match self {
            Time::Discrete => f.quad(p) - p,
            Time::Continuous => (p * f).symmetric() * 2.0,
        }
    }

    /// The matrix that maps a state to its change: A − I, or A.
    pub fn drift(self, a: &Matrix) -> Matrix {
        match self {
            Time::Discrete => a.shifted(-1.0),
            Time::Continuous => a.clone(),
        }
    }
}

/// The exact step of ẋ = Ax + Bu over `period`, with u held. `None` if it overflows.
pub fn hold_inputs(a: &Matrix, b: &Matrix, period: f64) -> Option<(Matrix, Matrix)> {
    let n = a.rows();
    // The integral of exp(At) is formed apart from B, whose size would spoil the scaling of the exponential.
    let step = (a * period).beside(&Matrix::identity(n)).above(&Matrix::zeros(n, 2 * n)).exp()?;
    Some((step.block(0..n, 0..n), step.block(0..n, n..2 * n) * b * period))
}
