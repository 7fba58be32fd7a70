//! Loops whose readings are lost, slow, or not of what is tracked.

use super::has_claim;
use crate::support::{Model, assert_cost, assert_near, in_parallel, number, numbers, simulated};

/// With an exact sensor and a deadbeat law, x has the variance of the steps since the last reading: 1/(1 − p).
#[test]
fn losses_cost_what_the_closed_form_says() {
    let model = simulated(
        "time discrete;  state x;  input u;  noise w ~ normal(0, 1);  next(x) = x + u + w;",
        "observe optional(x);  minimize x^2 + 1e-9 * u^2;",
        "lose x = 0.6;  steps 1000;  runs 100;",
    );
    assert_cost(&model.simulate(), 1000.0 / 0.4);
    assert!(has_claim(&model.design(), "stable; this holds if `x` comes at every step"));
}

#[test]
fn a_slow_sensor_leaves_no_offset_though_the_model_is_wrong() {
    let cases = ["", "horizon 8;  require abs(u) <= 5;", "precision f32;", "param"];
    in_parallel(&cases, |&case| {
        let (param, statements) =
            if case == "param" { ("param k in [0.9, 1.1];", "") } else { ("let k = 1;", case) };
        let model = Model::new(&format!(
            "plant P {{ time continuous;  state x;  input u;  noise w[2] ~ normal(0, 0.01);  {param}
                der(x) = -x + k * past(u, 0.15) + w[1];  output lab = x + w[2]; }}
            plant Real {{ time continuous;  state x;  input u;  der(x) = -1.2 * x + 0.9 * past(u, 0.15) + 0.5;  output lab = x; }}
            controller C for P {{ observe optional(lab);  track x == 1;  minimize x^2 + u^2;  sample 0.1;  {statements} }}
            scenario S for C {{ plant Real;  lose lab = step(mod(t + 0.05, 1) - 0.1);  duration 60; }}"
        ));
        assert_near(&model.simulate()["final_mean"], &[1.0], 1e-4);
    });
}

#[test]
fn a_hidden_state_is_tracked_under_the_disturbances_that_are_declared() {
    let model = |disturbances: &str| {
        Model::new(&format!(
            "plant P {{ time discrete;  state a, b;  input u;  {disturbances}  noise w[3] ~ normal(0, 0.01);
                next(a) = 0.8 * a + 0.2 * (u + e) + w[1];  next(b) = 0.9 * b + 0.1 * a + d + w[2];  output y = b + w[3]; }}
            plant Real {{ time discrete;  state a, b;  input u;
                next(a) = 0.8 * a + 0.2 * u;  next(b) = 0.9 * b + 0.1 * a + 0.05;  output y = b; }}
            controller C for P {{ observe y;  track a == 1;  minimize a^2 + u^2; }}
            scenario S for C {{ plant Real;  steps 400; }}"
        ))
    };
    let right = model("disturbance d;  let e = 0;");
    assert_near(&right.simulate()["final_mean"], &[1.0, 1.5], 1e-6);
    assert!(has_claim(&right.design(), "what is tracked is not observed"));
    // The other one explains the same reading with another value of `a`.
    assert_near(&model("disturbance e;  let d = 0;").simulate()["final_mean"], &[0.5, 1.0], 1e-6);
    model("disturbance d, e;").call(&["design"], "").fails(1, "cannot tell the disturbances");
}

/// The goal lies beyond the limit, so the loop rides its back-off, which is exact under normal noise.
#[test]
fn a_chance_constraint_is_met_exactly_while_the_readings_come_and_warns_of_the_rest() {
    let model = Model::new(
        "plant P { time discrete;  state x;  input u;  noise w[2] ~ normal(0, 0.01);  next(x) = 0.9 * x + u + w[1];  output y = x + w[2]; }
        controller C for P { reference goal;  observe optional(y);  track x == goal;  minimize x^2 + u^2;  horizon 5;
            require prob(x <= 1) >= 0.9;  initial x ~ normal(0, 0.01); }
        scenario S for C { set goal = 5;  steps 30;  runs 3000; }",
    );
    assert!(model.call(&["design"], "").err.contains("only while `y` comes at every step"));
    let scenario = model.simulate();
    let [mean, variance] = ["final_mean", "final_cov"].map(|name| number(&scenario[name]));
    let deviations = (1.0 - mean) / variance.sqrt();
    assert!((deviations - 1.2816).abs() < 0.08, "{deviations}");
}

#[test]
fn a_mission_loses_only_what_its_missing_readings_would_have_told() {
    let variance = |observed: &str, lose: &str| {
        let model = simulated(
            "time discrete;  state x;  input u;  noise w[2] ~ normal(0, 0.01);  next(x) = x + u + w[1];  output y = x + w[2];",
            &format!(
                "observe {observed};  minimize u^2;  horizon 8;  initial x ~ normal(1, 0.1);  final mean(x) == 0;  final cov(x) <= 0.03;"
            ),
            &format!("{lose}  steps 8;  runs 4000;"),
        );
        let scenario = model.simulate();
        assert_near(&scenario["final_mean"], &[0.0], 0.03);
        numbers(&scenario["final_cov"])[0]
    };
    assert!((variance("optional(y)", "") - variance("y", "")).abs() < 1e-9);
    // Blind, it flies the planned inputs.
    assert!((variance("optional(y)", "lose y = 1;") - 0.18).abs() < 0.015);
}

#[test]
fn observers_with_a_fixed_gain_bridge_lost_readings() {
    let cases = [
        (
            "time discrete;  next(x) = [1, 0.1; 0, 1] * x + [0; 0.1] * u;",
            "require poles in disk(0, 0.95);",
            400,
        ),
        ("time continuous;  der(x) = [x[2]; sin(x[1]) + u];", "sample 0.01;", 3000),
    ];
    for (plant, statements, steps) in cases {
        let model = simulated(
            &format!("state x[2];  input u;  output y = x[1];  {plant}"),
            &format!("observe optional(y);  {statements}"),
            &format!("start x = 0.3;  lose y = 0.3;  steps {steps};"),
        );
        let scenario = model.simulate();
        assert_eq!(scenario["failed_steps"], 0);
        assert_near(&scenario["final_mean"], &[0.0; 2], 1e-3);
    }
}
