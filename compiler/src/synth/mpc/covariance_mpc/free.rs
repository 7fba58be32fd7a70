//! The best plan without the limits. Its gains are the same from every state, and its means are linear in the features.
//! Wherever it keeps the limits all the same, it is the SDP's solution.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};

use super::gains::{Gains, roots, spread};
use super::means::Means;
use super::{Ending, deviations, rows_at};
use crate::program::{Builder, Vector};
use crate::synth::mpc::chance::ChancePlant;

/// Both are matrices on a 1 and then the features.
pub struct FreePlan {
    pub plan: Matrix,
    /// What the plan leaves of each row.
    slacks: Matrix,
}

impl FreePlan {
    pub fn new(plant: &ChancePlant, ending: &Ending, means: &Means) -> Option<Self> {
        let (bound, mut problem) = (ending.bound(), Problem::default());
        let (noise, whitener) = roots(plant, &bound).ok()?;
        let gains = Gains::new(&mut problem, plant, &noise, &(&bound * 0.0));
        let responses = gains.noise_responses();
        gains.require_end_within(&mut problem, &responses, &whitener, &Expr::identity(1));
        gains.minimize_spread(&mut problem, &responses, &plant.stage_weight().root()?);
        let (solution, free) = (problem.solve().ok()?, means.free(plant, ending)?);

        let mut plan = Matrix::zeros(0, 1 + free.cols());
        let mut slacks =
            Matrix::column(&ending.set.margins).beside(&-(&ending.set.rows * &means.end * &free));
        for (step, (mean, gain)) in means.steps.iter().zip(&gains.gains).enumerate() {
            let (mean, spread) = (mean * &free, solution.value(&spread(&responses, step)));
            let input = mean.row_range(bound.rows()..mean.rows());
            let rest = Matrix::column(&[solution.value(gain).as_slice(), &[1.0]].concat());
            plan = plan.above(&Matrix::blocks(&[
                &[&Matrix::zeros(input.rows(), 1), &input],
                &[&rest, &Matrix::zeros(rest.rows(), free.cols())],
            ]));
            for (row, direction) in rows_at(plant, step) {
                let margin = row.margin - deviations(row) * (&spread * direction.t()).norm();
                slacks = slacks.above(&Matrix::scalar(margin).beside(&-(direction * &mean)));
            }
        }
        Some(Self { plan, slacks })
    }

    /// The plan, and a vector that is positive if it keeps the limits.
    pub fn at(&self, builder: &mut Builder, features: Vector) -> [Vector; 2] {
        [("free_plan", &self.plan), ("slacks", &self.slacks)].map(|(name, map)| {
            builder.affine(
                name,
                map.column_range(0..1),
                &[(map.column_range(1..map.cols()).into(), features)],
            )
        })
    }
}
