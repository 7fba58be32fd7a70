//! The last pass, which wraps every method's step: `applied`, and outputs with an input in them.

use crate::Result;
use crate::certify::{Claim, handover};
use crate::front::model::{LinearLimit, Task};
use crate::program::{Builder, Limiter, Selector, Table, Vector};
use crate::synth::{Design, InputLimits};
use crate::tamper::tamper;

/// Leaves alone a model that has neither.
pub fn wrap(task: &Task, design: &mut Design) -> Result<()> {
    let mut slopes = task.feedthrough()?;
    tamper("feedthrough", &mut slopes);
    let feedthrough = (!slopes.is_empty()).then(|| Table::by(Selector::Mode, slopes));
    let is_told = task.controller.aims.applied().next().is_some();
    let Some(program) = design.program.take_if(|_| is_told || feedthrough.is_some()) else { return Ok(()) };

    let certified = feedthrough.as_ref().map(|_| handover::replies(task, &program, false));
    let limits = program.held_input.and_then(|_| limits_of_every_mode(task).ok());
    let limiter =
        limits.as_ref().map(|limits| |builder: &mut Builder, input: Vector| limits.enforce(builder, input));
    let program =
        program.with_handover(task, feedthrough, limiter.as_ref().map(|limiter| limiter as Limiter))?;

    design.claims.extend(certified.map(|certified| handover::same_loop(task, &certified, &program)));
    design.claims.extend(handover::no_windup(task, &program));
    design.claims.extend(is_told.then(|| {
        Claim::assumed("the applied input is the last command: the claims about the loop hold while it is, and the hard limits on the input always")
    }));
    design.program = Some(program);
    Ok(())
}

/// A rejected observation may not tell the mode.
fn limits_of_every_mode(task: &Task) -> Result<InputLimits> {
    let each = task.modes().iter().map(|point| task.limits(point)).collect::<Result<Vec<_>>>()?;
    let fixed = each.into_iter().flatten().filter(LinearLimit::is_fixed);
    InputLimits::new(task, &LinearLimit::merged(fixed.collect()))
}
