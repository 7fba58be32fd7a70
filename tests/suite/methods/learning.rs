//! `stochastic_adp` and `learning_lq`, and the methods that they add to generated code.

use ctl_numerics::random::Random;

use super::{model, recorded};
use crate::support::{Model, assert_near, number, numbers};

ctl_macros::controller!("../examples/models/mixer.ctl");
ctl_macros::controller! {
    plant Guess { time discrete;  unknown a near 1, b near 1;  state x;  input u;  next(x) = a * x + b * u; }
    controller Sequence for Guess { observe x;  initial x = 1;  trial 2;  horizon 2;  minimize x^2 + u^2; }
    controller Gain for Guess { observe x;  initial x = 1;  trial 40;  minimize x^2 + u^2; }
}

#[test]
fn a_log_gives_nearly_the_lqr_gain_with_a_cross_term() {
    let truth = "time discrete;  state x[2];  input u;  noise w[2] ~ normal(0, 0.001);  next(x) = [0.8, 0.5; -0.2, 0.7] * x + [0; u] + w;";
    let aims = "observe x;  minimize quad(x, 1) + (u + 0.5 * x[2])^2;";
    let learner = format!(
        "plant P {{ time discrete;  unknown A[2, 2], B[2, 1];  state x[2];  input u;  next(x) = A * x + B * u; }} controller L for P {{ {aims} data \"log.csv\"; }}"
    );
    let (learned, best) = (
        recorded(truth, "steps 5000;  probe u ~ normal(0, 1);", &learner).results(),
        model(truth, aims).results(),
    );
    assert_near(&learned["K"], &numbers(&best["K"]), 0.01);
    assert_near(&learned["P"], &numbers(&best["P"]), 0.05);
}

#[test]
fn the_target_explores_then_keeps_the_lqr_gain_and_skips_a_wild_reading() {
    let (mut controller, mut x) = (blend::Controller::new(), [1.0, 0.0]);
    assert_eq!(controller.gain(), [[0.0, 0.2]]);
    for step in 0..=1002 {
        let before = controller.gain();
        let command = controller.step(&blend::Observation { x: if step == 300 { [1e9, 0.0] } else { x } });
        assert_eq!(
            command.status,
            if step < 1000 { blend::Status::Learning } else { blend::Status::Optimal }
        );
        assert!(!matches!(step, 300 | 301) || controller.gain() == before);
        x = [0.9 * x[0] + 0.3 * x[1], 0.7 * x[1] + 0.5 * command.u.clamp(-10.0, 10.0)];
    }
    let truth = "time discrete;  state x[2];  input u;  next(x) = [0.9, 0.3; 0, 0.7] * x + [0; 0.5] * u;";
    assert_near(
        &model(truth, "observe x;  minimize quad(x, 1) + quad(u, 0.5);").results()["K"],
        &controller.gain()[0],
        1e-5,
    );
}

#[test]
fn one_plausible_glitch_at_any_time_leaves_the_learned_gain_as_good() {
    let truth = "time discrete;  state x[2];  input u;  next(x) = [0.9, 0.3; 0, 0.7] * x + [0; 0.5] * u;";
    let best = model(truth, "observe x;  minimize quad(x, 1) + quad(u, 0.5);").results();
    // The states reach about 1.5 and 1, so none of these is absurd.
    for glitch in [[2.0, 0.0], [0.0, 3.0], [-6.0, 0.0], [f64::NAN; 2]] {
        for time in [0, 1, 5, 35, 36, 37, 50, 72, 300, 995] {
            let mut controller = blend::Controller::new();
            let mut random = Random::new(1, 0);
            let last = (0..1020).fold(([0.0; 2], blend::Status::Learning), |(x, _), step| {
                let seen = if step == time { [x[0] + glitch[0], x[1] + glitch[1]] } else { x };
                let command = controller.step(&blend::Observation { x: seen });
                let next = [0.9 * x[0] + 0.3 * x[1], 0.7 * x[1] + 0.5 * command.u];
                (next.map(|entry| entry + 0.02 * random.normal()), command.status)
            });
            assert_eq!(last.1, blend::Status::Optimal, "{glitch:?} at {time}");
            assert_near(&best["K"], &controller.gain()[0], 0.02);
        }
    }
}

