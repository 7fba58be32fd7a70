//! The linear-quadratic regulator, alone and behind a Kalman filter.

pub mod lqg;
pub mod lqr;
pub mod regulator;
pub mod sampling;
pub mod stochastic_lqr;
