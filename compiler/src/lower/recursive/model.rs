//! The plant from one call to the next, as a recursive filter sees it.

use ctl_numerics::Matrix;
use ctl_numerics::Time;
use ctl_numerics::riccati::Equation;

use crate::program::trace::{Linearised, Wire, numbers};

/// One step's signals.
pub struct Instant<'t> {
    /// A real value for each slot. Only those of the inputs, the chains and what else is given count.
    pub point: Vec<Wire<'t>>,
    /// These two are deviations from the operating point.
    pub state: Vec<Wire<'t>>,
    pub lines: Vec<Wire<'t>>,
    /// What is known of the noises that the readings may see.
    pub noise: Vec<Wire<'t>>,
}

/// The state is the plant's own, and then the delay lines of its past, in the order of a lowered problem's.
pub struct Layout {
    /// The real value of each state at the operating point.
    pub operating: Vec<f64>,
    /// The state at the start, from the plant's own.
    pub first_state: Matrix,
    /// The entries in the delay lines of inputs and measured disturbances, which need no estimate.
    pub lines: usize,
    /// How many noises the readings may see.
    pub noises: usize,
}

/// Slopes are in the state, and then in independent noises of unit variance. Those that the readings may see come first.
pub trait Model {
    fn layout(&self) -> &Layout;
    fn motion<'t>(&self, at: &Instant<'t>) -> Linearised<'t>;
    fn next_lines<'t>(&self, at: &Instant<'t>) -> Vec<Wire<'t>>;
    /// Their values are real ones.
    fn readings<'t>(&self, at: &Instant<'t>) -> Linearised<'t>;
}

/// The slopes of a linearisation that has only numbers.
pub fn slopes(linearised: &Linearised) -> Matrix {
    Matrix::from_rows(&Vec::from_iter(linearised.slopes.iter().map(|row| numbers(row))))
}

/// The regulator's equation for (Aᵀ, Cᵀ), weighted by the noise, from the slopes of the motion and of the readings.
pub fn dual(motion: &Matrix, readings: &Matrix) -> Equation {
    let states = motion.rows();
    let process = motion.column_range(states..motion.cols());
    let sensed = readings.column_range(states..readings.cols());
    Equation {
        time: Time::Discrete,
        a: motion.column_range(0..states).t(),
        b: readings.column_range(0..states).t(),
        q: &process * process.t(),
        s: process.column_range(0..sensed.cols()) * sensed.t(),
        r: &sensed * sensed.t(),
    }
}
