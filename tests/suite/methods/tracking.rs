//! `reference`, `preview`, `delta`, `prefer` and `track`, alone and together.

use serde_json::{Value, json};

use super::{model, simulated};
use crate::support::{Model, assert_near, number, numbers};

/// The real plant is weaker and has more drag than its model, is pushed by an unknown load, and its sensor is noise-free.
fn mismatched(time: &str, controller: &str) -> Model {
    let plant = |name: &str, drag: f64, drive: f64, load: f64, noise: f64| {
        let slope = format!("[x[2]; {drive} * u - x[1] - {drag} * x[2] + wind + {load} + w]");
        let motion = if time == "continuous" {
            format!("der(x) = {slope}")
        } else {
            format!("next(x) = x + 0.1 * {slope}")
        };
        format!(
            "plant {name} {{ time {time}; state x[2]; input u; disturbance wind; noise w ~ normal(0, {noise});
             noise v ~ normal(0, 0.01 * {noise}); {motion}; output y = x[1] + v; }}"
        )
    };
    let sample = if time == "continuous" { "sample 0.1;" } else { "" };
    Model::new(&format!(
        "{} {} controller C for Model {{ reference goal; track y == goal; {sample} {controller} }}
         scenario S for C {{ plant Real; set goal = 2, wind = 0.3; steps 900; }}",
        plant("Model", 0.5, 1.0, 0.0, 0.1),
        plant("Real", 0.7, 0.8, -0.4, 0.0)
    ))
}

#[test]
fn every_combination_leaves_no_offset() {
    let goals = [
        ("minimize quad(x, 1) + u^2;", ["lqr", "lqg"]),
        ("minimize (x[1] - goal)^2 + delta(u)^2;", ["lqr", "lqg"]),
        ("minimize quad(x, 1) + u^2; horizon 12; terminal quad(x, 9); require abs(u) <= 3;", ["mpc"; 2]),
        (
            "minimize (y - goal)^2 + 0.1 * delta(u)^2; horizon 15; observe preview(goal);
             require 0.5 <= u <= 3; require abs(delta(u)) <= 0.6; prefer x[2] <= 0.5 weight 100;",
            ["mpc"; 2],
        ),
    ];
    for time in ["discrete(0.1)", "continuous"] {
        for ((goal, methods), wind) in goals.iter().flat_map(|goal| ["", ", wind"].map(|wind| (goal, wind))) {
            for (observed, method) in ["x", "y"].into_iter().zip(methods) {
                let model = mismatched(time, &format!("observe {observed}{wind}; {goal}"));
                let (design, scenario) = (model.design(), model.simulate());
                assert!(
                    design["method"] == *method
                        && design["certificate"].to_string().contains("no tracked error")
                );
                assert!(scenario["failed_steps"] == 0, "{time} {observed} {goal}: {scenario}");
                assert_near(&scenario["final_mean"], &[2.0, 0.0], 1e-6);
                let limits = scenario["constraints"].as_array().unwrap();
                assert!(limits.iter().all(|limit| limit["mission_violation_rate"] == 0.0), "{scenario}");
            }
        }
    }
}

const TANK: &str = "time discrete; state x; input u; next(x) = 0.9 * x + 0.1 * u;";

#[test]
fn a_goal_out_of_reach_winds_nothing_up() {
    let controller = "observe x; reference goal; track x == goal; minimize x^2 + 0.01 * u^2; horizon 5; require abs(u) <= 1;";
    let end = |steps: usize| {
        let scenario =
            format!("set goal = 0.5 + 9 * min(1, max(0, {steps} - t)); start x = 1; steps {steps} + 8;");
        number(&simulated(TANK, controller, &scenario).simulate()["final_mean"])
    };
    assert!((end(500) - end(1)).abs() < 1e-9 && (end(500) - 0.5).abs() < 1e-3);
}

