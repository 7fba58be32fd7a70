//! The tube and chance methods under references, sensors, rate limits and dead time.

use super::{violation_rate, warnings};
use crate::support::{assert_near, number, numbers, simulated};

const TANK: &str = "time discrete;  state flow, level;  input u;  next(level) = 0.9 * level + 0.1 * flow;";
const FOLLOW: &str = "reference goal;  minimize 20 * (level - goal)^2 + 0.1 * u^2;  horizon 12;";

#[test]
fn a_reference_that_leaps_beyond_the_limits_never_makes_a_step_infeasible() {
    let methods = [
        ("stochastic_tube_mpc", "uniform(-0.02, 0.02)", "require abs(level) <= 1;"),
        ("saturated_tube_mpc", "normal(0, 1e-4)", "require prob(abs(level) <= 1) >= 0.9;"),
        ("output_stochastic_mpc", "normal(0, 1e-4)", "require prob(abs(level) <= 1) >= 0.9;"),
    ];
    for (method, law, limit) in methods {
        for more in [
            "",
            "track level == goal;",
            "observe preview(goal);  precision f32;",
            "prefer flow <= 1.2 weight 10;",
        ] {
            let plant = format!("{TANK}  noise w ~ {law};  next(flow) = 0.7 * flow + 0.3 * past(u, 2) + w;");
            let controller = format!(
                "observe flow, level;  {FOLLOW}  {limit}  require abs(u) <= 3;  require abs(delta(u)) <= 0.6;  {more}  method {method};"
            );
            let scenario = "set goal = if(t <= 150, 50 * sign(sin(t^2 / 300)), 3);  steps 260;  runs 10;";
            let model = simulated(&plant, &controller, scenario);
            assert_eq!(warnings(&model), "");
            let outcome = model.simulate();
            assert_eq!(outcome["failed_steps"], 0, "{controller}");
            assert!((1..3).all(|index| violation_rate(&outcome, index, "mission") == 0.0), "{controller}");
            assert!(limit.contains("prob") || violation_rate(&outcome, 0, "mission") == 0.0, "{controller}");
            // It ends as near to the goal as the limit allows.
            assert!(
                (0.75..1.0).contains(&numbers(&outcome["final_mean"])[1]),
                "{controller}: {}",
                outcome["final_mean"]
            );
        }
    }
}

#[test]
fn where_no_limit_binds_the_law_is_that_of_the_regulator() {
    let plant = format!(
        "{TANK}  noise w ~ normal(0, 1e-3);  noise e ~ normal(0, 1e-3);  next(flow) = 0.7 * flow + 0.3 * past(u, 1) + w;  output y = level + e;"
    );
    let shared = "reference goal;  observe y;  track y == goal;  minimize 20 * (level - goal)^2 + delta(u)^2;  initial level ~ normal(0, 0.1);";
    let outcome = |more: &str| {
        simulated(&plant, &format!("{shared}  {more}"), "set goal = sin(t / 9);  steps 50;").simulate()
    };
    let limited = outcome("horizon 10;  require prob(level <= 50) >= 0.9;  require abs(u) <= 100;");
    assert_near(&limited["cost"]["mean"], &[number(&outcome("")["cost"]["mean"])], 1e-8);
}

#[test]
fn a_chance_constraint_that_binds_is_broken_as_often_as_allowed() {
    let discrete = format!(
        "{TANK}  noise w ~ normal(0, 0.01);  noise e ~ normal(0, 0.004);  next(flow) = 0.7 * flow + 0.3 * past(u, 2) + w;"
    );
    let continuous = "time continuous;  state flow, level;  input u;  noise w ~ normal(0, 0.02);  noise e ~ normal(0, 0.004);
        der(level) = 0.1 * (flow - level);  der(flow) = 0.3 * (past(u, 1.4) - flow) + w;";
    let cases = [
        (
            format!("{discrete}  output y = level + e;"),
            "observe y;  track y == goal;  initial level ~ normal(0, 0.05);",
        ),
        (discrete.clone(), "observe flow, level;  require abs(delta(u)) <= 1;"),
        (
            format!("{continuous}  output y = past(level, 0.5) + e;"),
            "observe y;  sample 1;  initial level = 0;",
        ),
    ];
    for (plant, more) in cases {
        let controller = format!("{FOLLOW}  require prob(level <= 1) >= 0.8;  {more}");
        let outcome = simulated(&plant, &controller, "set goal = 1.5;  steps 50;  runs 1500;").simulate();
        assert_eq!(outcome["failed_steps"], 0);
        let rate = violation_rate(&outcome, 0, "worst_step");
        assert!((0.18..0.245).contains(&rate), "{more}: {rate}");
    }
}

