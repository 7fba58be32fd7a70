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

    /// The point of the stability boundary at this frequency, as an eigenvalue of the drift: z − 1, or s.
    pub fn drift_at(self, frequency: f64) -> Complex {
        match self {
            Time::Discrete => Complex::new(-2.0 * (0.5 * frequency).sin().powi(2), frequency.sin()),
            Time::Continuous => Complex::new(0.0, frequency),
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

/// The covariance that white noise of this intensity adds to ẋ = Ax over `period`: Van Loan's integral. `None` if it overflows.
pub fn integrate_noise(a: &Matrix, intensity: &Matrix, period: f64) -> Option<Matrix> {
    /// Enough for a piece over which no pole turns by more than a radian.
    const TERMS: u32 = 30;
    // Van Loan's own exponential holds exp(−At), which overflows on a stiff plant. So: a series over a short piece, then doubling.
    let turns = 2.0 * a.map(f64::abs).spectral_radius() * period;
    let halvings = turns.is_finite().then(|| turns.max(1.0).log2().ceil() as i32)?;
    let piece = period * 0.5_f64.powi(halvings);
    let mut term = intensity * piece;
    let mut sum = term.clone();
    for order in 2..=TERMS {
        term = Time::Continuous.change(&a.t(), &term) * (piece / f64::from(order));
        sum = sum + &term;
    }
    let mut step = (a.t() * piece).exp()?;
    for _ in 0..halvings {
        sum = step.quad(&sum) + sum;
        step = &step * &step;
    }
    Some(sum).filter(Matrix::is_finite)
}
