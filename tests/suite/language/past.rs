//! `past`, in steps and as a dead time.

use super::Log;
use crate::support::{Model, assert_near};

#[test]
fn each_kind_of_signal_comes_back_so_many_steps_later() {
    let log = Log::open_loop(
        "time discrete;  state x[2];  input u;  disturbance d;  noise w ~ normal(3, 1);
         let mix = 2 * u - d + x[1] - 4 * x[2] + w + 7;
         output now = mix;  output late = past(mix, 3);  output nested = past(past(mix, 1) + u, 2);
         output several = past(u, 0..2);  output far = past(u, 200);
         next(x) = [x[1] + 1; 0.5 * x[2] + w];",
        "start x = [5; 1];  probe u ~ normal(0, 1);  set d = 1 + t;  steps 230;",
    );
    let ago = |name: &str, lag: usize, before: f64| {
        let column = log.column(name);
        move |time: f64| (time as usize).checked_sub(lag).map_or(before, |step| column[step])
    };
    // The first state, the noise's mean, and neither input nor disturbance.
    let mix = ago("now", 3, 5.0 - 4.0 + 3.0 + 7.0);
    let input = ago("u", 2, 0.0);
    log.assert_follows("late", &mix, 1e-12);
    log.assert_follows("nested", |time| mix(time) + input(time), 1e-12);
    log.assert_follows("several[1]", ago("u", 0, 0.0), 0.0);
    log.assert_follows("several[3]", input, 0.0);
    log.assert_follows("far", ago("u", 200, 0.0), 0.0);
}

#[test]
fn a_long_delay_on_many_inputs_takes_one_entry_for_each() {
    let log = Log::open_loop(
        "time discrete;  state x[40];  input u[40];  next(x) = past(u, 255);",
        "probe u = 1 + t;  steps 260;",
    );
    log.assert_follows("x[40]", |time| (time - 255.0).max(0.0), 0.0);
}

#[test]
fn an_input_follows_a_random_delay() {
    let log = Log::open_loop(
        "time discrete;  state x;  input u;  delay d in 1..4 ~ random_walk(2);  output y = past(u, d);  next(x) = y;",
        "probe u = 1 + t;  steps 60;",
    );
    let delays = log.column("d");
    assert!(delays.contains(&4.0));
    log.assert_follows("y", |time| (1.0 + time - delays[time as usize]).max(0.0), 0.0);
}

#[test]
fn a_held_input_switches_inside_the_step() {
    for dead_time in [0.03, 0.1, 0.25, 0.1 + 0.2, 0.77] {
        let log = Log::open_loop(
            &format!(
                "time continuous;  state x;  input u;  output y = past(u, {dead_time});  der(x) = -2 * x + y;"
            ),
            "probe u ~ normal(0, 1);  sample 0.1;  steps 30;",
        );
        let inputs = log.column("u");
        let response = |time: f64| 0.5 * (1.0 - (-2.0 * time.max(0.0)).exp());
        let pulse = |time: f64| response(time) - response(time - 0.1);
        let state = |time: f64| -> f64 {
            (0..).zip(&inputs).map(|(k, u)| u * pulse(time - dead_time - 0.1 * f64::from(k))).sum()
        };
        log.assert_follows("x", state, 1e-8);
        let held = |time: f64| match ((time - dead_time) / 0.1 + 1e-6).floor() {
            ..0.0 => 0.0,
            step => inputs[step as usize],
        };
        log.assert_follows("y", held, 0.0);
    }
}

#[test]
fn smooth_probes_and_states_are_delayed_exactly_and_settings_as_held() {
    let log = Log::open_loop(
        "time continuous;  state x, z, sum;  input u;  disturbance d;
         output input = past(u, 0.35);  output state = past(z, 0.42);  output both = past(past(x + z, 0.1), 0.4);
         der(x) = past(u, 0.35);  der(z) = -z;  der(sum) = past(d, 0.25);",
        "start z = 2;  probe u = cos(3 * t);  set d = 1 + t;  sample 0.5;  steps 8;",
    );
    let x = |time: f64| (3.0 * (time - 0.35).max(0.0)).sin() / 3.0;
    let z = |time: f64| 2.0 * (-time.max(0.0)).exp();
    log.assert_follows("input", |time| if time < 0.35 { 0.0 } else { (3.0 * (time - 0.35)).cos() }, 1e-14);
    log.assert_follows("x", x, 1e-8);
    log.assert_follows("state", |time| z(time - 0.42), 1e-8);
    log.assert_follows("both", |time| x(time - 0.5) + z(time - 0.5), 1e-8);
    assert!((log.column("sum")[2] - (0.5 * 1.0 + 0.25 * 1.5)).abs() < 1e-12);
}

#[test]
fn before_the_start_inputs_and_disturbances_had_their_operating_values() {
    let log = Log::of(
        "plant Design { time discrete;  state x;  input u;  disturbance d;  output y = x;  next(x) = 0.5 * x + u + d; }
         plant Late { time discrete;  state x;  input u;  disturbance d;  output y = x + past(u, 1) - 2;
             next(x) = 0.5 * x + past(u, 3) + past(d, 2); }
         controller C for Design { observe x;  linearize x = 6, u = 2, d = 1;  minimize (x - 6)^2 + (u - 2)^2; }
         scenario S for C { plant Late;  set d = 1;  steps 6; }",
    );
    log.assert_follows("x", |_| 6.0, 1e-12);
    log.assert_follows("y", |_| 6.0, 1e-12);
}

#[test]
fn a_limit_on_a_delayed_input_is_checked_after_the_move() {
    let broken = |steps: usize| {
        let scenario = Model::new(&format!(
            "plant Design {{ time discrete;  state x;  input u;  let force = u;  next(x) = 0.5 * x + u; }}
             plant Late {{ time discrete;  state x;  input u;  let force = past(u, 2);  next(x) = 0.5 * x + force; }}
             controller C for Design {{ observe x;  minimize x^2 + u^2;  require force <= 1;  horizon 3; }}
             scenario S for C {{ plant Late;  probe u = 5;  steps {steps}; }}"
        ))
        .simulate();
        scenario["constraints"][0]["mission_violation_rate"].clone()
    };
    assert_near(&broken(1), &[0.0], 0.0);
    assert_near(&broken(2), &[1.0], 0.0);
}

#[test]
fn a_scenario_refuses_a_dead_time_of_too_many_periods() {
    let model = Model::new(
        "plant P { time continuous;  state x;  input u;  der(x) = past(u, 2.555); }
         scenario S for P { sample 0.01;  steps 3; }",
    );
    model.call(&["simulate"], "").fails(1, "256 steps of delay");
}
