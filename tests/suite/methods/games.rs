//! `inverse_game`, `mean_field_game`, and the simulation of a population.

use ctl_numerics::Matrix;

use super::{model, simulated};
use crate::support::{Model, assert_cost, assert_near, literal, matrix, number, numbers, write};

const PAIR: &str = "time continuous;  state x[3];  input a[2], b;";
const MOTION: &str =
    "der(x) = [0, 1, 0; -1, 0.2, 1; 0.5, 0, -1] * x + [1, 0; 0, 1; 0, 0.5] * a + [0; 0; 1] * b;";

/// Both players follow the LQR law of one shared cost.
fn team(own_logs: [&str; 2], rest: &str) -> (String, Matrix) {
    let lqr =
        model(&format!("{PAIR} {MOTION}"), "observe x;  minimize quad(x, 1) + quad(a, diag(1, 2)) + b^2;")
            .results();
    let [first, second] = [0..2, 2..3].map(|rows| literal(&matrix(&lqr["K"]).row_range(rows)));
    let players = format!(
        "player one {{ observe x;  play a = -{first} * x;  minimize quad(x, ?) + quad(a, diag(1, 2));  {} }}
        player two {{ observe x;  play b = -{second} * x;  minimize 2 * quad([x[3]; x[1..2]], ?) + x[1]^2 + b^2;  {} }} {rest}",
        own_logs[0], own_logs[1]
    );
    (players, matrix(&lqr["P"]))
}

#[test]
fn a_teams_own_cost_is_found_again_and_simulated() {
    let (players, p) = team(["", ""], "");
    let players = players
        .replace("diag(1, 2));", "diag(1, 2)) + b^2;")
        .replace("x[1]^2 + b^2", "x[1]^2 + b^2 + quad(a, diag(1, 2))");
    let start = format!("method inverse_game {{ start = {{{0}, {0}}}; }}", literal(&p));
    let model =
        simulated(&format!("{PAIR} {MOTION}"), &(players + &start), "start x = [1; 0; 0];  duration 12;");
    let design = model.design();
    assert_near(&design["results"]["Q"], &Matrix::identity(3).as_slice().repeat(2), 1e-9);
    assert_near(&design["results"]["deviation_gain"], &[0.0; 2], 1e-12);
    assert!(design["certificate"].to_string().contains("one solution of many"));
    assert_near(&model.simulate()["cost"]["mean"], &[2.0 * p[(0, 0)]], 0.02 * p[(0, 0)]);
}

#[test]
fn lqr_under_the_weight_that_is_found_gives_the_law_back() {
    let plant = "time continuous;  state x[2];  input u;  der(x) = [x[2]; u];";
    let q = &model(plant, "player only { observe x;  play u = -[2, 3] * x;  minimize quad(x, ?) + u^2; }  method inverse_game { start = {diag(6, 0)}; }").results()["Q"][0];
    assert_near(q, &[4.0, 0.0, 0.0, 5.0], 1e-12);
    assert_near(
        &model(plant, &format!("observe x;  minimize quad(x, {q}) + u^2;")).results()["K"],
        &[2.0, 3.0],
        1e-9,
    );
}

#[test]
fn one_log_or_one_for_each_player_gives_the_models_weights() {
    let (players, _) = team(["", ""], "");
    let wanted = model(&format!("{PAIR} {MOTION}"), &players).results();
    let [first, second] = [0, 1].map(|player| wanted["K"][player].to_string());
    let tones = |base: f64| {
        format!("sin({base} * t) + sin({base} * 2.3 * t) + sin({base} * 4.1 * t) + cos({base} * 0.4 * t)")
    };
    let probes = [format!("[{}; {}]", tones(1.0), tones(1.3)), tones(1.7)];
    // The laws are written into the plant, so that the inputs are smooth.
    let rig = Model::new("");
    let record = |name: &str, [on_a, on_b]: [&str; 2]| {
        let plant = format!(
            "time continuous;  state x[3];  output a = {on_a} - {first} * x;  output b = {on_b} - {second} * x;  {MOTION}"
        );
        write(
            &rig.path,
            &format!("plant R {{ {plant} }} scenario S for R {{ sample 0.01;  steps 1500;  start x = 1; }}"),
        );
        rig.call(&["simulate", "--csv", name], "").ok();
    };
    record("both.csv", [&probes[0], &probes[1]]);
    record("a.csv", [&probes[0], "0"]);
    record("b.csv", ["[0; 0]", &probes[1]]);
    for (own_logs, rest) in [(["", ""], "data \"both.csv\";"), (["data \"a.csv\";", "data \"b.csv\";"], "")] {
        let hidden = "unknown A[3, 3], B[3, 3];  der(x) = A * x + B * [a; b];";
        write(
            &rig.path,
            &format!("plant P {{ {PAIR} {hidden} }} controller C for P {{ {} }}", team(own_logs, rest).0),
        );
        assert_near(&rig.results()["Q"], &numbers(&wanted["Q"]), 1e-4);
    }
}

