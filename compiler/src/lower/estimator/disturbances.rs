//! Under `track` with modes, optional readings or a hidden target, constant disturbances join the filter's state (Pannocchia and Rawlings, 2003).
//!
//! With as many of them as the readings can tell apart, the innovation vanishes at rest. So no gain has a say in where the
//! loop rests, and a lost reading does not move it.

use ctl_numerics::Matrix;
use ctl_numerics::moments::reachable;
use ctl_numerics::riccati::{Equation, Solution};

use super::model::input_entries;
use super::table::{GainTable, recurrent_law};
use super::{Estimation, Model};
use crate::Result;
use crate::problem::Map;
use crate::problem::unsolvable::ill_conditioned;

/// Beyond this rate, more noise on the disturbances makes their estimate no quicker.
const QUICKEST: f64 = 0.99;

pub struct Disturbances {
    /// How they enter the estimated states.
    pub entry: Matrix,
    /// For each mode, the share of each that lasts through a step. One that no later reading can tell dies away.
    lasting: Vec<Matrix>,
    /// The covariance of their steps, which is made up to give the estimate its rate.
    noise: Matrix,
}

impl Disturbances {
    /// `table` is the filter without them.
    pub fn new(estimation: &Estimation, table: &GainTable, rate: f64) -> Result<Self> {
        let Estimation { task, problem, models, .. } = estimation;
        let transitions = &problem.chain.transitions;
        let shares = recurrent_law(transitions).unwrap_or(vec![(models.len() as f64).recip(); models.len()]);
        let mean = |part: &dyn Fn(usize) -> Matrix| {
            Matrix::blend(shares.iter().copied().zip(&Vec::from_iter((0..models.len()).map(part))))
        };

        // 1. Where they act: at the inputs if the readings can tell that, else where the noise does, else anywhere. The
        // estimate of a hidden target is right only if they act where the plant's do, so there the declared ones come first.
        let drift = mean(&|i| models[i].dual.a.t().shifted(-1.0));
        let own = Matrix::identity(drift.rows()).column_range(0..problem.plant_states());
        let candidates = mean(&|i| models[i].dynamics.disturbance.clone())
            .beside(&mean(&|i| input_entries(problem, &problem.modes[i].nominal)))
            .beside(&mean(&|i| models[i].dual.q.clone()).semidefinite_cholesky())
            .beside(&own);
        let candidates = &own * own.t() * candidates;
        let all = sensors(models, 0..models.len());
        let entry = candidates.select_columns(&detectable(&drift, &candidates, &all));

        // 2. Which of them each mode can still learn of.
        let lasting = |mode: usize| {
            let left = sensors(models, reachable(transitions, mode));
            let kept = (left.rows() < all.rows()).then(|| detectable(&drift, &entry, &left));
            let share =
                |j: usize| if kept.as_ref().is_none_or(|kept| kept.contains(&j)) { 1.0 } else { 1.0 - rate };
            Matrix::diagonal(&Vec::from_iter((0..entry.cols()).map(share)))
        };
        let lasting = (0..models.len()).map(lasting).collect();

        // 3. A random walk with steps of variance ρ²/(1 − ρ), seen with unit information, has a filter with a pole at 1 − ρ.
        let noise = || {
            let error_loop = mean(&|i| models[i].dual.closed_loop(&table.solutions[i].k).t());
            let error = (-error_loop).shifted(1.0).solve(&entry)?;
            let information = |(model, solution): (&Model, &Solution)| {
                Some((model.dual.b.t() * &error).quad(&model.dual.curvature(&solution.p).inverse()?))
            };
            let each: Vec<Matrix> =
                models.iter().zip(&table.solutions).map(information).collect::<Option<_>>()?;
            let rate = rate.min(QUICKEST);
            Some(mean(&|i| each[i].clone()).inverse()?.symmetric() * (rate * rate / (1.0 - rate)))
        };
        let noise =
            noise().ok_or_else(|| ill_conditioned(task, "the equations of the disturbance estimate"))?;
        Ok(Self { entry, lasting, noise })
    }

    /// With the disturbances after the estimated states.
    pub fn joined_to(&self, models: &[Model]) -> Vec<Model> {
        let (states, count) = self.entry.shape();
        let widened = |map: &Map, slope: &Matrix| Map {
            state: Matrix::blocks(&[&[
                &map.state.column_range(0..states),
                slope,
                &map.state.column_range(states..map.state.cols()),
            ]]),
            ..map.clone()
        };
        let joined = |(Model { dynamics, sensors, noise, dual }, lasting): (&Model, &Matrix)| {
            let none = Matrix::zeros(count, sensors.rows());
            let dynamics = widened(&dynamics.above(&dynamics.zeros(count)), &self.entry.above(lasting));
            let dual = Equation {
                a: dynamics.state.column_range(0..states + count).t(),
                b: dual.b.above(&none),
                q: dual.q.block_diagonal(&self.noise),
                s: dual.s.above(&none),
                ..dual.clone()
            };
            Model { dynamics, sensors: widened(sensors, &none.t()), noise: noise.clone(), dual }
        };
        models.iter().zip(&self.lasting).map(joined).collect()
    }
}

/// The distinct rows of these modes' C.
fn sensors(models: &[Model], modes: impl IntoIterator<Item = usize>) -> Matrix {
    let none = Matrix::zeros(0, models[0].states());
    modes.into_iter().fold(none, |rows, mode| rows.above(&models[mode].dual.b.t())).distinct_rows()
}

/// As many of the `candidates` as can be told at rest, the first preferred: [A − I, E; C, 0] has independent columns.
fn detectable(drift: &Matrix, candidates: &Matrix, sensors: &Matrix) -> Vec<usize> {
    let mut chosen = Vec::new();
    for j in (0..candidates.cols()).filter(|&j| !candidates.column_range(j..j + 1).is_zero()) {
        if chosen.len() == sensors.rows() {
            break;
        }
        chosen.push(j);
        let unread = Matrix::zeros(sensors.rows(), chosen.len());
        let at_rest = Matrix::blocks(&[&[drift, &candidates.select_columns(&chosen)], &[sensors, &unread]]);
        if at_rest.rank() < at_rest.cols() {
            chosen.pop();
        }
    }
    chosen
}
