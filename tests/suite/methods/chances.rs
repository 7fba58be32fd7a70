//! What the methods for chance constraints share: the choice among them, the noise laws, and the simulated rates.

use serde_json::{Value, json};

use super::{model, simulated};
use crate::support::{Model, assert_near, number, numbers, write};

fn plant(law: &str) -> String {
    format!("time discrete; state x; input u; disturbance d; noise w ~ {law}; next(x) = 0.9 * x + u + d + w;")
}

const GOAL: &str = "minimize x^2 + u^2; horizon 4; require prob(x <= 2) >= 0.9;";

#[test]
fn the_cheapest_sound_method_is_chosen_with_its_reason() {
    for (law, statements, method, reason) in [
        ("uniform(-0.1, 0.1)", "observe x;", "stochastic_tube_mpc", "bounded and symmetric"),
        (
            "truncated_normal(0, 1, -0.1, 0.1)",
            "observe x; require abs(u) <= 1;",
            "stochastic_tube_mpc",
            "bounded",
        ),
        ("normal(0, 0.01)", "observe x; require abs(u) <= 1;", "saturated_tube_mpc", "hard limits"),
        ("uniform(-0.1, 0.2)", "observe x; require abs(u) <= 1;", "saturated_tube_mpc", "hard limits"),
        ("moments(0, 0.01)", "observe x;", "output_stochastic_mpc", "any law"),
        ("normal(0, 0.01)", "observe x, preview(d);", "covariance_mpc", "preview"),
    ] {
        let plant = if statements.contains("(d)") { plant(law) } else { plant(law).replace(" + d", "") };
        let design = model(&plant, &format!("{GOAL} {statements}")).design();
        assert_eq!(design["method"], method, "{law} {statements}");
        assert!(design["reason"].as_str().unwrap().contains(reason), "{design}");
        let says = |claim: &Value| {
            ["given", "of a whole run"].map(|words| claim["claim"].as_str().unwrap().contains(words))
        };
        assert!(
            design["certificate"].as_array().unwrap().iter().any(|claim| says(claim) == [true; 2]),
            "{design}"
        );
    }
}

/// The state is the last noise, whatever the controller does.
fn memoryless(law: &str, limit: &str, scenario: &str) -> Model {
    simulated(
        &format!("time discrete; state x; input u; noise w ~ {law}; next(x) = w + 0 * u;"),
        &format!("observe x; minimize x^2 + u^2; horizon 1; require {limit};"),
        scenario,
    )
}

#[test]
fn the_interval_is_wilsons_and_holds_the_true_rate_however_many_steps_there_are() {
    // Newcombe (1998), Table I, method 4, for 0 of 20.
    let never = memoryless("normal(0, 1)", "prob(x <= 100) >= 0.9", "steps 1; runs 20;").simulate();
    assert_near(&never["constraints"][0]["worst_step_interval"], &[0.0, 0.2005], 1e-4);
    for (steps, seed) in [1, 200].into_iter().flat_map(|steps| (1..4).map(move |seed| (steps, seed))) {
        let scenario = format!("steps {steps}; runs 400; seed {seed};");
        let limit =
            &memoryless("normal(0, 1)", "prob(x <= 1) >= 0.8", &scenario).simulate()["constraints"][0];
        let interval = numbers(&limit["worst_step_interval"]);
        assert!(
            interval[0] < 0.158655 && 0.158655 < interval[1] && interval[1] - interval[0] < 0.13,
            "{limit}"
        );
        assert_eq!(limit["allowed_violation_rate"], 0.2);
    }
    let text =
        memoryless("normal(0, 1)", "prob(x <= 1) >= 0.8", "steps 1; runs 400;").call(&["simulate"], "").ok();
    assert!(text.contains("20% allowed; broken in") && text.contains("95% interval"), "{text}");
}

#[test]
fn samples_are_drawn_as_recorded_from_any_export() {
    let model = memoryless("samples(\"log.csv\")", "prob(x <= 3) >= 0.5", "steps 1; runs 4000;");
    let mut outcomes = Vec::new();
    for log in [
        "t,w\n0,-0.5\n1,-0.5\n2,-0.5\n3,3.5\n",
        "\u{feff}Bench 3\r\n\r\nW ;Zeit\r\n-0,5;0\r\n-0,5;1\r\n;\r\n-0,5;2\r\n3,5;3\r\n",
        "# gusts\n\"note\"\t\"w\"\na b\t-5e-1\nb;\t-.5\nc\t-0.5\nd\t+3.5",
        "w\n-0,5\n-0,5\n-0,5\n3,5\n",
        "-0.5\n-0.5\n-0.5\n3.5\n",
    ] {
        write(model.beside("log.csv"), log);
        outcomes.push(model.simulate());
    }
    assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]), "{outcomes:#?}");
    assert_near(&outcomes[0]["constraints"][0]["worst_step_violation_rate"], &[0.25], 0.03);
    assert_near(&outcomes[0]["final_mean"], &[0.5], 0.1);
    for (log, words) in [
        ("t,v\n0,1\n1,2\n", "no header that names `w`"),
        ("t,w\n0,1\n1,\n2,3\n", "line 3"),
        ("t,w\n0,1\n1,NaN\n", "NaN"),
        ("t,w\n0,1,5\n", "line 2 has 3 entries"),
        ("w,w\n0,1\n", "not clear which column"),
        ("t,w\n", "no numbers"),
    ] {
        write(model.beside("log.csv"), log);
        model.call(&["check"], "").fails(1, words);
    }
    let boxed = memoryless("samples(\"log.csv\") in box(-1, 1)", "prob(x <= 3) >= 0.5", "steps 1;");
    write(boxed.beside("log.csv"), "w\n0\n2\n");
    boxed.call(&["check"], "").fails(1, "sample 2 lies outside");
}

