//! Methods for Markov-jump plants.

pub mod delay_jump_regulator;
pub mod hidden_mode_compensator;
pub mod jump_guard;
pub mod jump_lqr;
pub mod jump_plant;
pub mod multistep_jump_mpc;
pub mod online_sdp;
pub mod robust_jump_mpc;

pub use crate::problem::coupled;
