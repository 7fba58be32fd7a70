//! A goal for the gain from a disturbance to an output.

use ctl_dsl::{Code, Diagnostic, Span};

use crate::front::model::{Channel, Demand, Placed, Task};
use crate::{Result, certify, wording};

pub struct Goal<'a> {
    pub channel: &'a Channel,
    pub span: Span,
    pub minimize: bool,
    /// The tightest that is required.
    pub bound: Option<Placed<f64>>,
}

impl<'a> Goal<'a> {
    pub fn of(task: &Task<'a>, method: &str) -> Result<Option<Self>> {
        let aims = &task.controller.aims;
        let mut goal = aims.least_gain.as_ref().map(|gain| Goal {
            channel: &gain.value,
            span: gain.span,
            minimize: true,
            bound: None,
        });
        for requirement in &aims.requirements {
            let Demand::Gain { channel, bound } = &requirement.demand else { continue };
            let goal =
                goal.get_or_insert(Goal { channel, span: requirement.span, minimize: false, bound: None });
            if goal.channel != channel {
                return Err(Diagnostic::new(
                    Code::Method,
                    requirement.span,
                    format!("`{method}` takes one gain"),
                )
                .label(goal.span, "this is another")
                .help("stack the signals into one disturbance and one output, weighted by their bounds"));
            }
            if goal.bound.is_none_or(|known| *bound < known.value) {
                goal.bound = Some(Placed { value: *bound, span: requirement.span });
            }
        }
        Ok(goal)
    }

    pub fn most(&self) -> f64 {
        self.bound.map_or(f64::INFINITY, |bound| bound.value)
    }

    /// For a method that claims this gain for the loop in continuous time.
    pub fn sampling_warning(
        &self,
        sample: Placed<f64>,
        sampled_gain: f64,
        claimed: f64,
    ) -> Option<Diagnostic> {
        let Some(bound) = self.bound.filter(|bound| sampled_gain > bound.value) else {
            return certify::worse_when_sampled(sample, "gain", sampled_gain, claimed);
        };
        let message = format!(
            "this holds in continuous time, but the sampled loop's gain is {}",
            wording::number(sampled_gain)
        );
        Some(
            Diagnostic::new(Code::Method, bound.span, message)
                .help("choose a shorter period, or a slightly lower bound"),
        )
    }
}
