//! Observed params, tunables and `t`, under `mpc`, `lqr` and `lqg`. Each law is held against that of a model which has the
//! values written in, and which the methods for constant matrices design.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use crate::support::{
    Conversation, Model, assert_near, in_parallel, lines, literal, model, number, numbers, seeds, simulated,
};

const PLANS: [&str; 12] = [
    "horizon 8;  require abs(u) <= most * UNIT;",
    "horizon 8;  require abs(u) <= UNIT;  require abs(x[1]) <= 2 * most;  terminal quad(x, 10 * weight);",
    "horizon 6;  require abs(delta(u)) <= 0.4 * most * UNIT;  prefer abs(x[2]) <= 0.2 weight 20 * weight;",
    "horizon 7;  require norm(u) <= most * UNIT;",
    "horizon 7;  require norm(u) <= UNIT;  require abs(delta(u)) <= 0.5 * UNIT;",
    "horizon 6;  track x[1] == goal;  require abs(u) <= 30 * UNIT;  method mpc { offset_time = 1; }",
    "horizon 9;  require abs(u) <= 2 * UNIT;  final abs(x[1] - goal) <= 0.3;",
    "horizon 60;  require abs(u) <= most * UNIT;  require x[3] <= 1.5;",
    "",
    "track x[1] == goal;  method lqr { offset_time = 1; }",
    "horizon 30;  method lqr;",
    "horizon 5;  require abs(u) <= most * UNIT;  observe preview(goal), preview(d);",
];

#[test]
fn random_laws_act_as_if_the_values_were_written_in() {
    let compared = in_parallel(&seeds(48), |&seed| {
        let mut random = Random::new(seed, 0);
        let (statements, form) = (PLANS[seed as usize % PLANS.len()], seed as usize / PLANS.len() % 4);
        let is_mission = statements.contains("horizon 30");
        let unit = 10_f64.powf(6.0 * random.uniform() - 3.0);
        let (a, slope) = (random.normal_matrix(3, 3), random.normal_matrix(3, 3) * 0.05);
        let (a, b) =
            ((&a * (0.3 / a.spectral_radius())).shifted(-0.25), random.normal_matrix(3, 2) * (0.4 / unit));
        let input = ["u", "u", "past(u, 1)", "past(u, 1.3)"][form];
        let rate = format!(
            "({} + p * {}) * x + {} * {input} / p + [0.1; 0; 0.05] * d",
            literal(&a),
            literal(&slope),
            literal(&b)
        );
        let (time, equation, sample) = match form % 2 {
            0 => ("discrete", format!("next(x) = x + {rate};"), ""),
            _ => (
                "continuous",
                format!("der(x) = {rate};"),
                if statements.is_empty() { "sample 0.1;" } else { "sample 1;" },
            ),
        };
        let precision = if seed % 5 == 4 { "f32" } else { "f64" };
        let given = if statements.contains("preview") { "" } else { ", d" };
        let text = |constants: &str, param: &str, varying: &str| {
            Model::new(&format!(
                "{constants}\nplant P {{ time {time};  state x[3];  input u[2];  disturbance d;  {param}  {equation} }}
                controller C for P {{ reference goal;  observe x{given};  {varying}  {sample}  precision {precision};
                    minimize weight * (x[1] - goal)^2 + quad(x, 0.3) + quad(u / {unit}, effort);  {} }}",
                statements.replace("UNIT", &unit.to_string())
            ))
        };
        let varying = text(
            "",
            "param p in [0.5, 2];",
            "observe p;  tunable weight in [0.2, 20];  tunable effort in [0.05, 2];  tunable most in [0.5, 1.5];",
        );
        let [p, weight, effort, most] = [[0.5, 2.0], [0.2, 20.0], [0.05, 2.0], [0.5, 1.5]]
            .map(|[low, high]| low + (high - low) * random.uniform());
        let constant = text(
            &format!(
                "const p = {p};  const weight = {weight};  const effort = {effort};  const most = {most};"
            ),
            "",
            "",
        );
        if constant.call(&["design"], "").status != Some(0) {
            return 0;
        }
        let designed = varying.call(&["design"], "");
        if designed.status != Some(0) {
            // Somewhere else in the ranges, the law may be one that is refused with constants too.
            designed.fails(1, "stable");
            return 0;
        }

        let mut state = random.normal_matrix(3, 1) * 0.6;
        let observations = Vec::from_iter((0..if is_mission { 32 } else { 12 }).map(|step| {
            state = &state * 0.9 + random.normal_matrix(3, 1) * 0.1;
            let ahead = |now: f64| match statements.contains("preview") {
                true => json!(Vec::from_iter((step..step + 5).map(|k| now * f64::from(k % 4)))),
                false => json!(now),
            };
            json!({"x": state.as_slice(), "goal": ahead(0.3), "d": ahead(0.5), "p": p, "weight": weight, "effort": effort, "most": most})
        }));
        let tolerance = if precision == "f32" { 3e-3 } else { 1e-6 };
        let replies = varying.run(&observations).into_iter().zip(constant.run(&observations));
        // Where no plan keeps the limits, the two weigh their violations in different ways, and then remember different inputs.
        let mut count = 0;
        for (own, other) in replies {
            assert_eq!(own["status"], other["status"], "seed {seed}");
            if own["status"] == "infeasible" {
                break;
            }
            let [own, other] = [own, other].map(|reply| Matrix::column(&numbers(&reply["u"])) * unit.recip());
            assert!(
                (&own - &other).largest() <= tolerance * other.largest().max(1.0),
                "seed {seed}: {own:?} and {other:?}"
            );
            count += 1;
        }
        count.min(1)
    });
    assert!(compared.iter().sum::<usize>() * 4 >= 3 * compared.len(), "{compared:?}");
}

