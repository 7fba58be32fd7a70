//! Sizes by which limits in any units are compared.

use ctl_numerics::{Matrix, reciprocals};
use ctl_runtime::affine::dot;

use super::law::Law;
use super::plant::JumpPlant;
use crate::certify::{greatest, least};
use crate::front::model::LinearLimit;

/// The share of a limit's size that covers the rounding of a step, in f64 and in f32. The solver overlooks a twentieth of that.
const ROUNDING: [f64; 2] = [1e-9, 2e-5];

pub struct Scale {
    /// For each state and then each input: a change that costs as much as reaching the nearest limit.
    pub units: Vec<f64>,
    states: usize,
    /// The signals that limits are on, at the operating point.
    centre: Matrix,
    pub rounding: f64,
}

impl Scale {
    pub fn new(plant: &JumpPlant, law: &Law) -> Self {
        let problem = &plant.lowered.problem;
        let states = problem.states.len();
        let weights = law.stages[0].iter().map(|stage| stage.p.block_diagonal(&stage.curvature));
        let mut costs = weights.fold(vec![0.0_f64; states + problem.inputs()], |costs, weight| {
            costs
                .iter()
                .zip(weight.diagonal_entries())
                .map(|(cost, own)| cost.max(own.abs().sqrt()))
                .collect()
        });
        // A last input may cost nothing, and neither may a state that only a limit reads.
        for state in 0..states {
            costs[state] = problem.input_behind(state).map_or(costs[state], |input| costs[states + input]);
        }
        let links = problem.plant().dynamics.whole().map(f64::abs);
        for state in 0..states {
            let causes = (0..costs.len()).filter(|&j| j != state && costs[j] > 0.0);
            let moved = greatest(causes.map(|j| links[(state, j)] / costs[j]).chain([0.0]));
            costs[state] =
                [costs[state], moved.recip()].into_iter().find(|cost| cost.is_normal()).unwrap_or(1.0);
        }
        let mut scale = Self {
            units: reciprocals(&costs),
            states,
            centre: problem.operating_known().above(&problem.operating_input),
            rounding: plant.lowered.task.controller.precision.pick(ROUNDING[0], ROUNDING[1]),
        };
        let reaches =
            plant.limits.iter().flatten().map(|limit| scale.own_distance(limit) / scale.slope(limit));
        let reach = Some(least(reaches.filter(|reach| reach.is_normal()))).filter(|reach| reach.is_finite());
        scale.units.iter_mut().for_each(|unit| *unit *= reach.unwrap_or(1.0));
        scale
    }

    /// The limit's row on the state and the input.
    pub fn on_signals(&self, limit: &LinearLimit) -> Matrix {
        Matrix::from_rows(&[[&limit.row[..self.states], limit.on_inputs()].concat()])
    }

    /// The limit's value at the operating point.
    pub fn at_rest(&self, limit: &LinearLimit) -> f64 {
        dot(&limit.row, self.centre.as_slice())
    }

    fn slope(&self, limit: &LinearLimit) -> f64 {
        self.on_signals(limit).scaled(&[1.0], &self.units).norm()
    }

    fn own_distance(&self, limit: &LinearLimit) -> f64 {
        let bounds = [limit.lower, limit.upper].into_iter().filter(|bound| bound.is_finite());
        greatest(bounds.map(|bound| (bound - self.at_rest(limit)).abs()))
    }

    /// From the operating point to the further bound; or if it lies on its only one, what a unit of the signals moves it by.
    pub fn distance(&self, limit: &LinearLimit) -> f64 {
        [self.own_distance(limit), self.slope(limit)].into_iter().find(|size| size.is_normal()).unwrap_or(1.0)
    }

    /// That of its real values, which decides their rounding.
    pub fn size(&self, limit: &LinearLimit) -> f64 {
        self.distance(limit) + self.at_rest(limit).abs()
    }
}
