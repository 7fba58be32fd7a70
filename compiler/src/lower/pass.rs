//! Which passes a model goes through, and what each does to a guarantee.

use ctl_dsl::{Code, Diagnostic, Span};

use crate::certify::{Claim, Guarantee};
use crate::front::expr::Term;
use crate::front::model::{Feature, Observed, Role, Signal, Task};

const CHANGES: &str = "nothing bounds how it may change; leave the limits a margin for that, or add a `noise` that covers its changes";
const LOSSES: &str = "nothing bounds how long it may be missing; leave the limits a margin for that, and measure the rates in a scenario with `lose`";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pass {
    Identify,
    Count,
    Linearise,
    Chains,
    Sample,
    Delay,
    Rate,
    SoftLimit,
    Feedforward,
    Target,
    Estimator,
    Readings,
    Handover,
}

impl Pass {
    pub fn name(self) -> &'static str {
        match self {
            Pass::Identify => "identify",
            Pass::Count => "count",
            Pass::Linearise => "linearise",
            Pass::Chains => "chains",
            Pass::Sample => "sample",
            Pass::Delay => "delay",
            Pass::Rate => "rate",
            Pass::SoftLimit => "soft limit",
            Pass::Feedforward => "feedforward",
            Pass::Target => "target",
            Pass::Estimator => "estimator",
            Pass::Readings => "readings",
            Pass::Handover => "handover",
        }
    }

    pub fn describe(self) -> &'static str {
        match self {
            Pass::Identify => "the unknowns are estimated from the log by least squares",
            Pass::Count => "the transitions are counted in the log",
            Pass::Linearise => "the equations become matrices at the operating point",
            Pass::Chains => "the Markov chains become one, their product",
            Pass::Sample => {
                "the plant is discretised exactly under a zero-order hold, with its noise and dead times"
            }
            Pass::Delay => "a delay line for each past signal joins the state",
            Pass::Rate => "the last inputs join the state, for `delta`",
            Pass::SoftLimit => "each violation of a `prefer` becomes a cost",
            Pass::Feedforward => "references and measured disturbances become exogenous inputs of the law",
            Pass::Target => "the cost counts from a steady-state target, which a disturbance estimate moves",
            Pass::Estimator => "a Kalman filter's estimate stands in for the state",
            Pass::Readings => "the estimate is corrected with the readings that come",
            Pass::Handover => {
                "the memory and the readings allow for the input that acted during the last step"
            }
        }
    }

    /// The conditions that it adds to a guarantee.
    fn conditions(self, task: &Task, guarantee: Guarantee) -> Vec<Condition> {
        let is_about_limits = matches!(guarantee, Guarantee::Limits | Guarantee::RecursiveFeasibility);
        let limits = task.tape(&task.limit_terms());
        let limited =
            task.tape(&[task.limit_terms(), task.plant.dynamics.clone(), delayed_sources(task)].concat());
        let inherent = |text: &str| Condition { text: text.to_owned(), cause: None };
        match self {
            Pass::Sample if guarantee == Guarantee::Limits => vec![inherent("it is judged at the samples")],
            Pass::Delay if guarantee == Guarantee::Limits => {
                vec![inherent("the first inputs have had time to act")]
            }
            Pass::Feedforward if is_about_limits => {
                let moving = task.exogenous_inputs().filter(|(_, given)| {
                    let reader = if given.is_reference { &limits } else { &limited };
                    reader.reads(&Vec::from_iter(given.slots.clone())).is_some()
                });
                let condition = |(observed, _): (&Observed, _)| {
                    let name = &observed.port.name;
                    let course = if observed.preview().is_some() {
                        "changes only as its preview said"
                    } else {
                        "stays constant"
                    };
                    Condition { text: format!("`{}` {course}", name.text), cause: Some((name.span, CHANGES)) }
                };
                moving.map(condition).collect()
            }
            Pass::Target if is_about_limits => {
                let hidden = task.plant.with_role(Role::is_disturbance).filter(|signal| {
                    task.observed_at(signal).is_none()
                        && limited.reads(&Vec::from_iter(signal.slots.clone())).is_some()
                });
                let condition = |signal: &Signal| {
                    let name = &signal.port.name;
                    Condition {
                        text: format!("the estimate of `{}` is right and steady", name.text),
                        cause: Some((name.span, CHANGES)),
                    }
                };
                hidden.map(condition).collect()
            }
            // No controller keeps a loop stable that it cannot see, so only the limits get a warning.
            Pass::Readings => {
                let condition = |observed: &Observed| {
                    let name = &observed.port.name;
                    let gate = if observed.gate().is_some() { " and passes its gate" } else { "" };
                    Condition {
                        text: format!("`{}` comes at every step{gate}", name.text),
                        cause: is_about_limits.then_some((name.span, LOSSES)),
                    }
                };
                task.optional_readings().map(condition).collect()
            }
            Pass::Handover if is_about_limits && task.controller.aims.applied().next().is_some() => {
                vec![inherent("each command is applied")]
            }
            _ => Vec::new(),
        }
    }
}

