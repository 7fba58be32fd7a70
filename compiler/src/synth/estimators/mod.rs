//! The methods of an `estimator`. See docs/estimators.md.

pub mod consistency;
pub mod extended;
mod steady;
pub mod varying;

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use crate::Result;
use crate::certify::Claim;
use crate::front::expr::TIME;
use crate::front::model::{Feature, Role, Signal, Task};
use crate::lower::recursive::{MOST_STEPS, Recursive};
use crate::lower::{self, estimator::Estimation};
use crate::problem::refusals::{cannot_honour, needs};
use crate::program::{Builder, Vector};
use crate::synth::{Method, Options, Synthesis};
use crate::wording;

/// What any filter takes, and last a hidden mode.
const TAKEN: [Feature; 19] = [
    Feature::ContinuousTime,
    Feature::Disturbed,
    Feature::OutputFeedback,
    Feature::OptionalReading,
    Feature::Gate,
    Feature::Delay,
    Feature::DeadTime,
    Feature::RandomDelay,
    Feature::Mode,
    Feature::SampledDetector,
    Feature::UnknownTransitions,
    Feature::Param,
    Feature::Ball,
    Feature::ObservedParam,
    Feature::MeasuredDisturbance,
    Feature::MultiplicativeNoise,
    Feature::TimeVarying,
    Feature::Estimate,
    Feature::HiddenMode,
];

pub const KALMAN: Method = Method {
    name: "kalman",
    needs: "an `estimator` for a linear plant, whose modes are observed",
    solves: "a Riccati equation, or its recursion at each step",
    guarantees: "the least error of any linear filter",
    honours: TAKEN.split_at(TAKEN.len() - 1).0,
    options: &["steps"],
    extras: &[],
    fit: |task, options| fit(task, options, Kind::Kalman),
};

pub const EXTENDED_KALMAN: Method = Method {
    name: "extended_kalman",
    needs: "an `estimator` for any plant whose modes are observed",
    solves: "the Kalman filter of the plant as it is linearised at each step",
    guarantees: "nothing by proof; its errors are compared with its covariance in simulation",
    fit: |task, options| fit(task, options, Kind::Extended),
    ..KALMAN
};

pub const IMM: Method = Method {
    name: "imm",
    needs: "an `estimator` for a plant with a hidden mode",
    solves: "a Kalman filter for each mode, and their probabilities",
    honours: &TAKEN,
    options: &["steps", "filter"],
    fit: |task, options| fit(task, options, Kind::Bank),
    ..EXTENDED_KALMAN
};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Kalman,
    Extended,
    Bank,
}

fn fit<'a>(task: Task<'a>, options: &Options, kind: Kind) -> Result<Synthesis<'a>> {
    task.period().ok_or_else(|| task.needs_sample())?;
    match (task.hidden_chains().first(), kind) {
        (None, Kind::Bank) => {
            return Err(needs(&task, IMM.name, "a mode that is not observed", "mode r in 1..2 ~ markov(T);"));
        }
        (Some((hidden, _)), Kind::Kalman | Kind::Extended) => {
            let method = if kind == Kind::Kalman { KALMAN.name } else { EXTENDED_KALMAN.name };
            return Err(cannot_honour(
                method,
                hidden.port.name.span,
                "a delay that is not observed",
                "observe it, or use `imm`",
            ));
        }
        _ => {}
    }
    is_told_enough(&task)?;
    let is_curved = task.curved_term().is_some() && task.controller.linearize.is_none();
    let is_extended = match (kind, options.place("filter")) {
        (Kind::Bank, Some(_)) => options.word("filter", &extended::FILTERS)?,
        (Kind::Bank, None) => is_curved,
        _ => kind == Kind::Extended,
    };
    if !is_extended {
        can_be_linear(&task)?;
    }
    let is_traced = is_extended || task.has(Feature::ObservedParam);
    let steps = options.count("steps", MOST_STEPS)?;
    if let Some(span) = options.place("steps").filter(|_| !is_traced || task.plant.period.is_some()) {
        return Err(Diagnostic::new(
            Code::Method,
            span,
            "this filter does not integrate, so it has no steps",
        )
        .help("remove the option: it is for a continuous plant that is nonlinear or has an observed param"));
    }
    if is_traced {
        needs_real_noise(&task)?;
        return Ok(Box::new(move |_| {
            varying::design(&task, &Recursive::extended(task, steps)?, !is_extended)
        }));
    }
    let problem = lower::to_be_filtered(&task)?;
    let has_law = task.initial_state().is_some_and(|(_, covariance)| !covariance.is_zero());
    if has_law || task.plant.chains().next().is_some() || task.has(Feature::OptionalReading) {
        needs_real_noise(&task)?;
        return Ok(Box::new(move |_| varying::design(&task, &Recursive::linear(task, &problem)?, true)));
    }
    let estimation = Estimation::new(task, problem.clone())?;
    Ok(Box::new(move |_| steady::design(&task, &problem, &estimation.solve(None)?)))
}

