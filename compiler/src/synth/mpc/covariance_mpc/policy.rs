//! The SDP for u_k = v_k + M_k y_k, where y is the deviation that the plant would have without feedback.
//!
//! A plan has for each step v, then M by columns, then a 1.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};

use super::free::FreePlan;
use super::gains::{Gains, roots, spread};
use super::means::Means;
use super::{Ending, deviations, rows_at};
use crate::Result;
use crate::problem::unsolvable::ill_conditioned;
use crate::program::{Builder, Vector};
use crate::synth::mpc::chance::ChancePlant;
use crate::synth::mpc::parametric::Parametric;

pub struct Policy {
    pub free: Option<FreePlan>,
    from_state: Parametric,
    from_prediction: Parametric,
    /// The values of the measured disturbances, with their previews.
    pub previewed: usize,
    per_state: Matrix,
    per_mean: Matrix,
}

/// A symmetric matrix is a sum of the matrices vvᵀ of these, with the weights that `coordinates` gives.
fn rank_ones(size: usize) -> Vec<(usize, usize)> {
    (0..size).flat_map(|j| (j..size).map(move |i| (i, j))).collect()
}

fn coordinates(size: usize) -> Matrix {
    let pairs = rank_ones(size);
    Matrix::from_fn(pairs.len(), size * size, |row, entry| match (pairs[row], (entry % size, entry / size)) {
        (pair, place) if pair == place => 1.0,
        ((i, j), (_, column)) => -f64::from(i == j && column == j),
    })
}

impl Policy {
    pub fn new(plant: &ChancePlant, ending: &Ending) -> Result<Self> {
        let (task, bound) = (&plant.task, ending.bound());
        let ((noise, whitener), states, unsolved) =
            (roots(plant, &bound)?, bound.rows(), || ill_conditioned(task, "the SDP of a step"));
        let (units, means) = (
            Matrix::diagonal(&bound.diagonal_scales()),
            Means::new(plant, ending, &bound.diagonal_scales())?,
        );
        let (per_state, previewed) =
            (means.per_unit.block(0..states, 0..states), means.per_unit.rows() - states);
        let (stage_root, terminal_root) =
            (plant.stage_weight().root().ok_or_else(unsolved)?, ending.p.root().ok_or_else(unsolved)?);

        // The constraints are affine in the first covariance's factor, and the cost in that covariance, so each has its own features.
        let instance = |features: &Matrix, is_predicted: bool| {
            let mut problem = Problem::default();
            let gains = Gains::new(&mut problem, plant, &noise, &(&bound * f64::from(is_predicted)));
            let (mut limited, mut costed) = (gains.noise_responses(), gains.noise_responses());
            if is_predicted {
                let (factor, weights) = features.as_slice()[states + previewed..].split_at(states * states);
                let rank_one = |k: usize, _| {
                    rank_ones(states)
                        .iter()
                        .zip(weights)
                        .map(|(&(i, j), weight)| weight * f64::from(k == i || k == j))
                        .sum()
                };
                limited.insert(
                    0,
                    gains.response(0, &(&units * Matrix::from_columns(states, states, factor.to_vec()))),
                );
                costed.push(gains.response(0, &(&units * Matrix::from_fn(states, 1, rank_one))));
            }
            gains.require_end_within(&mut problem, &limited, &whitener, &Expr::identity(1));

            gains.minimize_spread(&mut problem, &costed, &stage_root);

            let (all, mut plan) = (
                problem.matrix(means.unknowns, 1).above(&features.row_range(0..states + previewed).into()),
                Vec::new(),
            );
            for (step, (mean, gain)) in means.steps.iter().zip(&gains.gains).enumerate() {
                problem.minimize_squares(stage_root.t() * mean * &all);
                require_rows(&mut problem, plant, step, &(mean * &all), &spread(&limited, step));
                plan.extend([mean.row_range(states..mean.rows()) * &all, gain.clone(), Expr::identity(1)]);
            }
            let mean = &means.end * all;
            problem.require_nonnegative(-(&ending.set.rows * &mean) + Matrix::column(&ending.set.margins));
            problem.minimize_squares(terminal_root.t() * mean);
            (problem, Expr::column_of(&plan))
        };
        let spread_features = states * states + rank_ones(states).len();
        Ok(Self {
            free: FreePlan::new(plant, ending, &means),
            from_state: Parametric::new(task, 1, states + previewed, &|_, features| {
                instance(features, false)
            })?,
            from_prediction: Parametric::new(
                task,
                1,
                states + previewed + spread_features,
                &|_, features| instance(features, true),
            )?,
            previewed,
            per_mean: means.per_unit,
            per_state,
        })
    }

    pub fn mean_features(&self, builder: &mut Builder, mean: Vector, ahead: Vector) -> Vector {
        let both = builder.stack("both", &[mean, ahead]);
        builder.linear("features", self.per_mean.clone(), both)
    }

    pub fn plan_from_state(&self, builder: &mut Builder, features: Vector) -> Vector {
        self.from_state.solve(builder, features, false)
    }

    pub fn plan_from_prediction(
        &self,
        builder: &mut Builder,
        mean: Vector,
        covariance: Vector,
        ahead: Vector,
    ) -> Vector {
        let scaled = builder.linear("scaled", self.per_state.kron(&self.per_state), covariance);
        let parts = [
            self.mean_features(builder, mean, ahead),
            builder.cholesky("factor", scaled),
            builder.linear("weights", coordinates(self.per_state.rows()), scaled),
        ];
        let features = builder.stack("features", &parts);
        self.from_prediction.solve(builder, features, false)
    }
}

/// Opposite rows share their cone.
fn require_rows(problem: &mut Problem, plant: &ChancePlant, step: usize, mean: &Expr, spread: &Expr) {
    let mut known: Vec<(Matrix, Expr)> = Vec::new();
    for (row, direction) in rows_at(plant, step) {
        let deviation = known
            .iter()
            .find(|(other, _)| *other == direction || *other == -&direction)
            .map(|(_, deviation)| deviation.clone());
        let deviation = deviation.unwrap_or_else(|| {
            if spread.rows() == 0 {
                return Matrix::scalar(0.0).into();
            }
            let (share, unit) = (problem.scalar(), row.margin / deviations(row));
            problem.require_norm_at_most(spread * direction.t() * unit.recip(), share.clone());
            known.push((direction.clone(), &share * unit));
            share * unit
        });
        problem.require_nonnegative(
            -(direction * mean) - deviation * deviations(row) + Matrix::scalar(row.margin),
        );
    }
}
