//! Each pass against a twin that is lowered by hand.

use serde_json::json;

use crate::support::{Model, assert_near, model, number, numbers, simulated};

const CART: &str = "time discrete(0.1);  state p, v;  input u;  next(p) = p + 0.1 * v;";
const COST: &str = "minimize 5 * p^2 + v^2 + 0.2 * u^2";
const START: &str = "start p = -2;  steps 60;  runs 3;";

/// That both loops cost the same and end alike, under the same draws.
#[track_caller]
fn assert_same_loop(one: &Model, twin: &Model, method: &str) {
    assert_eq!([&one.design()["method"], &twin.design()["method"]], [method; 2]);
    let [one, twin] = [one, twin].map(Model::simulate);
    assert_eq!(one["failed_steps"], 0);
    let cost = number(&twin["cost"]["mean"]);
    assert_near(&one["cost"]["mean"], &[cost], 1e-6 * cost);
    assert_near(&json!(numbers(&one["final_mean"])[..2]), &numbers(&twin["final_mean"])[..2], 1e-6);
}

/// The method; what the plant adds; the factor on the input; what is observed beside the state; the controller's other statements.
const METHODS: [(&str, &str, &str, &str, &str); 8] = [
    ("lqr", "let w = 0.1;", "1", "", ""),
    ("lqr", "let w = 0;", "1", "", "horizon 40;  terminal 9 * p^2;  method lqr;"),
    ("mpc", "let w = 0;", "1", "", "horizon 15;  require abs(u) <= 2;  require v <= 0.9;"),
    ("jump_lqr", "let w = 0.1;  mode r in 1..2 ~ markov([0.8, 0.2; 0.4, 0.6]);", "{1, 0.4}[r]", ", r", ""),
    (
        "jump_lqr",
        "let w = 0.1;  mode r in 1..2 ~ markov([0.8, 0.2; 0.4, 0.6]);",
        "{1, 0.4}[r]",
        ", r",
        "horizon 30;  terminal p^2;  method jump_lqr;",
    ),
    (
        "stochastic_tube_mpc",
        "noise w ~ uniform(-0.1, 0.1);",
        "1",
        "",
        "horizon 25;  require v <= 0.9;  prefer p <= 9 weight 1;",
    ),
    (
        "output_stochastic_mpc",
        "noise w ~ normal(0, 0.01);",
        "1",
        "",
        "horizon 25;  require prob(v <= 0.9) >= 0.9;  prefer p <= 9 weight 1;",
    ),
    ("lqr", "let w = 0;", "1", "", "track p == 0.5;  method lqr { offset_time = 1; }"),
];

#[test]
fn a_dead_time_is_a_delay_line_in_the_state() {
    for (method, plant, factor, seen, more) in METHODS {
        let speed =
            |input: &str| format!("{CART}  {plant}  next(v) = 0.95 * v + 0.1 * ({factor} * {input} + w);");
        let own = simulated(&speed("past(u, 2)"), &format!("observe p, v{seen};  {COST};  {more}"), START);
        let by_hand = format!("{}  state a, b;  next(a) = u;  next(b) = a;", speed("b"));
        assert_same_loop(
            &own,
            &simulated(&by_hand, &format!("observe p, v, a, b{seen};  {COST};  {more}"), START),
            method,
        );
    }
}

#[test]
fn a_rate_is_the_last_input_in_the_state() {
    for (method, plant, factor, seen, more) in METHODS {
        let plant = format!("{CART}  {plant}  next(v) = 0.95 * v + 0.1 * ({factor} * u + w);");
        let own = simulated(&plant, &format!("observe p, v{seen};  {COST} + delta(u)^2;  {more}"), START);
        let controller = format!("observe p, v, last{seen};  {COST} + (u - last)^2;  {more}");
        assert_same_loop(
            &own,
            &simulated(&format!("{plant}  state last;  next(last) = u;"), &controller, START),
            method,
        );
    }
}

