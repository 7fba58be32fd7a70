//! Successive convexification: each round solves a convex program about the last round's plan.

use ctl_dsl::{Code, Diagnostic};

use crate::certify::Claim;
use crate::front::model::Task;
use crate::synth::{Design, Figure, Progress};
use crate::{Result, wording};

pub const MOST_ROUNDS: usize = 1000;

pub struct Round<Plan> {
    pub plan: Plan,
    pub cost: f64,
    /// How much the round changed the plan, as a multiple of what counts as no change. NaN ends the search.
    pub change: f64,
}

pub struct Search<Plan> {
    pub last: Round<Plan>,
    rounds: usize,
}

/// `improve` is given nothing in the first round.
pub fn convexify<Plan>(
    most_rounds: usize,
    progress: Progress,
    mut improve: impl FnMut(Option<&Plan>) -> Result<Round<Plan>>,
) -> Result<Search<Plan>> {
    let mut search = Search { last: improve(None)?, rounds: 1 };
    while search.last.change > 1.0 && search.rounds < most_rounds {
        progress(&format!(
            "round {} of at most {most_rounds}, cost {}",
            search.rounds + 1,
            wording::number(search.last.cost)
        ));
        search = Search { last: improve(Some(&search.last.plan))?, rounds: search.rounds + 1 };
    }
    Ok(search)
}

impl<Plan> Search<Plan> {
    pub fn has_converged(&self) -> bool {
        self.last.change <= 1.0
    }

    /// Adds how the search ended.
    pub fn report(&self, task: &Task, design: &mut Design) {
        design.results.extend([
            ("iterations", Figure::Count(self.rounds)),
            ("converged", Figure::Flag(self.has_converged())),
        ]);
        design.claims.push(Claim::assumed(
            "the mission starts as `initial` says, and ends at the horizon: there is no claim of stability",
        ));
        if !self.has_converged() {
            let message = format!(
                "the search had not converged after {}",
                wording::count(self.rounds, "round", "rounds")
            );
            let advice = if self.last.change.is_nan() {
                "the solver could go no further"
            } else {
                "raise the option `iterations`"
            };
            let help = format!("its last plan is certified, but a cheaper one may exist; {advice}");
            design.warnings.push(Diagnostic::new(Code::Numerical, task.span(), message).help(help));
        }
    }
}