fn crowd(members: usize, rest: &str) -> String {
    format!("time continuous;  population {members};  state x;  input u;  {rest}")
}

const AIMS: &str = "observe x;  minimize (x - 0.5 * average(x))^2 + u^2;  discount 1;  initial x ~ normal(1, 0.5);  sample 0.01;";

#[test]
fn a_scalar_crowd_has_closed_forms_and_its_epsilon_falls_with_its_size() {
    let motion = "noise w ~ normal(0, 0.1);  der(x) = 0.5 * x - average(x) + u + w;";
    let [few, many] = [1000, 100_000].map(|members| model(&crowd(members, motion), AIMS).results());
    // P₁₁² = 1, and P₁₂² + P₁₂ = 1/2.
    assert_near(&few["K1"], &[1.0], 1e-9);
    assert_near(&few["K2"], &[0.75_f64.sqrt() - 0.5], 1e-9);
    assert!((number(&few["epsilon"]) / number(&many["epsilon"]) - 100.0).abs() < 1.0, "{few} {many}");
    let small = simulated(&crowd(3, motion), AIMS, "duration 6;  runs 600;");
    assert_cost(&small.simulate(), number(&small.results()["cost"]));
}

#[test]
fn both_algorithms_learn_the_models_gains() {
    let rig = Model::new("");
    for (name, drift) in [("difference", -0.5), ("average", -1.5)] {
        let plant = format!("time continuous;  state x;  input u;  der(x) = {drift} * x + 2 * u;");
        write(
            &rig.path,
            &format!(
                "plant R {{ {plant} }} scenario S for R {{ sample 0.01;  steps 600;  probe u = sin({drift} * t) + sin(3 * t); }}"
            ),
        );
        rig.call(&["simulate", "--csv", &format!("{name}.csv")], "").ok();
    }
    let wanted = model(&crowd(10, "der(x) = -0.5 * x - average(x) + 2 * u;"), AIMS).results();
    for algorithm in ["identify", "iterate"] {
        let plant = crowd(10, "unknown a, b, g;  der(x) = a * x + g * average(x) + b * u;");
        let logs = format!(
            "data difference \"difference.csv\";  data average \"average.csv\";  method mean_field_game {{ algorithm = {algorithm}; }}"
        );
        write(&rig.path, &format!("plant P {{ {plant} }} controller C for P {{ {AIMS} {logs} }}"));
        let learned = rig.results();
        ["K1", "K2", "epsilon"]
            .iter()
            .for_each(|name| assert_near(&learned[name], &numbers(&wanted[name]), 1e-5));
        assert_near(&learned["G"], &[-1.0], 1e-5);
    }
}

#[test]
fn the_average_moves_within_a_step_and_members_have_their_own_noise() {
    let open = |plant: &str, scenario: &str| {
        Model::new(&format!("plant P {{ {plant} }} scenario S for P {{ {scenario} }}")).simulate()
    };
    let smooth = open(&crowd(4, "der(x) = x - average(3 * x + 1) + 1;"), "sample 1;  steps 1;  start x = 1;");
    assert_near(&smooth["final_mean"], &[(-2f64).exp()], 1e-8);
    let noisy = open(
        "time discrete;  population 4000;  state x;  noise w ~ normal(0, 1);  next(x) = x - average(x) + w;",
        "steps 3;  start x = 5;",
    );
    assert_near(&noisy["final_mean"], &[0.0], 0.06);
    assert_near(&noisy["final_cov"], &[3.0], 0.25);
}
