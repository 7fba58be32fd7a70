//! The Kalman filter in its covariance form, for a certificate to hold the step against.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use ctl_numerics::riccati::Equation;

use super::Model;
use crate::front::model::{Observed, Task};

/// The probability with which each optional entry is lost.
const LOST: f64 = 0.3;
/// Rounding may put a reading on either side of its gate if it is within this factor of the edge.
const EDGE: f64 = 1.2;

pub struct Textbook<'a> {
    mean: Matrix,
    covariance: Matrix,
    /// For each reading: what it is an entry of, and its outliers in a row.
    sensors: Vec<(&'a Observed, usize)>,
}

impl<'a> Textbook<'a> {
    pub fn new(task: &Task<'a>, mean: &Matrix, factor: &Matrix) -> Self {
        let sensors = task.sensed_entries().into_iter().map(|observed| (observed, 0)).collect();
        Self { mean: mean.clone(), covariance: factor * factor.t(), sensors }
    }

    fn innovation(&self, model: &Model, readings: &Matrix) -> Matrix {
        readings - &model.sensors.constant - model.dual.b.t() * &self.mean
    }

    /// Each innovation as a multiple of its gate's width; zero without a gate.
    fn excesses(&self, model: &Model, readings: &Matrix) -> Vec<f64> {
        let (innovation, variances) =
            (self.innovation(model, readings), model.dual.curvature(&self.covariance));
        let excess = |(i, (observed, _)): (usize, &(&Observed, usize))| {
            observed
                .gate()
                .map_or(0.0, |gate| innovation[(i, 0)].abs() / (gate.width * variances[(i, i)].sqrt()))
        };
        self.sensors.iter().enumerate().map(excess).collect()
    }

    /// Makes some of the optional readings NaN, and all that are at their gate's edge.
    pub fn lose_some(&self, model: &Model, readings: &mut Matrix, random: &mut Random) {
        for (i, excess) in self.excesses(model, readings).into_iter().enumerate() {
            let is_at_edge = (EDGE.recip()..EDGE).contains(&excess);
            if self.sensors[i].0.is_optional() && (random.uniform() < LOST || is_at_edge) {
                readings[(i, 0)] = f64::NAN;
            }
        }
    }

    /// The readings that have come, and that no gate rejects.
    fn counted(&mut self, model: &Model, readings: &Matrix) -> Vec<usize> {
        let excesses = self.excesses(model, readings);
        let counts = |&i: &usize| {
            let (observed, outliers) = &mut self.sensors[i];
            *outliers = if excesses[i] > 1.0 { *outliers + 1 } else { 0 };
            observed.gate().is_none_or(|gate| !(1..=gate.patience).contains(outliers))
        };
        (0..readings.rows()).filter(|&i| !readings[(i, 0)].is_nan()).filter(counts).collect()
    }

    /// Returns the corrected estimate.
    pub fn step(&mut self, model: &Model, readings: &Matrix) -> Option<Matrix> {
        let counted = self.counted(model, readings);
        let innovation = self.innovation(model, readings).select(&counted, &[0]);
        let Equation { a, b, q, s, r, .. } = &model.dual;
        if counted.is_empty() {
            self.covariance = a.quad(&self.covariance) + q;
            let next = &model.dynamics.constant + a.t() * &self.mean;
            return Some(std::mem::replace(&mut self.mean, next));
        }
        let (b, s, r) =
            (b.select_columns(&counted), s.select_columns(&counted), r.select(&counted, &counted));
        let dual = Equation { b, s, r, ..model.dual.clone() };
        let corrected =
            &self.mean + &self.covariance * &dual.b * dual.curvature(&self.covariance).solve(&innovation)?;
        let next = dual.step_back(&self.covariance)?;
        self.mean = &model.dynamics.constant + a.t() * &self.mean + next.k.t() * innovation;
        self.covariance = next.p.symmetric();
        Some(corrected)
    }
}
