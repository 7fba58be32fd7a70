//! Passes around the laws for modes, params, gains and logs.

use serde_json::json;

use super::warnings;
use crate::support::{assert_near, model, number, numbers, recorded, simulated};

const MOTOR: &str = "state angle, speed;  input u;  disturbance load;";

fn motor(time: &str, declared: &str, acceleration: &str) -> String {
    match time {
        "discrete" => format!(
            "time discrete(0.1);  {MOTOR}  {declared}  next(angle) = angle + 0.1 * speed;  next(speed) = speed + 0.1 * ({acceleration} - load);"
        ),
        _ => format!(
            "time continuous;  {MOTOR}  {declared}  der(angle) = speed;  der(speed) = {acceleration} - load;"
        ),
    }
}

#[test]
fn track_removes_an_unknown_load_under_every_regulator() {
    let cost = "minimize 4 * (angle - goal)^2 + speed^2 + 0.2 * u^2 + delta(u)^2;";
    let gain = "require gain(load, [angle - goal; 0.1 * u]) <= 1;";
    for (time, late, chain, sample) in
        [("discrete", 2.0, "[0.9, 0.1; 0.2, 0.8]", ""), ("continuous", 0.15, "[-1, 1; 2, -2]", "sample 0.1;")]
    {
        let mode = format!("mode r in 1..2 ~ markov({chain});");
        let cases = [
            ("lqr", "param b in [0.7, 1.3];".to_owned(), "-speed + b * U", cost, "", "set b = 1.3;"),
            ("jump_lqr", mode.clone(), "-{1, 0.2}[r] * speed + U", cost, ", r", ""),
            (
                "jump_lqr",
                format!("{mode}  param b in [0.7, 1.3];"),
                "-{1, 0.2}[r] * speed + b * U",
                cost,
                ", r",
                "set b = 0.7;",
            ),
            ("hinf", String::new(), "-speed + U", gain, "", ""),
            ("hinf", "param b in [0.9, 1.1];".to_owned(), "-speed + b * U", gain, "", "set b = 0.9;"),
        ];
        for (method, declared, acceleration, goal, seen, setting) in cases {
            let plant = motor(time, &declared, &acceleration.replace('U', &format!("past(u, {late})")));
            let controller = format!(
                "reference goal;  observe angle, speed{seen};  track angle == goal;  {goal}  {sample}"
            );
            let model =
                simulated(&plant, &controller, &format!("set goal = 2, load = 0.5;  {setting}  steps 900;"));
            assert_eq!(model.design()["method"], method);
            // What a load adds in a period depends on the mode, so each jump unsettles its estimate a little.
            let tolerance = if time == "continuous" && !seen.is_empty() { 1e-2 } else { 1e-4 };
            assert_near(&model.simulate()["final_mean"], &[2.0, 0.0], tolerance);
        }
    }
}

#[test]
fn the_bound_on_the_cost_covers_params_that_vary() {
    let plant = motor("discrete", "param b in [0.6, 1.4];", "-speed + b * past(u, 1)");
    for more in ["", "track angle == 0;", "horizon 12;  terminal 3 * angle^2;  method lqr;"] {
        let controller = format!(
            "observe angle, speed;  minimize 4 * angle^2 + speed^2 + 0.2 * u^2 + delta(u)^2;  {more}"
        );
        let bound = number(&model(&plant, &controller).results()["cost_bound"]);
        let steps = if more.contains("horizon") { 12 } else { 400 };
        let cost = |setting: &str| {
            let from = |start: &str| {
                let scenario = format!("start {start} = 1;  set b = {setting};  steps {steps};");
                number(&simulated(&plant, &controller, &scenario).simulate()["cost"]["mean"])
            };
            from("angle") + from("speed")
        };
        let worst = ["0.6", "1.4", "1 + 0.4 * sign(sin(7 * t))"].map(cost).into_iter().fold(0.0, f64::max);
        assert!(worst <= bound && bound < 2.0 * worst, "{more}: {worst} and {bound}");
    }
}

#[test]
fn the_gain_under_a_dead_time_is_that_of_the_twin() {
    let goal = "minimize gain(load, [angle; 0.3 * u]);";
    let own = model(&motor("discrete", "", "-speed + past(u, 2)"), &format!("observe angle, speed;  {goal}"));
    let by_hand = motor("discrete", "state a, b;  next(a) = u;  next(b) = a;", "-speed + b");
    let by_hand = model(&by_hand, &format!("observe angle, speed, a, b;  {goal}")).results();
    assert_near(&own.results()["gain"], &numbers(&by_hand["gain"]), 1e-6);
}

#[test]
fn a_link_that_drops_the_input_is_tracked_on_average() {
    let plant =
        motor("discrete", "mode link in {got, lost} ~ independent([0.8, 0.2]);", "-speed + {1, 0}[link] * u");
    let controller =
        "observe angle, speed, link;  track angle == 1;  minimize 4 * angle^2 + speed^2 + 0.2 * u^2;";
    let model = simulated(&plant, controller, "set load = 0.5;  steps 200;  runs 200;");
    assert!(warnings(&model).contains("the target is that of the mean plant"));
    assert_near(&model.simulate()["final_mean"], &[1.0, 0.0], 0.02);
}

#[test]
fn a_plant_that_is_estimated_from_a_log_gets_the_law_of_the_true_one() {
    let motion = |a: &str, b: &str| {
        format!("time discrete;  state x[2];  input u;  next(x) = {a} * x + {b} * past(u, 2);")
    };
    let truth = motion("[0.9, 0.2; -0.1, 0.7]", "[0; 0.5]");
    let controller =
        "reference goal;  observe x;  track x[1] == goal;  minimize (x[1] - goal)^2 + delta(u)^2;";
    let learner = format!(
        "plant P {{ unknown A[2, 2], B[2];  {} }}  controller C for P {{ data \"log.csv\";  {controller} }}",
        motion("A", "B")
    );
    let learnt = recorded(&truth, "probe u ~ normal(0, 1);  steps 50;", &learner);
    let lines = [[1.0, 0.0], [0.5, 0.3], [-0.2, 0.9], [0.1, 0.1]].map(|x| json!({ "x": x, "goal": 2 }));
    for (learnt, known) in learnt.run(&lines).iter().zip(model(&truth, controller).run(&lines)) {
        assert_near(&learnt["u"], &numbers(&known["u"]), 1e-6);
    }
}
