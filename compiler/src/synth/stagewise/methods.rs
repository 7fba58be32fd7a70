//! The methods that this family designs, and what each reads of a model before any solving.

use ctl_dsl::{Code, Diagnostic};

use super::flow::{MOST_STEPS, Rule};
use super::model::Model;
use super::{Choices, design};
use crate::front::model::{Feature, Task};
use crate::lower::{Lowered, needs_track};
use crate::problem::refusals::{cannot_honour, needs};
use crate::synth::estimators::{extended, needs_real_noise};
use crate::synth::mpc::linear_mpc;
use crate::synth::riccati::sampling::EitherTime;
use crate::synth::riccati::{lqg, lqr};
use crate::synth::{Method, Options, Synthesis};
use crate::{Result, capacity};

const MOST_ITERATIONS: usize = 10_000;

/// What all of them take; then what needs a filter, a plan, and `nonlinear_mpc`.
const TAKEN: [Feature; 24] = [
    Feature::ContinuousTime,
    Feature::Disturbed,
    Feature::StageCost,
    Feature::Horizon,
    Feature::Terminal,
    Feature::Param,
    Feature::ObservedParam,
    Feature::Tunable,
    Feature::TimeVarying,
    Feature::MeasuredDisturbance,
    Feature::Reference,
    Feature::Preview,
    Feature::Delta,
    Feature::Track,
    Feature::Delay,
    Feature::DeadTime,
    Feature::OutputFeedback,
    Feature::OptionalReading,
    Feature::Gate,
    Feature::Limit,
    Feature::SoftLimit,
    Feature::FinalLimit,
    Feature::Mode,
    Feature::MultiplicativeNoise,
];

pub const NONLINEAR_MPC: Method = Method {
    name: "nonlinear_mpc",
    needs: "a horizon, and a plant, a least-squares cost or a limit that is nonlinear",
    solves: "one Gauss–Newton step or more at each call, each a QP",
    guarantees: "inputs within their limits, and a loop that is stable near its target",
    honours: &TAKEN,
    options: &["iterations", "integrator", "steps", "offset_time", "filter"],
    extras: &[],
    fit: nonlinear,
};

const MPC: Method = Method {
    honours: TAKEN.split_at(22).0,
    fit: |task, options| {
        EitherTime { fit: predictive, cost_ratio: None }.fit(filtered(task, options)?, options)
    },
    ..linear_mpc::METHOD
};
const LQG: Method = Method {
    honours: TAKEN.split_at(19).0,
    fit: |task, options| {
        EitherTime { fit: regulating, cost_ratio: None }
            .fit(filtered(Task { is_filtered: true, ..task }, options)?, options)
    },
    ..lqg::METHOD
};
const LQR: Method = Method {
    honours: TAKEN.split_at(16).0,
    fit: |task, options| EitherTime { fit: regulating, cost_ratio: None }.fit(task, options),
    ..lqr::METHOD
};

/// What stands for this method if the task's matrices are known only on the target.
pub fn variant(method: &'static Method, task: &Task) -> &'static Method {
    let Some(own) = [&MPC, &LQG, &LQR].into_iter().find(|own| own.name == method.name) else { return method };
    let varies = |(feature, _): &(Feature, _)| {
        matches!(feature, Feature::ObservedParam | Feature::Tunable | Feature::TimeVarying)
    };
    if task.features().iter().any(varies) { own } else { method }
}

/// The filter of a plant whose matrices change is the extended one, which is exact if the plant is linear.
fn filtered<'a>(task: Task<'a>, options: &Options) -> Result<Task<'a>> {
    let responses = task.tape(&[&task.plant.dynamics[..], &task.response_terms()].concat());
    let params = task.plant.slots(|role| role.is_param() || role.chain().is_some());
    let is_constant = responses.reads(&[&params[..], &[crate::front::expr::TIME]].concat()).is_none()
        && task.observed_params().next().is_none();
    let is_wanted = options.word("filter", &extended::FILTERS)?;
    match options.place("filter") {
        _ if is_constant && task.nonlinear_goal().is_none() => extended::chosen(task, options),
        Some(_) if !task.has_filter() => extended::chosen(task, options),
        Some(span) if !is_wanted => {
            Err(Diagnostic::new(Code::Method, span, "no one linear filter suits this model")
                .help("remove the option"))
        }
        _ => Ok(Task { is_extended: task.has_filter(), ..task }),
    }
}

