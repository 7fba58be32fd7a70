use serde_json::{Value, json};

use crate::support::{Model, assert_cost, assert_near, flat, model, number, numbers, simulated};

const LAG: &str = "time continuous;  input u;  output y = tf(2, [5, 1]) * u;";

/// The inputs for these values of `goal − y`.
fn inputs(model: &Model, errors: &[f64]) -> Value {
    let lines = Vec::from_iter(errors.iter().map(|error| json!({ "y": -error, "goal": 0 })));
    model.run(&lines).into_iter().map(|mut reply| reply["u"].take()).collect()
}

fn claims(design: &Value) -> String {
    let line = |claim: &&Value| {
        format!("{}: {}\n", claim["basis"].as_str().unwrap(), claim["claim"].as_str().unwrap())
    };
    flat(&design["certificate"]).iter().map(line).collect()
}

#[test]
fn a_pid_is_the_textbooks_difference_equation_in_either_time() {
    let errors = Vec::from_iter((0..20).map(|k| f64::from(k).cos()));
    let (kp, ki, kd, time, h) = (1.5, 0.4, 0.6, 0.04, 0.1);
    let (mut integral, mut derivative, mut last) = (0.0, 0.0, 0.0);
    let step = |&error: &f64| {
        integral += 0.5 * h * ki * (error + last);
        derivative = ((2.0 * time - h) * derivative + 2.0 * kd * (error - last)) / (2.0 * time + h);
        last = error;
        kp * error + integral + derivative
    };
    let wanted: Vec<f64> = errors.iter().map(step).collect();
    let discrete = "time discrete(0.1);  input u;  output y = tf(0.04, [1, -0.98]) * u;";
    for (plant, law, more) in [
        (LAG, "pid(1.5, 0.4, 0.6, 0.04)", "sample 0.1;"),
        (LAG, "pid(1.5, 0.4, 0.6)", "sample 0.1;"),
        (LAG, "(1.5 + tf(0.4, [1, 0]) + tf([0.6, 0], [0.04, 1]))", "sample 0.1;"),
        (discrete, "pid(1.5, 0.4, 0.6, 0.04)", ""),
        (discrete, "(pid(1.5, 0, 0.6, 0.04) + tf([0.02, 0.02], [1, -1]))", ""),
    ] {
        let text = format!(
            "const K = {law};  plant P {{ {plant} }}  controller C for P {{ reference goal;  observe y;  law u = K * goal - K * y;  {more} }}"
        );
        assert_near(&inputs(&Model::new(&text), &errors), &wanted, 1e-11);
    }
}

#[test]
fn a_clamped_law_leaves_its_limit_when_the_error_turns() {
    let errors = [vec![5.0; 2000], vec![-0.1; 30]].concat();
    for (law, within) in [
        ("pid(1.2, 0.3)", 1),
        ("pid(1.2, 0.3, 0.5, 0.2)", 1),
        ("tf(0.03, [1, 0])", 2),
        ("tf([5, 1], [5, 1e-4])", 1),
        ("pid(1.2, 0.3) * tf(1, [0.3, 1])", 12),
    ] {
        let controller = format!(
            "reference goal;  observe y;  law u = {law} * (goal - y);  require abs(u) <= 1;  sample 0.1;"
        );
        let model = model(LAG, &controller);
        let inputs = numbers(&inputs(&model, &errors));
        assert!(inputs[1999] == 1.0 && inputs.iter().all(|input| input.abs() <= 1.0), "{law}");
        assert!(
            inputs[2000..=2000 + within].iter().any(|&input| input < 1.0),
            "{law}: {:?}",
            &inputs[2000..]
        );
        assert!(claims(&model.design()).contains("cannot wind up"), "{law}");
    }
}

