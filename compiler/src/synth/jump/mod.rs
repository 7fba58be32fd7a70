//! Methods for Markov-jump plants.

pub mod delay_jump_regulator;
pub mod hidden_mode_compensator;
pub mod imm_lqg;
pub mod jump_guard;
pub mod jump_lqr;
pub mod jump_mpc;
pub mod jump_plant;
pub mod multistep_jump_mpc;
pub mod online_sdp;
pub mod robust_jump_mpc;

use ctl_dsl::{Code, Diagnostic};

use crate::Result;
use crate::front::model::Task;
pub use crate::problem::coupled;

/// For a method with a law for each value of a random delay.
fn refuse_hidden_delay(task: &Task, method: &str) -> Result<()> {
    match task.plant.delay().filter(|(delay, _)| task.observed_at(delay).is_none()) {
        None => Ok(()),
        Some((delay, _)) => Err(Diagnostic::new(
            Code::Method,
            delay.port.name.span,
            format!("`{method}` must be told the delay"),
        )
        .help(format!("add `{}` to `observe`", delay.port.name.text))),
    }
}
