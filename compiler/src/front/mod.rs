//! What the user wrote: files, names and expressions, checked into a model.

pub mod check;
pub mod expr;
pub mod input;
pub mod model;