#[test]
fn a_limit_changes_nothing_until_it_binds_and_a_rate_is_kept() {
    let errors = Vec::from_iter((0..40).map(|k| f64::from(k / 8 % 2) - 0.3));
    let with = |limits: &str| {
        let controller = format!(
            "reference goal;  observe y;  law u = pid(1.2, 0.3) * (goal - y);  sample 0.1;  {limits}"
        );
        inputs(&model(LAG, &controller), &errors)
    };
    assert_near(&with("require abs(u) <= 50;  require abs(delta(u)) <= 9;"), &numbers(&with("")), 1e-12);
    let limited = numbers(&with("require -0.2 <= delta(u) <= 0.1;  require u <= 0.3;"));
    let changes = Vec::from_iter(limited.windows(2).map(|pair| pair[1] - pair[0]));
    assert!(
        changes.iter().all(|change| (-0.2..=0.1 + 1e-12).contains(change)) && limited.contains(&0.3),
        "{limited:?}"
    );
}

#[test]
fn in_manual_mode_a_pi_follows_the_applied_input() {
    let controller =
        "reference goal;  observe y, applied(u);  law u = pid(1.2, 0.3) * (goal - y);  sample 0.1;";
    let replies = model(LAG, controller).run(&vec![json!({ "y": 1, "goal": 1, "u": 0.7 }); 900]);
    assert_near(&replies[899]["u"], &[0.7], 1e-6);
}

#[test]
fn a_law_acts_on_a_reading_with_its_held_input() {
    // u = −0.4 (x + the last u), so the poles solve z² − 0.1z − 0.36 = 0.
    let plant = "time discrete;  state x;  input u;  next(x) = 0.9 * x + u;  output y = x + u;";
    let model = model(plant, "reference goal;  observe y;  law u = 0.4 * (goal - y);");
    assert_near(&inputs(&model, &[1.0, 2.0, -1.0]), &[0.4, 0.8, -0.4], 1e-14);
    let pole = 0.05 + (0.0025_f64 + 0.36).sqrt();
    assert_near(&model.results()["moment_rate"], &[pole * pole], 1e-12);
}

#[test]
fn a_designed_gain_that_is_given_has_the_same_figures() {
    let plant = "time continuous;  state x[2];  input u;  disturbance d;  der(x) = [0, 1; 2, -1] * x + [0; 1] * (u + d);";
    for (goal, figure) in [("minimize quad(x, 1) + u^2;", "P"), ("minimize gain(d, [x; u]);", "gain")] {
        let designed = model(plant, &format!("observe x;  {goal}")).results();
        let law = format!("observe x;  {goal}  law u = -{} * x;  initial x = [1; 0];", designed["K"]);
        let given = model(plant, &law).results();
        let own = &given[if figure == "P" { "cost" } else { figure }];
        assert_near(own, &numbers(&designed[figure])[..1], 1e-7);
        assert_near(&given["margins"][0]["phase"], &[number(&designed["margins"][0]["phase"])], 1e-9);
    }
}

#[test]
fn the_cost_of_a_pi_under_jumps_is_the_simulated_one() {
    let plant = "time continuous;  state x;  input u;  mode r in 1..2 ~ markov([-1, 1; 2, -2]);  der(x) = -x + u / r;";
    let controller =
        "observe x;  law u = -pid(1, 2) * x;  minimize x^2 + u^2;  sample 0.1;  initial x = 1, r = 2;";
    let model = simulated(plant, controller, "duration 20;  runs 400;");
    assert_cost(&model.simulate(), number(&model.results()["cost"]));
}

#[test]
fn the_cost_of_a_pi_behind_a_dead_time_is_the_simulated_one() {
    let plant = "time continuous;  state x;  input u;  der(x) = past(u, 1.03) - x;";
    let controller =
        "observe x;  law u = -pid(0.3, 0.3) * x;  minimize x^2 + delta(u)^2;  sample 0.1;  initial x = 2;";
    let model = simulated(plant, controller, "duration 80;");
    assert_near(&model.simulate()["cost"]["mean"], &[number(&model.results()["cost"])], 1e-6);
}

