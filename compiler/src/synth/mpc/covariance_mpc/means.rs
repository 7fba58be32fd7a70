//! The means of a plan, as matrices on its unknowns and then on the features: the first mean and the preview.

use ctl_numerics::{Matrix, reciprocals};

use super::Ending;
use crate::Result;
use crate::synth::mpc::chance::ChancePlant;
use crate::synth::mpc::prediction::{Policy, predict};

pub struct Means {
    pub unknowns: usize,
    /// (x, u) at each step to N − 1, and x at N.
    pub steps: Vec<Matrix>,
    pub end: Matrix,
    /// From the first mean and the preview to the features.
    pub per_unit: Matrix,
}

impl Means {
    pub fn new(plant: &ChancePlant, ending: &Ending, state_units: &[f64]) -> Result<Self> {
        let (task, equation, (states, inputs)) = (&plant.task, &plant.equation, plant.equation.b.shape());
        let per_state = Matrix::diagonal(&reciprocals(state_units));
        let forcing = &plant.regulator.problem().plant().dynamics.exogenous;
        let previewed = plant.regulator.problem().exogenous.previewed();
        let reach = Some((&per_state * forcing).largest()).filter(|&reach| reach > 0.0).unwrap_or(1.0);
        let unknowns = plant.horizon * inputs;
        let all = Matrix::identity(unknowns + states + previewed);
        let policy = |step: usize| {
            let places: Vec<usize> =
                task.exogenous_places(step).iter().map(|place| unknowns + states + place).collect();
            Policy {
                gain: ending.k.clone(),
                offset: plant.input_units() * all.row_range(step * inputs..(step + 1) * inputs),
                forcing: forcing * all.select_columns(&places).t() * reach.recip(),
            }
        };
        let mut end = Matrix::diagonal(state_units) * all.row_range(unknowns..unknowns + states);
        let mut steps = Vec::new();
        for step in predict(equation, end.clone(), (0..plant.horizon).map(policy)) {
            steps.push(step.state.above(&step.input));
            end = step.next;
        }
        // Where the terminal set has most of the rows, it pays to let only a few unknowns move the last mean.
        if ending.set.margins.len() > plant.horizon * plant.rows.len() {
            let idle = (&per_state * end.column_range(0..unknowns)).null_space();
            let basis =
                idle.t().null_space().beside(&idle).block_diagonal(&Matrix::identity(states + previewed));
            steps.iter_mut().chain([&mut end]).for_each(|signals| *signals = &*signals * &basis);
            end.set_block(0, unknowns - idle.cols(), &Matrix::zeros(states, idle.cols()));
        }
        Ok(Self {
            unknowns,
            steps,
            end,
            per_unit: per_state.block_diagonal(&(Matrix::identity(previewed) * reach)),
        })
    }

    /// The best unknowns without any limit, above the features, as a matrix on the features.
    pub fn free(&self, plant: &ChancePlant, ending: &Ending) -> Option<Matrix> {
        let cost = self
            .steps
            .iter()
            .fold(self.end.quad(&ending.p), |cost, step| cost + step.quad(plant.stage_weight()));
        let cost = cost.row_range(0..self.unknowns);
        let best =
            cost.column_range(0..self.unknowns).solve(&-cost.column_range(self.unknowns..cost.cols()))?;
        Some(best.above(&Matrix::identity(best.cols())))
    }
}