#[test]
fn a_cost_that_is_measured_too_low_does_not_have_its_policy_kept() {
    let p = 0.72 + (0.72_f64 * 0.72 + 1.0).sqrt();
    for glitch in [0, 1, 2, 5] {
        let mut controller = gain::Controller::new();
        let statuses = Vec::from_iter((0..102).map(|trial| {
            let (_, cost) = (0..40).fold((1.0, 0.0), |(x, cost), _| {
                let u = controller.step(&gain::Observation { x }).u;
                (1.2 * x + u, cost + x * x + u * u)
            });
            controller.finish_trial(if trial == glitch { 0.5 * cost } else { cost })
        }));
        assert_eq!(statuses[100..], [gain::Status::Learning, gain::Status::Optimal]);
        assert!((controller.gain()[0][0] - 1.2 * p / (1.0 + p)).abs() < 1e-3, "{:?}", controller.gain());
    }
}

#[test]
fn states_that_move_nearly_alike_are_learned_but_an_unprobed_feedback_is_not() {
    let learner = "plant P { time discrete;  unknown A[3, 3], B[3, 1];  state x[3];  input u;  next(x) = A * x + B * u; }
        controller L for P { observe x;  data \"log.csv\";  minimize quad(x, 1) + u^2; }";
    for gap in [0.03, 0.003] {
        let plant = format!(
            "time discrete;  state x[3];  noise w ~ normal(0, 0.001);  next(x) = diag(0.9, 0.9 + {gap}, 0.9 - {gap}) * x + 0.1 * ones(3, 1) * (u + w);"
        );
        let truth = format!("{plant} input u;");
        let best = model(&truth, "observe x;  minimize quad(x, 1) + u^2;").results();
        let learned = recorded(&truth, "steps 4000;  probe u ~ normal(0, 1);", learner).results();
        let total = |gain| numbers(gain).iter().sum::<f64>();
        assert!((total(&learned["K"]) / total(&best["K"]) - 1.0).abs() < 0.02, "{learned} {best}");
        let unprobed = recorded(&format!("{plant} output u = -x[1];"), "steps 4000;", learner);
        unprobed.call(&["design"], "").fails(1, "not exciting enough");
    }
}

#[test]
fn costs_alone_teach_the_best_inputs_and_a_failed_trial_loses_nothing() {
    // x⁺ = 1.1x + 0.8u. The plant is read only through the inputs' cost.
    let (mut controller, a, b) = (sequence::Controller::new(), 1.1_f64, 0.8);
    assert_near(&serde_json::json!(controller.feedforward()), &[-0.6, -0.2], 1e-12);
    let mut statuses = Vec::new();
    for trial in 0..102 {
        let [u, v] = [0; 2].map(|_| controller.step(&sequence::Observation { x: 0.0 }).u);
        let (middle, kept) = (a + b * u, controller.feedforward());
        let cost = 1.0 + u * u + middle * middle + v * v + (a * middle + b * v).powi(2);
        statuses.push(controller.finish_trial(if trial == 5 { f64::NAN } else { cost }));
        assert!(trial != 5 || controller.feedforward() == kept);
    }
    assert_eq!(statuses[100..], [sequence::Status::Learning, sequence::Status::Optimal]);
    let p = 1.0 + a * a / (1.0 + b * b);
    let first = -a * b * p / (1.0 + b * b * p);
    assert_near(
        &serde_json::json!(controller.feedforward()),
        &[first, -a * b * (a + b * first) / (1.0 + b * b)],
        5e-3,
    );
}

#[test]
fn trials_teach_the_best_gain() {
    let mut controller = gain::Controller::new();
    for _ in 0..101 {
        (0..=40).fold(1.0, |x, _| 1.2 * x + controller.step(&gain::Observation { x }).u);
    }
    let p = 0.72 + (0.72_f64 * 0.72 + 1.0).sqrt();
    assert!((controller.gain()[0][0] - 1.2 * p / (1.0 + p)).abs() < 1e-3, "{:?}", controller.gain());
}

#[test]
fn a_simulated_trial_that_overflows_leaves_the_later_ones_in_step() {
    let outcome = Model::new(
        "plant G { time discrete;  unknown a near 1, b near 1;  state x;  input u;  next(x) = a * x + b * u; }
        controller L for G { observe x;  initial x = 1;  trial 60;  minimize x^2 + u^2;  precision f32;  method learning_lq { iterations = 3; } }
        plant T { time discrete;  state x;  input u;  next(x) = x + u + 1e6 * x * max(0, abs(u + 0.618034 * x) - 0.001); }
        scenario S for L { plant T;  trials 8; }",
    )
    .simulate();
    assert!(number(&outcome["failed_steps"]) > 0.0);
    assert_near(&outcome["trial_costs"][7], &[1.618_034], 1e-5);
}