#[test]
fn an_economic_cost_is_left_to_the_scenario() {
    let plant = "time discrete;  state x;  input u;  next(x) = x + u;";
    let controller = "observe x;  law u = -0.5 * x;  minimize x^2 + 3 * abs(u);  initial x = 1;";
    let model = simulated(plant, controller, "steps 60;");
    assert!(model.results().get("cost").is_none());
    assert_near(&model.simulate()["cost"]["mean"], &[4.0 / 3.0 + 3.0], 1e-12);
}

#[test]
fn a_full_matrix_of_pis_needs_only_one_integrator_for_each_input_in_any_units() {
    for unit in [1.0, 1e-7] {
        let plant = format!(
            "time continuous;  state x[2];  input a, b;  der(x) = -x + [1, 0.5; 0.2, 1] * [a; {unit} * b];"
        );
        let controller = format!(
            "reference goal[2];  observe x;  sample 0.1;
             law a = pid(1, 1) * (goal[1] - x[1]) - pid(0.5, 0.4) * (goal[2] - x[2]);
             law b = (pid(1, 1.5) * (goal[2] - x[2]) - pid(0.2, 0.1) * (goal[1] - x[1])) / {unit};"
        );
        let model = simulated(&plant, &controller, "set goal = [1; -2];  duration 40;");
        assert_eq!(flat(&model.results()["controller"]["A"]).len(), 4);
        assert_near(&model.simulate()["final_mean"], &[1.0, -2.0], 1e-8);
        let replies = model.run(&vec![json!({ "x": [0, 0], "goal": [1, 0] }); 3]);
        assert_near(&json!([replies[2]["a"], number(&replies[2]["b"]) * unit]), &[1.25, -0.225], 1e-12);
    }
}

#[test]
fn under_params_only_one_lyapunov_function_proves_stability_however_they_vary() {
    // Each constant stiffness is stable, but one that switches can pump a lightly damped swing up.
    let plant = "time continuous;  state x[2];  input u;  param k in [1, 9];  der(x) = [x[2]; u - k * x[1]];";
    for sample in ["", "sample 0.01;"] {
        let with = |damping: f64| model(plant, &format!("observe x;  law u = -{damping} * x[2];  {sample}"));
        let proved = claims(&with(4.0).design());
        assert!(
            proved.lines().any(|line| line.starts_with("proved") && line.contains("however the params")),
            "{proved}"
        );
        let weak = with(0.3).call(&["design"], "");
        assert!(weak.err.contains("only for constant values") && !weak.ok().contains("however"));
    }
}

#[test]
fn under_linearize_a_pi_starts_at_the_operating_input() {
    let plant = "time continuous;  state level;  input u;  der(level) = u - sqrt(level);";
    let controller = "reference goal;  observe level;  linearize level = 4, u = ?;  law u = pid(1, 0.5) * (goal - level);  sample 0.1;";
    assert_near(&model(plant, controller).run(&[json!({ "level": 4, "goal": 4 })])[0]["u"], &[2.0], 1e-9);
}

#[test]
fn a_smith_predictor_settles_where_its_pi_alone_is_unstable() {
    let plant = "time continuous;  input u;  output y = tf(1, [1, 1], 3) * u;";
    let with = |feedback: &str| {
        let controller =
            format!("reference goal;  observe y;  law u = pid(2, 2) * (goal - {feedback});  sample 0.1;");
        simulated(plant, &controller, "set goal = 1;  duration 60;  check step(t - 30) * abs(y - 1) <= 1e-3;")
    };
    with("y").call(&["design"], "").fails(1, "is not stable");
    let outcome = with("y - (tf(1, [1, 1]) - tf(1, [1, 1], 3)) * u").simulate();
    assert_eq!(outcome["checks"][0]["mission_violation_rate"], 0.0);
}
