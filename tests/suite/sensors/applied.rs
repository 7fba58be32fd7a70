//! `applied(u)`

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use regex_lite::Regex;
use serde_json::{Value, json};

use super::has_claim;
use crate::support::{
    Model, assert_near, captures, files, in_parallel, matrix, model, number, numbers, read, simulated, write,
};

#[test]
fn told_its_own_commands_every_example_acts_as_before() {
    let mut examples = files("examples/models", ".ctl");
    examples
        .retain(|path| !["player ", "applied(", "uplink.csv"].iter().any(|word| read(path).contains(word)));
    in_parallel(&examples, |path| {
        let text = Regex::new(r"runs \d+").unwrap().replace_all(&read(path), "runs 2").into_owned();
        let Some([inputs]) = captures(r"\binput ([^;\n]*);", &text).pop() else { return };
        let inputs = captures::<1>(r"(\w+)(?:\[\w+\])?", &inputs).concat();
        let observe = format!("$0 observe applied({});", inputs.join("), applied("));
        let told = Regex::new(r"controller \w+ for \w+ \{").unwrap().replace_all(&text, observe);
        let [before, after] = [&text, &*told].map(|text| {
            let model = Model::new(text);
            for log in files("examples/models", ".csv") {
                write(model.beside(log.file_name().unwrap().to_str().unwrap()), &read(&log));
            }
            model.simulate()
        });
        assert_eq!(before, after, "{}", path.display());
    });
}

/// Without noise, an estimate that starts right stays right whatever acts, so each command is the law's for the true state.
#[test]
fn in_manual_mode_every_estimate_follows_the_plant() {
    let a = Matrix::from_rows(&[[1.0, 0.1], [-0.2, 0.9]]);
    let cases = [
        ("lqg", ""),
        ("lqg", "observe optional(z);"),
        ("iterative_lmi", "require poles in disk(0, 0.95);"),
        ("bootstrap_lqg", "method bootstrap_lqg;"),
        ("jump_lqr", "observe r;"),
        ("jump_lqr", "observe r;  method jump_lqr { filter = table; }"),
        (
            "output_stochastic_mpc",
            "horizon 5;  require prob(x[1] <= 50) >= 0.9;  initial x ~ normal(0, 0.01);",
        ),
        (
            "output_stochastic_mpc",
            "horizon 5;  require prob(x[1] <= 50) >= 0.9;  initial x ~ normal(0, 0.01);  observe optional(z);",
        ),
    ];
    in_parallel(&cases, |&(method, statements)| {
        let jumps = method == "jump_lqr";
        let (mode, drive) =
            if jumps { ("mode r in 1..2 ~ markov([0.5, 0.5; 0.5, 0.5]);", "{1, 0.3}[r]") } else { ("", "1") };
        let model = model(
            &format!(
                "time discrete;  state x[2];  input u;  noise w[2] ~ normal(0, 0.01);  noise v[2] ~ normal(0, 0.01);  {mode}
                next(x) = [1, 0.1; -0.2, 0.9] * x + [0; 1] * {drive} * u + w;
                output y = x[1] + 0.5 * u + v[1];  output z = x[2] + v[2];"
            ),
            &format!("observe y, applied(u);  minimize quad(x, 1) + u^2;  {statements}"),
        );
        let design = model.design();
        assert_eq!(design["method"], method);
        let (mut random, mut x, mut held) = (Random::new(1, 0), Matrix::zeros(2, 1), 0.0);
        let (mut lines, mut wanted) = (Vec::new(), Vec::new());
        for _ in 0..30 {
            let mode = if jumps { random.choice(&[0.5, 0.5]) } else { 0 };
            let k = matrix(if jumps { &design["results"]["K"][mode] } else { &design["results"]["K"] });
            lines.push(json!({"y": x[(0, 0)] + 0.5 * held, "z": x[(1, 0)], "u": held, "r": mode + 1}));
            wanted.push(-(k * &x)[(0, 0)]);
            held = random.normal();
            x = &a * x + Matrix::column(&[0.0, [1.0, 0.3][mode] * held]);
        }
        assert_near(&commands(&model.run(&lines)), &wanted, 1e-6);
    });
}

fn commands(replies: &[Value]) -> Value {
    replies.iter().map(|reply| reply["u"].clone()).collect()
}

