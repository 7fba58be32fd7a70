//! A law that the model gives.

use ctl_dsl::Span;

use super::Ratio;
use crate::front::expr::{Slot, Term};

/// Its terms are affine in the readings, the inputs and the filters' outputs, and read nothing else but modes and the delay.
pub struct GivenLaw {
    /// For each entry of the stacked inputs.
    pub commands: Vec<Term>,
    /// Each may read the outputs of those before it.
    pub filters: Vec<LawFilter>,
    /// For each of the stacked measurements.
    pub readings: Vec<Slot>,
    /// The plant's terms for those of them that the law reads.
    pub read: Vec<Term>,
    /// Of the first `law`.
    pub span: Span,
}

/// One `tf`, `pid` or `past` on one signal.
pub struct LawFilter {
    pub ratio: Ratio,
    /// If not, it is in z.
    pub is_in_s: bool,
    pub dead_time: f64,
    pub input: Term,
    pub output: Slot,
    pub span: Span,
}
