//! Estimates a plant's unknowns from a log.

pub mod estimate;
pub mod record;
