use serde_json::json;

use super::{model, simulated};
use crate::support::{Model, assert_cost, assert_near, matrix, number, numbers};

/// The variance of the integral of a field with the kernel exp(−|a − b|), over this length.
fn integral_variance(length: f64) -> f64 {
    2.0 * (length - 1.0 + (-length).exp())
}

#[test]
fn pushes_over_uneven_steps_have_the_closed_forms_covariance() {
    let plant = "time continuous;  state x;  input u;  noise w ~ normal(0, 0.3);
                 field f ~ gaussian(0, |a, b| exp(-abs(a - b)));  der(x) = u + f(t) + w;";
    let model = simulated(
        plant,
        "observe x;  sample at [0, 0.5, 2];  initial x = 0;  minimize u^2 + var(x);",
        "duration 2.1;  runs 4000;",
    );
    let (results, link) = (model.results(), (1.0 - (-0.5_f64).exp()) * (1.0 - (-1.5_f64).exp()));
    let [first, second] = [0.5, 1.5].map(|length| integral_variance(length) + 0.3 * length);
    assert_near(&results["W"], &[first, link, link, second], 1e-3);
    // Nothing is worth feeding back, so the cost is the second step's length times the first push's variance.
    assert_near(&results["cost"], &[1.5 * first], 1e-3);
    let flown = model.simulate();
    assert_cost(&flown, 1.5 * first);
    assert_near(&flown["final_cov"], &[integral_variance(2.0) + 0.6], 0.2);
}

#[test]
fn the_slope_of_the_fields_mean_is_part_of_the_linearisation() {
    let plant =
        "time continuous;  state x;  input u;  field f ~ gaussian(|x| -2 * x, 0.04);  der(x) = u + f(x);";
    let results =
        model(plant, "observe x;  horizon 1;  sample 1;  initial x = 1;  minimize u^2;  final mean(x) == 2;")
            .results();
    let response = (1.0 - (-2.0_f64).exp()) / 2.0;
    assert_near(&results["W"], &[0.04 * response * response], 1e-8);
    assert_near(&results["feedforward"], &[(2.0 - (-2.0_f64).exp()) / response], 1e-7);
}

#[test]
fn feedback_on_the_history_learns_a_level_field_and_the_last_input_is_held() {
    let plant = "time continuous;  state x;  input u;  field f ~ gaussian(0, 1);  der(x) = u + f(x);";
    let aims =
        "observe x;  horizon 2;  sample 1;  initial x ~ normal(0, 1);  minimize u^2;  final cov(x) <= 1e-4;";
    let model = simulated(plant, aims, "steps 2;  runs 2000;");
    // x₂ = x₀ + 2f + u₀ + u₁, so u₀ = u₁ = −x₀/2 and u₁ takes 2f = 2(x₁ − x₀ − u₀) too.
    assert_near(&model.results()["K"], &[0.5, 0.0, 0.0, -0.5, 2.0, 0.0], 0.015);
    assert_near(&model.simulate()["final_cov"], &[1e-4], 2e-5);
    let replies =
        model.run(&[json!({ "x": 1 }), json!({ "x": null }), json!({ "x": 1.5 }), json!({ "x": 9 })]);
    assert_near(&replies.iter().map(|reply| reply["u"].clone()).collect(), &[-0.5, -0.5, -2.5, -2.5], 0.02);
    assert!(replies[1]["status"] == "invalid_observation" && replies[3]["status"] == "finished");
}

#[test]
fn a_quantile_has_its_closed_form_and_abs_splits_its_risk() {
    let plant = "time continuous;  state x;  input u;  field f ~ gaussian(0, 0.04);  der(x) = u + f(x);";
    for (subject, input, quantile) in
        [("x", -0.5, 0.5 + 0.2 * 1.644_854), ("9 * abs(x)", -1.0, 1.8 * 1.959_964)]
    {
        let aims = format!(
            "observe x;  horizon 1;  sample 1;  initial x = 1;  minimize u^2;  terminal quantile({subject}, 0.95);"
        );
        let model = simulated(plant, &aims, "steps 1;  runs 8000;");
        let results = model.results();
        assert_near(&results["feedforward"], &[input], 1e-5);
        assert_near(&results["quantile"], &[quantile], 1e-5);
        assert_near(&results["cost"], &[input * input + quantile], 1e-5);
        assert_near(&model.simulate()["terminal_quantile"], &[quantile], 0.035 * quantile);
    }
}

