//! The semidefinite program of one round, in the units of the last plan.
//!
//! The covariance of the estimate and the input is G Z Gᵀ, where Z ⪰ 0 is unknown and G = [T, 0; −KT, D].
//! T spans the directions in which the estimate can vary at all, so that some Z is definite.

use ctl_numerics::cone::{Expr, Failure, Problem, Solution};
use ctl_numerics::{Matrix, reciprocals};

use super::course::{Course, Plan, with_input};
use crate::certify::{greatest, least};
use crate::synth::steering::mission::{FinalCovariance, Moments, Row, objective_scales};

#[derive(Clone)]
pub struct Sdp<'c> {
    course: &'c Course<'c>,
    last: &'c Plan,
    problem: Problem,
    means: Vec<Expr>,
    spreads: Vec<Spread>,
    /// The size of a change in each entry of z's mean, and that of its deviation.
    units: Vec<f64>,
    deviations: Vec<f64>,
}

/// The covariance of z: G Z Gᵀ + known.
#[derive(Clone)]
struct Spread {
    g: Matrix,
    z: Expr,
    known: Matrix,
}

impl Spread {
    /// That of rows · z.
    fn of(&self, rows: &Matrix) -> Expr {
        let lifted = rows * &self.g;
        &lifted * &self.z * lifted.t() + rows.t().quad(&self.known)
    }
}

impl<'c> Sdp<'c> {
    /// With the plant's equations alone.
    pub fn new(course: &'c Course, last: &'c Plan) -> Option<Self> {
        let deviations = deviations(course, last);
        let reach = |i: usize| {
            let origin =
                if i < course.mission.states { &last.moments[0].mean } else { &course.stages[0].cost.origin };
            let moves = last.moments[..course.mission.steps + usize::from(i < course.mission.states)]
                .iter()
                .map(|now| (now.mean[(i, 0)] - origin[(i, 0)]).abs());
            Some(greatest(moves).max(deviations[i])).filter(|&reach| reach > 0.0).unwrap_or(1.0)
        };
        let units = (0..deviations.len()).map(reach).collect();
        let mut sdp = Self {
            course,
            last,
            problem: Problem::default(),
            means: Vec::new(),
            spreads: Vec::new(),
            units,
            deviations,
        };
        sdp.move_means();
        sdp.move_spreads()?;
        Some(sdp)
    }

    fn move_means(&mut self) {
        let mission = &self.course.mission;
        let per_unit = Matrix::diagonal(&reciprocals(&self.units[..mission.states]));
        let mut reached: Option<Expr> = None;
        for (step, Moments { mean, .. }) in self.last.moments.iter().enumerate() {
            let free = if step == 0 { mission.states } else { 0 }..if step == mission.steps {
                mission.states
            } else {
                self.units.len()
            };
            let change =
                Matrix::diagonal(&self.units).column_range(free.clone()) * self.problem.matrix(free.len(), 1);
            if let Some(reached) = reached {
                self.problem.require_zero(&per_unit * (change.block(0..mission.states, 0..1) - reached));
            }
            reached = self.course.motions.get(step).map(|motion| &motion.step * &change);
            self.means.push(change + mean);
        }
    }

    fn move_spreads(&mut self) -> Option<()> {
        let Course { mission, sensors, motions, .. } = self.course;
        let mut arriving = Spread {
            g: Matrix::zeros(mission.states, 0),
            z: Expr::identity(0),
            known: self.last.estimates[0].clone(),
        };
        for (step, motion) in motions.iter().enumerate() {
            let t = (&self.last.estimates[step] + &arriving.g * arriving.g.t() * 0.01).root()?;
            let rank = t.cols();
            let variance =
                |i: usize| self.last.moments[step].covariance[(i, i)].max((0.1 * self.deviations[i]).powi(2));
            let d: Vec<f64> = (mission.states..self.units.len()).map(|i| variance(i).sqrt()).collect();
            // With nothing to feed back, the input is certain.
            let own = Matrix::zeros(mission.states, mission.inputs)
                .above(&Matrix::diagonal(&d))
                .column_range(0..if rank > 0 { mission.inputs } else { 0 });
            let g = (with_input(&self.last.gains[step]) * &t).beside(&own);
            let z = self.problem.symmetric(g.cols());
            if rank > 0 {
                self.problem
                    .require_zero((z.block(0..rank, 0..rank) - arriving.of(&whitener(&t)?)).triangle());
                self.problem.require_semidefinite(z.clone());
            }
            arriving = Spread { g: &motion.step * &g, z: z.clone(), known: sensors[step + 1].news.clone() };
            self.spreads.push(Spread { g, z, known: mission.padded(&sensors[step].error) });
        }
        self.spreads.push(Spread {
            g: mission.lifted(&arriving.g),
            z: arriving.z,
            known: mission.padded(&sensors[mission.steps].predicted),
        });
        Some(())
    }

