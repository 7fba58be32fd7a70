//! `gains = constant`: the covariance runs its own course, and a QP plans the mean.

use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::{OnlineTightening, Tables};

use super::errors::Errors;
use super::program::{Plan, Planner};
use crate::front::model::Placed;
use crate::program::{Builder, Table, Vector};
use crate::synth::mpc::nominal::Nominal;
use crate::synth::mpc::terminal_set::TerminalSet;
use crate::{Result, capacity};

/// The inflation, and the bound on the covariance at the horizon's end.
pub fn bound(errors: &Errors, given: Option<Placed<f64>>) -> Result<(f64, Matrix)> {
    let end = (0..errors.plant.horizon)
        .fold(errors.first.clone(), |covariance, _| errors.phi.t().quad(&covariance) + &errors.process_noise);
    errors.inflation(given, &errors.steady, &[end]).map(|factor| (factor, &errors.steady * factor))
}

/// offset + slope · Σ, with the present Σ stored by columns.
struct OfSpread(Matrix, Matrix);

impl OfSpread {
    fn at(&self, builder: &mut Builder, name: &'static str, spread: Vector) -> Vector {
        builder.affine(name, self.0.clone(), &[(self.1.clone().into(), spread)])
    }
}

/// offset + left · Σ · rightᵀ
struct Sandwich {
    offset: Matrix,
    left: Matrix,
    right: Matrix,
}

impl Sandwich {
    fn at(&self, builder: &mut Builder, name: &'static str, spread: Vector) -> Vector {
        let (Self { offset, left, right }, order) = (self, self.left.rows());
        // One table has order⁴ entries, but its zeros cost nothing.
        if order <= 4 {
            return OfSpread(flat(offset), right.kron(left)).at(builder, name, spread);
        }
        let [left, right] = [left, &right.t()].map(|side| builder.constant("side", side.as_slice()));
        let half = builder.product("half", left, order, spread);
        let whole = builder.product("whole", half, order, right);
        builder.affine(name, flat(offset), &[(Matrix::identity(order * order).into(), whole)])
    }
}

fn flat(matrix: &Matrix) -> Matrix {
    Matrix::column(matrix.as_slice())
}

pub struct Constant<'c> {
    errors: &'c Errors<'c>,
    nominal: Nominal,
    tables: Tables<f64>,
    /// Of each chance row at each step.
    variances: OfSpread,
    traces: OfSpread,
    /// The bound less the covariance at the horizon's end.
    slack: Sandwich,
}

impl<'c> Constant<'c> {
    pub fn new(errors: &'c Errors, bound: &Matrix, terminal: &TerminalSet) -> Result<Self> {
        let (plant, size) = (errors.plant, errors.phi.rows());
        capacity::TABLE
            .admit((size * size + plant.horizon * plant.rows.len()) * size * size, plant.task.span())?;
        let nominal =
            Nominal::new(plant, &errors.mean_weight(), &Matrix::identity(errors.states()))?.graded(plant);
        // After i steps the covariance is power · Σ · powerᵀ + added.
        let (mut power, mut added) = (Matrix::identity(size), &errors.process_noise * 0.0);
        let (mut steps, mut offsets, mut slopes) = (Vec::new(), Vec::new(), Vec::new());
        let (mut weight, mut constant) = (&added * 0.0, 0.0);
        for step in 0..plant.horizon {
            let limits = plant.rows.iter().map(|row| {
                let online_tightening = row.risk.map(|_| {
                    let direction = errors.direction(row);
                    offsets.push(direction.t().quad(&added)[(0, 0)]);
                    slopes.push((&direction * &power).quad(&Matrix::scalar(1.0)).as_slice().to_vec());
                    OnlineTightening {
                        index: offsets.len() - 1,
                        factor: errors.margin(row),
                        most: f64::INFINITY,
                    }
                });
                nominal.limit_tightened_online(row, step, errors.backoff(row, bound), online_tightening)
            });
            steps.push(limits.collect());
            (weight, constant) = (
                weight + power.quad(&errors.stage_weight),
                constant + (&errors.stage_weight * &added).trace(),
            );
            (power, added) = (&errors.phi * power, errors.phi.t().quad(&added) + &errors.process_noise);
        }
        let (weight, constant) = (
            weight + power.quad(&errors.terminal_weight),
            constant + (&errors.terminal_weight * &added).trace(),
        );
        let tolerance = Matrix::diagonal(&bound.diagonal_scales())
            .map(|scale| plant.task.controller.precision.pick(1e-9, 1e-5) * scale * scale);
        Ok(Self {
            errors,
            tables: nominal.tables(steps, terminal, false),
            nominal,
            variances: OfSpread(
                Matrix::column(&offsets),
                Matrix::from_fn(slopes.len(), size * size, |i, j| slopes[i][j]),
            ),
            traces: OfSpread(Matrix::scalar(constant), flat(&weight).t()),
            slack: Sandwich { offset: bound - added + tolerance, left: -&power, right: power },
        })
    }
}

impl Planner for Constant<'_> {
    fn first_spread(&self) -> Matrix {
        flat(&self.errors.first)
    }

    fn predictor_gains(&self) -> Option<Table> {
        self.errors.filter.map(|filter| filter.predictor_gain().into())
    }

    fn restarted(&self, builder: &mut Builder, spread: Vector) -> Vector {
        let own = Matrix::identity(self.errors.states());
        let kept = own.block_diagonal(&(&own * 0.0));
        Sandwich { offset: &kept * 0.0, left: kept.clone(), right: kept }.at(builder, "restarted", spread)
    }

    fn admits(&self, builder: &mut Builder, spread: Vector) -> Option<Vector> {
        let (slack, size) = (self.slack.at(builder, "slack", spread), self.errors.phi.rows());
        let factor = builder.cholesky("factor", slack);
        Some(builder.linear(
            "pivots",
            Matrix::from_fn(size, size * size, |i, j| f64::from(j == i * (size + 1))),
            factor,
        ))
    }

    fn plan(
        &self,
        builder: &mut Builder,
        mean: Vector,
        spread: Vector,
        deviation: Vector,
        is_repeated: bool,
    ) -> Plan {
        let Errors { plant, k, phi, process_noise, .. } = self.errors;
        let variances = self.variances.at(builder, "variances", spread);
        let deviations = builder.root("deviations", variances);
        let (parameter, size) = (builder.stack("parameter", &[mean, deviations]), self.nominal.variables);
        let w = match is_repeated {
            true => builder.nearest_point_again("w", size, parameter),
            false => builder.nearest_point("w", size, parameter, self.tables.clone()),
        };
        let (on_plan, on_mean) = self.nominal.first_input();
        let on_plan = on_plan.beside(&Matrix::zeros(k.rows(), size - k.rows()));
        let planned = builder.sum("planned", &[(on_mean, mean), (on_plan, w)]);
        let weighted = builder.linear("weighted", self.nominal.p.clone(), mean);
        let parts = [
            builder.product("free", mean, 1, weighted),
            builder.product("forced", w, 1, w),
            self.traces.at(builder, "traces", spread),
        ];
        Plan {
            cost: builder.sum("cost", &parts.map(|part| (Matrix::scalar(1.0), part))),
            input: builder.sum("steered", &[(Matrix::identity(k.rows()), planned), (-k, deviation)]),
            mean: builder
                .sum("next_mean", &[(plant.equation.a.clone(), mean), (plant.equation.b.clone(), planned)]),
            spread: Sandwich { offset: process_noise.clone(), left: phi.clone(), right: phi.clone() }.at(
                builder,
                "next_spread",
                spread,
            ),
        }
    }
}
