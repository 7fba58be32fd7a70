//! The cone program of one round. The deviation of z at each decision is a factor times one standard normal vector.
//!
//! The state's factors are unknowns too, tied by the plant's equations, which keeps the program sparse.

use ctl_numerics::cone::{Expr, Failure, Problem};
use ctl_numerics::{Matrix, reciprocals};

use super::Flight;
use super::path::Path;
use crate::Result;
use crate::certify::{greatest, least};
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::steering::mission::{FinalCovariance, Mission, Moments, Row, objective_scales};

/// Charged on every move and gain, so that one that nothing else decides stays small.
const RIDGE: f64 = 1e-9;

#[derive(Clone)]
pub struct Socp<'p> {
    mission: &'p Mission<'p>,
    path: &'p Path,
    problem: Problem,
    means: Vec<Expr>,
    factors: Vec<Expr>,
    /// The usual deviation of each entry of z, and how many times further the means may have to move.
    deviations: Vec<f64>,
    reach: f64,
}

pub struct Plan {
    /// As the linearised plant predicts them.
    pub moments: Vec<Moments>,
    factors: Vec<Matrix>,
    pivots: Vec<usize>,
    /// γ
    pub quantile: Option<f64>,
    pub cost: f64,
}

impl<'p> Socp<'p> {
    /// With the plant's equations and the trust regions.
    pub fn new(flight: &'p Flight, path: &'p Path) -> Result<Self> {
        let mission = &flight.mission;
        let deviations = deviations(mission, path);
        let reach = reach(mission, path, &deviations);
        let mut socp = Self {
            mission,
            path,
            problem: Problem::default(),
            means: Vec::new(),
            factors: Vec::new(),
            deviations,
            reach,
        };
        socp.follow_the_plant();
        for trust in &flight.trusts {
            for step in if trust.has_input { 0..mission.steps } else { mission.steps..mission.steps + 1 } {
                let (_, slopes) = mission.linearised(&trust.terms, step, &path.means[step])?;
                let moved = slopes * trust.radius.recip() * (&socp.means[step] - &path.means[step]);
                let ones = Matrix::column(&vec![1.0; moved.rows()]);
                socp.problem.require_nonnegative((&moved + &ones).above(&(-moved + ones)));
            }
        }
        Ok(socp)
    }

    /// The first column of `deviation` is the move of the mean, and the others are the factor.
    fn follow_the_plant(&mut self) {
        let Self { mission, path, problem, .. } = self;
        let (n, units) = (mission.states, Matrix::diagonal(&self.deviations));
        let (state_units, input_units) =
            (units.block(0..n, 0..n), units.block(n..units.rows(), n..units.rows()));
        let per_unit = state_units.map(|unit| if unit == 0.0 { 0.0 } else { unit.recip() });
        let mut carried: Option<Expr> = None;
        for step in 0..=mission.steps {
            let arriving = Matrix::zeros(n, 1).beside(&path.arriving(step).column_range(0..path.known(step)));
            let state = match carried {
                None => arriving.into(),
                Some(carried) => {
                    let old = carried.shape().1;
                    let state = &state_units * problem.matrix(n, old);
                    problem.require_zero(&per_unit * (&state - carried - arriving.column_range(0..old)));
                    state.beside(&arriving.column_range(old..arriving.cols()).into())
                }
            };
            let width = state.shape().1;
            let input = if step < mission.steps {
                problem.matrix(mission.inputs, width)
            } else {
                Matrix::zeros(mission.inputs, width).into()
            };
            let deviation = state.above(&(&input_units * input));
            carried = path.steps.get(step).map(|advance| advance * &deviation);
            self.means.push(deviation.block(0..units.rows(), 0..1) * self.reach + &path.means[step]);
            self.factors.push(deviation.block(0..units.rows(), 1..width));
        }
    }

    pub fn units(&self) -> Vec<f64> {
        self.deviations.iter().map(|deviation| deviation * self.reach).collect()
    }

    pub fn meet_final_means(&mut self) {
        self.problem.require_zero(self.mission.misses(&self.means[self.mission.steps], &self.units()));
    }

    pub fn minimize_misses(&mut self) {
        self.problem.minimize_squares(self.mission.misses(&self.means[self.mission.steps], &self.units()));
        self.add_ridge(RIDGE, RIDGE);
    }

    pub fn bound_final_covariances(&mut self) {
        let bound = Expr::from(Matrix::scalar(1.0 - self.mission.spare()));
        self.mission.final_covariances.iter().for_each(|goal| self.bound_covariance(goal, &bound));
    }

    pub fn minimize_final_covariances(&mut self) {
        let factor = self.problem.scalar();
        self.mission.final_covariances.iter().for_each(|goal| self.bound_covariance(goal, &factor));
        self.problem.minimize(factor);
        self.add_ridge(RIDGE, RIDGE);
    }

