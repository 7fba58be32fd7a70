//! x

pub mod refusals;
pub mod unsolvable;
