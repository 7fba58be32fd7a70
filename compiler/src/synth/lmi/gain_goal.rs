//! A goal for the gain from a disturbance to an output.

use ctl_dsl::{Code, Diagnostic, Span};

use crate::front::model::{Channel, Delayed, Demand, Placed, Task};
use crate::problem::refusals::cannot_honour;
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

    /// Whether the loop from the disturbance holds more than state feedback.
    pub fn is_wrapped(&self, task: &Task) -> bool {
        task.has_memory() || task.exogenous_slots().iter().any(|slot| self.channel.from.contains(slot))
    }

    pub fn refuse_delayed_source(&self, task: &Task, method: &str) -> Result<()> {
        let is_delayed =
            |delayed: &&Delayed| task.tape(&[delayed.source]).reads(&self.channel.from).is_some();
        if let Some(delayed) = task.plant.delayed.iter().find(is_delayed) {
            let help = "delay the other signals instead; a dead time on the whole disturbance does not change the gain";
            return Err(cannot_honour(method, delayed.span, "a past value of the gain's disturbance", help));
        }
        Ok(())
    }

    /// Refuses a stable loop whose `gain` is not below the bound, if it has `track`.
    pub fn refuse_cost_of_tracking(&self, task: &Task, gain: f64) -> Result<()> {
        let tracked = task.controller.aims.tracked.first();
        if let Some((tracked, bound)) =
            tracked.zip(self.bound).filter(|_| gain >= self.most() && gain.is_finite())
        {
            let message = format!("with `track`, the gain that was reached is {}", wording::number(gain));
            return Err(Diagnostic::new(Code::Numerical, bound.span, message)
                .label(tracked.span, "to hold this, the input must cancel a constant disturbance in full")
                .help("raise the bound, or weigh the input less in the gain's output"));
        }
        Ok(())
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
