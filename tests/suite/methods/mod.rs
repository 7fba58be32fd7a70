//! Each method against closed forms, second computations and its own simulation, on plants other than the cases'.

mod bootstrap_lqg;
mod chances;
mod chaos_mpc;
mod coordinates;
mod covariance_mpc;
mod covariance_steering;
mod data_output_lqr;
mod data_tube_mpc;
mod delay_jump_regulator;
mod field_steering;
mod games;
mod hidden_mode_compensator;
mod hinf;
mod idle_states;
mod iterative_lmi;
mod jump_lqr;
mod learned_units;
mod learning;
mod lipschitz_observer;
mod lqg;
mod lqr;
mod mixed_h2_hinf;
mod mpc;
mod mpc_extremes;
mod multistep_jump_mpc;
mod output_stochastic_mpc;
mod random_mpc;
mod random_tubes;
mod robust_jump_mpc;
mod sampling;
mod saturated_tube_mpc;
mod stochastic_tube_mpc;
mod tracking;
mod units;
mod warnings;

use crate::support::{model, recorded, simulated};
