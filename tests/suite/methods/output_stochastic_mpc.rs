use serde_json::{Value, json};

use super::{model, simulated};
use crate::support::{Model, assert_cost, assert_near, number, numbers, write};

/// A cart that would rather go faster than it may, for about ten steps.
fn cart(law: &str, observed: &str, options: &str, runs: usize) -> Model {
    simulated(
        &format!(
            "time discrete; state p, s; input u; noise w ~ {law}; noise v[2] ~ normal(0, 0.002);
             next(p) = p + s; next(s) = s + u + w; output y = [p; s] + v;"
        ),
        &format!(
            "observe {observed}; minimize p^2 + s^2 + u^2; horizon 9; initial p ~ normal(-5, 0.002), s ~ normal(0, 0.002);
             require prob(s <= 1) >= 0.8; method output_stochastic_mpc {{ {options} }}"
        ),
        &format!("steps 4; runs {runs};"),
    )
}

fn interval(scenario: &Value) -> Vec<f64> {
    assert_eq!(scenario["failed_steps"], 0);
    numbers(&scenario["constraints"][0]["worst_step_interval"])
}

#[test]
fn a_limit_that_is_ridden_under_normal_noise_is_broken_just_as_often_as_allowed() {
    for observed in ["y", "p, s"] {
        let interval = interval(&cart("normal(0, 0.01)", observed, "", 3000).simulate());
        assert!(interval[0] < 0.2 && 0.2 < interval[1], "{observed}: {interval:?}");
    }
}

#[test]
fn varying_gains_keep_the_probability_and_cost_less_than_a_poor_constant_gain() {
    for observed in ["y", "p, s"] {
        let varying = cart("normal(0, 0.01)", observed, "gains = varying;", 150);
        let interval = interval(&varying.simulate());
        assert!(interval[0] < 0.2 && 0.1 < interval[1], "{observed}: {interval:?}");
        let [varying, constant] =
            ["gains = varying;", ""].map(|gains| {
                number(
                    &cart("normal(0, 0.01)", observed, &format!("gain = [0.02, 0.3]; {gains}"), 1).results()
                        ["cost"],
                )
            });
        assert!(varying < constant, "{varying} {constant}");
    }
}

#[test]
fn cantellis_back_off_is_just_enough_for_the_worst_law() {
    // Nine in ten are −1 and one is 9: the variance is 9, and the rare value three standard deviations.
    let design = |bound: f64| {
        let model = model(
            "time discrete; state x; input u; noise w ~ samples(\"w.csv\"); next(x) = u + w;",
            &format!(
                "observe x; minimize x^2 + u^2; horizon 2; require prob(x <= {bound}) >= 0.9; method output_stochastic_mpc {{ inflation = 1; }}"
            ),
        );
        write(model.beside("w.csv"), &format!("w\n{}9\n", "-1\n".repeat(9)));
        model.call(&["design"], "")
    };
    design(8.999).fails(1, "falls short by 0.001");
    design(9.001).ok();
}

#[test]
fn without_active_limits_the_loop_costs_what_the_plan_says() {
    let plant = "time discrete; state x; input u; noise w ~ normal(0, 0.04); noise v ~ normal(0, 0.09); next(x) = 1.1 * x + u + w; output y = x + v;";
    for options in ["", "gains = varying;"] {
        // The first covariance is the filter's steady one, so that the two errors are uncorrelated throughout.
        let steady = (0.0589 + (0.0589f64.powi(2) + 4.0 * 0.0036).sqrt()) / 2.0;
        let controller = |horizon: usize| {
            format!(
                "observe y; minimize x^2 + u^2; horizon {horizon}; initial x ~ normal(0, {steady});
                 require prob(x <= 50) >= 0.9; method output_stochastic_mpc {{ {options} }}"
            )
        };
        // Far along the horizon, one more step adds the steady cost of a step.
        let [short, long] =
            [12, 13].map(|horizon| number(&model(plant, &controller(horizon)).results()["cost"]));
        assert_cost(
            &simulated(plant, &controller(1), "steps 400; runs 40;").simulate(),
            399.0 * (long - short),
        );
    }
}