#[test]
fn a_filter_follows_late_readings_and_known_delays() {
    let noises = "noise w ~ normal(0, 0.1);  noise e ~ normal(0, 0.01);  disturbance d;";
    let own = format!(
        "{CART}  {noises}  next(v) = v + 0.1 * (past(u, 1) + past(d, 1) + w);  output y = past(p + v, 2) + e;"
    );
    let by_hand = format!(
        "{CART}  {noises}  state a, b, c, g;  next(v) = v + 0.1 * (a + g + w);  next(a) = u;  next(g) = d;
         next(b) = p + v;  next(c) = b;  output y = c + e;"
    );
    for (method, more) in [("lqg", ""), ("mpc", "horizon 10;  require abs(u) <= 0.5;")] {
        let both = [&own, &by_hand].map(|plant| {
            simulated(plant, &format!("observe y, d;  {COST};  {more}"), "set d = sin(t);  steps 60;")
        });
        assert_same_loop(&both[0], &both[1], method);
    }
}

#[test]
fn dead_times_cut_the_period() {
    // With a period of 0.5, the input of two steps ago acts for 0.2 and that of one step ago for 0.3. The sensor reads the
    // state 0.1 into the last period, when a fifth of the noise has acted. Its own noise has the variance 0.02 / 0.5.
    let own = model(
        "time continuous;  state x;  input u;  noise w ~ normal(0, 3);  noise e ~ normal(0, 0.02);
         der(x) = past(u, 0.7) + w;  output y = past(x, 0.4) + e;",
        "observe y;  minimize 4 * x^2 + u^2;  sample 0.5;",
    );
    let by_hand = model(
        "time discrete;  state x, a, b, read;  input u;  noise w[2] ~ normal(0, diag(0.3, 1.2));  noise e ~ normal(0, 0.04);
         next(x) = x + 0.2 * b + 0.3 * a + w[1] + w[2];  next(read) = x + 0.1 * b + w[1];  next(a) = u;  next(b) = a;
         output y = read + e;",
        "observe y;  minimize 2 * x^2 + 0.5 * u^2;",
    );
    let readings = [1.0, 0.3, -0.8, 0.5, 2.0, 0.1].map(|y| json!({ "y": y }));
    for (own, by_hand) in own.run(&readings).iter().zip(by_hand.run(&readings)) {
        assert_near(&own["u"], &numbers(&by_hand["u"]), 1e-9);
    }
}

#[test]
fn continuous_noise_is_integrated_for_the_back_offs() {
    // ẋ = −x + u + w: a period of 0.01 adds the variance (1 − e⁻⁰·⁰²) W / 2, which is a hundred times that of a held noise.
    let limits = "observe x;  horizon 20;  require prob(x <= 1) >= 0.95;  require abs(u) <= 50;";
    for method in ["saturated_tube_mpc", "output_stochastic_mpc { feedback = indirect; }"] {
        let own = model(
            "time continuous;  state x;  input u;  noise w ~ normal(0, 0.02);  der(x) = -x + u + w;",
            &format!("{limits}  minimize x^2 + 0.01 * u^2;  sample 0.01;  method {method};"),
        );
        let by_hand = model(
            "time discrete;  state x;  input u;  noise w ~ normal(0, 0.01 * (1 - exp(-0.02)));  next(x) = exp(-0.01) * x + (1 - exp(-0.01)) * u + w;",
            &format!("{limits}  minimize 0.01 * x^2 + 0.0001 * u^2;  method {method};"),
        );
        assert_near(&own.results()["backoff"], &numbers(&by_hand.results()["backoff"]), 1e-6);
    }
}

#[test]
fn a_random_delay_of_the_input_is_a_mode() {
    let chain = "markov([0.6, 0.4, 0; 0.2, 0.5, 0.3; 0.1, 0.4, 0.5])";
    let own = format!("{CART}  delay d in 0..2 ~ {chain};  next(v) = v + 0.1 * past(u, d);");
    let by_hand = format!(
        "{CART}  mode d in 1..3 ~ {chain};  state a, b;  next(a) = u;  next(b) = a;  next(v) = v + 0.1 * {{u, a, b}}[d];"
    );
    let twin = simulated(&by_hand, &format!("observe p, v, a, b, d;  {COST};"), START);
    assert_same_loop(&simulated(&own, &format!("observe p, v, d;  {COST};"), START), &twin, "jump_lqr");
}

