use ctl_numerics::Matrix;
use serde_json::json;

use super::{model, simulated};
use crate::support::{assert_near, matrix, number, numbers};

const SCALAR: &str = "time discrete; state x; input u; noise w ~ normal(0, 0.01); next(x) = x + u + w;";
const Z: f64 = 1.2815516;

#[test]
fn a_free_plan_costs_what_the_riccati_recursion_says() {
    let results = model(
        SCALAR,
        "observe x; minimize x^2 + 2 * u^2; horizon 3; initial x = 3; require prob(x <= 50) >= 0.9;
         method covariance_mpc { margin = 100; }",
    )
    .results();
    // P is 2. The spread has no terminal cost, so its cost-to-go is 1 at step 2 and 5/3 at step 1.
    assert_near(&results["cost"], &[2.0 * 9.0 + 0.01 * (1.0 + 5.0 / 3.0)], 1e-6);
    assert_near(&results["first_input"], &[-1.5], 1e-6);
}

#[test]
fn a_ridden_limit_is_broken_as_often_as_allowed() {
    let scenario = simulated(
        "time discrete; state p, s; input u; noise w ~ normal(0, 0.01); next(p) = p + s; next(s) = s + u + w;",
        "observe p, s; minimize p^2 + s^2 + u^2; horizon 6; require prob(s <= 1) >= 0.8; method covariance_mpc;",
        "start p = -4; steps 2; runs 300;",
    )
    .simulate();
    let interval = numbers(&scenario["constraints"][0]["worst_step_interval"]);
    assert!(interval[0] < 0.2 && 0.2 < interval[1] && scenario["failed_steps"] == 0, "{scenario}");
}

#[test]
fn a_state_without_a_plan_falls_back_on_the_prediction_until_it_has_one_again() {
    let model = model(
        SCALAR,
        "observe x; minimize x^2 + 2 * u^2; horizon 3; require prob(abs(u) <= 1) >= 0.8; method covariance_mpc;",
    );
    let replies = model.run(&[50.0, 0.0, 50.0, 60.0, 1.0].map(|x| json!({"x": x})));
    let statuses: Vec<_> = replies.iter().map(|reply| reply["status"].as_str().unwrap()).collect();
    assert_eq!(statuses, ["infeasible", "optimal", "fallback", "fallback", "optimal"]);
    assert_near(&replies[0]["u"], &[-25.0], 1e-9);
    assert_near(&replies[4]["u"], &[-0.5], 1e-5);
    // The predicted mean is 0, so the input is a stabilising gain times the surprise.
    assert!((-50.0..-5.0).contains(&number(&replies[2]["u"])), "{}", replies[2]);
}

#[test]
fn a_preview_moves_the_input_early_and_one_that_leaves_no_plan_keeps_the_last() {
    let model = model(
        "time discrete; state x; input u; disturbance d; noise w ~ normal(0, 0.01); next(x) = x + u + d + w;",
        "observe x, preview(d); minimize x^2 + 2 * u^2; horizon 2; require prob(abs(u) <= 1) >= 0.8;",
    );
    let hopeless = |x: f64| json!({"x": x, "d": [0, 100]});
    let replies = model.run(&[json!({"x": 0, "d": [0, 0.8]}), hopeless(-0.2), hopeless(0.6), hopeless(0.4)]);
    // The least of 2u₀² + x₁² + 2u₁² + 2x₂² is at u₀ = −d/4 and u₁ = −3d/8. Beyond that plan, K = 1/2 applies.
    assert_near(
        &json!(replies.iter().map(|reply| &reply["u"]).collect::<Vec<_>>()),
        &[-0.2, -0.3, -0.3, -0.2],
        1e-5,
    );
    assert!(replies[1..].iter().all(|reply| reply["status"] == "fallback"));
}

#[test]
fn a_target_that_can_be_assigned_is_met() {
    let controller = |option: &str, bound: f64| {
        format!(
            "observe x; minimize x^2 + 100 * u^2; horizon 3; require prob(x <= {bound}) >= 0.9;
             method covariance_mpc {{ terminal_cov = {option}; margin = 1; }}"
        )
    };
    // 0.01 / (1 − (1 − K)²) = 0.015625 at K = 0.4, and at the dearer K = 1.6.
    let results = model(SCALAR, &controller("0.015625", 1.0)).results();
    assert_near(&json!([results["K"], results["terminal_cov"]]), &[0.4, 0.015625], 1e-6);

    // The LQR loop's spread is 0.055, and that after two of its steps 0.018.
    let bound = Z * 0.03f64.sqrt();
    model(SCALAR, &controller("lqr", bound)).call(&["design"], "").fails(1, "falls short");
    let [auto, assigned] =
        ["auto", "assigned"].map(|option| model(SCALAR, &controller(option, bound)).results());
    assert_eq!(auto, assigned);
    assert_near(&auto["terminal_cov"], &[0.01 * (1.0 + (1.0 - 0.0951249f64).powi(2))], 1e-6);
}

#[test]
fn with_several_inputs_the_assigned_covariance_is_the_loops() {
    let (a, b) = (json!([[1, 0.2, 0], [0, 1, 0.2], [0, 0, 0.9]]), json!([[0, 0], [1, 0], [0.3, 1]]));
    let results = model(
        &format!("time discrete; state x[3]; input u[2]; noise w[3] ~ normal(0, 0.01); next(x) = {a} * x + {b} * u + w;"),
        "observe x; minimize quad(x, 1) + quad(u, 5); horizon 5; require prob(x[1] <= 5) >= 0.9;
         method covariance_mpc { terminal_cov = assigned; }",
    )
    .results();
    let [k, steady, target, lqr] =
        ["K", "terminal_cov", "target_cov", "lqr_cov"].map(|name| matrix(&results[name]));
    let closed = (matrix(&a) - matrix(&b) * k).t();
    let settled = (0..500).fold(Matrix::zeros(3, 3), |spread, _| closed.quad(&spread).shifted(0.01));
    assert!((settled - &steady).largest() < 1e-9 && (steady - &target).norm() < (lqr - target).norm());
}