    /// F Fᵀ ⪯ factor · I, as a sum over groups of F's columns, which keeps each matrix inequality small.
    fn bound_covariance(&mut self, goal: &FinalCovariance, factor: &Expr) {
        let whitened = &goal.rows * &self.factors[self.mission.steps];
        let (size, columns) = whitened.shape();
        let mut left = factor.times_identity(size);
        for first in (0..columns).step_by(size) {
            let (group, share) =
                (whitened.block(0..size, first..columns.min(first + size)).t(), self.problem.symmetric(size));
            self.problem.require_dominates(share.clone(), &[(group.clone(), Expr::identity(group.rows()))]);
            left = left - share;
        }
        self.problem.require_semidefinite(left);
    }

    pub fn keep_rows(&mut self) {
        self.bound_rows(&Matrix::scalar(0.0).into());
    }

    pub fn minimize_shortfall(&mut self) {
        let slack = self.problem.scalar();
        self.bound_rows(&slack);
        self.problem.require_nonnegative(slack.clone());
        self.problem.minimize(slack);
        self.add_ridge(RIDGE, RIDGE);
    }

    fn bound_rows(&mut self, slack: &Expr) {
        for (step, stage) in self.path.stages.iter().enumerate() {
            for row in &stage.rows {
                let clearance =
                    Matrix::scalar(self.mission.clearance(row, &self.path.means[step], &self.units()));
                self.bound_row(step, row, slack * row.unit(&self.units()) - clearance);
            }
        }
    }

    /// The row's excess is at most `bound`.
    fn bound_row(&mut self, step: usize, row: &Row, bound: Expr) {
        let per_unit = row.unit(&self.units()).recip();
        let margin = (bound - &row.slope * &self.means[step] - Matrix::scalar(row.offset)) * per_unit;
        let spread =
            (&row.slope * (row.margin * (1.0 + self.mission.spare()) * per_unit) * &self.factors[step]).t();
        if spread.is_constant() {
            self.problem.require_nonnegative(margin - Matrix::scalar(spread.constant().norm()));
        } else {
            self.problem.require_norm_at_most(spread, margin);
        }
    }

    pub fn minimize_cost(&mut self) -> Option<()> {
        let (path, units) = (self.path, self.units());
        let quantile_unit = greatest(path.branches.iter().map(|branch| branch.unit(&units)).chain([0.0]));
        let (mut means, mut spreads) = (quantile_unit, 0.0);
        for (stage, mean) in path.stages.iter().zip(&path.means) {
            means += stage.cost.weight.scaled(&units, &units).trace()
                + stage.cost.slope_at(mean).scaled(&units, &[2.0]).norm();
            spreads += stage.cost.spread.scaled(&self.deviations, &self.deviations).trace();
        }
        let [per_mean, per_spread] = objective_scales(means, spreads);
        for (step, stage) in path.stages.iter().enumerate() {
            stage.cost.charge_move(&mut self.problem, &path.means[step], &self.means[step], per_mean)?;
            self.problem
                .minimize_squares(stage.cost.spread.root()?.t() * per_spread.sqrt() * &self.factors[step]);
        }
        if let Some(nominal) =
            path.branches.iter().map(|branch| branch.mean(&path.means[self.mission.steps])).reduce(f64::max)
        {
            let rise = self.problem.scalar() * quantile_unit;
            path.branches.iter().for_each(|branch| {
                self.bound_row(self.mission.steps, branch, &rise + Matrix::scalar(nominal))
            });
            self.problem.minimize(rise * per_mean);
        }
        self.add_ridge(RIDGE, RIDGE * if spreads > 0.0 { spreads * per_spread } else { 1.0 });
        Some(())
    }

    fn add_ridge(&mut self, on_means: f64, on_factors: f64) {
        let mission = self.mission;
        let per_unit = mission.input(&Matrix::diagonal(&reciprocals(&self.deviations)));
        let per_unit = per_unit * (mission.steps as f64).sqrt().recip();
        for step in 0..mission.steps {
            self.problem.minimize_squares(
                &per_unit * (on_means.sqrt() / self.reach) * (&self.means[step] - &self.path.means[step]),
            );
            self.problem.minimize_squares(&per_unit * on_factors.sqrt() * &self.factors[step]);
        }
    }

    /// Whether only the ridge has stopped the inputs.
    pub fn is_runaway(&self, plan: &Plan) -> bool {
        let per_unit = reciprocals(&self.units());
        plan.moments
            .iter()
            .zip(&self.path.means)
            .any(|(new, old)| (&new.mean - old).scaled(&per_unit, &[1.0]).largest() > 1e-3 / RIDGE)
    }