#[test]
fn away_from_its_limits_each_method_is_lqr_about_the_noises_mean() {
    let plant = "time discrete; state x[2]; input u[2]; noise w[2] ~ LAW;
        next(x) = [0.8, 0.3; 0, 0.6] * x + [1, 0; 0.5, 1] * u + w + [0.1; 0];";
    let cost = "observe x; minimize quad(x - [0.2; 0], diag(2, 1)) + quad(u, 0.5) + 0.2 * x[1] * u[2];";
    let start = [json!({"x": [0.5, -0.3]})];
    for (law, statements) in [
        ("uniform(-0.1, 0.1)", "method stochastic_tube_mpc;"),
        ("normal(0.1, 0.01)", "require abs(u) <= 9; method saturated_tube_mpc;"),
        ("uniform(0, 0.1)", "method output_stochastic_mpc;"),
        ("normal(0.1, 0.01)", "method output_stochastic_mpc { gains = varying; }"),
        ("normal(0.1, 0.01)", "method covariance_mpc;"),
    ] {
        let plant = plant.replace("LAW", law);
        let lqr = model(&plant, cost).run(&start);
        let ours = model(&plant, &format!("{cost} horizon 3; require prob(x[1] <= 9) >= 0.9; {statements}"))
            .run(&start);
        assert_near(&ours[0]["u"], &numbers(&lqr[0]["u"]), 1e-5);
    }
}

#[test]
fn the_shortfall_is_what_the_limit_must_grow_by() {
    for (law, statements) in [
        ("uniform(-0.5, 0.5)", "method stochastic_tube_mpc;"),
        ("normal(0, 0.1)", "require abs(u) <= 3; method saturated_tube_mpc { gain = 0.9; shape = 1; }"),
        ("moments(0, 0.1)", "method output_stochastic_mpc;"),
        ("normal(0, 0.1)", "method covariance_mpc { terminal_cov = lqr; }"),
    ] {
        let design = |bound: f64| {
            let goal = GOAL.replace("<= 2", &format!("<= {bound}"));
            model(&plant(law).replace(" + d", ""), &format!("observe x; {goal} {statements}"))
                .call(&["design"], "")
        };
        let refusal = design(0.2).err;
        let short = refusal.split("falls short by ").nth(1).expect(&refusal).lines().next().unwrap();
        let short = number(&short.parse().unwrap());
        design(0.2 + 0.999 * short).fails(1, "falls short");
        design(0.2 + 1.001 * short).ok();
    }
}

const SHARING: [(&str, &str, &str); 4] = [
    ("stochastic_tube_mpc", "uniform(-0.01, 0.01)", ""),
    ("saturated_tube_mpc", "normal(0, 1e-4)", "require abs(u) <= 9;"),
    ("output_stochastic_mpc", "normal(0, 1e-4)", ""),
    ("covariance_mpc", "normal(0, 1e-4)", ""),
];

#[test]
fn an_input_without_a_weight_gives_the_deadbeat_law() {
    for (method, law, limit) in SHARING {
        let plant = format!("time discrete; state x; input u; noise w ~ {law}; next(x) = 0.9 * x + u + w;");
        let goal = GOAL.replace(" + u^2", "");
        let replies =
            model(&plant, &format!("observe x; {goal} {limit} method {method};")).run(&[json!({"x": 0.5})]);
        assert_near(&replies[0]["u"], &[-0.45], 1e-4);
    }
}

#[test]
fn a_slow_loop_in_small_units_is_not_lost_beside_a_fast_one() {
    for (method, law, limit) in SHARING {
        let input = |unit: f64| {
            let plant = format!(
                "time discrete; state fast, x; input u[2]; noise w[2] ~ {law}; let slow = x / {unit};
                 next(fast) = 0.1 * fast + u[1] + w[1];  next(x) = {unit} * (0.95 * slow + 0.1 * u[2] + w[2]);"
            );
            let controller = format!(
                "observe fast, x; minimize fast^2 + slow^2 + quad(u, 1); horizon 10; {limit} method {method};
                 require prob(slow + fast <= 1) >= 0.9;  require prob(slow >= -1) >= 0.9;"
            );
            model(&plant, &controller).run(&[json!({"fast": 0.1, "x": -0.9 * unit})])[0]["u"].take()
        };
        let plain = numbers(&input(1.0));
        [1e-7, 1e7].into_iter().for_each(|unit| assert_near(&input(unit), &plain, 1e-4));
    }
}
