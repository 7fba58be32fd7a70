//! x

pub mod estimator;
pub mod feedback;
pub mod identify;
pub mod target;
