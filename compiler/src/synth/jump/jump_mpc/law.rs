//! The law of each step and mode while no limit is active. A plan is a correction to it.

use ctl_numerics::Matrix;

use super::plant::JumpPlant;
use crate::Result;
use crate::certify::Claim;
use crate::problem::unsolvable::needs_input_weight;
use crate::synth::jump::coupled::{self, Search, Settled};
use crate::synth::jump::jump_lqr::equations;
use crate::synth::jump::jump_lqr::forcing::Forced;
use crate::tamper::tamper;

/// u = (steady + anticipation) · whole forcing − Kx. Under `track`, a target's law takes the place of `steady`.
pub struct Stage {
    pub p: Matrix,
    pub k: Matrix,
    /// The weight on a departure from this law.
    pub curvature: Matrix,
    /// The feedforward if this step's forcing lasted.
    pub steady: Matrix,
    /// What a preview adds to that.
    pub anticipation: Matrix,
}

pub struct Law {
    /// For each step and mode.
    pub stages: Vec<Vec<Stage>>,
    /// For each mode.
    pub terminal: Vec<Matrix>,
    pub optimality: Claim,
}

/// One step's P, K and feedforward on a lasting forcing, for each mode.
type Step = Vec<[Matrix; 3]>;

impl Law {
    pub fn new(plant: &JumpPlant) -> Result<Self> {
        let lowered = &plant.lowered;
        let forced = Forced::new(lowered)?;
        if lowered.task.controller.terminal.is_some() {
            let (stages, claim) = forced.backwards(plant.horizon)?;
            let steps = stages.into_iter().map(|modes| {
                modes
                    .into_iter()
                    .map(|stage| [stage.solution.p, stage.solution.k, stage.feedforward])
                    .collect()
            });
            let terminal = (0..lowered.problem.modes.len()).map(|mode| lowered.terminal_cost(mode).0);
            return Self::anticipating(plant, &forced, &Vec::from_iter(steps), terminal.collect(), claim);
        }
        let coupled = equations(lowered)?;
        let Settled { p, k, .. } = coupled::solve(&lowered.task, &coupled, Search::USUAL)?;
        let feedforward = match lowered.is_forced() {
            true => forced.stationary(&p, &k)?,
            false => vec![Matrix::zeros(lowered.problem.inputs(), 1); p.len()],
        };
        let mut checked = p.clone();
        tamper("Riccati", &mut checked);
        let claim = coupled.optimality(&checked, &k, lowered.task.controller.precision, Search::USUAL);
        let step: Step = (0..p.len()).map(|i| [p[i].clone(), k[i].clone(), feedforward[i].clone()]).collect();
        Self::anticipating(plant, &forced, &vec![step; plant.horizon], p, claim)
    }

    /// The optimal law is that for a preview's last value, plus a recursion on each earlier value's departure from it.
    fn anticipating(
        plant: &JumpPlant,
        forced: &Forced,
        steps: &[Step],
        terminal: Vec<Matrix>,
        optimality: Claim,
    ) -> Result<Self> {
        let problem = &plant.lowered.problem;
        let states = problem.states.len();
        let inputs = states..states + problem.inputs();
        let last = problem.exogenous.forcing_at(usize::MAX);
        let mut later = terminal.clone();
        let mut values = forced.action_values_of(&later);
        let mut slopes = vec![Matrix::zeros(states, last.cols()); later.len()];
        let mut stages = Vec::new();
        for (step, laws) in steps.iter().enumerate().rev() {
            let forcing = problem.exogenous.forcing_at(step);
            let departure = &forcing - &last;
            let mut now = Vec::new();
            let mut earlier_slopes = Vec::new();
            for (mode, ([p, k, feedforward], value)) in laws.iter().zip(&values).enumerate() {
                let own = value.block(0..inputs.end, inputs.end..value.cols()) * &departure;
                let pull = own + plant.means.expected_slope(mode, &slopes);
                let curvature = value.block(inputs.clone(), inputs.clone());
                let solved = curvature.solve(&pull.row_range(inputs.clone()));
                let solved = solved.ok_or_else(|| needs_input_weight(&problem.modes[mode].nominal.cost))?;
                earlier_slopes.push(Matrix::identity(states).beside(&-k.t()) * pull);
                now.push(Stage {
                    p: p.clone(),
                    k: k.clone(),
                    curvature,
                    steady: feedforward * &forcing,
                    anticipation: -solved - feedforward * &departure,
                });
            }
            if now.iter().map(|stage| &stage.p).ne(&later) {
                later = now.iter().map(|stage| stage.p.clone()).collect();
                values = forced.action_values_of(&later);
            }
            slopes = earlier_slopes;
            stages.push(now);
        }
        stages.reverse();
        Ok(Self { stages, terminal, optimality })
    }

    /// On the whole forcing, at a node of the tree from the mode `root`.
    pub fn feedforward(&self, plant: &JumpPlant, step: usize, mode: usize, root: usize) -> Matrix {
        let stage = &self.stages[step][mode];
        let steady = match plant.target(step, mode, root) {
            Some(target) => stage.k.beside(&Matrix::identity(stage.k.rows())) * target,
            None => stage.steady.clone(),
        };
        steady + &stage.anticipation
    }
}
