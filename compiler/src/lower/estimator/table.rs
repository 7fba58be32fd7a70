//! One gain for each mode, from the coupled filter equations (Costa, Fragoso and Marques, 2005).
//!
//! They are the regulator's coupled equations for (Aᵀ, Cᵀ), under the chain run backwards in time.

use ctl_numerics::moments::stationary_law;
use ctl_numerics::riccati::Solution;
use ctl_numerics::{Matrix, Time};

use super::{Estimation, Model, refusals};
use crate::Result;
use crate::problem::coupled::{self, Algorithm, Coupled, Search, Settled};

const SEARCH: Search = Search { algorithm: Algorithm::Lyapunov, tolerance: 1e-12, most_sweeps: 100_000 };
/// A stationary probability below this may be rounding, and its mode transient.
const TRANSIENT: f64 = 1e-12;
/// The probability with which a chain that has transient modes is taken to start afresh in a step.
const RESTART: f64 = 1e-6;

pub struct GainTable {
    /// For each mode: the mean covariance of the predicted state's error, and the transpose of the predictor's gain.
    pub solutions: Vec<Solution>,
    pub arrivals: Arrivals,
}

/// The chain, backwards in time.
#[derive(Clone)]
pub struct Arrivals {
    /// Of the time, that is spent in each mode.
    pub shares: Vec<f64>,
    /// Row i has the probability of each mode at the step before, given mode i now.
    pub origins: Matrix,
}

impl Arrivals {
    pub fn single() -> Self {
        Self { shares: vec![1.0], origins: Matrix::scalar(1.0) }
    }

    /// Under any positive weights on the modes, the equations have a stabilising solution just if some table of gains is stable.
    fn weighted(transitions: &Matrix, weights: &[f64]) -> Self {
        let total: f64 = weights.iter().sum();
        let origin = |i: usize, j: usize| weights[j] * transitions[(j, i)] / weights[i];
        Self {
            shares: weights.iter().map(|weight| weight / total).collect(),
            origins: Matrix::from_fn(weights.len(), weights.len(), origin),
        }
    }

    /// As if each mode had been going on for long, so that a transient one gets the gain that suits a stay in it.
    fn settled(&self) -> Self {
        let totals: Vec<f64> = (0..self.shares.len()).map(|i| self.origins.row(i).iter().sum()).collect();
        let origin = |i: usize, j: usize| {
            if totals[i] > 0.0 { self.origins[(i, j)] / totals[i] } else { self.shares[j] }
        };
        Self { origins: Matrix::from_fn(totals.len(), totals.len(), origin), ..self.clone() }
    }

    /// The better first.
    fn candidates(transitions: &Matrix) -> Vec<Self> {
        if let Some(law) = recurrent_law(transitions) {
            return vec![Self::weighted(transitions, &law)];
        }
        let ones = Matrix::column(&vec![1.0; transitions.rows()]);
        let visits = (transitions.t() * (RESTART - 1.0)).shifted(1.0).solve(&ones).unwrap_or(ones);
        let restarting = Self::weighted(transitions, visits.as_slice());
        vec![restarting.settled(), restarting]
    }

    /// For each mode, the mean of what the step before has left.
    pub fn mean(&self, left: &[Matrix]) -> Vec<Matrix> {
        (0..left.len()).map(|i| Matrix::blend(self.origins.row(i).into_iter().zip(left))).collect()
    }
}

/// The stationary law, if every mode recurs.
pub fn recurrent_law(transitions: &Matrix) -> Option<Vec<f64>> {
    stationary_law(Time::Discrete, transitions).filter(|law| law.iter().all(|&share| share > TRANSIENT))
}

pub fn solve(estimation: &Estimation, models: &[Model]) -> Result<GainTable> {
    let attempt = |arrivals: Arrivals| {
        let duals = models.iter().map(|model| model.dual.clone()).collect();
        let equations = Coupled::new(duals, arrivals.origins.clone());
        let Settled { p, k, .. } = coupled::stabilising_solution(&estimation.task, &equations, SEARCH)?;
        let solutions = arrivals.mean(&p).into_iter().zip(k).map(|(p, k)| Solution { p, k }).collect();
        Ok(GainTable { solutions, arrivals })
    };
    let mut stop = coupled::Stop::Unsolved;
    Arrivals::candidates(&estimation.problem.chain.transitions)
        .into_iter()
        .find_map(|arrivals| attempt(arrivals).map_err(|cause| stop = cause).ok())
        .ok_or_else(|| refusals::with_modes(estimation, stop))
}