#[test]
fn each_round_keeps_within_the_trust_regions() {
    let plant = "time continuous;  state x;  input u;  field f ~ gaussian(0, 1e-4);  der(x) = u + f(x);";
    let results = |goal: &str, options: &str| {
        let aims = format!(
            "observe x;  horizon 2;  sample 1;  initial x = 1;  minimize u^2;  {goal}  method field_steering {{ {options} }}"
        );
        model(plant, &aims).results()
    };
    let pulled = "terminal 100 * (x - 5)^2;";
    let short = results(pulled, "iterations = 3;  trust = {u, 0.1};");
    assert_near(&short["feedforward"], &[0.3, 0.3], 1e-6);
    assert_eq!(short["converged"], false);
    assert_near(&results(pulled, "iterations = 1;  trust = {{u, 9}, {x^2, 1}};")["mean"][2], &[1.5], 1e-6);
    // A final mean beyond one round's reach is approached first.
    let far = results("final mean(x) == 5;", "trust = {u, 0.6};");
    assert_near(&far["feedforward"], &[2.0, 2.0], 1e-6);
    assert!(far["converged"] == true && far["iterations"] == 5, "{far}");
}

#[test]
fn the_ferry_reaches_its_pier_and_no_claim_is_a_proof() {
    let model =
        Model::new(&crate::support::read(Model::example("ferry").path).replace("runs 200", "runs 2000"));
    let (design, flown) = (model.design(), model.simulate());
    let claims = design["certificate"].as_array().unwrap();
    assert!(claims.iter().all(|claim| claim["basis"] != "proved") && claims[0]["basis"] == "sampled");
    assert_near(&flown["final_mean"], &numbers(&design["results"]["mean"][6]), 0.5);
    assert!((0.18..0.32).contains(&matrix(&flown["final_cov"])[(1, 1)]), "{flown}");
    assert!(number(&flown["constraints"][0]["worst_step_violation_rate"]) < 0.03);
}

#[test]
fn a_simulated_field_is_frozen_in_space() {
    let variances = |field: &str, equations: &str| {
        let text = format!(
            "plant P {{ time continuous;  state p, a, b;  field f ~ gaussian(0, {field});  {equations} }}
             scenario S for P {{ sample 0.5;  duration 4;  runs 2000; }}"
        );
        matrix(&Model::new(&text).simulate()["final_cov"])
    };
    // Out and back over the same ground: the signed integral cancels, and the plain one doubles.
    let there_and_back = variances(
        "|a, b| exp(-abs(a - b))",
        "der(p) = pi / 2 * cos(pi * t / 4);  der(a) = f(p) * cos(pi * t / 4);  der(b) = f(p) * pi / 2 * abs(cos(pi * t / 4));",
    );
    assert!(there_and_back[(1, 1)] < 1e-6, "{there_and_back:?}");
    assert_near(&json!(there_and_back[(2, 2)] / 4.0), &[integral_variance(2.0)], 0.2);
    // Two parallel lanes of a plane, one apart.
    let lanes = variances(
        "|a, b| exp(-abs(a[1] - b[1]) - (a[2] - b[2])^2)",
        "der(p) = 1;  der(a) = f([p; 0]);  der(b) = f([p; 1]);",
    );
    let own = integral_variance(4.0);
    assert_near(
        &json!([lanes[(1, 1)], lanes[(1, 2)], lanes[(2, 2)]]),
        &[own, own * (-1.0_f64).exp(), own],
        0.55,
    );
}
