//! The Riccati recursion over the horizon, for a cost that need not determine the plan's last inputs.
//!
//! An input without a weight of its own has none at all at a step from which it cannot reach the cost in time. The law
//! leaves such a part of the input at zero, and a slight weight on it makes the QP strictly convex. The gains and the
//! cost-to-go stay exact.

use ctl_numerics::{Matrix, reciprocals};

use crate::Result;
use crate::synth::mpc::economic::Economy;
use crate::synth::riccati::regulator::{CostToGo, Regulator, Stage};

/// A curvature below this share of the input's usual one is rounding.
const FLAT: f64 = 1e-13;
/// The slight weight, as such a share, in f64 and in f32. It is far below the certificate's tolerance, and its root is far
/// above the rounding.
const SLIGHT: [f64; 2] = [1e-9, 1e-5];

/// Each step's law, and the terminal cost.
pub fn of(
    regulator: &mut Regulator,
    economy: Option<&Economy>,
    horizon: usize,
) -> Result<(Vec<Stage>, CostToGo)> {
    Ok(match (economy, regulator.task.controller.terminal.map(|_| regulator.terminal())) {
        (Some(economy), _) => (economy.stages(regulator, horizon)?, economy.terminal.clone()),
        (None, Some(given)) => (backwards(regulator, &given, horizon)?, given),
        (None, None) => {
            let law = regulator.stationary()?;
            (regulator.backwards(law.before.clone(), Some(&law), horizon)?, law.before)
        }
    })
}

/// From a terminal cost that the model gives.
fn backwards(regulator: &mut Regulator, terminal: &CostToGo, horizon: usize) -> Result<Vec<Stage>> {
    let equation = &regulator.equation;
    if equation.r.is_definite() {
        return regulator.backwards(terminal.clone(), None, horizon);
    }
    // The usual curvature is the first step's. To find it, that of inputs that are left to act in open loop will do.
    let steps = 0..equation.a.rows().min(horizon);
    let open_loop = steps.fold((*terminal.p).clone(), |p, _| &equation.q + equation.a.quad(&p));
    let usual = equation.curvature(&(open_loop + &*terminal.p));
    let stages = regularised(regulator, terminal, horizon, &usual)?;
    regularised(regulator, terminal, horizon, &stages[0].curvature)
}

fn regularised(
    regulator: &mut Regulator,
    terminal: &CostToGo,
    horizon: usize,
    usual: &Matrix,
) -> Result<Vec<Stage>> {
    let scales = usual.diagonal_scales();
    let units = reciprocals(&scales);
    let slight = regulator.task.controller.precision.pick(SLIGHT[0], SLIGHT[1]);
    let weight = regulator.equation.r.clone();
    let mut stages: Vec<Stage> = Vec::new();
    for step in (0..horizon).rev() {
        let after = stages.last().map_or(terminal, |stage| &stage.before);
        // The input that is applied must follow from the cost as it is written.
        let is_flat = |value: f64| step > 0 && value <= FLAT;
        let curvature = regulator.equation.curvature(&after.p).scaled(&units, &units);
        let extra = curvature.map_eigenvalues(|value, _| if is_flat(value) { slight } else { 0.0 });
        regulator.equation.r = &weight + extra.ok_or_else(|| regulator.diagnose())?.scaled(&scales, &scales);
        let stage = regulator.step_back(after, step);
        regulator.equation.r = weight.clone();
        stages.push(stage?);
    }
    stages.reverse();
    Ok(stages)
}