    /// Under the final conditions; and if there is a price for breaking them, under the rows.
    pub fn cheapest(&self, price: Option<f64>) -> Result<Plan, Failure> {
        let [means, spreads] = self.cost_sizes();
        // Without rows, nothing ties the means to the spreads, so each part is given its own unit.
        let scales = if price.is_some() {
            objective_scales(means, spreads)
        } else {
            [objective_scales(means, 0.0)[0], objective_scales(0.0, spreads)[1]]
        };
        self.clone().minimize_cost(scales, price)
    }

    /// The same, with the means held where they are.
    pub fn cheapest_spreads(mut self, price: f64) -> Result<Plan, Failure> {
        self.means = self.last.moments.iter().map(|moments| (&moments.mean).into()).collect();
        self.units.clone_from(&self.deviations);
        let scales = objective_scales(0.0, self.cost_sizes()[1]);
        self.minimize_cost(scales, Some(price))
    }

    /// With the final covariances at the least multiple of their bounds.
    pub fn narrowest(mut self) -> Result<Plan, Failure> {
        let factor = self.problem.scalar();
        for goal in &self.course.mission.final_covariances {
            self.problem
                .require_semidefinite(factor.times_identity(goal.rows.rows()) - self.final_covariance(goal));
        }
        self.problem.minimize(factor);
        self.solve()
    }

    /// The whitened final covariance.
    fn final_covariance(&self, goal: &FinalCovariance) -> Expr {
        self.spreads[self.course.mission.steps].of(&goal.rows)
    }

    fn meet_final_conditions(&mut self) {
        let mission = &self.course.mission;
        if !self.means[mission.steps].is_constant() {
            self.problem.require_zero(mission.misses(&self.means[mission.steps], &self.units));
        }
        for goal in &mission.final_covariances {
            let (covariance, bound) = (self.final_covariance(goal), Matrix::identity(goal.rows.rows()));
            match goal.is_exact {
                true => self.problem.require_zero((covariance - bound).triangle()),
                false => self.problem.require_semidefinite(-covariance + bound * (1.0 - mission.spare())),
            }
        }
    }

    fn cost_sizes(&self) -> [f64; 2] {
        let [means, spreads] = self.course.cost_sizes(self.last);
        // Feedback that is free so far would cost about this much.
        let unused = self
            .course
            .stages
            .iter()
            .map(|stage| stage.cost.spread.scaled(&self.deviations, &self.deviations).trace());
        [means, if spreads > 0.0 { spreads } else { unused.sum() }]
    }

    fn minimize_cost(mut self, scales: [f64; 2], price: Option<f64>) -> Result<Plan, Failure> {
        // With each step's cost near 1, so are the multipliers, however long the mission.
        let [per_mean, per_spread] = scales.map(|scale| scale * self.course.mission.steps as f64);
        self.meet_final_conditions();
        for (step, stage) in self.course.stages.iter().enumerate() {
            let Spread { g, z, .. } = &self.spreads[step];
            stage
                .cost
                .charge_move(&mut self.problem, &self.last.moments[step].mean, &self.means[step], per_mean)
                .ok_or(Failure::Numerical)?;
            self.problem.minimize((g.quad(&stage.cost.spread) * per_spread * z).trace());
        }
        price.inspect(|&price| self.keep_rows(price));
        self.solve()
    }

    /// Each row may be broken, at this price for each of its units.
    fn keep_rows(&mut self, price: f64) {
        for (step, stage) in self.course.stages.iter().enumerate() {
            for row in &stage.rows {
                let (slack, excess) = (self.problem.scalar(), self.excess(step, row));
                self.problem
                    .require_nonnegative(slack.above(&(&slack - excess * row.unit(&self.units).recip())));
                self.problem.minimize(slack * price);
            }
        }
    }

