//! Which method designs a controller.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;

use super::guarantees;
use crate::front::model::{Feature, Role, Spread, Task};
use crate::problem::refusals;
use crate::synth::{METHODS, Method, Options, Synthesis};
use crate::{Result, wording};

pub struct Choice<'a> {
    pub task: Task<'a>,
    pub method: &'static Method,
    /// Completes "chosen because ...".
    pub reason: &'static str,
    pub synthesis: Synthesis<'a>,
    /// What this method does not guarantee, of what the first choice would have.
    pub warning: Option<Diagnostic>,
}

pub fn choose(task: Task<'_>) -> Result<Choice<'_>> {
    let features = task.features();
    let (name, reason, span, options) = match &task.controller.method {
        Some(pin) => (&*pin.name.text, "the model names it", pin.name.span, &pin.options[..]),
        None => {
            let (name, reason) = by_table(&task, &features);
            (name, reason, task.span(), &[][..])
        }
    };
    let Some(method) = METHODS.into_iter().find(|method| method.name == name) else {
        return Err(missing(name, span));
    };
    let unhonoured = features.iter().find(|(feature, _)| !method.honours.contains(feature));
    let refusal = match unhonoured {
        Some((feature, place)) => {
            Diagnostic::new(Code::Method, *place, format!("`{name}` cannot honour {}", feature.describe()))
                .label(span, format!("`{name}` is chosen because {reason}"))
        }
        None => match (method.fit)(task, &Options::new(method, options)?) {
            Ok(synthesis) => return Ok(Choice { task, method, reason, synthesis, warning: None }),
            Err(refusal) => refusal,
        },
    };

    // What is missing from a model, or wrong in it, is for the user to mend.
    let is_about_a_statement =
        unhonoured.is_some() || (refusals::is_by(&refusal, name) && refusal.span() != Some(task.span()));
    let other = is_about_a_statement.then(|| substitute(task, method)).flatten();
    match other {
        Some(other) if task.controller.method.is_none() => Ok(Choice {
            task,
            method: other,
            reason: "it takes every statement, and the usual method for such a model does not",
            synthesis: (other.fit)(task, &Options::NONE)?,
            warning: weaker_warning(method, other, refusal),
        }),
        Some(other) if unhonoured.is_some() => {
            Err(refusal.help(format!("`method {};` takes these statements", other.name)))
        }
        None if unhonoured.is_some() => {
            Err(refusal.help("no method takes all of these statements together; leave one out"))
        }
        _ => Err(refusal),
    }
}

/// Of the methods that take the model, one that gives up the fewest of the `first` choice's guarantees.
fn substitute(task: Task, first: &Method) -> Option<&'static Method> {
    let fitting =
        METHODS.into_iter().filter(|method| method.name != first.name && objection(task, method).is_none());
    fitting.min_by_key(|method| guarantees::lost(first, method).len())
}

fn weaker_warning(first: &Method, other: &Method, refusal: Diagnostic) -> Option<Diagnostic> {
    let lost = guarantees::lost(first, other);
    let message = format!(
        "{}, so `{}` is used, which does not guarantee {}",
        refusal.message,
        other.name,
        lost.join(", or ")
    );
    let help = format!(
        "change this statement to get `{}`, or accept that with `method {};`",
        first.name, other.name
    );
    (!lost.is_empty()).then(|| Diagnostic { code: Code::Method, message, ..refusal }.help(help))
}

/// Why this method does not take the model, with its default options.
pub fn objection(task: Task, method: &Method) -> Option<String> {
    match task.features().iter().find(|(feature, _)| !method.honours.contains(feature)) {
        Some((feature, _)) => Some(format!("it cannot honour {}", feature.describe())),
        None => (method.fit)(task, &Options::NONE)
            .err()
            .map(|refusal| refusals::without_name(&refusal.message, method.name)),
    }
}

fn missing(name: &str, span: Span) -> Diagnostic {
    let present = METHODS.map(|method| method.name);
    Diagnostic::new(Code::Method, span, format!("there is no method `{name}`"))
        .help(format!("the methods are {}", wording::names(present)))
        .suggest(name, present)
}

