//! A Markov-jump plant in continuous time, whose mode also jumps while the input is held.

use ctl_numerics::Matrix;
use ctl_numerics::moments::{self, Flow};

use crate::Result;
use crate::front::model::{Placed, Task, overflow};

/// Of the second moments of the state and the held input, over one period.
pub fn held_flow(task: &Task, sample: Placed<f64>) -> Result<Flow> {
    let drift = |point| {
        let plant = task.dynamics(point)?;
        let both = plant.state.beside(&plant.input);
        Ok(both.above(&Matrix::zeros(plant.input.cols(), both.cols())))
    };
    let drifts = task.modes().iter().map(drift).collect::<Result<_>>()?;
    Flow::new(drifts, &task.plant.transitions(), sample.value).ok_or_else(|| overflow(sample.span))
}

/// Forms in the state, as forms in the state and so many inputs.
pub fn with_held_input(forms: &[Matrix], inputs: usize) -> Vec<Matrix> {
    forms.iter().map(|form| form.block_diagonal(&Matrix::zeros(inputs, inputs))).collect()
}

/// The second moments' growth in a period, if each sample sets u = −K_r x; NaN if it cannot be had.
/// `guide` is a weight of about the right size for each state.
pub fn held_moment_rate(flow: &Flow, gains: &[Matrix], guide: &Matrix) -> f64 {
    let resets: Vec<Matrix> = gains.iter().map(|k| Matrix::identity(k.cols()).above(&-k)).collect();
    let step = |forms: &[Matrix]| {
        let ahead = flow.expected(&with_held_input(forms, gains[0].rows()));
        resets.iter().zip(&ahead).map(|(reset, ahead)| reset.quad(ahead)).collect()
    };
    moments::radius_of(&step, &vec![guide.clone(); gains.len()]).unwrap_or(f64::NAN)
}