#[test]
fn a_spare_input_takes_over_from_one_at_its_limit() {
    let scenario = simulated(
        "time discrete; state x; input cheap, dear; disturbance load; next(x) = 0.9 * x + 0.1 * (cheap + dear - load);",
        "observe x; reference goal; track x == goal; minimize x^2 + cheap^2 + 20 * dear^2; horizon 4; require cheap <= 1;",
        "set goal = 2, load = 1; steps 400;",
    );
    assert_near(&scenario.simulate()["final_mean"], &[2.0], 1e-8);
}

#[test]
fn a_preview_lets_the_input_act_ahead() {
    // The plant needs two steps to respond, so only a preview can follow the reference and cancel the load exactly.
    let plant = "time discrete; state x[2]; input u; disturbance d[2]; next(x) = [x[2]; u] + d;";
    let error = |observed: &str| {
        let controller = format!(
            "observe x, {observed}; reference goal; minimize (x[1] - goal)^2 + 1e-12 * u^2; horizon 4;"
        );
        let end = simulated(plant, &controller, "set goal = sin(t), d = [cos(2 * t); 0.1 * t]; steps 9;")
            .simulate();
        (numbers(&end["final_mean"])[0] - 9f64.sin()).abs()
    };
    assert!(
        error("preview(goal), preview(d)") < 1e-9
            && error("preview(goal), d") > 0.1
            && error("preview(d)") > 0.1
    );
}

#[test]
fn a_soft_limit_costs_its_weight_times_the_squared_violation() {
    // u² + 3 (2 (5 + u) − 4)² is least at u = −36/13.
    let controller =
        "observe x; minimize u^2; terminal 1e-12 * x^2; horizon 1; prefer abs(2 * x) <= 4 weight 3;";
    let replies = model("time discrete; state x; input u; next(x) = 0.5 * x + u;", controller)
        .run(&[10, -10, 3].map(|x| json!({ "x": x })));
    assert_near(
        &replies.iter().map(|reply| reply["u"].clone()).collect(),
        &[-36.0 / 13.0, 36.0 / 13.0, 0.0],
        1e-9,
    );
}

#[test]
fn limits_on_the_input_outlast_infeasible_and_rejected_steps() {
    let controller = "observe x; reference cap; minimize (x - 9)^2 + 0.1 * u^2; horizon 6;
        require abs(delta(u)) <= 1; require u <= cap; require x >= -1;";
    let seen = [
        (Some(0.0), 9.0),
        (Some(-50.0), 9.0),
        (None, 9.0),
        (Some(-50.0), 2.5),
        (Some(0.0), 9.0),
        (Some(1e200), 9.0),
    ];
    let replies = model(TANK, controller).run(&seen.map(|(x, cap)| json!({"x": x, "cap": cap})));
    let field = |name: &str| replies[..5].iter().map(|reply| reply[name].clone()).collect::<Value>();
    assert_eq!(
        field("status"),
        json!(["optimal", "infeasible", "invalid_observation", "infeasible", "optimal"])
    );
    assert_near(&field("u"), &[1.0, 2.0, 2.0, 2.5, 3.5], 1e-9);
    assert_near(&replies[5]["u"], &[3.5], 1.0 + 1e-9);
}

#[test]
fn delta_starts_from_the_operating_point() {
    let model = simulated(
        "time discrete; state x; input u; next(x) = 0.5 * x + u^2;",
        "observe x; linearize x = 8, u = 2; minimize (x - 8)^2 + delta(u)^2;",
        "steps 5;",
    );
    assert_near(&model.simulate()["cost"]["mean"], &[0.0], 1e-20);
}

#[test]
fn limits_may_lie_far_from_the_operating_point() {
    let controller = "observe x; minimize (x - 20)^2 + 0.01 * u^2; horizon 5; require 15 <= x <= 19; require 0 <= u <= 25;";
    assert_near(
        &simulated(TANK, controller, "start x = 16; steps 40;").simulate()["final_mean"],
        &[19.0],
        1e-9,
    );
}