#[test]
fn a_restart_is_taken_only_if_it_is_cheaper() {
    let inputs = |restart: &str, second: f64| {
        let controller = format!(
            "observe x; minimize x^2 + 2 * u^2; horizon 12; require prob(u >= -1) >= 0.9;
             method output_stochastic_mpc {{ restart = {restart}; }}"
        );
        let plant = "time discrete; state x; input u; noise w ~ normal(0, 0.01); next(x) = x + u + w;";
        model(plant, &controller).run(&[json!({"x": 6}), json!({"x": second})])[1]["u"].clone()
    };
    // K is 1/2. The plan has reached 5, and its input keeps 1.28155 standard deviations from the limit.
    let planned = -1.0 + 1.2815516 * 0.5 * 0.1;
    assert_near(&inputs("never", 4.0), &[planned + 0.5], 1e-6);
    assert_near(&inputs("cheaper", 4.0), &[-1.0], 1e-9);
    assert_near(&inputs("cheaper", 5.5), &[planned - 0.25], 1e-6);
}

#[test]
fn an_input_with_a_hard_limit_carries_no_feedback() {
    let results = model(
        "time discrete; state x; input u[2]; noise w ~ normal(0, 0.01); next(x) = x + 3 * u[1] + u[2] + w;",
        "observe x; minimize x^2 + quad(u, 2); horizon 5; require abs(u[1]) <= 1; require prob(x <= 1) >= 0.9;",
    )
    .results();
    assert_near(&results["K"], &[0.0, 0.5], 1e-9);
    assert_near(
        &results["backoff"],
        &[0.0, 0.0, 1.2815516 * (number(&results["inflation"]) * 0.01 / 0.75).sqrt()],
        1e-6,
    );
}

#[test]
fn varying_gains_find_a_plan_after_a_large_first_error() {
    let scenario = simulated(
        "time discrete; state x; input u; noise w ~ normal(0, 1e-4); noise v ~ normal(0, 0.01); next(x) = x + u + w; output y = x + v;",
        "observe y; minimize x^2 + 0.1 * u^2; horizon 2; initial x ~ normal(0, 0.04); require prob(x <= 3) >= 0.9;
         method output_stochastic_mpc { gains = varying; }",
        "steps 30; runs 3;",
    )
    .simulate();
    assert_eq!(scenario["failed_steps"], 0);
}

/// A larger covariance is moved by products, and a small one by a table.
#[test]
fn a_state_that_nothing_touches_changes_no_input() {
    let inputs = |extra: &str, start: &str| {
        let plant = format!(
            "time discrete; state p, s; input u; noise w ~ normal(0, 0.01); noise v[2] ~ normal(0, 0.002);
             next(p) = p + s; next(s) = s + u + w; output y = [p; s] + v; {extra}"
        );
        let controller = format!(
            "observe y; minimize p^2 + u^2; horizon 12; require prob(s <= 1) >= 0.9;
             initial p ~ normal(-6, 0.001), s ~ normal(0, 0.001) {start}; method output_stochastic_mpc {{ restart = cheaper; }}"
        );
        let seen =
            [[-6.0, 0.0], [-6.1, 0.7], [-5.0, 0.9], [-4.4, 0.6], [-3.0, 0.9]].map(|y| json!({ "y": y }));
        model(&plant, &controller).run(&seen).iter().map(|reply| reply["u"].clone()).collect::<Value>()
    };
    let idle = "state idle; noise e ~ normal(0, 1); next(idle) = 0.5 * idle + e;";
    assert_near(&inputs(idle, ", idle ~ normal(0, 1)"), &numbers(&inputs("", "")), 1e-9);
}
