//! ctlc compiles a plant and a goal into a certified `no_std` controller.
//!
//! Most users want the `ctlc` command, or `controller!` from `ctl-macros`. This library serves build scripts:
//!
//! ```no_run
//! // build.rs
//! fn main() -> Result<(), ctl_compiler::Error> {
//!     ctl_compiler::generate("models/cart.ctl")
//! }
//! ```

#![cfg_attr(
    not(feature = "cli"),
    expect(dead_code, reason = "only the command line shows results and runs scenarios")
)]

mod api;
mod capacity;
mod certify;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod embed;
mod emit;
mod front;
mod lower;
mod problem;
mod program;
mod select;
mod simulate;
mod synth;
mod tamper;
#[cfg(test)]
mod tampering;
mod wording;

pub use embed::build_script::{Error, generate};
#[doc(hidden)]
pub use embed::{Expansion, Generated, Message, expand_file, expand_text};

type Result<T> = std::result::Result<T, ctl_dsl::Diagnostic>;