#[test]
fn a_missions_filter_predicts_with_the_matrices_of_the_last_step() {
    let mission = |observed: &str| {
        model(
            "time discrete;  state x;  input u;  noise w[2] ~ normal(0, 0.01);
            next(x) = x + (1 + t) * u + w[1];  output y = x + w[2];",
            &format!(
                "observe {observed}, applied(u);  minimize x^2 + u^2;  horizon 5;  initial x ~ normal(0, 0.1);  final mean(x) == 0;"
            ),
        )
    };
    let (acted, states) = ([7.0, 1.0, -2.0, 0.5, 1.0], [0.0, 1.0, -3.0, -1.5, 2.5]);
    let lines = Vec::from_iter(acted.iter().zip(states).map(|(u, x)| json!({"u": u, "y": x})));
    for observed in ["y", "optional(y)"] {
        let gains = numbers(&mission(observed).results()["K"]);
        let wanted = Vec::from_iter(gains.iter().zip(states).map(|(k, x)| -k * x));
        assert_near(&commands(&mission(observed).run(&lines)), &wanted, 1e-5);
    }
}

#[test]
fn a_nonlinear_observer_follows_the_plant_in_manual_mode() {
    let held = 1.0 + 0.3 * 1.0_f64.sin();
    let at_rest = |drive: &str, options: &str| {
        let model = model(
            &format!(
                "time continuous;  state x[2];  input u;  output y = x[1];  {drive}
                der(x) = [x[2]; -0.3 * sin(x[1]) - x[1] - x[2] + k * u];"
            ),
            &format!("observe y, applied(u);  sample 0.01;  method lipschitz_observer {{ {options} }}"),
        );
        let replies = model.run(&vec![json!({"y": 1, "u": held}); 3000]);
        (numbers(&model.results()["K"]), replies[2999]["u"].clone())
    };
    let (k, command) = at_rest("let k = 1;", "");
    assert_near(&command, &[-k[0]], 1e-3 * k[0].abs());

    // With a param on it the input is filtered, and so leaves the applied one by a period of that filter's motion.
    let (k, command) = at_rest("param k in [0.99, 1.01];", "actuator_lag = 0.5;");
    let motion = 0.01 * (-2.0 * held - k[0] * held - k[1]);
    assert_near(&command, &[held + motion], 0.1 * motion.abs());
}

#[test]
fn delay_lines_and_the_last_input_hold_what_acted() {
    let model = model(
        "time discrete;  state x;  input u;  next(x) = 0.9 * x + past(u, 2);",
        "observe x, applied(u);  minimize x^2 + u^2 + delta(u)^2;",
    );
    let k = numbers(&model.results()["K"]);
    let acted = [0.0, 0.7, -0.2, 1.5, 0.1];
    let lines = Vec::from_iter(acted[1..].iter().map(|u| json!({"x": 1, "u": u})));
    let law = |pair: &[f64]| -(k[0] + (k[1] + k[3]) * pair[1] + k[2] * pair[0]);
    assert_near(&commands(&model.run(&lines)), &Vec::from_iter(acted.windows(2).map(law)), 1e-12);
}

#[test]
fn behind_an_outer_clamp_nothing_winds_up() {
    let room = |observed: &str| {
        simulated(
            "time discrete;  state x;  input u;  next(x) = 0.9 * x + 0.1 * u;",
            &format!("reference goal;  observe {observed};  track x == goal;  minimize x^2 + u^2;"),
            "set goal = if(t <= 200, 5, 0.5), u = clamp(u, -1, 1);  steps 260;",
        )
    };
    assert_near(&room("x").simulate()["final_mean"], &[1.0], 1e-6);
    assert_near(&room("x, applied(u)").simulate()["final_mean"], &[0.5], 1e-3);
    assert!(has_claim(&room("x, applied(u)").design(), "it cannot wind up"));
}

#[test]
fn the_hard_limits_come_before_the_rate_and_a_rejection_holds_what_acted() {
    for precision in ["f64", "f32"] {
        let model = model(
            "time discrete;  state x;  input u;  next(x) = 0.9 * x + u;",
            &format!(
                "observe x, applied(u);  minimize x^2 + u^2;  horizon 5;  require abs(u) <= 3;  require abs(delta(u)) <= 0.2;
                precision {precision};"
            ),
        );
        let steps = [
            (json!({"x": 1, "u": 3.1}), 2.9, "optimal"),
            (json!({"x": 1, "u": 5}), 3.0, "infeasible"),
            (json!({"x": null, "u": -1}), -1.0, "invalid_observation"),
            (json!({"x": 1, "u": null}), -1.0, "invalid_observation"),
            (json!({"x": null, "u": -1e9}), -3.0, "invalid_observation"),
            (json!({"x": 0, "u": 1e9}), 3.0, "infeasible"),
            (json!({"x": 0, "u": 1}), 0.8, "optimal"),
        ];
        let replies = model.run(&Vec::from_iter(steps.iter().map(|step| step.0.clone())));
        for (reply, (line, input, status)) in replies.iter().zip(&steps) {
            assert!(
                (number(&reply["u"]) - input).abs() < 1e-4 && reply["status"] == *status,
                "{line}: {reply}"
            );
        }
    }
}

