//! Which passes and which method design a controller, and why.

mod choice;
mod guarantees;

use crate::Result;
use crate::front::model::Task;
use crate::program::Program;
use crate::synth::Design;
#[cfg(feature = "cli")]
pub use choice::objection;
pub use choice::{Choice, choose};

/// A controller whose every claim holds.
pub struct Certified<'a> {
    pub task: Task<'a>,
    pub method: &'static str,
    /// Completes "chosen because ...".
    pub reason: &'static str,
    pub design: Design,
}

impl Certified<'_> {
    pub fn program(&self) -> Result<&Program> {
        self.design.program.as_ref().ok_or_else(|| self.task.needs_sample())
    }
}