fn delayed_sources(task: &Task) -> Vec<Term> {
    task.plant.delayed.iter().map(|delayed| delayed.source).collect()
}

/// What a guarantee comes to depend on.
struct Condition {
    text: String,
    /// The statement that weakens the guarantee so, and what to do. Without one, no controller could do better.
    cause: Option<(Span, &'static str)>,
}

/// In the order in which they lower the problem.
pub fn passes(task: &Task) -> Vec<Pass> {
    let features = task.features();
    let has = |wanted: Feature| features.iter().any(|(feature, _)| *feature == wanted);
    let all = [
        (Pass::Identify, has(Feature::Unknown)),
        (Pass::Count, task.controller.counted.is_some()),
        (Pass::Linearise, true),
        (Pass::Chains, task.plant.declared_chains().count() > 1),
        (Pass::Sample, task.is_sampled()),
        (Pass::Delay, !task.delayed().is_empty()),
        (Pass::Rate, has(Feature::Delta)),
        (Pass::SoftLimit, has(Feature::SoftLimit)),
        (Pass::Feedforward, has(Feature::Reference) || has(Feature::MeasuredDisturbance)),
        (Pass::Target, has(Feature::Track)),
        (Pass::Estimator, has(Feature::OutputFeedback) && (has(Feature::StageCost) || !has(Feature::Gain))),
        (Pass::Readings, has(Feature::OptionalReading)),
        (Pass::Handover, task.controller.aims.applied().next().or(task.feedthrough_output()).is_some()),
    ];
    // A given law is for the model as it is written.
    let lowers = |pass: &Pass| !has(Feature::GivenLaw) || matches!(pass, Pass::Linearise | Pass::Handover);
    all.into_iter().filter(|(pass, applies)| *applies && lowers(pass)).map(|(pass, _)| pass).collect()
}

/// Makes claims about the lowered problem into claims about the model, with a warning for each statement that weakens one.
pub fn lift(task: &Task, claims: &mut [Claim]) -> Vec<Diagnostic> {
    let passes = passes(task);
    let mut weakened: Vec<((Span, &str), String, Vec<&str>)> = Vec::new();
    for claim in claims {
        let Some(guarantee) = claim.guarantee else { continue };
        let conditions: Vec<Condition> =
            passes.iter().flat_map(|pass| pass.conditions(task, guarantee)).collect();
        if !conditions.is_empty() {
            let texts: Vec<&str> = conditions.iter().map(|condition| &*condition.text).collect();
            claim.text += &format!("; this holds if {}", texts.join(", and "));
        }
        for Condition { text, cause } in conditions {
            let Some(cause) = cause else { continue };
            match weakened.iter_mut().find(|(other, ..)| *other == cause) {
                Some((.., lost)) if lost.contains(&guarantee.describe()) => {}
                Some((.., lost)) => lost.push(guarantee.describe()),
                None => weakened.push((cause, text, vec![guarantee.describe()])),
            }
        }
    }
    let warning = |((span, help), condition, lost): ((Span, &str), String, Vec<&str>)| {
        let message =
            format!("only while {condition} does this controller guarantee {}", lost.join(", and "));
        Diagnostic::new(Code::Method, span, message).help(help)
    };
    weakened.into_iter().map(warning).collect()
}
