//! A simulation to run, wholly in the terms of the plant that it simulates.

use std::ops::Range;

use ctl_dsl::ast::Name;
use ctl_numerics::random::Law;

use super::{Aims, Draw, Placed};
use crate::expr::{Slot, Term};

pub struct Scenario {
    pub name: Name,
    /// `None` for an open loop.
    pub controller: Option<usize>,
    pub plant: usize,
    pub aims: Aims,
    pub length: Placed<Length>,
    /// The time between calls, unless it is left to the closed loop's speed.
    pub period: Option<f64>,
    pub runs: usize,
    pub seed: u64,
    /// Later entries override earlier ones.
    pub starts: Vec<(Range<Slot>, Draw)>,
    /// Functions of `t`.
    pub settings: Vec<(Slot, Term)>,
    /// Functions of `t`, added to inputs.
    pub smooth_probes: Vec<(Slot, Term)>,
    pub drawn_probes: Vec<(Range<Slot>, Law)>,
}

#[derive(Clone, Copy)]
pub enum Length {
    Steps(usize),
    Duration(f64),
}
