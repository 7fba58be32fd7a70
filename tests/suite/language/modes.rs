//! Several modes, `independent`, and noise by mode.

use serde_json::{Value, json};

use super::Log;
use crate::support::{Model, assert_cost, assert_near, numbers};

/// A plant with two modes of these laws, and its twin with one of this law.
fn twins(time: &str, [road, link, both]: [&str; 3], controller: &str) -> [Model; 2] {
    let motion = if time == "discrete" { "next(x) = x +" } else { "der(x) =" };
    let model = |modes: String, grip: &str, gain: &str, names: &str| {
        Model::new(&format!(
            "plant P {{ time {time};  state x;  input u;  {modes}  {motion} {grip} * x + {gain} * u; }}
             controller C for P {{ observe x, {names};  minimize x^2 + u^2;  {controller} }}"
        ))
    };
    [
        model(
            format!("mode road in {{dry, wet}} ~ {road};  mode link in 1..3 ~ {link};"),
            "{-0.3, 0.1}[road]",
            "(link - 1)",
            "link, road",
        ),
        model(
            format!("mode r in 1..6 ~ {both};"),
            "{-0.3, -0.3, -0.3, 0.1, 0.1, 0.1}[r]",
            "{0, 1, 2, 0, 1, 2}[r]",
            "r",
        ),
    ]
}

fn assert_same_law([several, one]: &[Model; 2]) {
    let inputs = |replies: Vec<Value>| replies.iter().map(|reply| reply["u"].clone()).collect::<Value>();
    let roads = ["dry", "wet"];
    let own = several
        .run(&Vec::from_iter((0..6).map(|r| json!({"x": 1, "road": roads[r / 3], "link": r % 3 + 1}))));
    let wanted = numbers(&inputs(one.run(&Vec::from_iter((1..=6).map(|r| json!({"x": 1, "r": r}))))));
    assert!((wanted[1] - wanted[4]).abs() > 1e-3 && (wanted[1] - wanted[2]).abs() > 1e-3, "{wanted:?}");
    assert_near(&inputs(own), &wanted, 1e-9);
}

#[test]
fn probabilities_multiply_and_rates_add() {
    let discrete = twins(
        "discrete",
        [
            "markov([0.9, 0.1; 0.3, 0.7])",
            "independent([0.2, 0.5, 0.3])",
            "markov(kron([0.9, 0.1; 0.3, 0.7], ones(3, 1) * [0.2, 0.5, 0.3]))",
        ],
        "",
    );
    assert_same_law(&discrete);
    assert!(discrete[0].call(&["design"], "").ok().contains("mode (wet, 2)"));
    let rejected = discrete[0].run(&[json!({"x": 1, "road": "dry", "link": 4})]);
    assert_eq!(rejected[0]["status"], "invalid_observation");

    let (road, link) = ("[-1, 1; 2, -2]", "[-3, 2, 1; 1, -1, 0; 0, 4, -4]");
    let both = format!("markov(kron({road}, eye(3)) + kron(eye(2), {link}))");
    assert_same_law(&twins(
        "continuous",
        [&format!("markov({road})"), &format!("markov({link})"), &both],
        "sample 0.01;",
    ));
}

#[test]
fn an_unknown_transition_stays_unknown_wherever_the_other_mode_can_go() {
    let [several, one] = twins(
        "discrete",
        [
            "markov([?, ?; 0.3, 0.7])",
            "markov([0, 1, 0; 0, 0.5, 0.5; 0, 0, 1])",
            "markov([0, ?, 0, 0, ?, 0; 0, ?, ?, 0, ?, ?; 0, 0, ?, 0, 0, ?;
                     0, 0.3, 0, 0, 0.7, 0; 0, 0.15, 0.15, 0, 0.35, 0.35; 0, 0, 0.3, 0, 0, 0.7])",
        ],
        "initial x = 1;",
    );
    assert_same_law(&[several, one]);
}

#[test]
fn each_mode_moves_starts_and_is_logged_by_itself() {
    let modes =
        "mode a in 1..2 ~ markov([0, 1; 1, 0]);  mode b in {p, q, s} ~ markov([0, 1, 0; 0, 0, 1; 1, 0, 0]);";
    let log = Log::open_loop(
        &format!(
            "time discrete;  state x;  {modes}  output y = {{10, 20}}[a] + {{1, 2, 3}}[b];  next(x) = x;"
        ),
        "start b = q;  steps 7;",
    );
    assert_eq!(log.names, ["t", "x", "y", "a", "b"]);
    log.assert_follows("b", |k| (k + 1.0) % 3.0 + 1.0, 0.0);
    log.assert_follows("y", |k| 10.0 * (k % 2.0 + 1.0) + (k + 1.0) % 3.0 + 1.0, 0.0);

    // Both have left their first mode by t with the probability (1 − exp(−t))², also between samples.
    let end = Model::new(
        "const Q = [-1, 1; 0, 0];
         plant P { time continuous;  state x;  mode a in 1..2 ~ markov(Q);  mode b in 1..2 ~ markov(Q);  der(x) = (a - 1) * (b - 1); }
         scenario S for P { sample 2;  steps 1;  runs 20000; }",
    )
    .simulate();
    assert_near(&end["final_mean"], &[0.5 + 2.0 * (-2f64).exp() - 0.5 * (-4f64).exp()], 0.015);
}

