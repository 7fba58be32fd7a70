use ctl_numerics::random::Random;
use serde_json::json;

use super::{model, simulated};
use crate::support::{assert_near, literal, matrix, number};

#[test]
fn the_double_integrator_has_its_textbook_gain() {
    let results = model(
        "time continuous;  state x[2];  input u;  der(x) = [x[2]; u];",
        "observe x;  minimize quad(x, 1) + u^2;",
    )
    .results();
    assert_near(&results["K"], &[1.0, 3f64.sqrt()], 1e-12);
    assert_near(&results["P"], &[3f64.sqrt(), 1.0, 1.0, 3f64.sqrt()], 1e-12);
}

#[test]
fn a_mission_has_fibonacci_gains_and_then_ends() {
    let model = model(
        "time discrete;  state x;  input u;  next(x) = x + u;",
        "observe x;  minimize x^2 + u^2;  horizon 3;",
    );
    assert_near(&model.results()["K"], &[8.0 / 13.0, 3.0 / 5.0, 1.0 / 2.0], 1e-14);
    let replies = model.run(&vec![json!({"x": 1}); 4]);
    assert_near(&replies[1]["u"], &[-0.6], 1e-14);
    assert_eq!(replies[3], json!({"u": 0.0, "status": "finished"}));
}

#[test]
fn constant_terms_lead_to_the_cheapest_equilibrium() {
    // At rest u = x/2 − 1, and (x − 7)² + u² is least at x = 6.
    let plant = "time discrete;  state x;  input u;  next(x) = 0.5 * x + u + 1;";
    let model = simulated(plant, "observe x;  minimize (x - 7)^2 + u^2;", "steps 60;");
    assert_near(&model.simulate()["final_mean"], &[6.0], 1e-9);
}

#[test]
fn p_is_the_simulated_cost_on_random_plants() {
    for seed in 0..8 {
        let (mut random, states, inputs) = (Random::new(seed, 0), 2 + seed as usize, 1 + seed as usize / 2);
        let (a, b) = (random.normal_matrix(states, states) * 0.45, random.normal_matrix(states, inputs));
        let (weight, start) =
            (random.normal_matrix(states + inputs, states + inputs), random.normal_matrix(states, 1));
        let model = simulated(
            &format!(
                "time discrete;  state x[{states}];  input u[{inputs}];  next(x) = {} * x + {} * u;",
                literal(&a),
                literal(&b)
            ),
            &format!("observe x;  minimize quad({} * [x; u], 1);", literal(&weight)),
            &format!("start x = {};  steps 3000;", literal(&start)),
        );
        let predicted = start.quad(&matrix(&model.results()["P"]))[(0, 0)];
        assert_near(&model.simulate()["cost"]["mean"], &[predicted], 1e-8 * predicted);
    }
}

#[test]
fn under_a_param_the_bound_is_that_of_the_worst_scalar_plant() {
    let plant = "time continuous;  state x;  input u;  param a in [-1, 2];  der(x) = a * x + u;";
    let model = simulated(
        plant,
        "observe x;  minimize x^2 + u^2;",
        "start x = 1;  set a = 0.5 + 1.5 * sin(5 * t);  duration 5;",
    );
    let bound = 2.0 + 5f64.sqrt();
    assert_near(&model.results()["cost_bound"], &[bound], 1e-3);
    assert!(number(&model.simulate()["cost"]["mean"]) < bound);
}

#[test]
fn a_gain_that_rounding_spoils_is_refused() {
    // The stable gains lie within 1 of 100000004, and f32 has none there.
    let plant = "time discrete;  state x;  input u;  next(x) = 100000004 * x + u;";
    assert_near(&model(plant, "observe x;  minimize x^2;").results()["K"], &[100000004.0], 1e-3);
    model(plant, "observe x;  minimize x^2;  precision f32;")
        .call(&["design"], "")
        .fails(1, "ctl::certificate");
}
