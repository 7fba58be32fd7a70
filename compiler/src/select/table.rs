//! The usual method for a model.

use ctl_numerics::Time;

use super::obstacles::objection;
use crate::front::model::{Feature, Role, Spread, Task};
use crate::synth::{self, Method};

/// The method, and the words that complete "chosen because ...". The first row that holds decides.
pub fn usual_method(task: &Task, features: &[Feature]) -> (&'static Method, &'static str) {
    use Feature::*;
    if task.controller.is_estimator {
        return usual_filter(task);
    }
    // To the table, a probability over the whole mission is a chance constraint like any other.
    let has = |wanted: Feature| {
        features.iter().any(|&feature| feature == wanted || (feature, wanted) == (Always, Chance))
    };
    let takes = |name: &str| objection(*task, named(name)).is_none();
    let discrete = task.plant.time == Time::Discrete;
    let limits_vary = || {
        task.plant
            .mode()
            .is_some_and(|(mode, _)| task.tape(&task.limit_terms()).reads(&[mode.slots.start]).is_some())
    };
    let mut noises = task.plant.noises().peekable();
    let bounded_noise = discrete
        && noises.peek().is_some()
        && noises.all(|(_, noise)| matches!(noise.spread, Spread::Bounded { .. }));
    let hard_limits = || {
        let limits = task.limits(&task.operating_point()).unwrap_or_default();
        limits.into_iter().filter(|limit| limit.weight.is_none())
    };
    let inputs_limited = || {
        let is_limited = |i: usize| {
            hard_limits().any(|limit| {
                !limit.has_state() && limit.on_inputs()[i] != 0.0 && (limit.upper - limit.lower).is_finite()
            })
        };
        (0..task.plant.slots(Role::is_input).len()).all(is_limited)
    };
    let state_limited = || hard_limits().any(|limit| limit.has_state() && !limit.moves());
    let rate_limited = || hard_limits().any(|limit| limit.moves());
    let polytopic_chain = task.plant.mode().is_some_and(|(_, chain)| chain.varies());
    let tracking = [Reference, Track, Delta, SoftLimit].into_iter().any(has);
    let regulating = !(tracking || has(MeasuredDisturbance) || has(Delay) || has(DeadTime));
    let required = [Limit, Chance, Gain, Poles].into_iter().any(has);
    let is_limited = [Limit, Chance, SoftLimit].into_iter().any(has);
    let is_branching = [Mode, Param, RandomDelay].into_iter().any(has)
        && features.iter().all(|feature| named("jump_mpc").honours.contains(feature));
    let is_taken = || synth::METHODS.iter().any(|method| objection(*task, method).is_none());
    let hidden_delay = task.plant.delay().is_some_and(|(delay, _)| task.observed_at(delay).is_none());
    let is_unforeseeable = has(HiddenMode)
        || has(SampledDetector)
        || (has(RandomDelay) && hidden_delay)
        || ((has(Mode) || has(RandomDelay)) && has(MultiplicativeNoise));
    let rows = [
        (has(GivenLaw), "given", "the model gives the law"),
        (has(Players), "inverse_game", "there are players, whose costs are to be found"),
        (has(Population), "mean_field_game", "the plant is a member of a population"),
        (
            has(Horizon)
                && task.controller.linearize.is_none()
                && task.nonlinear_goal().is_some()
                && features.iter().all(|feature| named("nonlinear_mpc").honours.contains(feature)),
            "nonlinear_mpc",
            "the plant, the cost or a limit is nonlinear, and there is a horizon and no `linearize`",
        ),
        (has(Field), "field_steering", "the plant moves through a random field"),
        (
            has(Delay)
                && features.iter().all(|feature| named("delay_jump_regulator").honours.contains(feature)),
            "delay_jump_regulator",
            "the model has a delay",
        ),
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
        (
            has(Unknown) && has(Horizon) && !takes("stochastic_adp"),
            "data_tube_mpc",
            "the plant has unknowns, and there is a horizon",
        ),
        (
            has(Unknown) && has(OutputFeedback),
            "bootstrap_lqg",
            "the plant has unknowns, and a state is not observed",
        ),
        (has(Unknown), "stochastic_adp", "the plant has unknowns"),
        (
            (has(HiddenMode) || has(RandomDelay) && hidden_delay) && has(OutputFeedback) && !has(Horizon),
            "imm_lqg",
            "neither the mode nor the whole state is observed, and there is no horizon",
        ),
        (
            has(HiddenMode) && has(OutputFeedback),
            "hidden_mode_compensator",
            "neither the mode nor the whole state is observed",
        ),
        (
            is_unforeseeable
                && features.iter().all(|feature| named("stochastic_lqr").honours.contains(feature))
                && !(has_one_markov_mode(task) && takes("multistep_jump_mpc")),
            "stochastic_lqr",
            "the controller cannot foresee the plant's step, and there is no `require`",
        ),
        (has(HiddenMode), "multistep_jump_mpc", "the mode is not observed"),
        (
            is_branching && if has(Horizon) { is_limited || tracking } else { is_limited && !is_taken() },
            "jump_mpc",
            "the plant has a mode or a param, and there is a horizon with limits or tracking",
        ),
        (has(UnknownTransitions), "multistep_jump_mpc", "some transition probabilities are unknown"),
        (
            (has(Mode) || has(RandomDelay)) && has(Gain) && !has(StageCost),
            "hinf",
            "the goal is a `gain`, and the plant jumps",
        ),
        (has(RandomDelay), "jump_lqr", "the delay is random"),
        (
            has(Mode) && !required && !has(Param),
            "jump_lqr",
            "the plant has a mode, and there is no `require` or param",
        ),
        (
            has(Mode)
                && !required
                && (task.plant.factors.len() > 1 || !takes("robust_jump_mpc"))
                && !has(ObservedParam),
            "jump_lqr",
            "the plant has a mode and a param, and there is no `require`",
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
            has(Preview) && has(Chance) && discrete && takes("covariance_mpc"),
            "covariance_mpc",
            "there are only chance constraints under normal noise, with a preview",
        ),
        (
            bounded_noise
                && if has(Chance) {
                    !has(OutputFeedback)
                } else {
                    has(Limit) && (state_limited() || regulating && !has(OutputFeedback))
                },
            "stochastic_tube_mpc",
            "the noise is bounded and symmetric, so one QP a step keeps the limits given the last state",
        ),
        (
            has(Chance)
                && !has(OutputFeedback)
                && inputs_limited()
                && ![Track, Delay, DeadTime, EconomicCost].into_iter().any(has)
                && !rate_limited(),
            "saturated_tube_mpc",
            "every input has hard limits and the noise may be large, so the feedback may saturate; one QP a step allows for that",
        ),
        (
            has(Chance),
            "output_stochastic_mpc",
            "there is a chance constraint that no tube suits; it takes any law in one QP a step",
        ),
        (has(Limit) || has(SoftLimit), "mpc", "there are limits"),
        ([FinalLimit, FinalInvariant, Moves].into_iter().any(has), "mpc", "`final` or `moves` shapes a plan"),
        (has(EconomicCost), "mpc", "the cost is economic"),
        (tracking && has(Horizon), "mpc", "there is a horizon, and a `reference`, `track` or `delta`"),
        (
            has(ObservedParam) && has(Preview),
            "mpc",
            "there is a horizon, and a preview beside an observed param",
        ),
        (
            has(ExactPoles) || has(Poles) && !has(OutputFeedback) && !takes("iterative_lmi"),
            "placement",
            "there is a `require` on the poles",
        ),
        (has(Poles), "iterative_lmi", "the poles must lie in a disk"),
        (
            has(Gain) && has(OutputFeedback) && !has(StageCost) && is_for_a_compensator(task),
            "hinf",
            "the goal is a `gain`, and a state is not observed",
        ),
        (
            has(OutputFeedback) && !discrete && !has(StageCost),
            "lipschitz_observer",
            "a state is not observed, time is continuous, and there is no stage cost",
        ),
        (has(Gain) && has(StageCost), "mixed_h2_hinf", "there is both a `gain` and a stage cost"),
        (has(Gain), "hinf", "the goal is a `gain`"),
        (
            has(OutputFeedback)
                && discrete
                && (!has(StageCost) || has(Param) && !has(OptionalReading) && takes("iterative_lmi")),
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
    let (_, name, reason) =
        first.unwrap_or((true, "lqr", "the state is observed, and there is no mode or `require`"));
    (synth::variant(named(name), task), reason)
}

fn usual_filter(task: &Task) -> (&'static Method, &'static str) {
    let (name, reason) = match (task.curved_term(), &task.controller.linearize) {
        _ if !task.hidden_chains().is_empty() => ("imm", "the mode or the delay is not observed"),
        (Some(_), None) => ("extended_kalman", "the plant is nonlinear, and there is no `linearize`"),
        (Some(_), Some(_)) => ("kalman", "`linearize` makes the plant linear"),
        (None, _) => ("kalman", "the plant is linear"),
    };
    (named(name), reason)
}

/// Whether `hinf` comes before `lipschitz_observer`, whose claims also hold for nonlinear terms and params.
fn is_for_a_compensator(task: &Task) -> bool {
    let takes = |name: &str| objection(*task, named(name)).is_none();
    let is_plain = task.curved_term().is_none() && !task.has(Feature::Param);
    match takes("lipschitz_observer") {
        true => is_plain && !task.plant.realised.is_empty() && takes("hinf"),
        false => is_plain || takes("hinf"),
    }
}

fn has_one_markov_mode(task: &Task) -> bool {
    task.plant.factors.is_empty()
        && task.clues().is_empty()
        && task.plant.mode().is_some_and(|(_, chain)| !chain.is_independent)
}

/// What to use if this method fails for asking more than the model does: that every jump contracts.
pub fn less_demanding(task: &Task, first: &Method) -> Option<&'static Method> {
    Some(named("stochastic_lqr"))
        .filter(|method| first.name == "multistep_jump_mpc" && objection(*task, method).is_none())
}

/// What to try if this method's tube has no margin. A model that needs no pass keeps the refusal, which names the option.
pub fn second_choice(task: &Task, first: &Method) -> Option<&'static Method> {
    let name = match first.name {
        "lipschitz_observer" if task.curved_term().is_none() => "hinf",
        "iterative_lmi" => "placement",
        _ if synth::is_plain(task) => return None,
        "stochastic_tube_mpc" if !task.has(Feature::Chance) => "mpc",
        "stochastic_tube_mpc" | "saturated_tube_mpc" => "output_stochastic_mpc",
        _ => return None,
    };
    Some(named(name)).filter(|method| objection(*task, method).is_none())
}

fn named(name: &str) -> &'static Method {
    synth::all().find(|method| method.name == name).expect("the table names only methods")
}