#[test]
fn limits_on_several_inputs_hold_though_the_applied_ones_break_them() {
    let model = model(
        "time discrete;  state x[2];  input a, b;  next(x) = 0.9 * x + [a; b];",
        "observe x, applied(b), applied(a);  minimize quad(x, 1) + a^2 + b^2;  horizon 4;
        require abs(a) <= 2;  require abs(b) <= 2;  require a + b <= 1;  require abs(delta(a)) <= 0.1;  require abs(delta(b)) <= 0.1;",
    );
    let mut random = Random::new(2, 0);
    let acted = Vec::from_iter((0..200).map(|_| [2.0 * random.normal(), 2.0 * random.normal()]));
    let state = |step: usize| if step.is_multiple_of(3) { json!(null) } else { json!([-5, -5]) };
    let lines = Vec::from_iter(
        acted.iter().enumerate().map(|(step, [a, b])| json!({"x": state(step), "a": a, "b": b})),
    );
    let is_within = |[a, b]: [f64; 2]| a.abs() <= 2.0 && b.abs() <= 2.0 && a + b <= 1.0 + 1e-6;
    for (reply, &acted) in model.run(&lines).iter().zip(&acted) {
        let input = [number(&reply["a"]), number(&reply["b"])];
        let is_gentle = (0..2).all(|i| (input[i] - acted[i]).abs() <= 0.1 + 1e-6);
        assert!(is_within(input) && (is_gentle || !is_within(acted)), "{acted:?}: {reply}");
    }
}

/// The operator leaves the plant near its limit and heading for it. A nominal state that had stayed behind would not see that.
#[test]
fn a_tube_keeps_its_limit_after_a_handover() {
    let rate = |applied: &str| {
        let model = simulated(
            "time discrete;  state x[2];  input u;  noise w[2] ~ normal(0, 1e-6);  noise v ~ normal(0, 1e-6);
            next(x) = [1, 0.1; 0, 1] * x + [0.005; 0.1] * u + w;  output y = x[1] + v;",
            &format!(
                "observe y{applied};  minimize quad(x, 1) + 10 * u^2;  horizon 20;  require prob(x[1] <= 1) >= 0.9;
                initial x ~ normal(0, 1e-6);  method output_stochastic_mpc {{ feedback = indirect; }}"
            ),
            "set u = if(t <= 9, 1.2, u);  steps 60;  runs 100;",
        );
        number(&model.simulate()["constraints"][0]["worst_step_violation_rate"])
    };
    assert!(rate("") > 0.9 && rate(", applied(u)") < 0.2, "{} {}", rate(""), rate(", applied(u)"));
}

#[test]
fn a_learner_learns_from_what_acted() {
    let model = model(
        "time discrete;  unknown a, b;  state x;  input u;  next(x) = a * x + b * u;",
        "observe x, applied(u);  minimize x^2 + u^2;  baseline u = -0.1 * x;  method stochastic_adp { explore = 400; }",
    );
    let (mut random, mut x, mut acted, mut lines) = (Random::new(3, 0), 1.0, 0.0, Vec::new());
    for _ in 0..600 {
        lines.push(json!({"x": x, "u": acted}));
        acted = random.normal();
        x = 0.5 * x + acted;
    }
    lines.push(json!({"x": 1, "u": acted}));
    // P² − P/4 − 1 = 0
    let p = (0.25 + 4.0625_f64.sqrt()) / 2.0;
    assert_near(&model.run(&lines)[600]["u"], &[-0.5 * p / (1.0 + p)], 1e-3);
}

#[test]
fn a_law_without_memory_says_that_it_ignores_the_applied_input() {
    let model = model(
        "time discrete;  state x;  input u;  next(x) = x + u;",
        "observe x, applied(u);  minimize x^2 + u^2;",
    );
    let done = model.call(&["design"], "");
    assert!(done.status == Some(0) && done.err.contains("the controller ignores `u`"), "{done:?}");
}
