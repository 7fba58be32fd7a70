//! Algebraic Riccati equations: balance, find a start by doubling, refine by Newton's method.

mod doubling;
mod newton;
mod subspace;
mod yardstick;

pub use subspace::{Failure as SubspaceFailure, stable_graph};
pub use yardstick::Yardstick;

use crate::matrix::{nearest_power_of_two, reciprocals};
use crate::{Matrix, Time};

/// The equation of the plant (A, B) under the cost xᵀQx + 2xᵀSu + uᵀRu.
///
/// A may be singular and Q or R indefinite. In discrete time R may be singular.
#[derive(Clone, Debug)]
pub struct Equation {
    pub time: Time,
    pub a: Matrix,
    pub b: Matrix,
    pub q: Matrix,
    pub s: Matrix,
    pub r: Matrix,
}

/// The cost-to-go xᵀPx and its law u = −Kx.
#[derive(Clone, Debug)]
pub struct Solution {
    pub p: Matrix,
    pub k: Matrix,
}

impl Equation {
    /// Without a cross term.
    pub fn new(time: Time, a: Matrix, b: Matrix, q: Matrix, r: Matrix) -> Self {
        Self { time, s: Matrix::zeros(b.rows(), b.cols()), a, b, q, r }
    }

    /// The solution that makes A − BK stable, if there is one.
    pub fn solve(&self) -> Option<Solution> {
        let (states, inputs) = self.balancing();
        let balanced = self.rescaled(&states, &inputs);
        // Doubling needs an invertible R and a Q that sees every unstable motion. A heavier cost has both, and
        // Newton's method leads from any stabilising law to the solution.
        let solution = [0.0, 1e-8, 1.0].into_iter().find_map(|extra| {
            let heavier = balanced.heavier(extra);
            let p = doubling::solve(&heavier)?;
            newton::refine(&balanced, Solution { k: heavier.gain(&p)?, p })
        })?;
        let back = reciprocals(&states);
        Some(Solution { p: solution.p.scaled(&back, &back), k: solution.k.scaled(&inputs, &back) })
    }

    /// The weight on an input's departure from the optimal law.
    pub fn curvature(&self, p: &Matrix) -> Matrix {
        match self.time {
            Time::Discrete => &self.r + self.b.quad(p),
            Time::Continuous => self.r.clone(),
        }
    }

    /// The best law if xᵀPx is the cost-to-go.
    pub fn gain(&self, p: &Matrix) -> Option<Matrix> {
        let coupling = match self.time {
            Time::Discrete => self.b.t() * p * &self.a,
            Time::Continuous => self.b.t() * p,
        };
        self.curvature(p).solve(&(coupling + self.s.t()))
    }

    pub fn closed_loop(&self, k: &Matrix) -> Matrix {
        &self.a - &self.b * k
    }

    /// The stage cost under u = −Kx, as a quadratic form in x.
    pub fn stage_cost(&self, k: &Matrix) -> Matrix {
        &self.q + k.quad(&self.r) - (&self.s * k).symmetric() * 2.0
    }

    /// What the cost under u = −Kx and `next` exceed P by; in continuous time, the rate at which they do.
    pub fn residual(&self, k: &Matrix, next: &Matrix, p: &Matrix) -> Matrix {
        let closed = self.closed_loop(k);
        self.stage_cost(k)
            + match self.time {
                Time::Discrete => closed.quad(next) - p,
                Time::Continuous => self.time.change(&closed, p),
            }
    }

    /// The magnitudes of the terms that cancel in the equation. `next` is the cost-to-go after a step; in continuous time, P.
    pub fn term_sizes(&self, k: &Matrix, next: &Matrix) -> Matrix {
        let [a, q, r, k, next] = [&self.a, &self.q, &self.r, k, next].map(|matrix| matrix.map(f64::abs));
        let drift = if self.time == Time::Discrete { a.quad(&next) } else { self.time.change(&a, &next) };
        drift + q + k.quad(&r)
    }

    /// In discrete time, the cost-to-go of u = −Kx and then `next`. It is quick if A is mostly zeros.
    pub fn cost_before(&self, k: &Matrix, next: &Matrix) -> Matrix {
        let closed = self.a.clone().plus_product(&self.b, &-k);
        let stage_cost =
            self.q.clone().plus_product(&k.t(), &(&self.r * k - self.s.t())).plus_product(&self.s, &-k);
        stage_cost.plus_quad(&closed, next)
    }

    /// One step back in discrete time from the cost-to-go `next`.
    pub fn step_back(&self, next: &Matrix) -> Option<Solution> {
        let k = self.gain(next)?;
        Some(Solution { p: self.stage_cost(&k) + self.closed_loop(&k).quad(next), k })
    }

    /// The same plant with `extra` times the cost's own size added to every weight.
    fn heavier(&self, extra: f64) -> Self {
        let size = |weight: &Matrix| if weight.is_zero() { 1.0 } else { weight.largest() };
        Self {
            q: self.q.shifted(extra * size(&self.q)),
            r: self.r.shifted(extra * size(&self.r)),
            ..self.clone()
        }
    }

    /// With `extra` times the cost's size added to every weight, in units that balance the equation.
    pub fn heavier_in_balance(&self, extra: f64) -> Self {
        let (states, inputs) = self.balancing();
        self.rescaled(&states, &inputs).heavier(extra).rescaled(&reciprocals(&states), &reciprocals(&inputs))
    }

    /// The states' units in which the equation is balanced, so that P is about as large for each.
    pub fn state_units(&self) -> Vec<f64> {
        self.balancing().0
    }

    /// In the variables x / `states` and u / `inputs`.
    fn rescaled(&self, states: &[f64], inputs: &[f64]) -> Self {
        let back = reciprocals(states);
        Self {
            time: self.time,
            a: self.a.scaled(&back, states),
            b: self.b.scaled(&back, inputs),
            q: self.q.symmetric().scaled(states, states),
            s: self.s.scaled(states, inputs),
            r: self.r.symmetric().scaled(inputs, inputs),
        }
    }

    /// Units that bring the input weights near 1 and balance the Hamiltonian [A G; Q Aᵀ].
    fn balancing(&self) -> (Vec<f64>, Vec<f64>) {
        let n = self.a.rows();
        let weights = self.curvature(&self.q).diagonal_scales();
        let inputs: Vec<f64> = weights.iter().map(|&weight| nearest_power_of_two(weight).recip()).collect();
        let b = self.b.scaled(&vec![1.0; n], &inputs);
        let drift = self.time.drift(&self.a);
        let scales = Matrix::blocks(&[&[&drift, &(&b * b.t())], &[&self.q, &drift.t()]]).balancing();
        ((0..n).map(|i| nearest_power_of_two((scales[i] / scales[n + i]).sqrt())).collect(), inputs)
    }
}
