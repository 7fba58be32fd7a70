use serde_json::json;

use super::{model, simulated};
use crate::support::{assert_near, number, numbers};

const CART: &str =
    "time discrete(0.1);  state x[2];  input u;  next(x) = [1, 0.1; 0, 1] * x + [0.005; 0.1] * u;";
const COST: &str = "observe x;  minimize quad(x, diag(10, 1)) + 0.1 * u^2;";

#[test]
fn away_from_its_limits_it_is_lqr() {
    let state = [json!({"x": [0.01, -0.02]})];
    let planned = model(CART, &format!("{COST}  horizon 7;  require abs(u) <= 1;")).run(&state);
    assert_near(&planned[0]["u"], &numbers(&model(CART, COST).run(&state)[0]["u"]), 1e-12);
}

#[test]
fn the_way_that_limits_and_weights_are_written_does_not_matter() {
    let states = [[3.0, 0.0], [2.0, -0.95], [-1.5, 0.9], [0.4, -0.9]].map(|x| json!({ "x": x }));
    let inputs = |text: &str| {
        model(CART, text).run(&states).iter().map(|reply| number(&reply["u"])).collect::<Vec<_>>()
    };
    let messy = "observe x;  minimize 1e-9 * (quad(x, diag(10, 1)) + 0.1 * u^2);  horizon 15;
                 require 1e6 * u <= 2e6;  require u <= 5;  require -2 <= u <= 2;
                 require [-inf; -1] <= x <= [inf; 1];  require 1e-7 * x[2] <= 1e-7;";
    let clean = format!("{COST}  horizon 15;  require abs(u) <= 2;  require abs(x[2]) <= 1;");
    assert_near(&json!(inputs(messy)), &inputs(&clean), 1e-9);
}

#[test]
fn an_infeasible_step_breaks_the_state_limit_least_and_leaves_no_trace() {
    let model = model(CART, &format!("{COST}  horizon 15;  require abs(u) <= 2;  require abs(x[2]) <= 1;"));
    // The cost would have the cart go faster still.
    let (speeding, calm) = (json!({"x": [-50, 5]}), json!({"x": [2, -0.95]}));
    let replies = model.run(&[speeding, calm]);
    assert!(replies[0]["status"] == "infeasible" && replies[1]["status"] == "optimal");
    assert_near(&replies[0]["u"], &[-2.0], 1e-6);
    assert_near(&replies[1]["u"], &[-0.5], 1e-9);
}

#[test]
fn a_limit_on_several_inputs_holds_whatever_is_observed() {
    let plant = "time discrete;  state x[2];  input u[2];  next(x) = x + u;";
    let model = model(
        plant,
        "observe x;  minimize quad(x, 1) + quad(u, 1e-9);  horizon 1;  require abs(u[1]) + abs(u[2]) <= 1;",
    );
    let replies =
        model.run(&[[1.0, 0.6], [1e9, -3e9], [1e200, 1e200], [f64::NAN, 0.0]].map(|x| json!({ "x": x })));
    // The point of the diamond nearest to −x.
    assert_near(&replies[0]["u"], &[-0.7, -0.3], 1e-7);
    assert!(replies.iter().all(|reply| numbers(&reply["u"]).iter().map(|u| u.abs()).sum::<f64>() <= 1.0));
}

#[test]
fn a_continuous_plant_is_its_exact_discretisation() {
    let (limits, state) =
        ("horizon 15;  require abs(u) <= 2;  require abs(x[2]) <= 1;", [json!({"x": [0.4, -0.9]})]);
    let smooth = model(
        "time continuous;  state x[2];  input u;  der(x) = [x[2]; u];",
        &format!("{COST} {limits} sample 0.1;"),
    );
    assert_near(
        &smooth.run(&state)[0]["u"],
        &numbers(&model(CART, &format!("{COST} {limits}")).run(&state)[0]["u"]),
        1e-9,
    );
}

#[test]
fn behind_a_filter_and_away_from_its_limits_it_is_lqg() {
    let plant =
        "time discrete;  state x[2];  input u;  noise w[2] ~ normal(0, 0.01);  noise v ~ normal(0, 0.01);
                 next(x) = [1, 0.1; 0, 1] * x + [0; 0.1] * u + w;  output y = x[1] + v;";
    let end = |limits: &str| {
        let controller = format!("observe y;  minimize quad(x, 1) + u^2;  {limits}");
        simulated(plant, &controller, "start x = 1;  steps 30;").simulate()["final_mean"].take()
    };
    assert_near(&end("horizon 5;  require abs(u) <= 100;"), &numbers(&end("")), 1e-9);
}