const SLIDE: &str =
    "time continuous;  state x[2];  input u;  noise w ~ normal(0, 0.1);  noise v ~ normal(0, 0.01);
    der(x) = [x[2]; u - 0.3 * x[2] + w];  output y = x[1] + v;";

#[test]
fn tunables_keep_the_steady_filter() {
    for statements in [
        "",
        "horizon 10;  require abs(u) <= 0.5;",
        "horizon 5;  track y == 1;  require abs(delta(u)) <= 1;  method mpc { offset_time = 2; }",
    ] {
        let controller =
            format!("observe y;  sample 0.05;  minimize quad(x, diag(q, 1)) + r * u^2;  {statements}");
        let tuned = model(SLIDE, &format!("tunable q in [0.5, 50];  tunable r in [0.1, 10];  {controller}"));
        let written = model(
            SLIDE,
            &format!(
                "{};",
                controller.replace("(q,", "(7,").replace("r * u", "0.4 * u").trim_end_matches([';', ' '])
            )
            .replace("};", "}"),
        );
        let observations =
            Vec::from_iter((0..30).map(|k| json!({"y": (0.3 * f64::from(k)).cos(), "q": 7, "r": 0.4})));
        for (own, other) in tuned.run(&observations).iter().zip(written.run(&observations)) {
            assert_near(&own["u"], &numbers(&other["u"]), 1e-6);
        }
    }
}

#[test]
fn many_tunables_are_solved_on_the_target_in_both_kinds_of_time() {
    for design in ["continuous", "sampled"] {
        let controller = |weights: &str| {
            format!("observe x;  sample 0.01;  {weights}  method lqr {{ design = {design}; }}")
        };
        let tuned = model(
            SLIDE,
            &controller(
                "tunable q[2] in [0.01, 100];  tunable r in [0.01, 100];  minimize quad(x, diag(q)) + r * u^2;",
            ),
        );
        assert!(tuned.results()["schedule"].as_str().unwrap().contains("on the target"));
        let written = model(SLIDE, &controller("minimize quad(x, diag(80, 0.02)) + 0.03 * u^2;"));
        let line = [json!({"x": [1, -2], "q": [80, 0.02], "r": 0.03})];
        assert_near(&tuned.run(&line)[0]["u"], &numbers(&written.run(&line)[0]["u"]), 1e-9);
    }
}

const STEP: &str = "time discrete;  state x;  input u;  next(x) = x + u;";

#[test]
fn a_setting_stays_and_one_out_of_range_is_refused() {
    let tuned = model(
        STEP,
        "tunable most in [0.5, 2] nominal 1;  observe x;  minimize x^2 + u^2;  horizon 3;  require abs(u) <= most;",
    );
    let replies = tuned.run(&[
        json!({"x": 9}),
        json!({"x": 9, "most": 0.5}),
        json!({"x": 9}),
        json!({"x": 1e15, "most": 2}),
    ]);
    assert_near(&replies.iter().map(|reply| reply["u"].clone()).collect(), &[-1.0, -0.5, -0.5, -2.0], 1e-12);
    for value in [json!(2.1), json!(null), json!([1, 1])] {
        tuned
            .call(&["run"], &lines(&[json!({"x": 9, "most": value})]))
            .fails(2, "`most` must be 1 number from 0.5 to 2");
    }
}

#[test]
fn a_rejected_observation_keeps_a_limit_that_has_been_tuned() {
    for (rate, wanted) in [("", [3.0, 0.25, 0.25]), ("require abs(delta(u)) <= 9;", [3.0, 1.0, 1.0])] {
        let limits = "tunable least in [-1, 0.5] nominal 0;  tunable most in [1, 3] nominal 3;  require least <= u <= most;";
        let tuned = model(STEP, &format!("{limits}  observe x;  minimize x^2 + u^2;  horizon 3;  {rate}"));
        let replies =
            tuned.run(&[json!({"x": -50}), json!({"x": null, "least": 0.25, "most": 1}), json!({"x": null})]);
        assert_near(&replies.iter().map(|reply| reply["u"].clone()).collect(), &wanted, 1e-12);
    }
}

