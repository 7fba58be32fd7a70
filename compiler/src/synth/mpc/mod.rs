//! Predictive methods.

pub mod chance;
pub mod covariance_mpc;
mod departures;
mod economic;
mod equilibria;
pub mod guard;
pub mod horizon;
pub mod input_limits;
pub mod linear_mpc;
pub mod noise_floor;
pub mod nominal;
pub mod output_stochastic_mpc;
pub mod parametric;
pub mod prediction;
pub mod projection;
pub mod samples;
pub mod saturated_tube_mpc;
pub mod solver;
pub mod steady_state;
pub mod stochastic_tube_mpc;
pub mod telemetry;
pub mod terminal_set;
pub mod tube_plan;
