//! The passes under the methods that learn from a log, and under `mixed_h2_hinf`.

use serde_json::json;

use super::{violation_rate, warnings};
use crate::support::{
    Model, assert_cost, assert_near, model, number, numbers, read, recorded, simulated, write,
};

const DUCT: &str = "[0.8, 0.5; -0.5, 0.8] * x";

/// A duct that is driven by `drive`, and a controller `C` with these statements that knows only its sizes.
fn duct(drive: &str, variance: f64, steps: usize, statements: &str, scenario: &str) -> Model {
    let signals = "time discrete;  state x[2];  input u;  disturbance d, leak;";
    let truth = format!(
        "{signals}  noise w[2] ~ normal(0, {variance});  noise v ~ normal(0, {variance});
        next(x) = {DUCT} + [0; 1] * ({drive} + leak) + [0.5; 0] * d + w;  output y = x[1] + v;"
    );
    let (measured, sound) =
        if statements.contains("observe d") { (" + E * d", "sin(t^2)") } else { ("", "0") };
    let learner = format!(
        "plant P {{ {signals}  unknown A[2, 2], B[2, 1], H[1, 2], E[2, 1];  next(x) = A * x + B * {drive}{measured};  output y = H * x; }}
        controller C for P {{ observe y;  data \"log.csv\";  {statements} }}  scenario S for C {{ plant Truth;  {scenario} }}"
    );
    recorded(&truth, &format!("steps {steps};  probe u ~ normal(0, 1);  set d = {sound};"), &learner)
}

#[test]
fn from_a_quiet_log_the_bootstrap_settles_where_the_cost_is_least() {
    // At rest y = (0.5 u + 0.1 d) / 0.29.
    let gain = 0.5 / 0.29;
    let load = 0.1 / 0.29;
    for (drive, more) in [("u", ""), ("past(u, 3)", "+ delta(u)^2")] {
        let statements = format!("reference goal;  observe d;  minimize (y - goal)^2 + u^2 {more};");
        let learnt = duct(drive, 1e-8, 400, &statements, "set goal = 2, d = 1;  steps 150;");
        assert_eq!(learnt.design()["method"], "bootstrap_lqg");
        assert_eq!(warnings(&learnt), "");
        let input = gain * (2.0 - load) / (1.0 + gain * gain);
        assert_near(&learnt.simulate()["final_mean"][0], &[gain * input + load], 2e-3);
    }
}

#[test]
fn the_bootstrap_with_memory_costs_what_lqg_does_on_the_true_plant() {
    let cost = "minimize y^2 + 0.05 * u^2 + 0.5 * delta(u)^2;";
    let learnt = duct("past(u, 2)", 0.01, 4000, cost, "steps 2000;  runs 10;");
    let text = read(&learnt.path);
    let informed = Model::new(&text.replace("for P", "for Truth").replace("data \"log.csv\";", ""));
    assert_eq!(informed.design()["method"], "lqg");
    let [learnt, informed] = [learnt, informed].map(|model| number(&model.simulate()["cost"]["mean"]));
    // `lqg` also uses the present reading.
    assert!((1.0..1.15).contains(&(learnt / informed)), "{learnt} against {informed}");
}

#[test]
fn from_a_noisy_log_track_leaves_no_error_on_the_true_plant() {
    for (drive, more) in
        [("u", ""), ("past(u, 2)", "precision f32;"), ("u", "method bootstrap_lqg { offset_time = 20; }")]
    {
        let statements =
            format!("reference goal;  track y == goal;  minimize y^2 + 0.05 * u^2 + delta(u)^2;  {more}");
        let learnt = duct(drive, 0.01, 200, &statements, "set goal = 3, leak = 1;  steps 400;  runs 200;");
        assert_near(&learnt.simulate()["final_mean"][0], &[3.0], 0.1);
    }
}

#[test]
fn track_is_warned_of_if_the_log_leaves_the_sign_of_the_steady_gain_open() {
    // Its zero is at 0.99.
    let truth = "time discrete;  state x[2];  input u;  noise v ~ normal(0, 0.04);  next(x) = [x[2]; -0.3 * x[1] + 0.5 * x[2] + u];
        output y = x[2] - 0.99 * x[1] + v;";
    let learner = |more: &str| {
        format!(
            "plant P {{ time discrete;  unknown A[2, 2], B[2, 1], H[1, 2];  state x[2];  input u;  next(x) = A * x + B * u;  output y = H * x; }}
            controller C for P {{ observe y;  data \"log.csv\";  reference goal;  minimize (y - goal)^2 + delta(u)^2 + u^2;  {more} }}"
        )
    };
    let learnt = recorded(truth, "steps 150;  probe u ~ normal(0, 1);", &learner("track y == goal;"));
    let told = learnt.call(&["design"], "").err;
    assert!(told.contains("of the bootstrap's") && told.contains("track y == goal"), "{told}");
    write(&learnt.path, &learner(""));
    assert_eq!(warnings(&learnt), "");
}

/// A shaker that is driven by `drive`, with these outputs, and the controllers `Informed` and `Learnt`.
fn shaker(drive: &str, outputs: &[&str], statements: &str, scenario: &str) -> Model {
    let signals = "time continuous;  state x[2];  input u;  disturbance leak;";
    let truth = format!(
        "{signals}  der(x) = [x[2]; -9 * x[1] - 0.2 * x[2] + {drive} + leak];  output y = [{}];",
        outputs.join("; ")
    );
    let learner = format!(
        "plant P {{ {signals}  unknown A[2, 2], B[2, 1], H[{}, 2];  der(x) = A * x + B * {drive};  output y = H * x; }}
        controller Learnt for P {{ observe y;  data \"log.csv\";  sample 0.02;  {statements} }}
        scenario S for Learnt {{ plant Truth;  {scenario} }}",
        outputs.len()
    );
    let tones = "sample 0.03125;  steps 300;  probe u = sin(t) + sin(2.3 * t) + sin(5.1 * t) + sin(0.4 * t);";
    recorded(&truth, tones, &learner)
}

#[test]
fn from_rest_the_law_from_a_clean_log_is_that_of_lqr_on_the_true_plant() {
    let statements = "reference goal;  minimize 50 * (y[1] - goal)^2 + u^2 + 20 * delta(u)^2;";
    for outputs in [&["x[1]"][..], &["x[1]", "x[1] + x[2]"]] {
        let learnt = shaker("u", outputs, statements, "set goal = 1;  duration 3;");
        let text = read(&learnt.path)
            .replace("for P", "for Truth")
            .replace("observe y;  data \"log.csv\";", "observe x;");
        let [learnt, informed] = [learnt, Model::new(&text)].map(|model| model.simulate());
        assert_near(&learnt["final_mean"], &numbers(&informed["final_mean"]), 1e-4);
        assert_near(&learnt["cost"]["mean"], &[number(&informed["cost"]["mean"])], 1e-2);
    }
}

#[test]
fn from_a_clean_log_track_removes_an_unknown_load_behind_a_dead_time() {
    for (drive, more) in [("u", "precision f32;"), ("past(u, 0.11)", "")] {
        let statements = format!("reference goal;  track y == goal;  minimize quad(y, 50) + u^2;  {more}");
        let learnt = shaker(drive, &["x[1]"], &statements, "set goal = 1, leak = 2;  duration 40;");
        assert_near(&learnt.simulate()["final_mean"], &[1.0, 0.0], 1e-3);
    }
}

const MAST: &str = "time continuous;  state x[2];  input u;  noise w ~ normal(0, 0.01);  disturbance d;  output z = [3 * x[1]; u];";

#[test]
fn a_feedforward_leaves_the_mixed_gain_as_it_is() {
    let plant = |more: &str| format!("{MAST}  der(x) = [0, 1; -4, -0.1] * x + [0; 1] * (u + w {more});");
    let goals = "observe x;  require gain(w, z) <= 1.1;  sample 0.01;";
    let plain = model(&plant(""), &format!("{goals}  minimize quad(z, 1);")).results();
    let statements = format!("{goals}  reference goal;  observe d;  minimize 9 * (x[1] - goal)^2 + u^2;");
    let forced = model(&plant("+ d + 0.5"), &statements);
    assert_near(&forced.results()["K"], &numbers(&plain["K"]), 1e-12);
    // At rest 4 x = u + d + 0.5, and the cost is least where 9 (x − goal) = −4 u.
    let position = (9.0 * 2.0 + 4.0 * 1.5) / 25.0;
    let reply = &forced.run(&[json!({ "x": [position, 0.0], "goal": 2.0, "d": 1.0 })])[0];
    assert_near(&reply["u"], &[4.0 * position - 1.5], 1e-7);
}

#[test]
fn the_sampled_game_nears_the_continuous_one_and_costs_what_it_says() {
    let plant = |drive: &str| format!("{MAST}  der(x) = [0, 1; -4, -0.1] * x + [0; 1] * ({drive} + w + d);");
    let goals = "observe x;  require gain(w, z) <= 1.3;  minimize quad(z, 1)";
    let plain = model(&plant("u"), &format!("{goals};")).results();
    let quick = model(&plant("u"), &format!("{goals} + 1e-6 * delta(u)^2;  sample 0.0005;")).results();
    assert_near(&json!(numbers(&quick["K"])[..2]), &numbers(&plain["K"]), 0.01);
    assert_near(&quick["gain"], &[number(&plain["gain"])], 0.005);

    let statements = format!("{goals} + delta(u)^2;  sample 0.05;");
    let late = simulated(&plant("past(u, 0.07)"), &statements, "duration 100;  runs 60;");
    assert_cost(&late.simulate(), 100.0 * number(&late.results()["cost"]));
}

#[test]
fn under_track_the_mixed_gain_is_that_of_the_whole_loop() {
    let plant = "time continuous;  state x[2];  input u;  disturbance d;  output z = [3 * x[1]; u];
        der(x) = [0, 1; -4, -0.1] * x + [0; 1] * (u + d);";
    let statements =
        "observe x;  track x[1] == 0;  minimize quad(z, 1);  require gain(d, z) <= 1.5;  sample 0.02;";
    let gain = number(&model(plant, statements).results()["gain"]);
    // A tone of amplitude 1 has the energy 50 in 100 units of time.
    let ratio = |frequency: f64| {
        let outcome =
            simulated(plant, statements, &format!("set d = sin({frequency} * t);  duration 100;")).simulate();
        (number(&outcome["cost"]["mean"]) / 50.0).sqrt()
    };
    let peak = [0.3, 0.6, 1.0, 1.4, 1.8, 2.2, 2.6, 3.0].map(ratio).into_iter().fold(0.0, f64::max);
    assert!((0.95 * gain..1.01 * gain).contains(&peak), "{peak} against {gain}");
    assert_near(
        &simulated(plant, statements, "set d = 1;  duration 100;").simulate()["final_mean"],
        &[0.0; 2],
        1e-6,
    );
}

#[test]
fn the_mixed_design_tracks_from_a_log() {
    let truth = "time continuous;  state x;  input u;  noise w ~ normal(0, 1e-4);  disturbance d;  der(x) = -x + 2 * u + w + d;";
    let learner = "plant P { time continuous;  unknown a, b;  state x;  input u;  noise w ~ normal(0, 1e-4);  der(x) = a * x + b * u + w; }
        controller C for P { observe x;  reference goal;  data \"log.csv\" held;  sample 0.05;
            track x == goal;  minimize x^2 + u^2;  require gain(w, [x; u]) <= 1; }
        scenario S for C { plant Truth;  set goal = 2, d = 1;  duration 20;  runs 20; }";
    let learnt = recorded(truth, "sample 0.05;  steps 1000;  probe u ~ normal(0, 1);", learner);
    assert_near(&learnt.simulate()["final_mean"], &[2.0], 0.01);
}

/// A trolley that is driven by `drive`, under a controller with these statements.
fn trolley(drive: &str, statements: &str, scenario: &str) -> Model {
    let signals = "time discrete;  state x[2];  input u;";
    let truth = format!(
        "{signals}  noise d ~ uniform(-0.05, 0.05);  next(x) = [1, 0.24; 0, 0.9] * x + [0.03; 0.24] * ({drive} + d);"
    );
    let learner = format!(
        "plant P {{ {signals}  unknown A[2, 2], B[2, 1], E[2, 1];  noise d ~ samples(\"log.csv\") in box(-0.05, 0.05);
            next(x) = A * x + B * {drive} + E * d; }}
        controller C for P {{ observe x;  data \"log.csv\";  reference goal;  minimize 5 * (x[1] - goal)^2 + x[2]^2 + 0.5 * u^2;
            horizon 10;  require abs(u) <= 1;  require abs(x[1]) <= 3;  require prob(x[2] <= 0.6) >= 0.8;  {statements} }}
        scenario S for C {{ plant Truth;  {scenario} }}"
    );
    recorded(&truth, "steps 1000;  probe u ~ uniform(-1, 1);", &learner)
}

#[test]
fn a_learnt_tube_keeps_its_limits_and_a_plan_however_the_reference_leaps() {
    for (drive, more) in [
        ("u", "prefer x[2] >= -0.3 weight 10;"),
        ("u", "track x[1] == goal;  observe preview(goal);  precision f32;"),
        ("past(u, 2)", "require abs(delta(u)) <= 0.5;"),
    ] {
        let scenario = "set goal = if(t <= 100, 50 * sign(sin(t^2 / 300)), 5);  steps 200;  runs 10;";
        let learnt = trolley(drive, more, scenario);
        assert_eq!(learnt.design()["method"], "data_tube_mpc");
        assert_eq!(warnings(&learnt), "");
        let outcome = learnt.simulate();
        assert_eq!(outcome["failed_steps"], 0, "{more}");
        assert!((0..2).all(|index| violation_rate(&outcome, index, "mission") == 0.0), "{more}");
        assert!(
            (2.6..3.0).contains(&numbers(&outcome["final_mean"])[0]),
            "{more}: {}",
            outcome["final_mean"]
        );
    }
}

#[test]
fn a_learnt_tube_rides_a_chance_constraint_at_nearly_its_risk() {
    let learnt = trolley("u", "", "set goal = 2.5;  start x = [-2.5; 0.5];  steps 20;  runs 1000;");
    // The speed's first margin is a quantile a little above 0.8 of 0.24 · uniform(−0.05, 0.05); its second adds the worst noise.
    let results = learnt.results();
    let margins = [0, 1].map(|step| number(&results["tightening"][step][4]));
    assert!((0.6 * 0.012..0.8 * 0.012).contains(&margins[0]), "{margins:?}");
    let k = numbers(&results["K"]);
    let moved = -0.24 * k[0] * 0.03 + (0.9 - 0.24 * k[1]) * 0.24;
    assert!((margins[1] - margins[0] - 0.05 * moved.abs()).abs() < 1e-9, "{margins:?}");
    let rate = violation_rate(&learnt.simulate(), 2, "worst_step");
    assert!((0.1..0.22).contains(&rate), "{rate}");
}

#[test]
fn a_learnt_tube_that_tracks_takes_no_sensor_noise_or_regularisation() {
    let learnt = trolley("u", "method data_tube_mpc { regularization = 5; }", "set goal = 1;  steps 1;");
    learnt.call(&["design"], "").fails(1, "only regulates to zero");
    let sensor = "E * d;  noise mu[2] ~ uniform(-0.01, 0.01);  output y = x + mu;";
    let text = read(&learnt.path).replace("regularization = 5;", "").replace("E * d;", sensor);
    write(
        &learnt.path,
        &text.replace("observe x", "observe y").replace("plant Truth;", "").replace("scenario S", "// "),
    );
    learnt.call(&["design"], "").fails(1, "not observed exactly");
}

/// A dryer under a controller with these statements.
fn dryer(statements: &str, scenario: &str) -> Model {
    let plant = |output: &str| {
        format!(
            "time discrete;  state last_u, last_y[2];  input u;  noise w ~ normal(0, 0.0004);  output y = {output} + w;
            next(last_u) = u;  next(last_y) = [last_y[2]; y];"
        )
    };
    let learner = format!(
        "plant P {{ unknown Phi[1, 3];  {} }}
        controller C for P {{ observe last_u, last_y;  data \"log.csv\";  reference goal;  horizon 8;
            minimize (y - goal)^2 + 0.2 * delta(u)^2;  require prob(y <= 1) >= 0.9;  {statements} }}
        scenario S for C {{ plant Truth;  {scenario} }}",
        plant("Phi * [last_u; last_y]")
    );
    recorded(
        &plant("0.2 * last_u - 0.6 * last_y[1] + 1.5 * last_y[2]"),
        "steps 40;  probe u ~ uniform(-1, 1);",
        &learner,
    )
}

#[test]
fn a_learnt_arx_plan_rides_its_chance_constraint_under_a_reference_that_leaps_beyond_it() {
    for more in ["", "track y == goal;  precision f32;", "observe preview(goal);  prefer u <= 1 weight 1;"] {
        let statements = format!("require prob(abs(delta(u)) <= 0.5) >= 0.9;  {more}");
        let learnt = dryer(&statements, "set goal = if(t <= 20, 5 * sign(sin(t)), 3);  steps 50;  runs 400;");
        assert_eq!(learnt.design()["method"], "chaos_mpc");
        assert_eq!(warnings(&learnt), "");
        let outcome = learnt.simulate();
        assert_eq!(outcome["failed_steps"], 0, "{more}");
        // The worst of 50 steps, each with a standard error of 0.015.
        let [output, rate] = [0, 1].map(|index| violation_rate(&outcome, index, "worst_step"));
        assert!((0.07..0.15).contains(&output) && rate < 0.15, "{more}: {output}, {rate}");
    }
}

#[test]
fn a_learnt_arx_plan_tracks_a_goal_within_reach_and_takes_no_option_of_the_cone_program() {
    let scenario = "set goal = 0.5;  steps 80;  runs 200;";
    assert_near(&dryer("track y == goal;", scenario).simulate()["final_mean"][2], &[0.5], 0.02);
    for (statements, words) in [
        ("method chaos_mpc { restart = cheaper; }", "regulates to zero"),
        ("require prob(w <= 0.01) >= 0.9;", "a state or an input in it"),
    ] {
        dryer(statements, scenario).call(&["design"], "").fails(1, words);
    }
}

#[test]
fn a_measured_disturbance_is_learnt_and_countered() {
    let truth =
        "time continuous;  state x;  input u;  disturbance d;  der(x) = -x + u + 2 * d;  output y = x;";
    let learner = "plant P { time continuous;  unknown a, b, e;  state x;  input u;  disturbance d;  der(x) = a * x + b * u + e * d;  output y = x; }
        controller C for P { observe y, d;  data \"log.csv\";  sample 0.02;  minimize y^2 + u^2; }
        scenario S for C { plant Truth;  set d = 1;  duration 20; }";
    let learnt = Model::new(&format!("plant Truth {{ {truth} }} {learner}"));
    // A scenario holds a disturbance over each step, so this smooth log is written from the response to each tone.
    let row = |step: u32| {
        let t = 0.02 * f64::from(step);
        let tones = |rates: [f64; 2]| rates.map(|rate| (rate * t).sin()).iter().sum::<f64>();
        let response = |rate: f64| ((rate * t).sin() - rate * (rate * t).cos()) / (1.0 + rate * rate);
        let y = response(1.0) + response(2.3) + 2.0 * (response(0.6) + response(3.1));
        format!("{t},{},{},{y}\n", tones([1.0, 2.3]), tones([0.6, 3.1]))
    };
    write(learnt.beside("log.csv"), &("t,u,d,y\n".to_owned() + &(0..400).map(row).collect::<String>()));
    // At rest x = u + 2, so the cost is least at x = 1.
    assert_near(&learnt.simulate()["final_mean"], &[1.0], 0.02);

    let truth = "time discrete;  state x;  input u;  disturbance d;  noise w ~ uniform(-0.01, 0.01);  next(x) = 0.5 * (x + u) + d + w;";
    let learner = "plant P { time discrete;  unknown a, b, e;  state x;  input u;  disturbance d;  noise w ~ samples(\"log.csv\") in box(-0.01, 0.01);
            next(x) = a * x + b * u + e * d + w; }
        controller C for P { observe x, d;  data \"log.csv\";  minimize x^2 + u^2;  horizon 5;  require abs(u) <= 3;  require x <= 0.8; }
        scenario S for C { plant Truth;  set d = 1;  steps 40; }";
    let learnt = recorded(truth, "steps 100;  probe u ~ normal(0, 1);  set d = sin(t^2);", learner);
    assert!(warnings(&learnt).contains("only while `d` stays constant"));
    let outcome = learnt.simulate();
    assert_eq!(violation_rate(&outcome, 1, "mission"), 0.0);
    assert_near(&outcome["final_mean"], &[0.77], 0.03);
}

#[test]
fn the_bootstrap_takes_inputs_with_unlike_dead_times() {
    let plant = |a: &str, b: &str| {
        format!("time discrete;  state x[2];  input u, v;  next(x) = {a} * x + {b} * [u; past(v, 2)]")
    };
    let truth = format!(
        "{} + w;  noise w[2] ~ normal(0, 0.01);  noise e[2] ~ normal(0, 0.01);  output y = x + e;",
        plant("[0.7, 0.4; -0.3, 0.6]", "[1, 0.3; 0, 1]")
    );
    let learner = |goal: &str| {
        format!(
            "plant Truth {{ {truth} }}  plant P {{ unknown A[2, 2], B[2, 2], H[2, 2];  {};  output y = H * x; }}
            controller C for P {{ observe y;  data \"log.csv\";  minimize quad(y, 1) + u^2 + delta(v)^2;  {goal} }}
            scenario S for C {{ plant Truth;  steps 200;  runs 100; }}",
            plant("A", "B")
        )
    };
    let learnt = recorded(&truth, "steps 150;  probe u ~ normal(0, 1);  probe v ~ normal(0, 1);", "");
    // The certificate finds the cost from the loop's moments, in which one noise moves both inputs' effects.
    write(&learnt.path, &learner(""));
    assert!(learnt.call(&["design"], "").ok().contains("its stationary cost is"));
    write(&learnt.path, &learner("track y == [1; -2];"));
    assert_near(&learnt.simulate()["final_mean"], &[1.0, -2.0], 0.08);
}