    /// An affine bound on the row's excess: for any d > 0, √s ≤ d/2 + s/(2d).
    fn excess(&self, step: usize, row: &Row) -> Expr {
        let (mission, now) = (&self.course.mission, &self.last.moments[step]);
        let (variance, margin) = (self.spreads[step].of(&row.slope), row.margin * (1.0 + mission.spare()));
        let mean = &row.slope * &self.means[step]
            + Matrix::scalar(row.offset + mission.clearance(row, &now.mean, &self.units));
        if variance.is_constant() || margin == 0.0 {
            return mean + variance.constant().map(|variance| margin * variance.max(0.0).sqrt());
        }
        // Any d from the back-off to the margin keeps the last plan within the bound; a larger one lets the variance grow.
        let usual = margin * row.unit(&self.deviations);
        let d =
            (margin * row.deviation(&now.covariance)).max(usual.min(-row.mean(&now.mean))).max(1e-4 * usual);
        mean + variance * (margin * margin / (2.0 * d)) + Matrix::scalar(d / 2.0)
    }

    /// The sum of the broken rows' excesses, each in its unit.
    pub fn violation(&self, plan: &Plan) -> f64 {
        let rows = self
            .course
            .stages
            .iter()
            .zip(&plan.moments)
            .flat_map(|(stage, now)| stage.rows.iter().map(move |row| (row, now)));
        rows.map(|(row, now)| greatest([row.excess(now), 0.0]) / row.unit(&self.units)).sum()
    }

    fn solve(&self) -> Result<Plan, Failure> {
        self.plan(&self.problem.solve()?).ok_or(Failure::Numerical)
    }

    /// K = −U S⁺
    fn plan(&self, solution: &Solution) -> Option<Plan> {
        let mission = &self.course.mission;
        let gain = |Spread { g, z, .. }: &Spread| {
            let (z, rank) = (solution.value(z), g.cols().saturating_sub(mission.inputs));
            if rank == 0 {
                return Some(Matrix::zeros(mission.inputs, mission.states));
            }
            let inverse = z
                .block(0..rank, 0..rank)
                .map_eigenvalues(|value, _| if value > 1e-10 { value.recip() } else { 0.0 })?;
            let response = g * Matrix::identity(rank).above(&(z.block(rank..z.rows(), 0..rank) * inverse));
            Some(-mission.input(&response) * whitener(&mission.state(&g.column_range(0..rank)))?)
        };
        let gains = self.spreads[..mission.steps].iter().map(gain).collect::<Option<_>>()?;
        let plan =
            self.course.plan(&self.means.iter().map(|mean| solution.value(mean)).collect::<Vec<_>>(), gains);
        self.course.cost(&plan.moments).is_finite().then_some(plan)
    }
}

/// X with X T = I: the pseudo-inverse, unless the states' units spoil that.
fn whitener(t: &Matrix) -> Option<Matrix> {
    if t.rows() == t.cols() {
        return t.inverse();
    }
    let is_inverse = |x: &Matrix| (x * t).shifted(-1.0).largest() < 1e-10;
    t.t().right_inverse().map(|x| x.t()).filter(is_inverse).or_else(|| t.left_inverse())
}

/// The usual deviation of each entry of z. An input's is at least what would tell on the states or on the cost.
fn deviations(course: &Course, plan: &Plan) -> Vec<f64> {
    let mission = &course.mission;
    let widest = |i: usize| greatest(plan.moments.iter().map(|now| now.covariance[(i, i)])).max(0.0).sqrt();
    let mut deviations: Vec<f64> = (0..mission.slots.len()).map(widest).collect();
    let [_, spreads] = course.cost_sizes(plan);
    for j in mission.states..deviations.len() {
        let on_states = course
            .motions
            .iter()
            .flat_map(|motion| (0..mission.states).map(|i| deviations[i] / motion.step[(i, j)].abs()));
        let on_cost = course.stages.iter().map(|stage| (spreads / stage.cost.spread[(j, j)]).sqrt());
        let telling =
            least(on_states.chain(on_cost).filter(|&size| size > 0.0)) / (mission.steps as f64).sqrt();
        deviations[j] = deviations[j].max(if telling.is_finite() { telling } else { 0.0 });
    }
    deviations
}
