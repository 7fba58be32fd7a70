//! Laws that no cost decides: the model's own, and those that place the poles.

pub mod given;
pub mod placement;
