use serde_json::{Value, json};

use super::{model, simulated};
use crate::support::{Model, assert_cost, assert_near, matrix, number, numbers};

const SCALAR: &str =
    "time discrete;  state x;  input u;  noise w ~ normal(0, 0.01);  next(x) = 1.2 * x + u + w;";

#[test]
fn one_step_has_a_closed_form() {
    // (1.2 − K)² · 0.25 + 0.01 = S. The widest target needs a gain that pushes outwards.
    for (relation, target, gain) in
        [("<=", 0.05, 0.8), ("==", 0.05, 0.8), ("<=", 1.01, 0.0), ("==", 1.01, -0.8)]
    {
        let goal = format!("final mean(x) == 3;  final cov(x) {relation} {target};");
        let results = model(
            SCALAR,
            &format!("observe x;  horizon 1;  initial x ~ normal(2, 0.25);  minimize u^2;  {goal}"),
        )
        .results();
        assert_near(&results["K"], &[gain], 1e-4);
        assert_near(&results["feedforward"], &[0.6], 1e-7);
        assert_near(&results["cost"], &[0.36 + 0.25 * gain * gain], 1e-5);
    }
}

#[test]
fn without_conditions_means_and_spreads_each_follow_their_riccati_recursion() {
    let costs = "minimize x^2 + u^2 + 3 * var(x);  terminal 5 * x^2 + var(2 * x);";
    let aims =
        format!("observe x;  horizon 6;  initial x ~ normal(2, 0.25);  {costs}  method covariance_steering;");
    let model = simulated(SCALAR, &aims, "steps 6;  runs 4000;");
    let recursion = |q: f64, mut p: f64| {
        let (mut gains, mut noise_cost) = (Vec::new(), 0.0);
        for _ in 0..6 {
            gains.insert(0, 1.2 * p / (1.0 + p));
            (noise_cost, p) = (noise_cost + 0.01 * p, q + 1.44 * p / (1.0 + p));
        }
        (gains, p, noise_cost)
    };
    let ((mean_gains, mean_weight, _), (gains, spread_weight, noise_cost)) =
        (recursion(1.0, 5.0), recursion(4.0, 9.0));
    let (results, cost) = (model.results(), 4.0 * mean_weight + 0.25 * spread_weight + noise_cost);
    assert_near(&results["K"], &gains, 1e-4);
    assert_near(&results["feedforward"][0], &[-2.0 * mean_gains[0]], 1e-6);
    assert_near(&results["cost"], &[cost], 1e-6);
    let terminal = 5.0 * number(&results["mean"][6]).powi(2) + 9.0 * number(&results["cov"][6]);
    assert_cost(&model.simulate(), cost - terminal);
}

#[test]
fn the_lander_arrives_with_the_planned_moments_and_risks() {
    let text = crate::support::read(Model::example("lander").path).replace("runs 500", "runs 6000");
    let model = Model::new(&text);
    let (results, flown) = (model.results(), model.simulate());
    assert_cost(&flown, number(&results["cost"]));
    assert_near(&flown["final_mean"], &[2.0, 0.0], 0.01);
    assert_near(&flown["final_cov"], &numbers(&results["cov"][24]), 0.003);
    let [thrust, speed] = [0, 1].map(|index| &flown["constraints"][index]);
    assert!((1e-4..0.01).contains(&number(&thrust["mission_interval"][1])), "{thrust}");
    assert_near(&speed["worst_step_violation_rate"], &[0.01], 0.005);
}

#[test]
fn a_bound_that_moves_with_time_is_one_row_with_the_whole_risk() {
    let limit = "require prob(x <= 1 - abs(t - 2)) >= 0.9;";
    let results = model(
        SCALAR,
        &format!(
            "observe x;  horizon 3;  initial x = 0;  minimize (x - 5)^2 + u^2;  final cov(x) <= 1;  {limit}"
        ),
    )
    .results();
    // Nothing is fed back at the first step, so the deviation is the noise's.
    assert_near(&results["mean"][1], &[-0.128_155], 1e-5);
}

#[test]
fn units_do_not_change_the_plan() {
    let cost = |[length, speed, force, money]: [f64; 4]| {
        let plant = format!(
            "time discrete;  state p, v;  input f;  noise w ~ normal(0, 1e-4);  noise e ~ normal(0, 1e-4);
             let x = [p / {length}; v / {speed}];  let u = f / {force};
             next(p) = {length} * (x[1] + 0.3 * x[2]);  next(v) = {speed} * (x[2] + 0.3 * u + w);  output y = x[1] + e;"
        );
        let aims = format!(
            "observe y;  horizon 12;  initial p ~ normal(0, 0.01 * {length}^2), v = 0;  minimize {money} * u^2;
             final mean(x) == [2; 0];  final cov(x) <= 0.002;  require prob(always(x[2] <= 0.85)) >= 0.95;"
        );
        number(&model(&plant, &aims).results()["cost"]) / money
    };
    let (plain, odd) = (cost([1.0; 4]), cost([1e5, 1e-3, 1e4, 1e-6]));
    assert!((odd / plain - 1.0).abs() < 1e-5, "{plain} and {odd}");
}

