//! The step: which mean and covariance to plan from, and the estimate.

use ctl_numerics::Matrix;
use ctl_runtime::Status;

use super::errors::Errors;
use crate::Result;
use crate::front::model::Role;
use crate::program::{Builder, Condition, Program, Reply, Table, Vector};

/// The cost, the input's deviation, and the mean and the spread one step on.
pub struct Plan {
    pub cost: Vector,
    pub input: Vector,
    pub mean: Vector,
    pub spread: Vector,
}

/// A spread is the covariance that the planner carries from step to step, by columns.
pub trait Planner {
    fn first_spread(&self) -> Matrix;

    /// By step, if there is a filter.
    fn predictor_gains(&self) -> Option<Table>;

    /// The spread when the mean is put at the estimate.
    fn restarted(&self, builder: &mut Builder, spread: Vector) -> Vector;

    /// A vector that must be positive for a plan from this spread to count, if the solver does not see to that.
    fn admits(&self, _: &mut Builder, _: Vector) -> Option<Vector> {
        None
    }

    /// `deviation` is the estimate less the mean. It leaves the solver's status.
    fn plan(
        &self,
        builder: &mut Builder,
        mean: Vector,
        spread: Vector,
        deviation: Vector,
        is_repeated: bool,
    ) -> Plan;
}

pub fn build(errors: &Errors, planner: &dyn Planner, restarts: bool) -> Result<Program> {
    let (plant, (inputs, states)) = (errors.plant, errors.k.shape());
    let (mut builder, limits, identity) =
        (Builder::new(&plant.task), plant.input_limits()?, Matrix::identity(states));
    let zero = Matrix::zeros(states, 1);
    let estimate = match errors.filter {
        Some(_) => builder.memory("estimate", &plant.start().map_or(zero.clone(), |(mean, _)| mean)),
        None => plant.observed_state(&mut builder),
    };
    errors.filter.inspect(|_| builder.show_estimate(estimate, &plant.rest_state));
    let (has_plan, last_mean) =
        (builder.memory("has_plan", &Matrix::scalar(0.0)), builder.memory("planned_mean", &zero));
    let spread = builder.memory("spread", &planner.first_spread());

    // A candidate is its plan, stacked under a cost that is this large if there is none.
    let none = builder.constant("none", &[0.25 * plant.task.controller.precision.largest()]);
    let candidate = |builder: &mut Builder, mean: Vector, spread: Vector, is_restart: bool| {
        let deviation = builder.sum("off_plan", &[(identity.clone(), estimate), (-&identity, mean)]);
        let plan = planner.plan(builder, mean, spread, deviation, is_restart);
        let mut cost = builder.choose("cost", Condition::SolverSucceeded, plan.cost, none);
        if let Some(test) = planner.admits(builder, spread).filter(|_| is_restart) {
            cost = builder.choose("cost", Condition::Positive(test), cost, none);
        }
        builder.stack("candidate", &[cost, plan.input, plan.mean, plan.spread])
    };
    let mean = builder.choose("mean", Condition::Positive(has_plan), last_mean, estimate);
    let mut chosen = candidate(&mut builder, mean, spread, false);
    let cost = |builder: &Builder, sign: f64, plan: Vector| {
        (Matrix::identity(builder.size(plan)).row_range(0..1) * sign, plan)
    };
    if restarts {
        let restarted = planner.restarted(&mut builder, spread);
        let fresh = candidate(&mut builder, estimate, restarted, true);
        let loss = builder.sum("loss", &[cost(&builder, 1.0, fresh), cost(&builder, -1.0, chosen)]);
        chosen = builder.choose("chosen", Condition::Positive(loss), chosen, fresh);
    }
    let [steered, next_mean, next_spread] =
        [1..1 + inputs, 1 + inputs..1 + inputs + states, 1 + inputs + states..builder.size(chosen)]
            .map(|entries| builder.entries("part", chosen, entries));

    let apply = |builder: &mut Builder, deviation: Vector, status: Status| {
        let input = plant.real_input(builder, deviation);
        let input = limits.enforce(builder, input);
        if let Some((filter, gains)) = errors.filter.zip(planner.predictor_gains()) {
            let outputs = filter.sensors();
            let at_rest = &outputs.constant
                + &outputs.state * (&plant.rest_state - plant.task.operating(Role::is_state));
            let terms = [
                (Matrix::identity(at_rest.rows()).into(), Vector::OBSERVED),
                ((-&outputs.state).into(), estimate),
            ];
            let innovation = builder.affine("innovation", -at_rest, &terms);
            builder.report_innovation(&plant.task, innovation);
            let terms = [
                (plant.equation.a.clone().into(), estimate),
                (plant.equation.b.clone().into(), input),
                (gains, innovation),
            ];
            let next = builder.affine("next_estimate", -(&plant.equation.b * &plant.rest_input), &terms);
            builder.store(estimate, next);
            builder.predicts_with_input(estimate, plant.equation.b.clone());
        }
        let flag = builder.constant("flag", &[f64::from(status == Status::Optimal)]);
        builder.store(has_plan, flag);
        Reply::new(input, status)
    };
    let saving = builder.sum("saving", &[cost(&builder, -1.0, chosen), (Matrix::scalar(1.0), none)]);
    builder.when(Condition::Positive(saving), |builder| {
        builder.store(last_mean, next_mean);
        builder.predicts_with_input(last_mean, plant.equation.b.clone());
        builder.store(spread, next_spread);
        apply(builder, steered, Status::Optimal)
    });
    // Without a plan the terminal law applies, and the next step plans from its estimate.
    let restarted = planner.restarted(&mut builder, next_spread);
    builder.store(spread, restarted);
    let feedback = builder.linear("feedback", -&errors.k, estimate);
    let reply = apply(&mut builder, feedback, Status::Infeasible);
    builder.finish_with(reply)
}
