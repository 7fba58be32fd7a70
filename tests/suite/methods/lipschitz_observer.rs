use serde_json::{Value, json};

use super::{model, simulated};
use crate::support::{Model, assert_near, matrix, number, numbers};

#[test]
fn the_arm_comes_up_from_hanging_and_its_observer_is_one_runge_kutta_step() {
    let model = Model::example("arm");
    assert_near(&model.simulate()["final_mean"], &[0.0, 0.0], 0.01);
    let results = model.results();
    let (k, l) = (numbers(&results["K"]), numbers(&results["L"]));
    let (mut estimate, mut inputs) = ([0.0_f64; 2], Vec::new());
    for _ in 0..40 {
        let (input, innovation) = (-k[0] * estimate[0] - k[1] * estimate[1], 3.0 - estimate[0]);
        let rate = |[angle, rate]: [f64; 2]| {
            [rate + l[0] * innovation, 4.0 * angle.sin() - 0.3 * rate + input + l[1] * innovation]
        };
        // Many steps of the midpoint rule.
        for _ in 0..50 {
            let middle = rate([0, 1].map(|i| estimate[i] + 2e-5 * rate(estimate)[i]));
            estimate = [0, 1].map(|i| estimate[i] + 4e-5 * middle[i]);
        }
        inputs.push(input);
    }
    let replies = model.run(&vec![json!({ "encoder": 3 }); 40]);
    assert_near(&replies.iter().map(|reply| reply["torque"].clone()).collect::<Value>(), &inputs, 1e-5);
}

#[test]
fn each_variant_bounds_the_energy_of_a_nonlinear_uncertain_loop() {
    let plant = "time continuous;  state x[2];  input u;  disturbance d;  param F[2, 1] in ball(0.1);  param c in [0.9, 1.1];
                 der(x) = [-1, 1; 0.5, 0.5] * x + F * x[1] + [0; 1] * u + [0.2 * sin(x[1] + x[2]); d];  output y = c * x[2] + 0.2 * tanh(x[2]) + 0.01 * d;";
    for algorithm in ["young", "two_step", "equality"] {
        let aims = format!(
            "observe y;  require gain(d, x[1]) <= 0.6;  sample 0.01;  method lipschitz_observer {{ algorithm = {algorithm}; }}"
        );
        let model = simulated(plant, &aims, "set d = 1, F = [0.1; 0], c = 0.9;  duration 20;");
        let results = model.results();
        assert!(
            results["algorithm"] == algorithm && results["vertices"] == 8 && number(&results["gain"]) < 0.6,
            "{results}"
        );
        // Under a constant disturbance, the output settles within the gain.
        let settled = numbers(&model.simulate()["final_mean"])[0].abs();
        assert!(0.0 < settled && settled < number(&results["gain"]), "{algorithm}: {settled}");
    }
}

#[test]
fn the_largest_uncertainty_is_that_of_the_motion_which_no_input_reaches() {
    // Each of these spreads the rate of `a`, which is −2, by 1.
    for (params, rate) in [
        ("param k in [1, 3];", "k"),
        ("param m in [1/3, 1];", "1 / m"),
        ("param F[1, 2] in ball(0.2);", "(2 + F * [3; 4])"),
        ("param F[2, 2] in ball(0.1);", "(2 + [3, 4] * transpose(F) * [0; 2])"),
    ] {
        let plant = format!(
            "time continuous;  state a, b;  input u;  {params}  der(a) = -{rate} * a;  der(b) = b + u;  output y = b;"
        );
        let results =
            model(&plant, "observe y;  method lipschitz_observer { algorithm = equality; }").results();
        assert_near(&results["max_uncertainty"], &[2.0], 0.01);
    }
}

#[test]
fn inputs_that_act_nearly_alike_are_designed_or_refused() {
    let design = |gap: f64, unit: f64| {
        let plant = format!(
            "time continuous;  state a, b;  input u, v;  der(a) = -a + {unit} * (u + v);
             der(b) = -b + u + (1 + {gap}) * v;  output y = [a / {unit}; b];"
        );
        model(&plant, "observe y;  method lipschitz_observer { algorithm = equality; }").call(&["design"], "")
    };
    for (gap, unit) in [(1.0, 1.0), (1e-5, 1.0), (1.0, 1e9)] {
        design(gap, unit).ok();
    }
    for gap in [2e-6, 1e-6, 1e-7, 0.0] {
        design(gap, 1.0).fails(1, "each input must move the state in a direction of its own");
    }
}

#[test]
fn a_product_of_params_is_enclosed_and_an_uncertain_input_is_filtered() {
    let plant = "time continuous;  state p, v;  input f;  param k in [0.9, 1.1];  param m in [0.9, 1.1];
                 der(p) = v;  der(v) = (f - k * p - v) / m;  output y = p;";
    let model = simulated(
        plant,
        "observe y;  sample 0.01;",
        "start p = 1;  set k = 1 + 0.1 * sin(2 * t), m = 1.1;  duration 30;",
    );
    assert_eq!(matrix(&model.results()["K"]).shape(), (1, 3));
    assert_near(&model.simulate()["final_mean"], &[0.0, 0.0], 0.01);
}

#[test]
fn gains_come_back_in_the_models_own_odd_units() {
    let plant = "time continuous;  state p, v;  input u;  param k in [-0.2, 0.2];
                 der(p) = 1e6 * v;  der(v) = 1e-6 * (1 + k) * p + 1e-4 * sin(1e-3 * p) + 1e-3 * u;  output y = 1e-3 * p;";
    let model = simulated(plant, "observe y;  sample 0.01;", "start p = 1000;  set k = 0.2;  duration 30;");
    assert_near(&model.simulate()["final_mean"], &[0.0, 0.0], 1.0);
    let (results, replies) = (model.results(), model.run(&vec![json!({ "y": 1 }); 2]));
    // To first order in the period, the second input is −KL times it.
    let expected = -0.01 * (matrix(&results["K"]) * matrix(&results["L"]))[(0, 0)];
    assert_near(&replies[1]["u"], &[expected], 0.1 * expected.abs());
}

#[test]
fn a_shorter_period_buys_a_lower_gain_and_a_declared_slope_is_an_assumption() {
    let plant = "time continuous;  state x;  input u;  disturbance d;  let f = x / (1 + abs(x)) slope [0, 1];  der(x) = f + u + d;  output y = x;";
    let [slow, fast] = [0.02, 0.005]
        .map(|period| model(plant, &format!("observe y;  minimize gain(d, x);  sample {period};")).design());
    assert!(number(&fast["results"]["gain"]) < 0.3 * number(&slow["results"]["gain"]));
    let last = fast["certificate"].as_array().unwrap().last().unwrap();
    assert!(last["basis"] == "assumed" && last["claim"].as_str().unwrap().contains("the slope of `f`"));
}
