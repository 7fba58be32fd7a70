//! `tf`.

use serde_json::json;

use super::Log;
use crate::support::{Model, assert_near, numbers};

/// The step response of 1/(τs + 1).
fn lag(constant: f64, time: f64) -> f64 {
    1.0 - (-time.max(0.0) / constant).exp()
}

#[test]
fn sums_and_products_have_their_step_responses() {
    let log = Log::of(
        "const G = tf(2, [3, 1], 0.7);
         plant P {
             time continuous;  state sum;  input u;
             let H = tf([0, 0, 1], [0.5, 1]);
             output one = G * u;  output series = H * G * u;  output nested = G * (H * u);
             output parallel = (3 * H - G / 2 + 1) * u;  output lead = -tf([4, 1], [2, 1], 0.25) * u;
             output swing = tf(4, [1, 0, 4]) * u;  output each = H * [u; 2 * u];
             der(sum) = H * G * u;
         }
         scenario S for P { probe u = 1;  sample 0.2;  steps 40; }",
    );
    assert_eq!(log.names.join(" "), "t sum u one series nested parallel lead swing each[1] each[2]");
    let series = |time: f64| 2.0 * (3.0 * lag(3.0, time - 0.7) - 0.5 * lag(0.5, time - 0.7)) / 2.5;
    log.assert_follows("one", |time| 2.0 * lag(3.0, time - 0.7), 1e-8);
    log.assert_follows("series", series, 1e-8);
    log.assert_follows("nested", series, 1e-8);
    log.assert_follows("parallel", |time| 3.0 * lag(0.5, time) - lag(3.0, time - 0.7) + 1.0, 1e-8);
    log.assert_follows("lead", |time| if time < 0.25 { 0.0 } else { lag(2.0, time - 0.25) - 2.0 }, 1e-8);
    log.assert_follows("swing", |time| 1.0 - (2.0 * time).cos(), 1e-7);
    log.assert_follows("each[2]", |time| 2.0 * lag(0.5, time), 1e-8);
    let area = |time: f64| 2.0 * (time - (9.0 * lag(3.0, time) - 0.25 * lag(0.5, time)) / 2.5);
    log.assert_follows("sum", |time| area((time - 0.7).max(0.0)), 1e-7);
}

#[test]
fn in_discrete_time_it_is_a_difference_equation() {
    let log = Log::open_loop(
        "time discrete;  input u;  output y = tf([2, 1, 0.5], [2, -1, 0.4], 3) * u;  output z = tf(1, [1, 0], 2) * abs(u);",
        "probe u ~ normal(0, 1);  steps 30;",
    );
    let at = |name: &str, time: f64| if time < 0.0 { 0.0 } else { log.column(name)[time as usize] };
    let recursion = |k: f64| {
        let forced = 2.0 * at("u", k - 3.0) + at("u", k - 4.0) + 0.5 * at("u", k - 5.0);
        (forced + at("y", k - 1.0) - 0.4 * at("y", k - 2.0)) / 2.0
    };
    log.assert_follows("y", recursion, 1e-13);
    log.assert_follows("z", |k| at("u", k - 3.0).abs(), 0.0);
}

/// The replies of an LQG controller to some readings, for a plant with this output.
fn replies(plant: &str, unit: f64) -> Vec<f64> {
    let model = Model::new(&format!(
        "const T = {unit};
         plant P {{ time continuous;  input u;  noise w ~ normal(0, T);  noise v ~ normal(0, 0.01 * T);  {plant}  output y = z + v; }}
         controller C for P {{ observe y;  minimize z^2 + 0.1 * u^2;  sample 0.02 * T; }}"
    ));
    let replies = model.run(&[1.0, 0.5, -0.2, 0.3, 0.0].map(|y| json!({ "y": y })));
    numbers(&replies.iter().map(|reply| reply["u"].clone()).collect())
}

#[test]
fn a_controller_is_that_of_its_twin_in_any_unit_of_time() {
    let twin = replies(
        "state x[4];  der(x) = [x[2]; x[3] - x[2]; x[4]; -x[3] + u + w];  let z = x[1] + 2 * x[2];",
        1.0,
    );
    assert!(twin[4].abs() > 1e-3);
    for unit in [1e-3, 1.0, 1e4] {
        let plant = "let z = tf([2 * T, 1], [T^2, T, 0]) * tf(1, [T^2, 0, 1]) * (u + w);";
        assert_near(&json!(replies(plant, unit)), &twin, 1e-7);
    }
}

#[test]
fn an_integrator_that_is_written_twice_has_one_state() {
    let model = Model::new(
        "plant P { time continuous;  input u;  noise w ~ normal(0, 1);  noise v ~ normal(0, 1);
             let G = tf(1, [1, 1, 0]) + tf(1, [1, 2, 0]);  let z = G * (u + w);  output y = G * (u + w) + v; }
         controller C for P { observe y;  minimize z^2 + u^2;  sample 0.01; }
         scenario S for C { steps 3; }",
    );
    assert_eq!(numbers(&model.results()["K"]).len(), 3);
    assert_eq!(model.simulate()["final_mean"], json!([]));
    model.call(&["simulate", "--report", "page.html"], "").ok();
}

#[test]
fn a_plant_with_nothing_to_draw_has_a_report() {
    Model::new(
        "plant P { time discrete;  disturbance d;  let z = tf(1, [1, 0.5]) * d; }  scenario S for P { steps 3;  check z <= 1; }",
    )
    .call(&["simulate", "--report", "page.html"], "")
    .ok();
}

#[test]
fn its_states_start_at_rest_under_the_operating_input_in_every_plant() {
    for other in ["", "plant Late;"] {
        let log = Log::of(&format!(
            "plant P {{ time continuous;  input u;  noise w[2] ~ normal(0, 1e-30);
                 output y = tf([1, 3], [2, 3, 1]) * (u + w[1]) + w[2]; }}
             plant Late {{ time continuous;  input u;  output y = tf(6, [5, 2], 0.33) * u; }}
             controller C for P {{ observe y;  linearize y = 6, u = ?;  minimize (y - 6)^2 + (u - 2)^2;  sample 0.1; }}
             scenario S for C {{ {other}  steps 10; }}"
        ));
        log.assert_follows("y", |_| 6.0, 1e-9);
        log.assert_follows("u", |_| 2.0, 1e-9);
    }
}
