//! The simulator against closed forms.

use crate::support::{Model, assert_cost, assert_near, number};

fn open_loop(plant: &str, scenario: &str) -> serde_json::Value {
    Model::new(&format!("plant P {{ {plant} }} scenario S for P {{ {scenario} }}")).simulate()
}

#[test]
fn a_nonlinear_flow_is_followed_across_long_steps() {
    let logistic =
        open_loop("time continuous;  state x;  der(x) = x * (1 - x);", "start x = 0.1;  sample 1;  steps 3;");
    assert_near(&logistic["final_mean"], &[1.0 / (1.0 + 9.0 * (-3f64).exp())], 1e-8);
}

#[test]
fn a_probe_acts_smoothly_and_a_setting_is_held() {
    let end = open_loop(
        "time continuous;  state a, b;  input u;  disturbance d;  der(a) = u;  der(b) = d;",
        "probe u = t;  set d = t;  sample 1;  steps 2;",
    );
    assert_near(&end["final_mean"], &[2.0, 1.0], 1e-9);
}

#[test]
fn noise_in_continuous_time_is_an_ito_intensity() {
    let run = "start x = 1;  sample 0.25;  duration 1;  runs 8000;";
    let plant =
        |drift: &str| format!("time continuous;  state x;  noise w ~ normal(0, 0.5);  der(x) = {drift};");
    let additive = open_loop(&plant("-2 * x + w"), run);
    assert_near(&additive["final_cov"], &[0.5 * (1.0 - (-4f64).exp()) / 4.0], 0.007);
    // Read as Stratonovich's, this mean would be exp(0.25).
    assert_near(&open_loop(&plant("x * w"), run)["final_mean"], &[1.0], 0.04);
}

#[test]
fn modes_follow_their_chain_in_both_kinds_of_time() {
    let discrete =
        "time discrete;  state x;  mode r in {a, b} ~ markov([0.9, 0.1; 0.3, 0.7]);  next(x) = {0, 1}[r];";
    assert_near(&open_loop(discrete, "steps 3;  runs 20000;")["final_mean"], &[0.9 * 0.1 + 0.1 * 0.7], 0.01);
    let continuous =
        "time continuous;  state x;  mode r in 1..2 ~ markov([-1, 1; 0, 0]);  der(x) = {0, 1}[r];";
    // The integral of 1 − exp(−t) up to 2: the mode also jumps between samples.
    let end = open_loop(continuous, "sample 1;  steps 2;  runs 20000;");
    assert_near(&end["final_mean"], &[1.0 + (-2f64).exp()], 0.015);
}

#[test]
fn violations_are_counted_by_step_and_by_run() {
    let scenario = Model::new(
        "plant P { time discrete;  state x;  input u;  noise w ~ normal(0, 1);  next(x) = u + w; }
         controller C for P { observe x;  minimize x^2 + u^2;  horizon 2;  require x <= 1; }
         scenario S for C { steps 3;  runs 20000; }",
    )
    .simulate();
    let (rates, tail) = (&scenario["constraints"][0], 0.158655_f64);
    assert_eq!(rates["text"], "x <= 1");
    assert_near(&rates["worst_step_violation_rate"], &[tail], 0.011);
    assert_near(&rates["mission_violation_rate"], &[1.0 - (1.0 - tail).powi(3)], 0.014);
    assert_cost(&scenario, 2.0);
}

#[test]
fn another_plant_is_wired_by_name() {
    let scenario = Model::new(
        "plant Design { time discrete;  state x;  input u;  next(x) = x + u; }
         plant True { time discrete;  state extra, x;  input u;  next(x) = x + 0.5 * u;  next(extra) = x; }
         controller C for Design { observe x;  minimize x^2; }
         scenario S for C { plant True;  start x = 8;  steps 3; }",
    )
    .simulate();
    assert_near(&scenario["final_mean"], &[2.0, 1.0], 1e-9);
    assert!((number(&scenario["cost"]["mean"]) - 84.0).abs() < 1e-8);
}

#[test]
fn a_run_that_escapes_is_reported() {
    let model = Model::new(
        "plant P { time continuous;  state x;  der(x) = x^2; }  scenario S for P { start x = 1;  sample 1;  steps 3; }",
    );
    let done = model.call(&["simulate"], "");
    assert!(done.status == Some(0) && done.err.contains("did not stay finite"), "{done:?}");
}
