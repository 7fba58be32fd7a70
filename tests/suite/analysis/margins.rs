use ctl_numerics::Matrix;
use serde_json::{Value, json};

use crate::support::{Model, assert_near, matrix, model, number, numbers, read, simulated};

const UNSTABLE: &str = "time continuous;  state x[2];  input u;  noise w[2] ~ normal(0, 1e-12);
    der(x) = [0, 1; 1, -0.5] * x + [0; 1] * (GAIN * past(u, DELAY) + 30 * w[1]);  output y = x[1] + FEED * u + w[2];";

fn unstable(gain: f64, delay: f64, feedthrough: f64) -> String {
    let plant = UNSTABLE.replace("GAIN", &gain.to_string()).replace("DELAY", &delay.to_string());
    plant.replace("FEED", &(gain * feedthrough).to_string())
}

#[test]
fn a_simulated_plant_turns_unstable_where_the_margins_say() {
    const GOAL: &str = "minimize x[1]^2 + 0.1 * u^2;  sample 0.02;";
    for (statements, feedthrough) in [
        ("observe x;", 0.0),
        ("observe y;", 0.0),
        ("observe y, applied(u);", 0.05),
        ("observe x;  track x[1] == 0;  horizon 8;  require abs(u) <= 1e9;", 0.0),
    ] {
        let (plant, controller) = (unstable(1.0, 0.05, feedthrough), format!("{statements}  {GOAL}"));
        let margins = model(&plant, &controller).results()["margins"][0].take();
        let grows = |gain: f64, delay: f64| {
            let real = unstable(gain, 0.05 + delay, feedthrough);
            let text = format!(
                "plant P {{ {plant} }}  plant Real {{ {real} }}  controller C for P {{ {controller} }}
                 scenario S for C {{ plant Real;  start x = [0.01; 0];  duration 400; }}"
            );
            let last = Model::new(&text).simulate()["final_mean"].take();
            last.as_array().unwrap().iter().any(|entry| entry.as_f64().is_none_or(|entry| entry.abs() > 0.01))
        };
        let [up, down, delay] = ["gain_up", "gain_down", "delay"].map(|key| number(&margins[key]));
        for (share, is_beyond) in [(0.95, false), (1.05, true)] {
            assert_eq!(grows(up * share, 0.0), is_beyond, "{statements} {margins}");
            assert_eq!(grows(down / share, 0.0), is_beyond, "{statements} {margins}");
            assert!(feedthrough != 0.0 || grows(1.0, delay * share) == is_beyond, "{statements} {margins}");
        }
    }
}

#[test]
fn the_controllers_matrices_are_those_of_the_step() {
    let plant = "time discrete;  state x[2];  input u;  noise w[2] ~ normal(0, 1e-4);
        next(x) = [1, 0.1; 0, 0.9] * x + [0; 1] * (u + w[1]);  output y = x[1] + w[2];  output fed = y + 0.3 * u;";
    let plan = "horizon 6;  require abs(u) <= 10;";
    for (reading, statements) in [
        ("y", String::new()),
        ("fed", String::new()),
        ("y", format!("track y == goal;  {plan}  require abs(delta(u)) <= 5;")),
        ("y", format!("{plan}  moves 2;")),
        ("y", format!("{plan}  final x[2] == 0;")),
        ("y", format!("{plan}  require prob(x[2] <= 5) >= 0.9;  initial x ~ normal(0, 1e-4);")),
    ] {
        let model = model(
            plant,
            &format!("observe {reading};  reference goal;  minimize (x[1] - goal)^2 + u^2;  {statements}"),
        );
        let law = model.results()["controller"].take();
        assert_eq!(law["observed"], json!([reading, "goal"]), "{statements}");
        let [a, b, c, d] = ["A", "B", "C", "D"].map(|key| matrix(&law[key]));
        // The first calls start the memory, and those at rest leave it there.
        let signals = |k: i32| {
            if k < 3 { [0.0; 2] } else { [f64::from(k).sin(), f64::from(k).cos()].map(|own| 0.1 * own) }
        };
        let lines = Vec::from_iter((0..12).map(signals).map(|[y, goal]| json!({ reading: y, "goal": goal })));
        let mut memory = Matrix::zeros(a.rows(), 1);
        for (k, reply) in (0..).zip(model.run(&lines)) {
            let observed = Matrix::column(&signals(k));
            assert_near(&reply["u"], (&c * &memory + &d * &observed).as_slice(), 1e-8);
            memory = &a * memory + &b * observed;
        }
    }
}