#[test]
fn a_param_beyond_its_range_counts_as_the_end_and_the_status_says_so() {
    let plant = "time discrete;  state x;  input u;  param b in [1, 2];  next(x) = x + b * u;";
    for statements in ["", "horizon 4;  require abs(u) <= 5;"] {
        let replies = model(plant, &format!("observe x, b;  minimize x^2 + u^2;  {statements}"))
            .run(&[json!({"x": 1, "b": 2}), json!({"x": 1, "b": 7})]);
        assert_eq!([&replies[0]["status"], &replies[1]["status"]], ["optimal", "fallback"]);
        assert_eq!(replies[0]["u"], replies[1]["u"]);
    }
}

/// The first input for x⁺ = aₖx + u, the stage cost x² + u² and the terminal cost 3x², by the scalar Riccati recursion.
fn first_input(poles: &[f64], state: f64) -> f64 {
    let later = poles[1..].iter().rev().fold(3.0, |p, a| 1.0 + a * a * p / (1.0 + p));
    -poles[0] * later / (1.0 + later) * state
}

#[test]
fn a_previewed_param_and_the_time_differ_along_the_horizon() {
    let cost = "minimize x^2 + u^2;  terminal 3 * x^2;  horizon 4;";
    let previewed = model(
        "time discrete;  state x;  input u;  param a in [0.5, 1.5];  next(x) = a * x + u;",
        &format!("observe x, preview(a);  {cost}"),
    );
    let poles = [1.4, 0.6, 1.1, 0.9];
    assert_near(&previewed.run(&[json!({"x": 2, "a": poles})])[0]["u"], &[first_input(&poles, 2.0)], 1e-12);

    let plant = "time discrete(0.5);  state x;  input u;  next(x) = (1 + 0.3 * sin(t)) * x + u;";
    let pole = |step: usize| 1.0 + 0.3 * (0.5 * step as f64).sin();
    for (method, is_mission) in [("mpc", false), ("lqr", true)] {
        let replies =
            model(plant, &format!("observe x;  {cost}  method {method};")).run(&vec![json!({"x": 2}); 5]);
        for (step, reply) in replies.iter().enumerate().take(4) {
            let poles = Vec::from_iter((step..if is_mission { 4 } else { step + 4 }).map(pole));
            assert_near(&reply["u"], &[first_input(&poles, 2.0)], 1e-12);
        }
        assert_eq!(replies[4]["status"] == "finished", is_mission);
    }
}

#[test]
fn a_filter_follows_the_param_and_the_time() {
    let plant = "time continuous;  state x[2];  input u;  param k in [1, 9];  disturbance d;  noise w ~ normal(0, 1e-4);  noise v ~ normal(0, 1e-7);
        der(x) = [x[2]; u + d + w - k * (1 + 0.3 * sin(2 * t)) * x[1]];  output y = x[1] + v;";
    let controller = "observe y, k;  minimize quad(x, diag(50, 1)) + 0.1 * u^2;  require abs(u) <= 20;  horizon 10;  sample 0.05;";
    let outcome =
        simulated(plant, controller, "start x = [1; 0];  set k = 5 + 4 * sin(t);  duration 10;  runs 4;")
            .simulate();
    assert_eq!(outcome["failed_steps"], 0);
    assert_near(&outcome["final_mean"], &[0.0, 0.0], 0.03);
}

#[test]
fn limits_that_cannot_hold_are_broken_as_little_as_under_constant_matrices() {
    let plant = |pole: &str| {
        format!(
            "time discrete;  state x[2];  input u;  {pole}  next(x) = [1, 0.1; 0, a] * x + [0.005; 0.1] * u;"
        )
    };
    let controller =
        "observe x;  minimize quad(x, 1) + u^2;  horizon 12;  require abs(u) <= 1;  require abs(x[1]) <= 1;";
    let varying = model(&plant("param a in [0.9, 1];"), &format!("observe a;  {controller}"));
    let constant = model(&plant("let a = 0.95;"), controller);
    let mut runs = [&varying, &constant].map(Conversation::with);
    let mut x = [0.8, 1.5];
    let mut statuses: Vec<Value> = Vec::new();
    for _ in 0..60 {
        let [own, other] = runs.each_mut().map(|run| run.step(&json!({"x": x, "a": 0.95})));
        assert_eq!(own["status"], other["status"]);
        assert_near(&own["u"], &numbers(&other["u"]), 1e-5);
        x = [x[0] + 0.1 * x[1] + 0.005 * number(&own["u"]), 0.95 * x[1] + 0.1 * number(&own["u"])];
        statuses.push(own["status"].clone());
    }
    assert_eq!([&statuses[0], &statuses[59]], ["infeasible", "optimal"]);
}

#[test]
fn memory_grows_about_linearly_with_the_horizon() {
    let plant = "time discrete;  state x[4];  input u;  param a in [0.9, 1];  next(x) = [a * x[1] + x[2]; x[3]; x[4]; u] + 0.1 * sin(x[1]) * x;";
    let [short, long] = [20, 80].map(|horizon| {
        let controller =
            format!("observe x, a;  minimize quad(x, 1) + u^2;  horizon {horizon};  require abs(u) <= 1;");
        number(&model(plant, &controller).design()["footprint"]["ram_bytes"])
    });
    assert!(long < 6.0 * short, "{short} and {long}");
}
