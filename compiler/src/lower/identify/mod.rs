//! Estimates a plant's unknowns from a log.

pub mod estimate;
pub mod lagged;
pub mod outputs;
pub mod record;
pub mod servo;
pub mod transitions;
