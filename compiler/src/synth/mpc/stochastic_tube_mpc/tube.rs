//! How far one row must be tightened at each step.

use ctl_numerics::{Matrix, Time, lyapunov};

use super::noise::BoundedNoise;
use crate::certify::lyapunov::residual;
use crate::certify::{Claim, least};
use crate::synth::mpc::chance::Row;
use crate::tamper::tamper;

const MOST_STEPS: usize = 200_000;
/// A response is followed until it is this share of its first size, with each state in units of its own spread.
const DIED_OUT: f64 = 1e-13;
/// The share of its own terms by which rounding may break an inequality.
const ROUNDING: f64 = 1e-9;

/// The probability with which the noise's size must be covered.
pub fn level(row: &Row) -> f64 {
    match row.risk.filter(|_| !row.has_input()) {
        None => 1.0,
        // Half of a symmetric noise pushes away from a single row.
        Some(risk) if row.siblings == 1 => 1.0 - 2.0 * risk,
        Some(risk) => 1.0 - risk,
    }
}

/// The error after i steps lies in the ellipsoid eᵀX⁻¹e ≤ bᵢ, with the row's probability.
pub struct Tube {
    /// The row on the state, under the feedback.
    pub direction: Matrix,
    pub lambda: f64,
    pub x: Matrix,
    /// The noise's size at the row's level, and at its largest.
    sizes: (f64, f64),
    /// From step 0, until they have settled.
    tightenings: Vec<f64>,
}

impl Tube {
    pub fn new(
        closed: &Matrix,
        direction: Matrix,
        noise: &BoundedNoise,
        size: f64,
        lambda: Option<f64>,
    ) -> Option<Self> {
        let shape = |lambda: f64| {
            lyapunov::solve(Time::Discrete, &(closed.t() * lambda.sqrt().recip()), &noise.reach)
        };
        let width = |x: &Matrix| direction.t().quad(x)[(0, 0)].max(0.0);
        let lambda = lambda.unwrap_or_else(|| {
            let final_width =
                |lambda: f64| shape(lambda).map_or(f64::INFINITY, |x| width(&x) / (1.0 - lambda));
            golden_section(closed.spectral_radius().powi(2), 1.0, final_width)
        });
        let x = shape(lambda)?;
        let spreads = Matrix::column(&x.diagonal_entries()).map(|variance| variance.abs().sqrt());
        let terms = |row: &Matrix| (row.map(f64::abs) * &spreads)[(0, 0)];
        let (width, mut moved) = (width(&x), direction.clone());
        let mut tube = Self {
            direction,
            lambda,
            x,
            sizes: (size, noise.largest),
            tightenings: vec![0.0, (size * width).sqrt()],
        };
        for step in 2..MOST_STEPS {
            moved = moved * closed;
            // The plan of one step ago must still fit after the worst noise.
            let absorbing = tube.tightenings[step - 1] + noise.worst_effect(&moved);
            tube.tightenings.push(absorbing.max((tube.scaling(step) * width).sqrt()));
            if lambda.powi(step as i32) < DIED_OUT && terms(&moved) <= DIED_OUT * terms(&tube.direction) {
                tamper("ellipsoids", [&mut tube.x]);
                tamper("tightenings", &mut tube.tightenings);
                return Some(tube);
            }
        }
        None
    }

    pub fn scaling(&self, step: usize) -> f64 {
        self.sizes.0 + self.sizes.1 * (self.lambda - self.lambda.powi(step as i32)) / (1.0 - self.lambda)
    }

    pub fn tightening(&self, step: usize) -> f64 {
        self.tightenings[step.min(self.tightenings.len() - 1)]
    }
}

/// Where a function with one valley is least, strictly between the ends.
fn golden_section(mut lower: f64, mut upper: f64, function: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..32 {
        let share = 0.381966 * (upper - lower);
        if function(lower + share) <= function(upper - share) { upper -= share } else { lower += share }
    }
    0.5 * (lower + upper)
}

pub fn contraction(closed: &Matrix, noise: &BoundedNoise, tubes: &[Tube]) -> Claim {
    let margin = |Tube { x, lambda, .. }: &Tube| {
        residual(x, &(closed.t() * lambda.sqrt().recip()), &noise.reach).least_eigenvalue()
    };
    Claim::proved(
        "each row's ellipsoid takes in the last step's error and the noise, within 1e-9",
        ROUNDING + least(tubes.iter().map(margin)),
    )
}

pub fn recursion(closed: &Matrix, noise: &BoundedNoise, tubes: &[Tube]) -> Claim {
    let margin = |tube: &Tube| {
        let moved = std::iter::successors(Some(&tube.direction * closed), |moved| Some(moved * closed));
        let growth =
            (1..tube.tightenings.len() + 20).map(|step| tube.tightening(step + 1) - tube.tightening(step));
        least(growth.zip(moved).map(|(growth, moved)| growth - noise.worst_effect(&moved)))
            / tube.tightening(usize::MAX).max(f64::MIN_POSITIVE)
    };
    Claim::proved(
        "each step's tightening exceeds the last by all that the noise can add, within 1e-9",
        ROUNDING + least(tubes.iter().map(margin)),
    )
}
