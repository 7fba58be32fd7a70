//! The limits that clamp a given law.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;

use super::METHOD;
use crate::Result;
use crate::certify::{Claim, handover};
use crate::front::model::{LinearLimit, Role, Task};
use crate::problem::refusals::cannot_honour;
use crate::program::{Builder, Indices, Program, Vector, interpreter};
use crate::synth::InputLimits;
use crate::synth::mpc::guard::shifting_error;
use crate::tamper::tamper;

/// The calls over which the limits are tried, with readings that grow tenfold at every other one.
const TRIALS: i32 = 24;

pub struct Limits {
    /// As they are written, and as the step keeps them.
    written: Option<Bounds>,
    kept: Option<Bounds>,
}

struct Bounds {
    fixed: InputLimits,
    /// On `delta`.
    rates: Option<InputLimits>,
}

impl Limits {
    pub fn new(task: &Task) -> Result<Self> {
        let (inputs, previous) = (task.plant.slots(Role::is_input), task.previous());
        let allowed = [inputs.clone(), previous.iter().map(|last| last.slot).collect()].concat();
        for requirement in &task.controller.aims.requirements {
            let rows = Vec::from_iter(requirement.demand.rows().into_iter().flatten().map(|row| row.excess));
            if task.tape(&rows).reads_other_than(&allowed).is_some() {
                let help = "a given law can only be clamped, by constant limits on inputs and their `delta`; measure this with `check` in a scenario";
                return Err(cannot_honour(METHOD.name, requirement.span, "this limit", help));
            }
        }
        let all = task.limits(&task.operating_point())?;
        let (fixed, rates): (Vec<LinearLimit>, Vec<_>) = all.iter().cloned().partition(LinearLimit::is_fixed);
        let planned = task.planned_state();
        let is_rate = |limit: &LinearLimit| {
            let Some(input) = limit.single_input() else { return false };
            let is_last = |slot| previous.iter().any(|last| (last.slot, last.input) == (slot, inputs[input]));
            let on_last = |&slot| if is_last(slot) { -limit.on_inputs()[input] } else { 0.0 };
            planned.iter().map(on_last).zip(limit.on_states()).all(|(wanted, entry)| wanted == *entry)
                && (limit.lower..=limit.upper).contains(&0.0)
        };
        let coupled = fixed.iter().find(|limit| !rates.is_empty() && limit.single_input().is_none());
        if let Some(limit) = rates.iter().find(|limit| !is_rate(limit)).or(coupled) {
            let help =
                "with a limit on a rate, each limit bounds one input, or one `delta` on both sides of zero";
            return Err(cannot_honour(METHOD.name, limit.spans[1], "this limit", help));
        }
        let bounds = |fixed: &[LinearLimit], rates: Vec<LinearLimit>| {
            let parts = Vec::from_iter(rates.iter().map(LinearLimit::input_part));
            let rates = (!parts.is_empty()).then(|| InputLimits::new(task, &parts)).transpose()?;
            let fixed = InputLimits::new(task, fixed)?;
            Ok((!all.is_empty()).then_some(Bounds { fixed, rates }))
        };
        let narrowed =
            |limit: &LinearLimit| limit.narrowed(shifting_error(limit, &all, task.controller.precision));
        let mut clamps = fixed.clone();
        tamper("limits", clamps.iter_mut().map(|limit| &mut limit.upper));
        Ok(Self {
            kept: bounds(&clamps, rates.iter().map(narrowed).collect())?,
            written: bounds(&fixed, rates)?,
        })
    }

    /// The rate first, so that the hard limits on the input have the last word.
    pub fn enforce(&self, builder: &mut Builder, command: Vector) -> Vector {
        let Some(Bounds { fixed, rates }) = &self.kept else { return command };
        let Some(rates) = rates else { return fixed.enforce(builder, command) };
        builder.set_safe_input(fixed.safe());
        let (last, identity) = (builder.held_input(), Matrix::identity(builder.size(command)));
        let change = builder.sum("change", &[(identity.clone(), command), (-&identity, last)]);
        let change = rates.clamp(builder, change);
        let moved = builder.sum("moved", &[(identity.clone(), last), (identity, change)]);
        let input = fixed.enforce(builder, moved);
        builder.hold_when_rejecting(input);
        input
    }

    pub fn claims(&self, task: &Task, program: &Program, is_conditioned: bool) -> Vec<Claim> {
        let Some(Bounds { fixed, .. }) = &self.written else { return Vec::new() };
        let (mut machine, mut random) = (interpreter(program), Random::new(1, 0));
        let width = task.measured_terms().len() + task.applied_picker().rows();
        let reply = |call: i32| {
            let observed = Vec::from_iter((0..width).map(|_| random.normal() * 10_f64.powi(call / 2 - 3)));
            let mut input = Vec::new();
            machine.step(&observed, Some(Indices::default()), &mut input);
            input
        };
        let mut claims = vec![fixed.claim(&Vec::from_iter((0..TRIALS).map(reply)))];
        // Under `applied`, the last pass claims this.
        if is_conditioned && task.modes_and_delays().len() == 1 && program.applied.is_none() {
            claims.push(handover::stable_memory(program));
        }
        claims.push(Claim::assumed(
            "no limit binds for long: the claims about the loop are about the law without its clamp",
        ));
        claims
    }
}
