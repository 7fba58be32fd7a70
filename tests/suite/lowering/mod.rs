//! The passes, alone and together.

mod combinations;
mod learnt;
mod robust;
mod tubes;
mod twins;

use serde_json::Value;

use crate::support::{Model, number};

/// Of the `require` with this number, from 0.
fn violation_rate(scenario: &Value, index: usize, over: &str) -> f64 {
    number(&scenario["constraints"][index][format!("{over}_violation_rate")])
}

/// The warnings of a design, on one line.
fn warnings(model: &Model) -> String {
    let done = model.call(&["design"], "");
    let text = done.other_warnings().replace('│', " ").split_whitespace().collect::<Vec<_>>().join(" ");
    done.ok();
    text
}
