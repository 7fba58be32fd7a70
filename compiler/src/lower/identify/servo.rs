//! The step of an observer and a gain for an identified realisation, about a steady-state target.
//!
//! Under `track` the disturbance estimate is the low-passed innovation. In a steady state the model, with that added to its
//! outputs and through the observer's gain to its state, agrees with the plant.

use ctl_numerics::{Matrix, Time};

use crate::Result;
use crate::certify::{self, Claim};
use crate::front::model::Task;
use crate::lower::disturbance_estimate;
use crate::lower::feedback::observed_exogenous;
use crate::lower::target::{Target, cheapest_equilibrium};
use crate::problem::{Plant, Problem};
use crate::program::{Builder, Indices, Program, Vector};

pub struct Servo<'s> {
    pub task: &'s Task<'s>,
    pub problem: &'s Problem,
    pub k: &'s Matrix,
    /// From the innovation to the next estimate.
    pub l: &'s Matrix,
}

impl Servo<'_> {
    /// The share of an innovation that the disturbance estimate takes in at a step.
    pub fn rate(&self, offset_time: Option<f64>) -> f64 {
        disturbance_estimate::rate(self.task, self.problem, self.k, offset_time)
    }

    /// The input's gain on the forcing.
    pub fn feedforward(&self) -> Result<Matrix> {
        let mut plant = self.problem.plant().clone();
        let steady_state = match self.task.controller.aims.tracked.first() {
            None => cheapest_equilibrium(self.task, Time::Discrete, &plant)?,
            Some(goal) => {
                plant.dynamics.exogenous.set_block(0, self.problem.exogenous.measured(), self.l);
                Target::new(self.task, Time::Discrete, &plant, goal.span)?.cheapest
            }
        };
        Ok(self.k.beside(&Matrix::identity(self.k.rows())) * steady_state)
    }

    pub fn program(&self, rate: f64) -> Result<Program> {
        let Plant { dynamics, sensors, .. } = self.problem.plant();
        let measured = self.problem.exogenous.measured();
        let estimates = self.problem.exogenous.disturbance_estimates;
        let feedforward = self.feedforward()?;
        let mut builder = Builder::new(self.task);
        let (_, exogenous) = observed_exogenous(self.task, &mut builder);
        let estimate = builder.memory("estimate", &Matrix::zeros(self.k.cols(), 1));
        let innovation = builder.sum(
            "innovation",
            &[(self.task.exogenous_picker(false), Vector::OBSERVED), (-&sensors.state, estimate)],
        );
        let mut terms =
            vec![((-self.k).into(), estimate), (feedforward.column_range(1..1 + measured).into(), exogenous)];
        let bias = (estimates > 0).then(|| builder.memory("disturbance", &Matrix::zeros(estimates, 1)));
        terms.extend(
            bias.map(|bias| (feedforward.column_range(1 + measured..feedforward.cols()).into(), bias)),
        );
        let innovation = self.filled(&mut builder, innovation, bias);
        let input = builder.affine("input", feedforward.column_range(0..1), &terms);

        let terms = [
            (dynamics.state.clone(), estimate),
            (dynamics.input.clone(), input),
            (dynamics.exogenous.column_range(0..measured), exogenous),
            (self.l.clone(), innovation),
        ];
        let next = builder.sum("next_estimate", &terms);
        builder.store(estimate, next);
        builder.predicts_with_input(estimate, dynamics.input.clone());
        if let Some(bias) = bias {
            let identity = Matrix::identity(estimates);
            let terms = [(&identity * (1.0 - rate), bias), (identity * rate, innovation)];
            let next = builder.sum("next_disturbance", &terms);
            builder.store(bias, next);
        }
        builder.finish(input)
    }

    /// A missing reading's innovation is taken to be the usual one, so that the loop rests where it did.
    fn filled(&self, builder: &mut Builder, innovation: Vector, bias: Option<Vector>) -> Vector {
        let Some(bias) = bias.filter(|_| self.task.optional_readings().next().is_some()) else {
            return builder.where_read(self.task, innovation);
        };
        let identity = Matrix::identity(builder.size(bias));
        let surprise = builder.sum("surprise", &[(identity.clone(), innovation), (-&identity, bias)]);
        let surprise = builder.where_read(self.task, surprise);
        builder.sum("filled", &[(identity.clone(), surprise), (identity, bias)])
    }

    /// From the outputs and the memory to the input and the next memory.
    pub fn feedback(&self, program: &Program) -> Matrix {
        let response = program.response(Indices::default());
        let picker = self.task.exogenous_picker(false).t();
        &response * picker.block_diagonal(&Matrix::identity(response.cols() - picker.rows()))
    }

    pub fn closed_loop(&self, program: &Program) -> Matrix {
        let Plant { dynamics, sensors, .. } = self.problem.plant();
        certify::loop_around(&dynamics.state, &dynamics.input, &sensors.state, &self.feedback(program))
    }

    /// None without `track`. The causes are the exogenous inputs, with a disturbance on each output.
    pub fn offset_free(&self, program: &Program) -> Vec<Claim> {
        let Plant { dynamics, sensors, tracked, .. } = self.problem.plant();
        let (states, inputs) = dynamics.input.shape();
        let response = program.response(Indices::default());
        let memory = response.rows() - inputs;
        let causes = self.problem.exogenous.count();
        let all = Matrix::identity(states + memory + causes);
        let state = all.row_range(0..states);
        let cause = all.row_range(states + memory..all.rows());
        let observed = self.task.exogenous_picker(false).t()
            * (&sensors.state * &state + &sensors.exogenous * &cause)
            + self.task.exogenous_picker(true).t() * cause.row_range(0..self.problem.exogenous.measured());
        let reply = response * observed.above(&all.row_range(states..states + memory));
        let signals = state.above(&reply.row_range(0..inputs)).above(&cause);
        let step = (dynamics.state.beside(&dynamics.input).beside(&dynamics.exogenous) * &signals)
            .above(&reply.row_range(inputs..reply.rows()));
        let settled = (-step.column_range(0..step.rows()))
            .shifted(1.0)
            .solve(&step.column_range(step.rows()..step.cols()));
        let share = settled.map_or(f64::NAN, |settled| {
            let settled = signals * settled.above(&Matrix::identity(causes));
            let errors = tracked.state.beside(&tracked.input).beside(&tracked.exogenous);
            // The realisation's coordinates are arbitrary, so each entry is as inexact as the state is large.
            let lengths = ctl_numerics::regression::lengths(&settled.row_range(0..states));
            let sizes = Matrix::from_fn(settled.rows(), causes, |i, j| {
                if i < states { lengths[j] } else { settled[(i, j)].abs() }
            });
            certify::largest_share(&(&errors * &settled), &(errors.map(f64::abs) * sizes))
        });
        certify::no_tracked_error(self.task, share)
    }
}