/// Refuses a model that depends on what the filter cannot know.
fn is_told_enough(task: &Task) -> Result<()> {
    let sources = task.delayed().into_iter().map(|delayed| delayed.source).collect();
    let model = task.tape(&[task.all_terms(), sources].concat());
    let refusal =
        |span, message: String, help: String| Err(Diagnostic::new(Code::Statement, span, message).help(help));
    if let Some(span) = model.reads(&[TIME]) {
        let help = "pass it in: declare `disturbance clock;`, write that for `t`, and observe it".to_owned();
        return refusal(span, "an estimator is not told the time `t`".to_owned(), help);
    }
    for input in task.plant.with_role(Role::is_input) {
        let name = &input.port.name.text;
        let is_applied = task.controller.aims.applied().any(|applied| applied.port.name.text == *name);
        if !is_applied && model.reads(&Vec::from_iter(input.slots.clone())).is_some() {
            let message =
                format!("the plant depends on `{name}`, which `{}` is not told", task.controller.name.text);
            return refusal(task.span(), message, format!("add `observe applied({name});`"));
        }
    }
    for start in &task.controller.initial {
        let (name, signal) = (&start.name.text, task.plant.signal(&start.name.text));
        if matches!(start.value, crate::front::model::Draw::Estimated(_)) {
            let help = format!("give the law of the state itself, as in `initial {name} ~ normal(0, 1);`");
            return refusal(start.name.span, "an estimator takes no prior estimate".to_owned(), help);
        }
        if signal.is_some_and(|signal| signal.role.is_param() && task.observed_at(signal).is_none()) {
            let message = format!("`{name}` is a param, which an estimator takes at its nominal value");
            let help = format!(
                "to estimate it, make it a state that stays as it is, as in `state {name};  der({name}) = 0;`"
            );
            return refusal(start.name.span, message, help);
        }
    }
    Ok(())
}

/// Refuses what a linear filter would lose without a word.
fn can_be_linear(task: &Task) -> Result<()> {
    let Some(curved) = task.curved_term() else { return Ok(()) };
    let Some(linearize) = &task.controller.linearize else {
        return Err(Diagnostic::new(Code::Structure, curved, "this term makes the plant nonlinear")
            .help("use an extended filter, or name an operating point, as in `linearize x = 0;`"));
    };
    let is_lost = |(feature, _): &(Feature, _)| {
        matches!(feature, Feature::MultiplicativeNoise | Feature::ObservedParam)
    };
    match task.features().into_iter().find(is_lost) {
        None => Ok(()),
        Some((feature, span)) => Err(Diagnostic::new(
            Code::Structure,
            span,
            format!("`linearize` would lose {}", feature.describe()),
        )
        .label(linearize.span, "here")
        .help("remove `linearize`, and the filter is an extended one")),
    }
}

/// The steady filter of a `tf` is tuned on a noise that is made up. A covariance that is carried must be the true one.
pub fn needs_real_noise(task: &Task) -> Result<()> {
    match task.plant.realised_states().next().filter(|_| task.has_noiseless_transfer()) {
        None => Ok(()),
        Some(state) => Err(Diagnostic::new(
            Code::Structure,
            state.port.name.span,
            "no noise drives this `tf`, so the filter would never correct it",
        )
        .help("add one to its input, as in `G * (u + w)`")),
    }
}

/// The real inputs. Those that are not told have no part in the model.
fn applied_inputs(task: &Task, builder: &mut Builder) -> Vector {
    let picker = task.applied_picker();
    let terms = Vec::from_iter(builder.applied().map(|applied| (picker.t().into(), applied)));
    builder.affine("input", Matrix::zeros(picker.cols(), 1), &terms)
}

/// What a filter takes for granted of the signals that it is not told.
pub fn assumptions(task: &Task) -> Vec<Claim> {
    let sources =
        task.plant.delayed_in(&task.tape(&task.all_terms())).into_iter().map(|delayed| delayed.source);
    let model = task.tape(&[task.all_terms(), sources.collect()].concat());
    let hidden = |role: fn(&Role) -> bool| {
        let is_hidden = |signal: &&Signal| {
            task.observed_at(signal).is_none() && model.reads(&Vec::from_iter(signal.slots.clone())).is_some()
        };
        let names =
            Vec::from_iter(task.plant.with_role(role).filter(is_hidden).map(|signal| &signal.port.name.text));
        (!names.is_empty()).then(|| wording::names(names))
    };
    let place = if task.controller.linearize.is_some() { "as in `linearize`" } else { "zero" };
    let texts = [
        hidden(Role::is_param).map(|names| format!("the filter takes {names} as nominal; any other value is an error that its covariance leaves out")),
        hidden(Role::is_disturbance).map(|names| format!("the filter takes {names} as {place}; to estimate a disturbance, make it a state")),
    ];
    texts.into_iter().flatten().map(Claim::assumed).chain(lasting_mode(task)).collect()
}

pub fn lasting_mode(task: &Task) -> Option<Claim> {
    (task.plant.period.is_none() && task.plant.mode().is_some())
        .then(|| Claim::assumed("the mode lasts from one sample to the next"))
}