#[test]
fn a_dear_input_is_used_where_a_limit_needs_it() {
    // Open loop, the variance would be 0.0105, and the limit needs 0.0065.
    let cost = |gain: f64| {
        let plant = SCALAR.replace("1.2 * x + u", &format!("x + {gain} * u")).replace("0.01", "1e-4");
        let aims = "observe x;  horizon 5;  initial x ~ normal(0, 0.01);  minimize u^2;  final cov(x) <= 1;
            require prob(abs(x) <= 0.158 * (6 - t)) >= 0.95;";
        number(&model(&plant, aims).results()["cost"]) * gain * gain
    };
    assert!((cost(1e-7) / cost(1.0) - 1.0).abs() < 1e-3);
}

#[test]
fn a_covariance_is_infeasible_just_below_what_free_inputs_reach() {
    // One input cancels one direction of each step's noise, so the variance across that one is 2.
    let plant =
        "time discrete;  state x[2];  input u;  noise w[2] ~ normal(0, 1);  next(x) = x + [1; 1] * u + w;";
    let design = |bound: f64| {
        let aims = format!("observe x;  horizon 2;  initial x = 0;  minimize u^2;  final cov(x) <= {bound};");
        model(plant, &aims).call(&["design"], "")
    };
    design(2.01).ok();
    let refused = design(1.99);
    assert!(refused.err.contains("ctl::infeasible"), "{}", refused.err);
    refused.fails(1, "is 1.005");
}

#[test]
fn moments_are_met_under_any_law_about_an_operating_point() {
    let plant = "time discrete;  state x;  input u;  noise w ~ uniform(0, 0.06);  next(x) = x - 0.1 * sqrt(x) + u + w;";
    let aims = "observe x;  horizon 5;  linearize x = 100, u = 0.97;  initial x ~ uniform(98, 99);  minimize (u - 0.97)^2;
                final mean(x) == 100.5;  final cov(x) == 0.002;";
    let model = simulated(plant, aims, "steps 5;  runs 4000;");
    let flown = model.simulate();
    assert_near(&flown["final_mean"], &[100.5], 0.004);
    assert_near(&flown["final_cov"], &[0.002], 2e-4);
    let last = model.run(&vec![json!({ "x": 99 }); 6]).remove(5);
    assert_eq!(last, json!({ "u": 0.97, "status": "finished" }));
}

#[test]
fn the_first_line_may_give_the_prior_estimate() {
    let plant = format!("{SCALAR}  noise v ~ normal(0, 0.03);  output y = x + v;");
    let start = "initial estimate(x) ~ normal(2, 1);  initial x ~ normal(estimate(x), 0.01);";
    let model = model(
        &plant,
        &format!("observe y;  horizon 2;  {start}  minimize u^2;  final mean(x) == 0;  final cov(x) <= 0.1;"),
    );
    let results = model.results();
    assert_near(&results["L"][0], &[0.25], 1e-12);
    assert_near(&results["cov"][0], &[1.01], 1e-12);
    let input = |estimate: f64| {
        number(&results["feedforward"][0]) - matrix(&results["K"][0])[(0, 0)] * (estimate - 2.0)
    };
    let first = |line: Value| model.run(&[line]).remove(0)["u"].take();
    assert_near(&first(json!({ "y": 6 })), &[input(3.0)], 1e-12);
    assert_near(&first(json!({ "y": 6, "estimate": -2 })), &[input(0.0)], 1e-12);
    model.call(&["run"], "{\"y\": 0}\n{\"y\": 0, \"estimate\": 1}\n").fails(2, "on the first line only");
    model.call(&["run"], "{\"y\": 0, \"estimate\": [1, 2]}\n").fails(2, "`estimate` must be 1 number");
}

#[test]
fn a_search_that_is_cut_short_says_so() {
    let design = |options: &str| {
        let text = crate::support::read(Model::example("lander").path);
        Model::new(
            &text.replace("horizon 24;", &format!("horizon 24;  method covariance_steering {{ {options} }}")),
        )
        .call(&["design", "--json"], "")
    };
    let (short, full) = (design("iterations = 2;"), design("tolerance = 1e-5;"));
    assert!(
        short.err.contains("had not converged after 2 rounds") && full.err.is_empty(),
        "{short:?} {full:?}"
    );
    let [short, full] = [short, full].map(|done| done.json()["controllers"]["Descend"]["results"].take());
    assert!(short["converged"] == false && full["converged"] == true);
    assert!(number(&full["cost"]) < number(&short["cost"]));
    design("iterations = 1;").fails(1, "ran out of rounds");
}