#[test]
fn the_simulated_cost_is_the_designs_whatever_the_order_of_the_modes() {
    let road = "mode road in {dry, wet} ~ markov([0.9, 0.1; 0.3, 0.7]);";
    let link = "mode link in {got, lost} ~ independent([0.6, 0.4]);";
    let rest = "time discrete;  state x;  input u;  next(x) = {0.5, 1}[road] * x + {1, 0}[link] * u;";
    let model = Model::new(&format!(
        "plant P {{ {road} {link} {rest} }}  plant Swapped {{ {link} {road} {rest} }}
         controller C for P {{ observe x, road, link;  minimize x^2 + u^2;  initial x = 1, road = wet; }}
         scenario S for C {{ plant Swapped;  steps 30;  runs 5000; }}"
    ));
    let costs = numbers(&model.results()["P"]);
    assert_near(&model.results()["cost"], &[0.6 * costs[2] + 0.4 * costs[3]], 1e-9);
    assert_cost(&model.simulate(), 0.6 * costs[2] + 0.4 * costs[3]);
    model.call(&["simulate", "--report", "page.html"], "").ok();
}

#[test]
fn a_mode_that_is_observed_beside_a_hidden_one_is_reported_as_ignored() {
    let model = Model::new(
        "plant P { time discrete;  state x;  input u;  mode a in {on, off} ~ independent(0.5);  mode b in 1..2 ~ markov([?, ?; 0.5, 0.5]);
             next(x) = {1.1, 0.7}[a] * x + {1, 0.8}[b] * u; }
         controller C for P { observe x, a;  minimize x^2 + u^2;  initial x = 1; }",
    );
    let done = model.call(&["design"], "");
    assert!(done.status == Some(0) && done.err.contains("the controller ignores `a`"), "{done:?}");
}

#[test]
fn noise_has_the_law_of_the_present_mode() {
    let log = Log::open_loop(
        "time discrete;  state x;  mode other in 1..3 ~ independent(1 / 3);  mode r in 1..2 ~ markov([0, 1; 1, 0]);
         noise w[2] ~ normal({[0; 0], [5; -1]}[r], {[1, 1; 1, 1], [4, -1; -1, 2]}[r]);
         noise v ~ uniform({-1, 2}[r], {0, 6}[r]);  next(x) = w[1] + v;",
        "steps 20000;",
    );
    let in_mode = |name: &str, mode: usize| -> Vec<f64> {
        log.column(name).into_iter().skip(mode).step_by(2).collect()
    };
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    for (mode, wanted) in
        [[0.0, 0.0, 1.0, 1.0, 1.0, -1.0, 0.0], [5.0, -1.0, 4.0, -1.0, 2.0, 2.0, 6.0]].iter().enumerate()
    {
        let [a, b, v] = ["w[1]", "w[2]", "v"].map(|name| in_mode(name, mode));
        let covariance = |a: &[f64], b: &[f64]| {
            mean(&Vec::from_iter(a.iter().zip(b).map(|(a, b)| a * b))) - mean(a) * mean(b)
        };
        let ends = [f64::min, f64::max].map(|end| v.iter().copied().reduce(end));
        let found =
            json!([mean(&a), mean(&b), covariance(&a, &a), covariance(&a, &b), covariance(&b, &b), ends]);
        assert_near(&found, wanted, 0.15);
    }
    assert!((log.column("x")[2] - log.column("w[1]")[1] - log.column("v")[1]).abs() < 1e-12);
}

#[test]
fn a_design_sees_noise_by_mode_as_a_matrix_by_mode() {
    let results = |noise: &str, push: &str| {
        Model::new(&format!(
            "plant P {{ time discrete;  state x;  input u;  mode r in 1..2 ~ markov([0.9, 0.1; 0.3, 0.7]);  noise w ~ {noise};
                 next(x) = {{0.5, 1}}[r] * x + u + {push}; }}
             controller C for P {{ observe x, r;  minimize x^2 + u^2; }}"
        ))
        .results()
    };
    let own = results("normal(0, {1, 9}[r])", "w");
    assert_eq!(own, results("normal(0, 1)", "{1, 3}[r] * w"));
    assert_ne!(own, results("normal(0, 1)", "w"));
}
