//! Which passes and which method design a controller, and why.

mod choice;
mod guarantees;
mod handover;
mod obstacles;
mod table;

use ctl_dsl::Code;
use ctl_numerics::margins::Margins;

use crate::front::model::{Feature, Task};
use crate::program::Program;
use crate::synth::{Design, Figure, Options, Progress};
use crate::{Result, certify, lower};
pub use choice::Choice;
#[cfg(feature = "cli")]
pub use obstacles::objection;

/// A controller whose every claim holds.
pub struct Certified<'a> {
    pub task: Task<'a>,
    pub method: &'static str,
    /// Completes "chosen because ...".
    pub reason: &'static str,
    pub design: Design,
    /// For each input, if the loop is linear and steady.
    pub margins: Vec<Margins>,
}

impl Certified<'_> {
    pub fn program(&self) -> Result<&Program> {
        self.design.program.as_ref().ok_or_else(|| self.task.needs_sample())
    }
}

pub fn choose(task: Task<'_>) -> Result<Choice<'_>> {
    or_ignoring_idle_states(task, choice::choose)
}

pub fn design<'a>(task: Task<'a>, progress: Progress) -> Result<Certified<'a>> {
    or_ignoring_idle_states(task, |task| {
        first_that_holds(task, progress).or_else(|refusal| {
            match lower::estimator::learning_constants(task, &refusal) {
                Some(learning) => first_that_holds(learning, progress),
                None => Err(refusal),
            }
        })
    })
}

fn first_that_holds<'a>(task: Task<'a>, progress: Progress) -> Result<Certified<'a>> {
    let first = choice::choose(task)?;
    let method = first.method;
    certified(first, progress).or_else(|refusal| {
        if task.controller.method.is_some() {
            return Err(refusal);
        }
        if let Some(other) = table::less_demanding(&task, method) {
            let reason = "no table of gains makes every jump contract, and without limits none need";
            let synthesis = (other.fit)(task, &Options::NONE)?;
            return certified(Choice { task, method: other, reason, synthesis, warning: None }, progress);
        }
        // A tube is cautious, so its failure leaves margin for a method that promises less.
        let second = table::second_choice(&task, method)
            .filter(|_| refusal.code != Code::Infeasible || !task.has(Feature::Chance));
        let second =
            second.map(|second| certified(choice::instead(task, method, second, refusal.clone())?, progress));
        second.filter(Result::is_ok).unwrap_or_else(|| Err(choice::unnamed(refusal, method)))
    })
}

fn certified<'a>(choice: Choice<'a>, progress: Progress) -> Result<Certified<'a>> {
    let Choice { task, method, reason, synthesis, warning } = choice;
    let mut design = synthesis(progress)?;
    // A method that has accepted multiplicative noise has allowed for it.
    let task = Task { is_bilinear: task.has(Feature::MultiplicativeNoise), ..task };
    if !task.controller.is_estimator {
        handover::wrap(&task, &mut design)?;
        design.claims.extend(certify::assumptions(&task));
    }
    certify::enforce(&task, &design.claims)?;
    if !task.controller.is_estimator {
        design.warnings.extend(lower::lift(&task, &mut design.claims));
    }
    if let Some(counted) = task.counted() {
        let lifted = lower::identify::transitions::lift(&task, counted, design.program.as_ref());
        design.results.push(("transitions", Figure::transitions(counted)));
        design.results.extend(lifted.confidence.map(|confidence| ("confidence", Figure::Number(confidence))));
        design.claims.push(lifted.claim);
        design.warnings.extend(lifted.warnings);
    }
    design.warnings.extend(warning.into_iter().chain(task.dropped_terms()));
    if let Some(program) = &design.program {
        design.warnings.extend(certify::warnings(&task, method.name, program));
    }
    let margins = design.program.as_ref().map_or_else(Vec::new, |program| certify::margins(&task, program));
    design.warnings.extend(certify::thin_margins(&task, &margins));
    Ok(Certified { task, method: method.name, reason, design, margins })
}

/// Idle states are left alone only where the model is refused with them.
fn or_ignoring_idle_states<'a, T>(task: Task<'a>, attempt: impl Fn(Task<'a>) -> Result<T>) -> Result<T> {
    let either = |task: Task<'a>| {
        attempt(task).or_else(|refusal| task.ignoring_idle_states().map_or(Err(refusal), &attempt))
    };
    // Likewise a linear term makes a cost economic only where a Riccati law will not do. If the squares determine the
    // input, one was meant to, and its refusal stands.
    either(task).or_else(|refusal| {
        let Some(economic) = task.with_linear_cost() else { return Err(refusal) };
        let is_determined = task.stage_cost(&task.operating_point()).is_ok_and(|cost| cost.r().is_definite());
        either(economic).map_err(|own| if is_determined { refusal } else { own })
    })
}
