//! The plan that a QP has found, for the telemetry.

use ctl_numerics::Matrix;

use crate::front::model::Role;
use crate::lower::Lowered;
use crate::program::{Builder, MOST_NUMBERS, Quantity, Vector};

/// One step of a plan, on its own variables, the state and the whole forcing.
#[derive(Clone, PartialEq)]
pub struct Move {
    /// As a deviation.
    pub input: Matrix,
    pub next: Matrix,
}

impl Move {
    /// u = whitener · w − k x + feedforward, and x⁺ = slope · (x, u) + forced.
    pub fn new([whitener, k, feedforward]: [&Matrix; 3], [slope, forced]: [&Matrix; 2]) -> Self {
        let (inputs, states) = k.shape();
        let input = whitener.beside(&-k).beside(feedforward);
        let free = Matrix::zeros(states, inputs).beside(&slope.column_range(0..states)).beside(forced);
        Self { next: free + slope.column_range(states..states + inputs) * &input, input }
    }
}

/// `plan` gives the move at a step, from each mode that a plan may start in. If `is_solved`, the last QP has the variables.
pub fn report_plan(
    builder: &mut Builder,
    Lowered { task, problem, .. }: &Lowered,
    (plan, horizon): (&dyn Fn(usize, usize) -> Move, usize),
    (parameter, is_solved): (Vector, bool),
) {
    let (inputs, states, modes) = (problem.inputs(), problem.states.len(), problem.modes.len());
    let (one, width) = (inputs + states, inputs + 1 + problem.parameter_size());
    let numbers = modes * width * states;
    if numbers > MOST_NUMBERS {
        return;
    }
    let is_steady = |mode: usize| {
        let first = plan(mode, 0);
        (1..horizon).all(|step| plan(mode, step) == first)
    };
    let steps = if (0..modes).all(is_steady) { 1 } else { horizon };
    if steps * numbers > MOST_NUMBERS {
        return;
    }
    let paths =
        Vec::from_iter((0..modes).map(|mode| Vec::from_iter((0..steps).map(|step| plan(mode, step)))));

    let mut report = |quantity: Quantity, origin: Matrix, shown: fn(&Move) -> &Matrix| {
        let block = |own: &Move| {
            let mut shown = shown(own).row_range(0..origin.rows());
            shown.set_block(0, one, &(shown.column_range(one..one + 1) + &origin));
            shown.above(&own.next).t().as_slice().to_vec()
        };
        let blocks = |path: &Vec<Move>| Matrix::column(&Vec::from_iter(path.iter().flat_map(block)));
        let blocks = problem.chain.table(paths.iter().map(blocks).collect());
        builder.report_steps(quantity, origin.rows(), |builder| {
            let identity = Matrix::identity(width);
            let on_parameter =
                identity.column_range(inputs..one).beside(&identity.column_range(one + 1..width));
            let start = builder.affine(
                "signals",
                identity.column_range(one..one + 1),
                &[(on_parameter.into(), parameter)],
            );
            let variables = match is_solved {
                true => builder.solution(horizon * inputs),
                false => builder.constant("solution", &vec![0.0; horizon * inputs]),
            };
            builder.roll_out(&blocks, [start, variables], [inputs, states, origin.rows()])
        });
    };
    report(Quantity::PlannedInputs, problem.operating_input.clone(), |own| &own.input);
    report(Quantity::PlannedStates, task.operating(Role::is_state), |own| &own.next);
}
