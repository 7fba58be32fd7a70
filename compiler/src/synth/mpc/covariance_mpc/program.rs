//! The step: a plan from the measured state; or else one from the last plan's prediction; or else more of the last plan.

use ctl_numerics::Matrix;
use ctl_runtime::Status;

use super::Ending;
use super::policy::Policy;
use crate::Result;
use crate::lower::feedback::observed_exogenous;
use crate::program::{Builder, Condition, Program, Reply, Vector};
use crate::synth::mpc::chance::ChancePlant;

/// A plan, and where the plant stands in it.
#[derive(Clone, Copy)]
struct Course {
    /// Beyond its end it is zero.
    plan: Vector,
    mean: Vector,
    y: Vector,
    /// Of (x − mean, y).
    covariance: Vector,
}

pub fn build(plant: &ChancePlant, ending: &Ending, policy: &Policy) -> Result<Program> {
    let (task, a, b) = (&plant.task, &plant.equation.a, &plant.equation.b);
    let ((states, inputs), mut builder) = (b.shape(), Builder::new(task));
    let (identity, entry, joint) = (Matrix::identity(states), inputs * (states + 1) + 1, 4 * states * states);
    let (state, (ahead, given)) =
        (plant.observed_state(&mut builder), observed_exogenous(task, &mut builder));
    let forcing = plant.regulator.problem().plant().dynamics.exogenous.clone();
    // The memory of y lacks the present state.
    let sizes = [
        ("has_plan", 1),
        ("last_plan", plant.horizon * entry),
        ("planned_mean", states),
        ("y_less_state", states),
        ("covariance", joint),
    ];
    let [has_plan, last_plan, mean, y_less_state, covariance] =
        sizes.map(|(name, size)| builder.memory(name, &Matrix::zeros(size, 1)));
    builder.predicts_with_input(mean, b.clone());
    builder.predicts_with_input(y_less_state, -b);

    // The motion of (x − mean, y), by columns, from the first entry of a plan.
    let motion = |head: &Matrix| {
        let (gain, is_planned) = (
            Matrix::from_columns(inputs, states, head.as_slice()[inputs..entry - 1].to_vec()),
            head[(entry - 1, 0)],
        );
        Matrix::blocks(&[
            &[&(a + b * &ending.k * (is_planned - 1.0)), &(b * gain)],
            &[&(a * 0.0), &(a * is_planned)],
        ])
    };
    let as_map = |of: &dyn Fn(&Matrix) -> Matrix| {
        let at = |head: Matrix| Matrix::column(of(&head).as_slice());
        let offset = at(Matrix::zeros(entry, 1));
        let columns: Vec<_> = (0..entry)
            .map(|j| (at(Matrix::identity(entry).column_range(j..j + 1)) - &offset).t().row(0))
            .collect();
        (offset, Matrix::from_rows(&columns).t())
    };
    let motions = [as_map(&motion), as_map(&|head| motion(head).t())];

    let follow = |builder: &mut Builder, course: Course, status: Status| {
        let head = builder.entries("head", course.plan, 0..entry);
        let [planned, gain, is_planned] = [0..inputs, inputs..entry - 1, entry - 1..entry]
            .map(|entries| builder.entries("part", head, entries));
        let is_beyond =
            builder.affine("is_beyond", Matrix::scalar(1.0), &[(Matrix::scalar(-1.0).into(), is_planned)]);
        let [mean_input, input] = [course.mean, state].map(|state| {
            let beyond = builder.outer("beyond", state, is_beyond);
            builder.sum("steered", &[(Matrix::identity(inputs), planned), (-&ending.k, beyond)])
        });
        let feedback = builder.product("feedback", gain, inputs, course.y);
        let input = builder.sum("steered", &[input, feedback].map(|part| (Matrix::identity(inputs), part)));

        let [motion, transposed] =
            motions.clone().map(|(offset, slope)| builder.affine("motion", offset, &[(slope.into(), head)]));
        let moved = builder.product("moved", motion, 2 * states, course.covariance);
        let moved = builder.product("moved", moved, 2 * states, transposed);
        let noise = Matrix::column(identity.beside(&identity).quad(&plant.w).as_slice());
        let (kept, rest) = (
            builder.outer("kept", course.y, is_planned),
            builder.entries("rest", course.plan, entry..plant.horizon * entry),
        );
        let beyond = builder.constant("beyond", &vec![0.0; entry]);
        let updates = [
            (has_plan, builder.constant("one", &[1.0])),
            (last_plan, builder.stack("later", &[rest, beyond])),
            (
                mean,
                builder.sum(
                    "next_mean",
                    &[(a.clone(), course.mean), (b.clone(), mean_input), (forcing.clone(), given)],
                ),
            ),
            (
                y_less_state,
                builder.sum("next_y", &[(a.clone(), kept), (-a, state), (-b, input), (-&forcing, given)]),
            ),
            (
                covariance,
                builder.affine("next_covariance", noise, &[(Matrix::identity(joint).into(), moved)]),
            ),
        ];
        updates.into_iter().for_each(|(memory, value)| builder.store(memory, value));
        Reply::new(plant.real_input(builder, input), status)
    };

    let afresh = |builder: &mut Builder, plan: Vector| {
        let [y, covariance] = [states, joint].map(|size| builder.constant("none", &vec![0.0; size]));
        follow(builder, Course { plan, mean: state, y, covariance }, Status::Optimal)
    };
    let features = policy.mean_features(&mut builder, state, ahead);
    if let Some([plan, slacks]) = policy.free.as_ref().map(|free| free.at(&mut builder, features)) {
        builder.when(Condition::Positive(slacks), |builder| afresh(builder, plan));
    }
    let plan = policy.plan_from_state(&mut builder, features);
    builder.when(Condition::SolverSucceeded, |builder| afresh(builder, plan));
    builder.when(Condition::Within(has_plan, 0.0), |builder| {
        Reply::new(
            builder.affine("input", plant.rest_input.clone(), &[((-&ending.k).into(), state)]),
            Status::Infeasible,
        )
    });
    let (first, both) = (identity.beside(&(&identity * 0.0)), identity.above(&identity));
    let predicted = builder.linear("predicted", first.kron(&first), covariance);
    let plan = policy.plan_from_prediction(&mut builder, mean, predicted, ahead);
    builder.when(Condition::SolverSucceeded, |builder| {
        let (y, covariance) = (
            builder.sum("y", &[(identity.clone(), state), (-&identity, mean)]),
            builder.linear("twice", both.kron(&both), predicted),
        );
        follow(builder, Course { plan, mean, y, covariance }, Status::Fallback)
    });
    let y = builder.sum("y", &[state, y_less_state].map(|part| (identity.clone(), part)));
    let reply = follow(&mut builder, Course { plan: last_plan, mean, y, covariance }, Status::Fallback);
    builder.finish_with(reply)
}