#[test]
fn a_jump_plants_reference_is_a_state_that_stays() {
    // A state that fades by a part in a million stands for the constant, so that the twin is stable.
    let plants = [
        (
            "time discrete;  mode r in 1..2 ~ markov([0.8, 0.2; 0.4, 0.6]);  next(x) = {0.9, 1.1}[r] * x",
            "next(goal) = 0.999999 * goal;",
            "",
        ),
        (
            "time continuous;  mode r in 1..2 ~ markov([-2, 2; 5, -5]);  der(x) = {-1, 1}[r] * x",
            "der(goal) = -1e-6 * goal;",
            "",
        ),
        (
            "time continuous;  mode r in 1..2 ~ markov([-2, 2; 5, -5]);  der(x) = {-1, 1}[r] * x",
            "der(goal) = -1e-6 * goal;",
            "sample 0.3;  method jump_lqr { design = sampled; }",
        ),
    ];
    for (motion, fading, more) in plants {
        let plant = format!("state x;  input u;  {motion} + {{1, 0.3}}[r] * u;");
        let controller = format!("minimize (x - goal)^2 + 0.5 * u^2;  {more}");
        let own = model(&plant, &format!("reference goal;  observe x, r;  {controller}"));
        let by_hand =
            model(&format!("{plant}  state goal;  {fading}"), &format!("observe x, goal, r;  {controller}"));
        let lines = [1, 2].map(|mode| json!({ "x": 0.3, "goal": 2, "r": mode }));
        for (own, by_hand) in own.run(&lines).iter().zip(by_hand.run(&lines)) {
            assert_near(&own["u"], &numbers(&by_hand["u"]), 1e-4);
        }
    }
}

#[test]
fn jumps_between_samples_meet_a_dead_time() {
    let plant = "time continuous;  state x;  input u;  mode r in 1..2 ~ markov([-3, 3; 4, -4]);  der(x) = {-1, 1}[r] * x + {1, 0.2}[r] * past(u, 0.3);";
    let model = simulated(
        plant,
        "observe x, r;  minimize x^2 + 0.1 * u^2;  sample 0.2;  initial x = 1, r = 2;",
        "steps 60;  runs 4000;",
    );
    crate::support::assert_cost(&model.simulate(), number(&model.results()["cost"]));
}

#[test]
fn a_limit_beyond_the_horizon_is_kept_from_the_end_of_the_dead_time() {
    let plant = format!("{CART}  next(v) = 0.95 * v + 0.1 * past(u, 30) + 0.01;");
    let controller = format!("observe p, v;  {COST};  horizon 10;  require v <= 0.5;");
    let scenario = "start p = -4;  steps 200;  check v <= 0.499;";
    let outcome = simulated(&plant, &controller, scenario).simulate();
    assert_eq!(outcome["failed_steps"], 0);
    assert_eq!(super::violation_rate(&outcome, 0, "mission"), 0.0);
    assert_eq!(outcome["checks"][0]["mission_violation_rate"], 1.0);
    // A speed that is already too high cannot be helped at first, and is no failure.
    assert_eq!(simulated(&plant, &controller, "start v = 3;  steps 50;").simulate()["failed_steps"], 0);
}

#[test]
fn flash_grows_no_faster_than_the_dead_time() {
    let flash = |steps: usize| {
        let plant = format!("{CART}  next(v) = 0.95 * v + 0.1 * past(u, {steps});");
        let controller = format!(
            "observe p, v;  {COST};  horizon {steps} + 10;  require abs(v) <= 1;  require abs(u) <= 1;"
        );
        number(&model(&plant, &controller).design()["footprint"]["flash_bytes"])
    };
    let [short, middle, long] = [20, 40, 60].map(flash);
    assert!(long - middle < 1.1 * (middle - short), "{short}, {middle}, {long}");
}
