//! Laws behind an extended filter, and behind a bank.

use serde_json::{Value, json};

use super::assert_alike;
use crate::support::{Model, assert_near, model, number, simulated};

fn wandering(fields: impl Fn(f64) -> Value) -> Vec<Value> {
    (0..25).map(f64::from).map(fields).collect()
}

#[test]
fn on_a_linear_plant_the_extended_filter_changes_no_input() {
    let plant = "time discrete;  state x[2];  input u;  disturbance d;  noise w[2] ~ normal(0, 0.01);  noise v ~ normal(0, 0.1);
        next(x) = [0.9, 0.1; 0, 0.8] * x + [0; 0.2] * (past(u, 2) + d) + w;  output y = past(x[1], 1) + 3 + v;";
    let lines = wandering(|t| json!({"y": 5.0 + t.sin(), "d": 0.1 * t, "goal": 5, "u": 2.0 + t.cos()}));
    for (method, statements) in [
        ("lqg", "observe y, d;  minimize quad(x - [2; 2], 1) + (u - 2)^2;"),
        (
            "lqg",
            "observe y, d, applied(u);  reference goal;  track y == goal;  minimize (y - goal)^2 + delta(u)^2;",
        ),
        (
            "mpc",
            "observe y, d;  minimize quad(x - [2; 2], 1) + (u - 2)^2;  require 1.5 <= u <= 2.2;  horizon 6;",
        ),
    ] {
        let run = |filter: &str| {
            let statements =
                format!("{statements}  linearize x = 2, u = 2;  method {method} {{ filter = {filter}; }}");
            model(plant, &statements).run(&lines)
        };
        assert_alike(&run("linear"), &run("extended"), &["u"], 1e-7);
    }
}

#[test]
fn an_extended_filter_saves_a_loop_whose_sensor_is_far_from_linear() {
    let cost = |filter: &str| {
        let outcome = simulated(
            "time continuous;  state x;  input u;  noise w ~ normal(0, 1e-3);  noise v ~ normal(0, 1e-5);
            der(x) = x + u + w;  output y = atan(x) + v;",
            &format!(
                "observe y;  linearize x = 0;  minimize x^2 + u^2;  sample 0.05;  initial x ~ normal(5, 0.25);  method lqg {{ filter = {filter}; }}"
            ),
            "duration 10;  runs 10;",
        );
        number(&outcome.simulate()["cost"]["mean"])
    };
    // With the state known it costs (1 + √2) x².
    assert!(cost("extended") < 1.2 * 2.414 * 25.25 && cost("linear") > 1000.0);
}

#[test]
fn track_leaves_no_error_behind_an_extended_filter() {
    let outcome = simulated(
        "time continuous;  state level;  input u;  disturbance leak;  noise w ~ normal(0, 1e-10);  noise v ~ normal(0, 1e-12);
        der(level) = u - 0.5 * sqrt(level) - leak + w;  output y = level + v;",
        "observe y;  linearize level = 1, u = ?;  track y == 2;  minimize (y - 2)^2 + delta(u)^2;  sample 0.2;  method lqg { filter = extended; }",
        "set leak = 0.1;  steps 300;",
    );
    assert_near(&outcome.simulate()["final_mean"], &[2.0], 1e-4);
}

const DRIVE: &str = "time discrete;  state x[2];  input u;  mode r in 1..2 ~ markov([0.95, 0.05; 0.1, 0.9]);
    noise w[2] ~ normal(0, 1e-3);  noise v ~ normal(0, 1e-4);
    next(x) = [1, 0.1; 0, 1] * x + [0; 0.1] * {1, 0.3}[r] * past(u, 1) + w;  output y = x[1] + v;";
const GOAL: &str =
    "reference goal;  minimize (x[1] - goal)^2 + 0.1 * u^2 + delta(u)^2;  initial x ~ normal(0, 1);";

#[test]
fn with_a_sure_detector_the_bank_gives_the_inputs_of_jump_lqr() {
    let lines = wandering(
        |t| json!({"y": t.sin(), "goal": 1, "r": 1 + t as usize / 3 % 2, "alarm": 1 + t as usize / 3 % 2}),
    );
    let hidden = model(
        &format!("{DRIVE}  mode alarm in 1..2 ~ given(r, eye(2));"),
        &format!("observe y, alarm;  {GOAL}"),
    );
    assert_eq!(hidden.design()["method"], "imm_lqg");
    assert_alike(
        &hidden.run(&lines),
        &model(DRIVE, &format!("observe y, r;  {GOAL}")).run(&lines),
        &["u"],
        1e-6,
    );
}

#[test]
fn a_hidden_mode_costs_little_more_than_an_observed_one_and_is_warned_of() {
    let simulate = |told: &str| {
        simulated(DRIVE, &format!("observe {told};  {GOAL}"), "set goal = 1;  steps 100;  runs 100;")
    };
    let cost = |model: &Model| number(&model.simulate()["cost"]["mean"]);
    let (hidden, informed) = (simulate("y"), simulate("y, r"));
    assert!((0.98..1.15).contains(&(cost(&hidden) / cost(&informed))));
    assert!(hidden.call(&["design"], "").err.contains("simulated, and not proved"));
}

/// No law can hold this plant: whatever it does, the mean square of the next state is at least 1.21 times this one's.
#[test]
fn a_sign_that_cannot_be_foreseen_is_refused() {
    model(
        "time discrete;  state x;  input u;  mode r in 1..2 ~ independent([0.5, 0.5]);  noise w ~ normal(0, 1);  noise v ~ normal(0, 1);
        next(x) = 1.1 * x + {1, -1}[r] * u + w;  output y = x + v;",
        "observe y;  minimize x^2 + u^2;",
    )
    .call(&["design"], "")
    .fails(1, "learnt a step late");
}

#[test]
fn a_bank_of_extended_filters_balances_a_pendulum_whose_drive_weakens() {
    let outcome = simulated(
        "time continuous;  state angle, rate;  input u;  mode r in {sound, weak} ~ markov([-0.1, 0.1; 0.2, -0.2]);
        noise w ~ normal(0, 0.01);  noise v ~ normal(0, 1e-6);  der(angle) = rate;
        der(rate) = 9.81 * sin(angle) + {1, 0.6}[r] * past(u, 0.03) + w;  output y = sin(angle) + v;",
        "observe optional(y, 5), applied(u);  linearize angle = 0;  minimize 10 * angle^2 + 0.1 * u^2 + delta(u)^2;
        sample 0.05;  precision f32;  initial angle ~ normal(0, 0.01);  method imm_lqg { filter = extended; }",
        "start angle = 0.3;  set r = weak;  lose y = 0.2;  duration 6;  runs 5;",
    );
    assert_near(&outcome.simulate()["final_mean"], &[0.0, 0.0], 0.2);
}

#[test]
fn a_loop_that_settles_only_under_its_own_noise_is_refused() {
    model(
        "time discrete;  state x[2];  input u;  mode r in 1..2 ~ markov([0.99, 0.01; 0.05, 0.95]);
        noise w[2] ~ normal(0, 0.01);  noise v ~ normal(0, 0.01);
        next(x) = [0.3, 0.7; 0.3, -1.0] * x + [0.9; 0.4] * {1, -1}[r] * u + w;  output y = x[1] + v;",
        "observe y;  minimize quad(x, 1) + u^2;",
    )
    .call(&["design"], "")
    .fails(1, "after an upset");
}
