//! The prediction that every predictive method condenses its horizon with.
//!
//! With u_k = feedforward_k − K_k x_k + T_k w_k, from the Riccati recursion and T_kᵀ curvature_k T_k = I, the cost is
//! ‖w‖² plus a constant. The predictions run through the stabilised plant, so a long horizon does no harm.

use ctl_numerics::Matrix;
use ctl_numerics::riccati::Equation;

/// What acts in one step. All but the gain are matrices on the plan's columns.
pub struct Policy {
    pub gain: Matrix,
    /// The input is this, less the gain times the state.
    pub offset: Matrix,
    /// What moves the state beside the input.
    pub forcing: Matrix,
}

/// Each is a matrix on the plan's columns.
pub struct Step {
    pub state: Matrix,
    pub input: Matrix,
    pub next: Matrix,
}

/// One step after another, since a long delay line makes each large.
pub fn predict(
    equation: &Equation,
    first: Matrix,
    policies: impl Iterator<Item = Policy>,
) -> impl Iterator<Item = Step> {
    /// Above this many states, a plant's zeros are worth skipping.
    const LARGE: usize = 64;
    let Equation { a, b, .. } = equation;
    let is_sparse =
        a.rows() > LARGE && a.as_slice().iter().filter(|&&entry| entry != 0.0).count() < 4 * a.rows();
    let transposed = a.t();
    policies.scan(first, move |state, Policy { gain, offset, forcing }| {
        let input = offset - gain * &*state;
        let free = if is_sparse { state.t().times_sparse(&transposed).t() } else { a * &*state };
        let next = free + b * &input + forcing;
        Some(Step { state: std::mem::replace(state, next.clone()), input, next })
    })
}

/// `block` at this column of a matrix of this width.
pub fn placed(block: &Matrix, column: usize, width: usize) -> Matrix {
    let mut wide = Matrix::zeros(block.rows(), width);
    wide.set_block(0, column, block);
    wide
}