/// The first row that holds decides.
fn by_table(task: &Task, features: &[(Feature, Span)]) -> (&'static str, &'static str) {
    use Feature::*;
    // To the table, a probability over the whole mission is a chance constraint like any other.
    let has = |wanted: Feature| {
        features.iter().any(|(feature, _)| *feature == wanted || (*feature, wanted) == (Always, Chance))
    };
    let discrete = task.plant.time == Time::Discrete;
    let limits_vary = || {
        task.plant
            .mode()
            .is_some_and(|(mode, _)| task.tape(&task.limit_terms()).reads(&[mode.slots.start]).is_some())
    };
    let mut noises = task.plant.noises().peekable();
    let bounded_noise =
        noises.peek().is_some() && noises.all(|(_, noise)| matches!(noise.spread, Spread::Bounded { .. }));
    let inputs_limited = || {
        let limits = task.limits(&task.operating_point()).unwrap_or_default();
        let is_limited = |i: usize| {
            limits.iter().any(|limit| {
                !limit.has_state() && limit.on_inputs()[i] != 0.0 && (limit.upper - limit.lower).is_finite()
            })
        };
        (0..task.plant.slots(Role::is_input).len()).all(is_limited)
    };
    let polytopic_chain = task.plant.mode().is_some_and(|(_, chain)| chain.varies());
    let tracking = [Reference, Track, Delta, SoftLimit].into_iter().any(has);
    let rows = [
        (has(Players), "inverse_game", "there are players, whose costs are to be found"),
        (has(Population), "mean_field_game", "the plant is a member of a population"),
        (has(Field), "field_steering", "the plant moves through a random field"),
        (has(Delay), "delay_jump_regulator", "the model has a delay"),
        (has(Unknown) && has(Trial), "learning_lq", "the plant has unknowns, and the task repeats in trials"),
        (
            has(Unknown) && !discrete && has(Gain),
            "mixed_h2_hinf",
            "the plant has unknowns, time is continuous, and there is a `gain`",
        ),
        (has(Unknown) && !discrete, "data_output_lqr", "the plant has unknowns, and time is continuous"),
        (
            has(Horizon) && task.uncertain_outputs().next().is_some(),
            "chaos_mpc",
            "an output has unknowns, and there is a horizon",
        ),
        (has(Unknown) && has(Horizon), "data_tube_mpc", "the plant has unknowns, and there is a horizon"),
        (
            has(Unknown) && has(OutputFeedback),
            "bootstrap_lqg",
            "the plant has unknowns, and a state is not observed",
        ),
        (has(Unknown), "stochastic_adp", "the plant has unknowns"),
        (
            has(HiddenMode) && has(OutputFeedback),
            "hidden_mode_compensator",
            "neither the mode nor the whole state is observed",
        ),
        (has(HiddenMode), "multistep_jump_mpc", "the mode is not observed"),
        (has(UnknownTransitions), "multistep_jump_mpc", "some transition probabilities are unknown"),
        (
            has(Mode) && task.controller.aims.requirements.is_empty() && !has(Param),
            "jump_lqr",
            "the plant has a mode, and there is no `require` or param",
        ),
        (
            has(Mode)
                && task.initial_state().is_some()
                && has(Limit)
                && !limits_vary()
                && !has(ObservedParam)
                && !polytopic_chain,
            "multistep_jump_mpc",
            "the plant has a mode, and there are limits and an initial state",
        ),
        (has(Mode), "robust_jump_mpc", "the plant has a mode, and there is a `require` or a param"),
        (has(Final), "covariance_steering", "there is a `final` condition"),
        (
            has(Preview) && has(Chance),
            "covariance_mpc",
            "there is a chance constraint with a preview, which no cheaper method takes",
        ),
        (
            (has(Limit) || has(Chance)) && discrete && !has(OutputFeedback) && bounded_noise && !tracking,
            "stochastic_tube_mpc",
            "the noise is bounded and symmetric, so one QP a step keeps the limits given the last state",
        ),
        (
            has(Chance) && !has(OutputFeedback) && inputs_limited(),
            "saturated_tube_mpc",
            "every input has hard limits and the noise may be large, so the feedback may saturate; one QP a step allows for that",
        ),
        (
            has(Chance),
            "output_stochastic_mpc",
            "no tube fits, since a state is hidden or the noise may be large with an input free; it takes any law in one QP a step",
        ),
        (has(Limit), "mpc", "there are limits"),
        (
            tracking && has(Horizon),
            "mpc",
            "there is a horizon, and a `reference`, `track`, `delta` or `prefer`",
        ),
        (has(Poles), "iterative_lmi", "the poles must lie in a disk"),
        (
            has(OutputFeedback) && !discrete && !has(StageCost),
            "lipschitz_observer",
            "a state is not observed, time is continuous, and there is no stage cost",
        ),
        (has(Gain) && has(StageCost), "mixed_h2_hinf", "there is both a `gain` and a stage cost"),
        (has(Gain), "hinf", "the goal is a `gain`"),
        (
            has(OutputFeedback) && discrete && (has(Param) || !has(StageCost)),
            "iterative_lmi",
            "a state is not observed, and there is a param or no stage cost",
        ),
        (
            has(OutputFeedback) && has(MultiplicativeNoise),
            "bootstrap_lqg",
            "a state is not observed, and the noise is multiplicative",
        ),
        (has(OutputFeedback), "lqg", "a state is not observed"),
    ];
    let first = rows.into_iter().find(|(holds, ..)| *holds);
    first.map_or(("lqr", "the state is observed, and there is no mode or `require`"), |(_, name, reason)| {
        (name, reason)
    })
}