fn nonlinear<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let is_named = task.controller.method.as_ref().is_some_and(|pin| pin.name.text == NONLINEAR_MPC.name);
    if !is_named && (task.nonlinear_goal().is_none() || task.controller.linearize.is_some()) {
        return Err(needs(
            &task,
            NONLINEAR_MPC.name,
            "a nonlinear model without `linearize`, or to be named",
            "method nonlinear_mpc;",
        ));
    }
    task.controller.horizon.ok_or_else(|| needs(&task, NONLINEAR_MPC.name, "a horizon", "horizon 20;"))?;
    let steps = options.count("steps", MOST_STEPS)?;
    let rule = options.word(
        "integrator",
        &[("runge_kutta", Rule::RungeKutta as fn(usize) -> Rule), ("radau", Rule::Radau)],
    )?;
    let given = options.place("steps").or(options.place("integrator"));
    if let Some(span) = given.filter(|_| task.plant.period.is_some()) {
        return Err(Diagnostic::new(Code::Method, span, "this option is for a plant in continuous time")
            .help("remove the option"));
    }
    let iterations = options.count("iterations", MOST_ITERATIONS)?.unwrap_or(1);
    let choices = Choices {
        is_mission: false,
        iterations,
        rule: given.map(|_| rule(steps.unwrap_or(1))),
        offset_time: options.offset_time()?,
    };
    let task = filtered(task, options)?;
    fitted(Task { is_extended: task.has_filter(), ..task }, NONLINEAR_MPC.name, choices)
}

fn predictive<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    task.controller.horizon.ok_or_else(|| {
        Diagnostic::new(Code::Method, task.span(), "`mpc` needs a horizon to keep the limits over")
            .help("add one, as in `horizon 20;`")
    })?;
    linear(task, MPC.name, false, options)
}

fn regulating<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let name = if task.has_filter() { LQG.name } else { LQR.name };
    let time = task.features().into_iter().find(|(feature, _)| *feature == Feature::TimeVarying);
    if let Some((_, span)) = time.filter(|_| task.controller.horizon.is_none()) {
        let help = "a gain for each instant by itself need not be stable; add a `horizon`, and `method mpc;` if the task has no end";
        return Err(cannot_honour(name, span, "a dependence on `t` without a horizon", help));
    }
    linear(task, name, task.controller.horizon.is_some(), options)
}

fn linear<'a>(
    task: Task<'a>,
    name: &'static str,
    is_mission: bool,
    options: &Options,
) -> Result<Synthesis<'a>> {
    if let Some(span) = task.nonlinear_goal() {
        let help =
            "with a `horizon`, and no `linearize` or other `method`, this is a model for `nonlinear_mpc`";
        return Err(cannot_honour(
            name,
            span,
            "a nonlinear term beside an observed param, a tunable or `t`",
            help,
        ));
    }
    fitted(task, name, Choices { is_mission, iterations: 1, rule: None, offset_time: options.offset_time()? })
}

fn fitted<'a>(task: Task<'a>, name: &'static str, choices: Choices) -> Result<Synthesis<'a>> {
    let tracked = task.controller.aims.tracked.first();
    if let Some(option) = choices.offset_time.filter(|_| tracked.is_none()) {
        return Err(needs_track(option));
    }
    if let Some(span) = task.kink_in_cost() {
        let help =
            "write a square, or a smooth form such as `sqrt(e^2 + 0.01)`; a `prefer` charges one side only";
        return Err(cannot_honour(name, span, "this kink in a cost, in a model whose matrices change", help));
    }
    if let Some(span) =
        task.tape(&task.goal_terms()).reads(&task.hidden_disturbances()).filter(|_| tracked.is_some())
    {
        return Err(cannot_honour(
            name,
            span,
            "an unmeasured disturbance in a goal under `track`",
            "track and weigh states, or observed outputs",
        ));
    }
    if task.is_extended {
        needs_real_noise(&task)?;
        if let Some((goal, reading)) = tracked.zip(task.optional_readings().next()) {
            let help = "model the disturbance as a state that a little noise drives, and weigh the error";
            return Err(cannot_honour(name, goal.span, "`track` with an optional reading", help)
                .label(reading.port.name.span, "this one"));
        }
    }
    let model = Model::new(task)?;
    // The sweep takes a product for each pair of states and each slope.
    capacity::TRACED.admit(model.width() * (model.width() + model.own * model.own / 4), task.span())?;
    let lowered = (task.has_filter() && !task.is_extended)
        .then(|| Lowered::new(task, choices.offset_time))
        .transpose()?;
    Ok(Box::new(move |_| design(model, choices, lowered)))
}
