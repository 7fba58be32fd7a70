//! The horizon's QP as a nearest-point problem.
//!
//! With u_k = feedforward_k − K_k x_k + T_k w_k, from the Riccati recursion and T_kᵀ curvature_k T_k = I, the cost is
//! ‖w‖² plus a constant. The predictions run through the stabilised plant, so a long horizon does no harm.

use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::Limit;

use crate::Result;
use crate::methods::parts::polytope::whitener;
use crate::methods::parts::regulator::{Regulator, Stage, needs_input_weight};
use crate::model::{LinearLimit, Role};

pub struct Condensed {
    pub variables: usize,
    /// In the order of their steps; their parameter is the state's deviation.
    pub rows: Vec<Limit>,
    /// T₀
    pub first_input: Matrix,
}

impl Condensed {
    pub fn new(regulator: &Regulator, stages: &[Stage], limits: &[LinearLimit]) -> Result<Self> {
        let (a, b) = (&regulator.equation.a, &regulator.equation.b);
        let (states, inputs) = b.shape();
        let variables = stages.len() * inputs;
        // The cost's overall size has no bearing on the plan.
        let unit = stages[0].curvature.largest().recip();
        let whiteners =
            stages.iter().map(|stage| whitener(&(&stage.curvature * unit))).collect::<Option<Vec<_>>>();
        let whiteners = whiteners.ok_or_else(|| needs_input_weight(&regulator.cost))?;
        let centre =
            regulator.task.operating(Role::is_state).above(&regulator.task.operating(Role::is_input));

        // Each signal is a matrix over (w, x₀, 1).
        let width = variables + states + 1;
        let placed = |block: &Matrix, column: usize| {
            let mut wide = Matrix::zeros(block.rows(), width);
            wide.set_block(0, column, block);
            wide
        };
        let mut state = placed(&Matrix::identity(states), variables);
        let mut rows = Vec::new();
        for (step, (stage, whitener)) in stages.iter().zip(&whiteners).enumerate() {
            let input =
                placed(whitener, step * inputs) + placed(&stage.feedforward, width - 1) - &stage.k * &state;
            let next = a * &state + b * &input + placed(&regulator.drift, width - 1);
            for (with_input, signals) in [(true, state.above(&input)), (false, next.above(&input))] {
                let signals = signals + placed(&centre, width - 1);
                let sizes = signals.map(f64::abs);
                let now = limits.iter().filter(|limit| limit.has_input() == with_input);
                rows.extend(now.map(|limit| row(limit, &signals, &sizes, variables)));
            }
            state = next;
        }
        Ok(Self { variables, rows, first_input: whiteners[0].clone() })
    }
}

fn row(limit: &LinearLimit, signals: &Matrix, sizes: &Matrix, variables: usize) -> Limit {
    let weights = Matrix::from_rows(&[&limit.row]);
    let (values, sizes) = (&weights * signals, weights.map(f64::abs) * sizes);
    // What is left of a cancellation must not pass for an input's influence.
    let clean = |(&value, &size): (&f64, &f64)| if value.abs() <= 1e-14 * size { 0.0 } else { value };
    let mut normal: Vec<f64> = values.as_slice().iter().zip(sizes.as_slice()).map(clean).collect();
    let constant = normal.pop().unwrap_or(0.0);
    Limit {
        shift: normal.split_off(variables),
        normal,
        lower: limit.lower - constant,
        upper: limit.upper - constant,
        give: if limit.has_state() { limit.size() } else { 0.0 },
        softness: 0.0,
    }
}
