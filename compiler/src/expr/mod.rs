//! Scalar expressions over a plant's signals: building, evaluating, differentiating and classifying them.

mod degree;
mod derivative;
mod function;
mod graph;
mod pieces;
mod tape;

pub use function::{Binary, Unary};
pub use graph::{Graph, Term};
pub use tape::Tape;

/// A place in the vector of values at which expressions are evaluated.
pub type Slot = usize;

/// The slot of `t`.
pub const TIME: Slot = 0;
