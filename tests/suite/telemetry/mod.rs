//! What a step shows of its inside, and the estimate that a caller may set.

mod generated;

use serde_json::{Value, json};

use crate::support::{Model, assert_near, lines, model, number, numbers};

fn watched(model: &Model, observations: &[Value]) -> Vec<Value> {
    model.call(&["run", "--telemetry"], &lines(observations)).json_lines()
}

const CART: &str = "time discrete(0.1);  state p, v;  input u;  next(p) = p + 0.1 * v;";

/// With a horizon that outlasts the limits, the rest of an optimal plan is optimal: the loop does what the first plan says.
#[test]
fn the_loop_follows_its_first_plan() {
    let limits = "horizon 45;  require abs(u - 1) <= 3;";
    let bounded = "noise w ~ uniform(-1e-9, 1e-9);";
    let goal = "reference goal;  minimize 9 * (p - goal)^2 + v^2 + 0.1 * (u - 1)^2";
    let plain = "minimize 9 * p^2 + v^2 + 0.1 * (u - 1)^2;";
    let cases = [
        ("mpc", "let w = 0;", "u", format!("{goal};  require v <= 0.9;")),
        ("mpc", "let w = 0;", "past(u, 3)", format!("{goal} + delta(u)^2;  linearize u = 1;")),
        ("mpc", "let w = 0;", "u", format!("{goal};  linearize p = 0.5, u = 1;  prefer v <= 0.5 weight 9;")),
        ("stochastic_tube_mpc", bounded, "u", format!("{plain}  require prob(v <= 9) >= 0.9;")),
        (
            "jump_mpc",
            "mode r in 1..2 ~ markov([1, 0; 0.5, 0.5]);  let w = 1 - r;",
            "u",
            format!("observe r;  {goal};"),
        ),
    ];
    for (method, declared, input, statements) in cases {
        let plant = format!("{CART}  {declared}  next(v) = v + 0.1 * ({input} - 1 + w);");
        let model = model(&plant, &format!("observe p, v;  {statements}  {limits}"));
        assert_eq!(model.design()["method"], method);
        let seen = |x: &[f64]| json!({"p": x[0], "v": x[1], "goal": 1, "r": 1});
        let first = watched(&model, &[seen(&[-1.0, 0.0])]).remove(0)["telemetry"].take();
        assert!(number(&first["iterations"]) > 1.0, "{statements}");
        let (inputs, states) = (numbers(&first["planned_inputs"]), numbers(&first["planned_states"]));
        assert_eq!((inputs.len(), states.len()), (45, 90));

        let states = [&[-1.0, 0.0], &states[..]].concat();
        let dead_time = if input == "u" { 0 } else { 3 };
        for (k, pair) in states.windows(4).step_by(2).enumerate() {
            let acting = k.checked_sub(dead_time).map_or(1.0, |k| inputs[k]);
            assert_near(&json!(pair[2..]), &[pair[0] + 0.1 * pair[1], pair[1] + 0.1 * (acting - 1.0)], 1e-9);
        }
        let replies = model.run(&Vec::from_iter(states.chunks(2).take(45).map(seen)));
        assert_near(&replies.iter().map(|reply| reply["u"].clone()).collect(), &inputs, 1e-6);
    }
}

#[test]
fn a_plan_looks_ahead_along_a_preview() {
    let model = model(
        "time discrete;  state x;  input u;  next(x) = u;",
        "reference goal;  observe x, preview(goal);  horizon 4;  minimize (x - goal)^2 + 1e-9 * u^2;  require u <= 2.5;",
    );
    let plan = &watched(&model, &[json!({"x": 0, "goal": [0, 1, 2, 3]})])[0]["telemetry"];
    assert_near(&plan["planned_states"], &[1.0, 2.0, 2.5, 2.5], 1e-6);
}

const WALK: &str = "time discrete;  state x;  input u;  noise w ~ normal(0, 0.5);  noise v ~ normal(0, 2);
    next(x) = 0.9 * x + u + 0.3 + w;  output y = x + v;";

