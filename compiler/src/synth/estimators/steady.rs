//! The steady Kalman filter as an estimator.

use ctl_numerics::{Matrix, Time};

use super::consistency::Trial;
use super::{applied_inputs, assumptions};
use crate::Result;
use crate::certify::{self, LATER};
use crate::front::model::{Role, Task};
use crate::lower::estimator::Filter;
use crate::lower::feedback::observed_exogenous;
use crate::problem::Problem;
use crate::program::{Belief, Builder, Covariance, Program, Quantity, Table, Vector};
use crate::synth::{Design, Figure};

pub fn design(task: &Task, problem: &Problem, filter: &Filter) -> Result<Design> {
    let program = program(task, problem, filter)?;
    let mut results = Figure::of_filter(task, filter);
    results.extend(filter.poles().map(|poles| ("poles", Figure::poles(&poles))));

    // The plant does not see the estimate, so the error moves as the step's own memory does.
    let response = program.response(LATER);
    let states = problem.responding_states();
    let (first_row, first_column) = (program.safe_input.len(), program.vectors[Vector::OBSERVED.0].size);
    let error_loop = response.block(first_row..first_row + states, first_column..first_column + states);
    let mut claims = filter.claims();
    claims.push(certify::stability("the estimate's error is stable", Time::Discrete, &[error_loop]));
    claims.extend(assumptions(task));
    claims.extend(certify::assumptions(task));

    // Nothing but the simulation shows that the step predicts with the plant's own matrices.
    let trial = Trial::open_loop(task, filter.dual(), &problem.plant().dynamics.input);
    let is_exact = task.curved_term().is_none();
    let mut design = Design { results, claims, warnings: Vec::new(), program: None };
    Trial { is_exact, is_cautious: true, ..trial }.judge(task, &program, &mut design)?;
    Ok(Design { program: Some(program), ..design })
}

/// Its memory is the next prediction and the delay lines, but for the part of the input that the next call is told.
fn program(task: &Task, problem: &Problem, filter: &Filter) -> Result<Program> {
    let (dynamics, sensors) = (&problem.plant().dynamics, &problem.plant().sensors);
    let size = problem.augmented_states();
    let padded = |rows: &Matrix| rows.above(&Matrix::zeros(size - rows.rows(), rows.cols()));
    let identity = |size: usize| Table::from(Matrix::identity(size));
    let declared = task.plant.declared_entries(Role::is_state).len();
    let operating = task.operating(Role::is_state).row_range(0..declared);

    let mut builder = Builder::new(task);
    builder.set_safe_input((&operating + filter.prior().row_range(0..declared)).as_slice());
    let memory = builder.memory("prediction", &padded(filter.prior()));
    let has_started = builder.memory("has_started", &Matrix::scalar(0.0));
    let (_, exogenous) = observed_exogenous(task, &mut builder);
    let input = applied_inputs(task, &mut builder);
    let input =
        builder.affine("deviation", -&problem.operating_input, &[(identity(problem.inputs()), input)]);
    let acted = builder.mask("later_input", input, has_started, problem.inputs());
    // The first estimate already allows for the input before the first call, but a delay line still takes that in.
    let on_states = padded(&dynamics.input.row_range(0..problem.responding_states()));
    let on_lines = &dynamics.input - &on_states;
    let prior =
        builder.sum("prior", &[(Matrix::identity(size), memory), (on_states, acted), (on_lines, input)]);

    let terms = [
        (task.exogenous_picker(false), Vector::OBSERVED),
        (-&sensors.state, prior),
        (-&sensors.input, input),
        (-&sensors.exogenous, exogenous),
    ];
    let innovation =
        builder.affine("innovation", -&sensors.constant, &terms.map(|(slope, own)| (slope.into(), own)));
    let corrected = builder
        .sum("corrected_state", &[(Matrix::identity(size), prior), (padded(filter.gain()), innovation)]);
    let shown = Matrix::identity(size).row_range(0..declared);
    let estimate = builder.affine("estimate", operating, &[(shown.into(), corrected)]);

    let terms = [
        (dynamics.state.clone(), corrected),
        (padded(filter.foreseen()), innovation),
        (dynamics.exogenous.clone(), exogenous),
    ];
    let next = builder.affine(
        "next_prediction",
        dynamics.constant.clone(),
        &terms.map(|(slope, own)| (slope.into(), own)),
    );
    let one = builder.constant("one", &[1.0]);
    builder.store(memory, next);
    builder.store(has_started, one);
    builder.believe(Belief {
        estimate,
        innovation,
        covariance: Covariance::Steady(filter.error_covariances().remove(0)),
    });
    builder.hold_when_rejecting(estimate);

    let covariance = filter.error_covariances()[0].block(0..declared, 0..declared);
    let covariance = |builder: &mut Builder| builder.symmetric_constant(covariance.clone().into());
    let last = builder.held_input();
    builder.expose_estimate(last, &Matrix::zeros(declared, 1));
    builder.follows_estimate(memory, [Matrix::identity(size), dynamics.state.clone()], |_| has_started);
    builder.report(Quantity::Estimate, |_| estimate);
    builder.report_innovation(task, innovation);
    if !task.has_noiseless_transfer() {
        builder.expose_covariance(covariance);
        builder.report(Quantity::Covariance, covariance);
        filter.report_innovation_covariance(&mut builder);
    }
    builder.finish(estimate)
}