#[test]
fn an_uncertain_start_is_covered_while_it_lasts() {
    let plant = format!(
        "{TANK}  noise w ~ normal(0, 1e-4);  noise e ~ normal(0, 1);  next(flow) = 0.2 * flow + 0.8 * u + w;  output y = level + e;"
    );
    let controller =
        format!("observe y;  {FOLLOW}  require prob(level <= 1) >= 0.9;  initial level ~ normal(0, 0.3);");
    let outcome = simulated(&plant, &controller, "set goal = 2;  steps 90;  runs 1500;").simulate();
    assert!((0.05..0.125).contains(&violation_rate(&outcome, 0, "worst_step")), "{outcome}");
    assert!(numbers(&outcome["final_mean"])[1] > 0.95, "{outcome}");
}

#[test]
fn limits_far_from_the_origin_need_no_operating_point() {
    let plant = format!("{TANK}  noise w ~ uniform(-0.02, 0.02);  next(flow) = 0.7 * flow + 0.3 * u + w;");
    let controller = format!(
        "observe flow, level;  {FOLLOW}  track level == goal;  require 50 <= level <= 60;  require 40 <= u <= 80;"
    );
    let model = simulated(&plant, &controller, "start flow = 52, level = 52;  set goal = 58;  steps 80;");
    assert_eq!(model.design()["method"], "stochastic_tube_mpc");
    let outcome = model.simulate();
    assert_eq!(outcome["failed_steps"], 0);
    assert!((numbers(&outcome["final_mean"])[1] - 58.0).abs() < 0.05);
}

#[test]
fn a_statement_that_weakens_a_guarantee_is_named() {
    let cases = [
        ("disturbance d;", "0.7 * flow + 0.1 * d", "observe d;", "only while `d` stays constant"),
        (
            "disturbance d;",
            "0.7 * flow + 0.1 * d",
            "observe preview(d);  require abs(u) <= 9;",
            "only while `d` changes only as its preview said",
        ),
        (
            "disturbance d;",
            "0.7 * flow + 0.1 * d",
            "track level == goal;",
            "only while the estimate of `d` is right",
        ),
        ("", "0.7 * flow", "require prob(level <= goal + 1) >= 0.9;", "only while `goal` stays constant"),
        ("", "0.7 * flow", "method covariance_mpc;", "with a reference, the gains are not planned"),
        ("", "1.05 * flow", "require abs(delta(u)) <= 1;", "the feedback may saturate at this hard limit"),
    ];
    for (declared, motion, more, words) in cases {
        let plant =
            format!("{TANK}  {declared}  noise w ~ normal(0, 1e-4);  next(flow) = {motion} + 0.3 * u + w;");
        let controller = format!("observe flow, level;  {FOLLOW}  require prob(level <= 1) >= 0.9;  {more}");
        let model = simulated(&plant, &controller, "set goal = 0.5;  steps 80;");
        assert!(warnings(&model).contains(words), "{}", warnings(&model));
        assert!((numbers(&model.simulate()["final_mean"])[1] - 0.5).abs() < 0.05);
    }
}

#[test]
fn a_tube_without_room_gives_way_to_mpc_with_a_warning() {
    let plant = format!("{TANK}  noise w ~ uniform(-0.2, 0.2);  next(flow) = 0.7 * flow + 0.3 * u + w;");
    let controller =
        format!("observe flow, level;  {FOLLOW}  require level <= 1;  require abs(delta(u)) <= 0.01;");
    let model = simulated(&plant, &controller, "set goal = 0;  steps 1;");
    assert_eq!(model.design()["method"], "mpc");
    assert!(warnings(&model).contains("does not guarantee that the limits hold"), "{}", warnings(&model));
}

#[test]
fn track_removes_a_load_that_the_model_declares() {
    let plant = format!(
        "{TANK}  disturbance load;  noise w ~ normal(0, 1e-6);  next(flow) = 0.7 * flow + 0.3 * (u - load) + w;"
    );
    let controller = format!(
        "observe flow, level;  {FOLLOW}  track level == goal;  require prob(level <= 1) >= 0.9;  require abs(u) <= 4;"
    );
    let outcome =
        simulated(&plant, &controller, "set goal = 0.8, load = 2;  steps 120;  runs 20;").simulate();
    assert_eq!(outcome["failed_steps"], 0);
    assert!((numbers(&outcome["final_mean"])[1] - 0.8).abs() < 0.005, "{outcome}");
}
