//! What references, measured disturbances and constant terms add to the law, for ever or over a horizon.
//!
//! The cost-to-go of each mode is a form in the state and the forcing. Its part in the forcing alone has no bearing on the
//! law, and is left at zero.

use ctl_numerics::moments::Step;
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Matrix, Time};

use crate::certify::{self, Claim};
use crate::lower::Lowered;
use crate::problem::unsolvable::{ill_conditioned, needs_input_weight};
use crate::tamper::tamper;
use crate::{Result, capacity};

pub struct Forced<'f> {
    lowered: &'f Lowered<'f>,
    /// `None` in continuous time.
    step: Option<Step>,
    states: usize,
    inputs: usize,
}

/// One mode's law at one step: u = feedforward · forcing − Kx.
pub struct Stage {
    pub solution: Solution,
    pub feedforward: Matrix,
}

fn form(p: &Matrix, slope: &Matrix) -> Matrix {
    Matrix::blocks(&[&[p, slope], &[&slope.t(), &Matrix::zeros(slope.cols(), slope.cols())]])
}

impl<'f> Forced<'f> {
    pub fn new(lowered: &'f Lowered) -> Result<Self> {
        let problem = &lowered.problem;
        let step = (problem.time == Time::Discrete).then(|| lowered.step(true)).transpose()?;
        Ok(Self { lowered, step, states: problem.states.len(), inputs: problem.inputs() })
    }

    /// For each mode, the expected cost-to-go after a step, or its rate of change, as a form in the state, the input and the forcing.
    fn expected(&self, forms: &[Matrix]) -> Vec<Matrix> {
        if let Some(step) = &self.step {
            return step.expected(forms);
        }
        let problem = &self.lowered.problem;
        let all = Matrix::identity(forms[0].rows() + self.inputs);
        let kept = all.row_range(0..self.states).above(&all.row_range(self.states + self.inputs..all.rows()));
        let change = |(i, form): (usize, &Matrix)| {
            let dynamics = &problem.modes[i].nominal.dynamics;
            let drift = dynamics.state.beside(&dynamics.input).beside(&dynamics.forcing());
            let jumps = Matrix::blend(problem.chain.transitions.row(i).into_iter().zip(forms));
            (drift.t() * form.row_range(0..self.states) * &kept).symmetric() * 2.0 + kept.quad(&jumps)
        };
        forms.iter().enumerate().map(change).collect()
    }

    /// The same with the stage cost.
    fn action_values(&self, forms: &[Matrix]) -> Vec<Matrix> {
        let costs = self
            .lowered
            .problem
            .modes
            .iter()
            .map(|mode| form(&mode.nominal.cost.weight, &mode.nominal.cost.slope));
        self.expected(forms).into_iter().zip(costs).map(|(later, now)| later + now).collect()
    }

    /// Those for a cost-to-go without a slope.
    pub fn action_values_of(&self, p: &[Matrix]) -> Vec<Matrix> {
        let slope = Matrix::zeros(self.states, 1 + self.lowered.problem.exogenous.count());
        self.action_values(&Vec::from_iter(p.iter().map(|p| form(p, &slope))))
    }

    /// Such a form's slope in the state times the forcing, under u = −Kx.
    fn slope_under(&self, k: &Matrix, value: &Matrix) -> Matrix {
        let signals = self.states + self.inputs;
        Matrix::identity(self.states).beside(&-k.t()) * value.block(0..signals, signals..value.cols())
    }

    fn feedforward(&self, mode: usize, value: &Matrix) -> Result<Matrix> {
        let inputs = self.states..self.states + self.inputs;
        let curvature = value.block(inputs.clone(), inputs.clone());
        let solved = curvature
            .solve(&value.block(inputs.clone(), inputs.end..value.cols()))
            .filter(|_| curvature.is_definite());
        Ok(-solved.ok_or_else(|| needs_input_weight(&self.lowered.problem.modes[mode].nominal.cost))?)
    }

    /// Each mode's feedforward over an endless horizon. The slopes of the cost-to-go solve coupled linear equations.
    pub fn stationary(&self, p: &[Matrix], k: &[Matrix]) -> Result<Vec<Matrix>> {
        let task = &self.lowered.task;
        let unknowns = p.len() * self.states;
        capacity::TABLE.admit(unknowns * unknowns, task.span())?;
        let width = 1 + self.lowered.problem.exogenous.count();
        let forms = |share: f64, slopes: &Matrix| -> Vec<Matrix> {
            let own = |i: usize| slopes.row_range(i * self.states..(i + 1) * self.states);
            p.iter().enumerate().map(|(i, p)| form(&(p * share), &own(i))).collect()
        };
        let stacked = |values: Vec<Matrix>| {
            k.iter()
                .zip(&values)
                .fold(Matrix::zeros(0, width), |stack, (k, value)| stack.above(&self.slope_under(k, value)))
        };
        let response = |j: usize| {
            let unit = Matrix::from_fn(unknowns, width, |i, column| f64::from(i == j && column == 0));
            stacked(self.expected(&forms(0.0, &unit))).column_range(0..1).as_slice().to_vec()
        };
        let operator = Matrix::from_columns(unknowns, unknowns, (0..unknowns).flat_map(response).collect());
        let sources = stacked(self.action_values(&forms(1.0, &Matrix::zeros(unknowns, width))));
        let slopes = (-self.lowered.problem.time.drift(&operator)).solve(&sources);
        let slopes = slopes.ok_or_else(|| ill_conditioned(task, "the equations of the feedforward"))?;
        self.action_values(&forms(1.0, &slopes))
            .iter()
            .enumerate()
            .map(|(i, value)| self.feedforward(i, value))
            .collect()
    }

    /// The law of each step and mode of a mission, by the coupled Riccati recursion; and the claim that it solves that.
    pub fn backwards(&self, steps: usize) -> Result<(Vec<Vec<Stage>>, Claim)> {
        let Lowered { task, problem, .. } = self.lowered;
        let signals = 0..self.states + self.inputs;
        let both = Matrix::identity(signals.end);
        let terminal = |mode: usize| {
            let (p, slope) = self.lowered.terminal_cost(mode);
            form(&p, &slope)
        };
        let mut forms: Vec<Matrix> = (0..problem.modes.len()).map(terminal).collect();
        let units = problem.plant().equation(Time::Discrete).state_units();
        let mut stages = Vec::new();
        let mut residuals = Vec::new();
        for _ in 0..steps {
            let mut now = Vec::new();
            for (i, (later, value)) in
                self.expected(&forms).iter().zip(self.action_values(&forms)).enumerate()
            {
                // The expectation has already taken the step, so this equation only stacks the state and the input.
                let cost = &problem.modes[i].nominal.cost;
                let stacking = Equation {
                    a: both.column_range(0..self.states),
                    b: both.column_range(self.states..signals.end),
                    ..problem.modes[i].nominal.equation(Time::Discrete)
                };
                let later = later.block(signals.clone(), signals.clone());
                let mut solution = stacking.step_back(&later).ok_or_else(|| needs_input_weight(cost))?;
                forms[i] = form(&solution.p, &self.slope_under(&solution.k, &value));
                tamper("Riccati", [&mut solution.p]);
                residuals.push(certify::riccati_residual_in(
                    &units,
                    &stacking,
                    &solution,
                    &later,
                    task.controller.precision,
                ));
                now.push(Stage { solution, feedforward: self.feedforward(i, &value)? });
            }
            stages.push(now);
        }
        stages.reverse();
        Ok((stages, certify::riccati("K and P solve the coupled Riccati recursion", residuals)))
    }
}
