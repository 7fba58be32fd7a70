//! What several methods need.

pub mod feedback;
pub mod input_limits;
pub mod kalman;
pub mod polytope;
pub mod regulator;
pub mod unsolvable;