#[test]
fn under_params_each_margin_is_that_of_its_worst_vertex() {
    // L = bK / (s − 1) crosses over at √(b²K² − 1), and the loop is stable while bK > 1.
    let plant = "time continuous;  state x;  input u;  param b in [1, 3];  der(x) = x + b * u;";
    let results = model(plant, "observe x;  minimize x^2 + u^2;").results();
    let (k, margins) = (number(&results["K"]), &results["margins"][0]);
    let crossover = |b: f64| (b * b * k * k - 1.0).sqrt();
    let delay = crossover(3.0).atan() / crossover(3.0);
    let got = Value::from_iter(["phase", "crossover", "gain_down", "delay"].map(|key| margins[key].clone()));
    assert_near(&got, &[crossover(1.0).atan().to_degrees(), crossover(1.0), k.recip(), delay], 1e-8);
    assert!(margins["gain_up"].is_null());
}

#[test]
fn thin_margins_are_warned_of_and_a_regulators_own_are_not() {
    // Doyle's example (1978): behind a filter, the margins vanish as the weights grow.
    let doyle = "time continuous;  state x[2];  input u;  noise w ~ normal(0, 60);  noise v ~ normal(0, 1);
        der(x) = [1, 1; 0, 1] * x + [0; 1] * u + [1; 1] * w;  output y = x[1] + v;";
    let design = |observed: &str, effort: f64| {
        let controller =
            format!("observe {observed};  minimize 60 * sum(x)^2 + {effort} * u^2;  sample 1e-3;");
        model(doyle, &controller).call(&["design"], "")
    };
    let warned = design("y", 1.0);
    assert!(warned.status == Some(0) && warned.err.contains("the margins are thin"), "{warned:?}");
    // The dearest input gives a lower gain margin of just a half.
    assert_eq!([1.0, 1e12].map(|effort| design("x", effort).err), ["", ""]);
}

#[test]
fn a_loop_that_jumps_or_ends_has_no_margins() {
    for example in ["failing_drive", "lander", "altimeter"] {
        assert!(Model::example(example).results().get("margins").is_none(), "{example}");
    }
}

#[test]
fn a_state_that_may_drift_leaves_the_margins_alone() {
    let margins = |position: &str| {
        let plant = format!("time continuous;  state speed;  input u;  der(speed) = u;  {position}");
        let mut results = model(&plant, "observe speed;  minimize speed^2 + u^2;  sample 0.1;").results();
        ["phase", "gain_up"].map(|key| results["margins"][0][key].take())
    };
    assert_near(&json!(margins("state p;  der(p) = speed;")), &numbers(&json!(margins(""))), 1e-6);
}

#[test]
fn a_report_has_the_bode_plots_and_a_step_responses_figures() {
    // Under u = goal − x the loop is a lag with a time constant of 1, which rises in ln 9 and settles in ln 50.
    let plant = "time continuous;  state x;  input u;  der(x) = u;";
    let model = simulated(
        plant,
        "reference goal;  observe x;  minimize (x - goal)^2 + u^2;",
        "set goal = 1;  duration 1;",
    );
    model.call(&["simulate", "--report", "report.html"], "").ok();
    let page = read(model.beside("report.html")).replace("</td>\n<td>", " ");
    for wanted in [
        "Loop gain at u",
        "Loop phase at u",
        "Sensitivities at u",
        "u 90° 1 - - 1.571 1",
        "goal x 2.197 0.0% 3.912 1",
    ] {
        assert!(page.contains(wanted), "{wanted}");
    }
}
