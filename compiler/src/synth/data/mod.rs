//! Methods that design from a log, or learn as they run.

pub mod bootstrap_lqg;
pub mod chaos_mpc;
pub mod data_output_lqr;
pub mod data_tube_mpc;
pub mod learning_lq;
mod output_goals;
pub mod stochastic_adp;
pub mod unknowns;
pub mod windows;
