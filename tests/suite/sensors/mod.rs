//! Real sensors and actuators.

mod applied;
mod filter;
mod losses;

use serde_json::Value;

use crate::support::flat;

fn has_claim(design: &Value, words: &str) -> bool {
    flat(&design["certificate"]).iter().any(|claim| claim["claim"].as_str().unwrap().contains(words))
}
