//! How far the noise takes the plant from a plan, along one path of the tree, under each mode's gain.

use ctl_numerics::Matrix;
use ctl_numerics::random::normal_margin;

use super::METHOD;
use crate::Result;
use crate::front::model::{Chance, Demand, Role, Spread, Task};
use crate::lower::Lowered;
use crate::problem::Plant;
use crate::problem::refusals::refusal;
use crate::synth::mpc::chance::noise_has_law;

pub struct Noise {
    /// From a box with entries from −1 to 1, to the noises that are bounded.
    bounded: Matrix,
    /// Whether those are all that move the state.
    pub is_bounded: bool,
    is_normal: bool,
    /// Without a chance constraint, no covariance is needed.
    pub has_chances: bool,
    /// Behind a filter, for each mode: the covariance of the estimate's error.
    pub estimation: Vec<Matrix>,
}

/// The departure from the plan of a state, or of a state and an input.
#[derive(Clone)]
pub struct Error {
    /// It is this times a vector with entries from −1 to 1, but for the noises that have no bound.
    tube: Matrix,
    covariance: Matrix,
}

impl Noise {
    pub fn new(lowered: &Lowered) -> Result<Self> {
        let Lowered { task, problem, .. } = lowered;
        let has_chances = has_chances(task)?;
        let count = problem.plant().noise.rows();
        let plants = || problem.modes.iter().flat_map(|mode| mode.variants.iter().chain([&mode.nominal]));
        let acts = |entry: usize| {
            plants().any(|plant| !plant.dynamics.noise.column_range(entry..entry + 1).is_zero())
        };
        let mut half_widths = vec![0.0; count];
        let mut is_bounded = true;
        let mut is_normal = true;
        let mut start = 0;
        for (signal, noise) in task.plant.noises() {
            let own = start..start + signal.port.size;
            start = own.end;
            // Sampling mixes the noises, and white noise has no bound.
            if !(task.is_sampled() || task.has_filter() || own.clone().any(acts)) {
                continue;
            }
            is_normal &= task.is_sampled() || matches!(noise.spread, Spread::Normal);
            match noise.within.as_ref().filter(|_| !task.is_sampled()) {
                Some([lower, upper]) => {
                    for (i, mean) in noise.law.mean.iter().enumerate() {
                        half_widths[own.start + i] = (upper[i] - mean).max(mean - lower[i]);
                    }
                }
                None => is_bounded = false,
            }
        }
        let kept = Vec::from_iter((0..count).filter(|&i| half_widths[i] > 0.0));
        let bounded = Matrix::diagonal(&half_widths).select_columns(&kept);
        Ok(Self { bounded, is_bounded, is_normal, has_chances, estimation: Vec::new() })
    }

    /// Of one step.
    pub fn spread(&self, plant: &Plant) -> Matrix {
        &plant.dynamics.noise * &self.bounded
    }

    fn estimation(&self, mode: usize, states: usize) -> Matrix {
        let mut covariance = Matrix::zeros(states, states);
        self.estimation.get(mode).inspect(|own| covariance.set_block(0, 0, own));
        covariance
    }

    /// At the root.
    pub fn first_error(&self, mode: usize, states: usize) -> Error {
        let covariance = if self.has_chances { self.estimation(mode, states) } else { Matrix::zeros(0, 0) };
        Error { tube: Matrix::zeros(states, 0), covariance }
    }

    /// With that of the input under this gain. The feedback acts on all of the error but the estimate's own.
    pub fn with_input(&self, error: &Error, mode: usize, k: &Matrix) -> Error {
        let both = Matrix::identity(k.cols()).above(&-k);
        let mut covariance = Matrix::zeros(0, 0);
        if self.has_chances {
            let unseen = self.estimation(mode, k.cols());
            let none = Matrix::zeros(k.rows(), k.rows());
            covariance = both.t().quad(&(&error.covariance - &unseen)) + unseen.block_diagonal(&none);
        }
        Error { tube: both * &error.tube, covariance }
    }

    /// From that of the state and the input, on which the next state has this slope.
    pub fn next(&self, error: &Error, slope: &Matrix, plant: &Plant) -> Error {
        let mut covariance = Matrix::zeros(0, 0);
        if self.has_chances {
            covariance = slope.t().quad(&error.covariance) + plant.process_noise();
        }
        Error { tube: (slope * &error.tube).beside(&self.spread(plant)), covariance }
    }

    /// What the bounded noises can add to this row.
    pub fn worst(&self, error: &Error, row: &Matrix) -> f64 {
        (row * &error.tube).as_slice().iter().map(|effect| effect.abs()).sum()
    }

    /// What the noises add to it with no more than its share of the risk: exact for a normal law, and else by Cantelli's bound.
    pub fn backoff(&self, error: &Error, row: &Matrix, chance: Chance) -> f64 {
        let risk = chance.risk / chance.rows as f64;
        let deviations =
            if self.is_normal { normal_margin(risk).max(0.0) } else { ((1.0 - risk) / risk).sqrt() };
        let backoff = deviations * row.t().quad(&error.covariance)[(0, 0)].max(0.0).sqrt();
        if self.is_bounded && self.estimation.is_empty() {
            backoff.min(self.worst(error, row))
        } else {
            backoff
        }
    }
}

/// It is an error if the probability of one cannot be had.
fn has_chances(task: &Task) -> Result<bool> {
    let mut has_chances = false;
    for requirement in &task.controller.aims.requirements {
        let Demand::Chance { rows, .. } = &requirement.demand else { continue };
        let terms = task.tape(&Vec::from_iter(rows.iter().map(|row| row.excess)));
        if terms.reads(&task.plant.slots(Role::is_noise)).is_some() {
            let help = "write it on states and inputs, or on outputs without their noise";
            return Err(refusal(
                METHOD.name,
                requirement.span,
                "no chance constraint may contain a noise",
                help,
            ));
        }
        has_chances = true;
    }
    if has_chances && task.controller.aims.tracked.is_empty() {
        noise_has_law(task, METHOD.name)?;
    }
    Ok(has_chances)
}
