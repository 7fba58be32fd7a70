//! The SOCP of a step. Every signal is a row with one entry for its mean, and one for each germ: those of the first
//! state, and then those of each step's noise.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};

use crate::front::model::Task;
use crate::synth::mpc::chance::Row;
use crate::synth::mpc::parametric::Parametric;
use crate::{Result, capacity};

/// A row that the variables move by less than this share of its margin is out of the plan's hands.
const LEAST_RESPONSE: f64 = 1e-8;
/// The share of its margin that a row gives up for each step that it lies ahead, so that a plan that rode it is still
/// inside a step later.
const GRADE: f64 = 1e-8;

/// The loop under u = −Kz + c.
pub struct Loop {
    pub closed: Matrix,
    pub b: Matrix,
    /// From variables w to c, and to the next state. Each costs `unit_cost` · ‖w‖².
    pub to_input: Matrix,
    pub to_state: Matrix,
    pub unit_cost: f64,
    /// From the noise's germs to the next state.
    pub process_noise: Matrix,
    /// The usual size of each state.
    pub units: Vec<f64>,
    pub horizon: usize,
}

/// A limit in that loop: on_state · z + on_variables · w + on_germs · germs, with its number of standard deviations.
pub struct Limit<'r> {
    pub row: &'r Row,
    pub on_state: Matrix,
    pub on_variables: Matrix,
    pub on_germs: Matrix,
    pub sigma: f64,
}

/// A limit at one step, divided by its margin.
pub struct Check {
    pub on_first_state: Matrix,
    /// For each step of the horizon up to its own.
    on_variables: Vec<Matrix>,
    /// For each step's noise up to its own.
    on_germs: Vec<Matrix>,
    pub sigma: f64,
    pub margin: f64,
    /// An earlier check with the opposite row, whose standard deviation it shares.
    mirror: Option<usize>,
}

impl Check {
    pub fn is_fixed(&self) -> bool {
        self.on_variables.iter().all(|response| response.largest() < LEAST_RESPONSE)
    }

    /// That the noise from this step on gives it, unless the plan counters it.
    pub fn variance_from(&self, step: usize) -> f64 {
        self.on_germs.iter().skip(step).map(|row| row.norm().powi(2)).sum()
    }
}

impl Loop {
    pub fn checks(&self, limits: &[Limit], tail: usize) -> Vec<Check> {
        let (steps, mut checks) = (self.horizon + tail, Vec::new());
        let whole = |limit: &Limit| {
            limit.on_state.beside(&limit.on_variables).beside(&limit.on_germs) * limit.row.margin.recip()
        };
        for (index, limit) in limits.iter().enumerate() {
            let is_mirror =
                |other: &Limit| other.sigma > 0.0 && limit.sigma > 0.0 && whole(other) == -whole(limit);
            let (mirror, share) = (limits[..index].iter().position(is_mirror), limit.row.margin.recip());
            let ahead: Vec<Matrix> =
                std::iter::successors(Some(&limit.on_state * share), |row| Some(row * &self.closed))
                    .take(steps)
                    .collect();
            let response = |direct: &Matrix, through: &Matrix| {
                Vec::from_iter([direct * share].into_iter().chain(ahead.iter().map(|row| row * through)))
            };
            let (to_variables, to_germs) = (
                response(&limit.on_variables, &self.to_state),
                response(&limit.on_germs, &self.process_noise),
            );
            checks.extend((0..steps).map(|step| Check {
                on_first_state: ahead[step].clone(),
                on_variables: to_variables[..=step].iter().rev().take(self.horizon).cloned().collect(),
                on_germs: folded(to_germs[..=step].iter().rev(), self.horizon),
                sigma: limit.sigma,
                margin: 1.0 - GRADE * step as f64,
                mirror: mirror.map(|other| other * steps + step),
            }));
        }
        checks
    }

    /// Its features are the first state's mean and the columns of its factor, in `units`. Its outputs are each step's variables.
    pub fn program(&self, task: &Task, checks: &[Check], first_germs: usize) -> Result<Parametric> {
        let ((states, inputs), germs) = (self.to_state.shape(), self.process_noise.cols());
        let width = |step: usize| 1 + first_germs + step * germs;
        capacity::SDP_UNKNOWNS
            .admit((0..self.horizon).map(|step| inputs * width(step)).sum(), task.span())?;
        capacity::TABLE.admit(checks.len() * self.horizon * inputs * width(self.horizon), task.span())?;
        let mut shared = Problem::default();
        let variables: Vec<Expr> = (0..self.horizon).map(|step| shared.matrix(inputs, width(step))).collect();
        let outputs = Expr::column_of(&variables);
        shared.minimize_squares(outputs.clone());
        let value = |check: &Check| {
            let last = check.on_variables.len() - 1;
            let noise =
                check.on_germs[..last].iter().fold(Matrix::zeros(1, width(0)), |row, next| row.beside(next));
            let padded = |(step, response): (usize, &Matrix)| {
                (response * &variables[step]).beside(&Matrix::zeros(1, width(last) - width(step)).into())
            };
            let row = check
                .on_variables
                .iter()
                .enumerate()
                .map(padded)
                .fold(Expr::from(noise), |sum, part| sum + part);
            row.t().above(&Matrix::scalar(check.variance_from(last).sqrt()).into())
        };
        let values: Vec<Option<Expr>> =
            checks.iter().map(|check| (!check.is_fixed()).then(|| value(check))).collect();
        let instance = |_, features: &Matrix| {
            let first = Matrix::diagonal(&self.units)
                * Matrix::from_columns(states, width(0), features.as_slice().to_vec());
            let (mut problem, mut deviations) = (shared.clone(), vec![None; checks.len()]);
            for (index, (check, value)) in checks.iter().zip(&values).enumerate() {
                let Some(value) = value else { continue };
                let value = value
                    + (&check.on_first_state * &first).t().above(&Matrix::zeros(value.rows() - width(0), 1));
                let (slack, spread) = (
                    -value.block(0..1, 0..1) + Matrix::scalar(check.margin),
                    value.block(1..value.rows(), 0..1),
                );
                if check.sigma == 0.0 || spread.rows() == 1 {
                    problem.require_nonnegative(
                        slack - spread.block(spread.rows() - 1..spread.rows(), 0..1) * check.sigma,
                    );
                } else if check.mirror.is_none() && checks.iter().all(|other| other.mirror != Some(index)) {
                    problem.require_norm_at_most(spread * check.sigma, slack);
                } else {
                    let deviation: &Expr =
                        deviations[check.mirror.unwrap_or(index)].get_or_insert_with(|| {
                            let deviation = problem.scalar();
                            problem.require_norm_at_most(spread, deviation.clone());
                            deviation
                        });
                    problem.require_nonnegative(slack - deviation * check.sigma);
                }
            }
            (problem, outputs.clone())
        };
        Parametric::new(task, 1, states * width(0), &instance)
    }
}

/// The first `kept` rows, and then one number with the length of all the others.
fn folded<'m>(rows: impl Iterator<Item = &'m Matrix> + Clone, kept: usize) -> Vec<Matrix> {
    let rest = rows.clone().skip(kept).map(|row| row.norm().powi(2)).sum::<f64>().sqrt();
    rows.take(kept).cloned().chain([Matrix::scalar(rest)]).collect()
}