#[test]
fn the_filters_figures_are_a_textbooks() {
    // P = 0.81 · 2P / (P + 2) + 0.5
    let steady = 0.06 + (0.06_f64.powi(2) + 1.0).sqrt();
    let cases = [("y", steady), ("optional(y);  initial x ~ normal(3, 7)", 7.0), ("optional(y, 4)", steady)];
    for (observed, mut variance) in cases {
        let model = model(WALK, &format!("observe {observed};  linearize x = 3;  minimize x^2 + u^2;"));
        let readings = [4.0, 1.0, f64::NAN, 2.0, 40.0, 0.5];
        let readings = Vec::from_iter(readings.into_iter().filter(|y| !y.is_nan() || observed != "y"));
        let replies = watched(&model, &Vec::from_iter(readings.iter().map(|y| json!({"y": y}))));
        let mut mean = 3.0;
        for (y, reply) in readings.into_iter().zip(&replies) {
            let (innovation, spread) = (if y.is_nan() { 0.0 } else { y - mean }, variance + 2.0);
            let counts = !y.is_nan() && (innovation.abs() < 4.0 * spread.sqrt() || !observed.contains('4'));
            let gain = if counts { variance / spread } else { 0.0 };
            (mean, variance) = (mean + gain * innovation, (1.0 - gain) * variance);
            let fields = ["estimate", "covariance", "innovation", "innovation_covariance"];
            assert_near(
                &json!(fields.map(|name| &reply["telemetry"][name])),
                &[mean, variance, innovation, spread],
                1e-9,
            );
            assert!(observed == "y" || reply["telemetry"]["accepted"] == json!([f64::from(counts)]));
            (mean, variance) = (0.9 * mean + number(&reply["u"]) + 0.3, 0.81 * variance + 0.5);
        }
    }
}

/// On a linear plant, every kind of filter is the Kalman filter; so is a bank whose modes are alike.
#[test]
fn every_kind_of_filter_shows_the_same_and_takes_an_estimate_alike() {
    let plant = |more: &str| {
        format!(
            "plant P {{ time discrete;  state x[2];  input u;  noise w[2] ~ normal(0, 0.1);  noise v[2] ~ normal(0, [2, 1; 1, 3]);
                next(x) = [0.9, 0.2; 0, 0.7] * x + [0; 1] * u + w;  output y = [1, 0; 1, 1] * x + v;  {more} }}"
        )
    };
    let mode = "mode r in 1..2 ~ markov([0.9, 0.1; 0.2, 0.8]);  output z = r;";
    for observed in ["y", "optional(y, 4);  initial x ~ normal(1, 5)"] {
        let second = if observed == "y" { json!([1, 0]) } else { json!([null, 90]) };
        let seen = [
            json!({"y": [1, 2], "u": 0, "set_estimate": [3, -1]}),
            json!({"y": second, "u": 1}),
            json!({"y": [0, 1], "u": -1}),
        ];
        let shown = |more: &str, kind: &str, statements: &str| -> Vec<f64> {
            let text = format!(
                "{}  {kind} C for P {{ observe applied(u), {observed};  {statements} }}",
                plant(more)
            );
            let fields = ["estimate", "covariance", "innovation", "innovation_covariance"];
            let own = |reply: &Value| numbers(&json!(fields.map(|name| &reply["telemetry"][name])));
            watched(&Model::new(&text), &seen).iter().flat_map(own).collect()
        };
        let wanted = shown("", "controller", "minimize quad(x, 1) + u^2;");
        for (more, statements) in [("", ""), ("", "method extended_kalman;"), (mode, "method imm;")] {
            assert_near(&json!(shown(more, "estimator", statements)), &wanted, 1e-7);
        }
    }
}

#[test]
fn a_disturbance_is_shown_and_an_estimate_that_is_set_is_not_taken_for_one() {
    let tracking = "observe y, applied(u);  track y == 3;  minimize x^2 + u^2;";
    let (model, at_rest) = (model(WALK, tracking), json!({"y": 5, "u": 0}));
    // At rest, 5 = 0.9 · 5 + 0.3 + the disturbance.
    let last = &watched(&model, &vec![at_rest; 200])[199]["telemetry"];
    assert_near(&json!([&last["estimate"], &last["disturbance"]]), &[5.0, 0.2], 1e-9);

    let moved = [json!({"y": 3, "u": 0, "set_estimate": [3]}), json!({"y": 8, "u": 0, "set_estimate": [8]})];
    for (reply, x) in watched(&model, &moved).iter().zip([3.0, 8.0]) {
        let fields = ["estimate", "innovation", "disturbance"].map(|name| &reply["telemetry"][name]);
        assert_near(&json!(fields), &[x, 0.0, 0.0], 1e-12);
    }
    for wrong in [json!([1, 2]), json!([null]), json!([1e31])] {
        let line = lines(&[json!({"y": 3, "u": 0, "set_estimate": wrong})]);
        model.call(&["run"], &line).fails(2, "must be 1 finite number");
    }
}

#[test]
fn a_rejected_step_shows_nothing_and_a_plain_law_has_no_estimate() {
    let filtered = model(WALK, "observe y;  minimize x^2 + u^2;");
    assert!(watched(&filtered, &[json!({"y": 1}), json!({"y": null})])[1]["telemetry"]["estimate"].is_null());
    let plain = model(WALK, "observe x;  minimize x^2 + u^2;");
    assert_eq!(watched(&plain, &[json!({"x": 1})])[0]["telemetry"], json!({}));
    plain.call(&["run"], r#"{"x": 1, "set_estimate": [1]}"#).fails(2, "has no estimate");
}