    pub fn solve(&self) -> std::result::Result<Plan, Failure> {
        let (solution, path) = (self.problem.solve()?, self.path);
        let factors: Vec<Matrix> = self.factors.iter().map(|factor| solution.value(factor)).collect();
        let moments = |(mean, factor): (&Expr, &Matrix)| Moments {
            mean: solution.value(mean),
            covariance: factor * factor.t(),
        };
        let moments: Vec<Moments> = self.means.iter().zip(&factors).map(moments).collect();
        let quantile =
            path.branches.iter().map(|branch| branch.excess(&moments[self.mission.steps])).reduce(f64::max);
        let cost = path.stages.iter().zip(&moments).map(|(stage, now)| stage.cost.expected(now)).sum::<f64>()
            + quantile.unwrap_or(0.0);
        cost.is_finite()
            .then(|| Plan { moments, factors, pivots: path.pivots.clone(), quantile, cost })
            .ok_or(Failure::Numerical)
    }
}

impl Plan {
    pub fn inputs(&self, mission: &Mission) -> Vec<Matrix> {
        self.moments[..mission.steps].iter().map(|moments| mission.input(&moments.mean)).collect()
    }

    /// K, from all states' deviations to all inputs'. The states reveal the normal vector, entry by entry.
    pub fn gains(&self, mission: &Mission) -> Result<Matrix> {
        let (n, m, known) = (mission.states, mission.inputs, self.factors[mission.steps - 1].cols());
        let (mut states, mut inputs) =
            (Matrix::zeros(mission.steps * n, known), Matrix::zeros(mission.steps * m, known));
        for (step, factor) in self.factors[..mission.steps].iter().enumerate() {
            states.set_block(step * n, 0, &mission.state(factor));
            inputs.set_block(step * m, 0, &mission.input(factor));
        }
        let pivots = &self.pivots[..known];
        let transposed = states.t().select_columns(pivots).solve(&-inputs.t());
        let transposed =
            transposed.ok_or_else(|| ill_conditioned(&mission.task, "the equations of the gains"))?;
        Ok(transposed.t() * Matrix::identity((mission.steps + 1) * n).select_columns(pivots).t())
    }
}

/// A state's is that of two steps' pushes. An input's is what moves some state as far within two steps.
fn deviations(mission: &Mission, path: &Path) -> Vec<f64> {
    let mut deviations = vec![0.0_f64; mission.slots.len()];
    let mut effects = Vec::new();
    for (step, advance) in path.steps.iter().enumerate() {
        let spread = (advance * mission.lifted(&path.arriving(step))).beside(&path.arriving(step + 1));
        for (i, variance) in (&spread * spread.t()).diagonal_entries().into_iter().enumerate() {
            deviations[i] = deviations[i].max(variance.sqrt());
        }
        effects.extend([advance.clone(), advance * mission.lifted(advance)]);
    }
    // What nothing scatters is measured by how far it goes, or else by what the inputs do to it.
    let travel = |i: usize| greatest(path.means.iter().map(|z| (z[(i, 0)] - path.means[0][(i, 0)]).abs()));
    let is_certain = deviations.iter().all(|&deviation| deviation == 0.0);
    for j in mission.states..deviations.len() {
        let size = |i: usize| if is_certain { travel(i) } else { deviations[i] };
        let sizes = effects
            .iter()
            .flat_map(|effect| (0..mission.states).map(move |i| size(i) / effect[(i, j)].abs()));
        deviations[j] =
            Some(least(sizes.filter(|&size| size > 0.0))).filter(|size| size.is_finite()).unwrap_or(1.0);
    }
    for i in 0..mission.states {
        let moved = greatest(
            effects.iter().map(|effect| effect.row_range(i..i + 1).scaled(&[1.0], &deviations).norm()),
        );
        deviations[i] = [deviations[i], moved, travel(i)].into_iter().find(|&size| size > 0.0).unwrap_or(1.0);
    }
    deviations
}

/// The longest way, in deviations, to a final mean, to the inside of a row, or to the bottom of a cost.
fn reach(mission: &Mission, path: &Path, deviations: &[f64]) -> f64 {
    let mut ways =
        vec![1.0, mission.misses(&(&path.means[mission.steps]).into(), deviations).constant().largest()];
    for (stage, mean) in path.stages.iter().zip(&path.means) {
        ways.extend(stage.rows.iter().map(|row| row.mean(mean) / row.unit(deviations)));
        ways.push(
            stage.cost.slope_at(mean).scaled(deviations, &[1.0]).norm()
                / stage.cost.weight.scaled(deviations, deviations).trace(),
        );
    }
    greatest(ways.into_iter().filter(|way| way.is_finite()))
}
