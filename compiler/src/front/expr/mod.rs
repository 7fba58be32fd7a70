//! Scalar expressions over a plant's signals: building, evaluating, differentiating and classifying them.

mod degree;
mod derivative;

mod graph;
mod pieces;
mod sector;
mod tape;

pub use ctl_numerics::formula::{Binary, Operation, Slot, Term, Unary};
pub use graph::Graph;
pub use sector::{Sector, Sectors};
pub use tape::Tape;

/// The slot of `t`.
pub const TIME: Slot = 0;
