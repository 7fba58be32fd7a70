//! The option `iterations`: a cap on the solver's work in a step.

use ctl_dsl::{Code, Diagnostic, Span};

use super::Planner;
use crate::Result;
use crate::certify::Claim;
use crate::front::model::{Placed, Task};
use crate::synth::Options;
use crate::synth::mpc::solver::Qp;

/// Moving a working set on takes some iterations, and with fewer than this none would be left to improve it.
const FEWEST: usize = 4;
const MOST: usize = 1_000_000;

pub fn cap(task: &Task, options: &Options) -> Result<Option<Placed<usize>>> {
    let cap = options.placed("iterations", options.whole("iterations", FEWEST, MOST)?);
    match cap.zip(task.economic_term()) {
        None => Ok(cap),
        Some((cap, term)) => {
            Err(Diagnostic::new(Code::Method, cap.span, "the solver for an economic cost takes no cap")
                .label(term, "this term")
                .help("remove the option; `moves` and a shorter horizon also lessen its work"))
        }
    }
}

impl Planner<'_> {
    /// The QP that ships. The certificate compares the uncapped one's optimum.
    pub(super) fn capped(&self) -> Qp {
        let mut qp = self.qp.clone();
        if let Some(cap) = self.cap {
            qp.tables.sizes.cap = cap.value as u32;
            qp.tables.sizes.stride =
                if self.shape.is_blocked() { 0 } else { self.regulator.problem().inputs() };
        }
        qp
    }

    /// Why a step that is cut short might not find the last plan again, if it might not.
    pub(super) fn loses_the_last_plan(&self) -> Option<(Span, &'static str)> {
        let cause = match self.regulator.task.controller.terminal {
            Some(_) => "under a `terminal` cost, a step that this cuts short need not follow the last plan",
            None if self.regulator.problem().exogenous.count() > 0 => {
                "when a reference or a disturbance moves, a step that this cuts short need not follow the last plan"
            }
            None => return None,
        };
        self.cap.map(|cap| (cap.span, cause))
    }

    pub(super) fn assumed_of_the_cap(&self) -> Option<Claim> {
        self.cap.map(|Placed { value, .. }| {
            Claim::assumed(format!(
                "{value} iterations are as a rule enough: a step that they cut short is not optimal, and has a plan within the limits only if it reports `fallback`"
            ))
        })
    }
}
