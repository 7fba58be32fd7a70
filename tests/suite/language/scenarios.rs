//! A scenario's `check`s, its count of `prefer`s, and scripted modes.

use serde_json::Value;

use super::Log;
use crate::support::{Model, assert_near, flat, read};

fn rates(limits: &Value, key: &str) -> Value {
    flat(limits).iter().map(|limit| limit[key].clone()).collect()
}

#[test]
fn a_check_is_judged_on_each_instants_values_from_the_first_to_the_last() {
    let scenario = Model::new(
        "plant P { time discrete;  state x;  input u;  next(x) = x + 1; }
         scenario S for P {
             steps 4;  probe u = t;
             check x == t;  check x == u;  check past(x, 3) == max(t - 3, 0);  check x - past(x, 1) <= 1;
             check x >= 0.5;  check x^2 <= 15;  check 0 <= [x; u] <= [9; 2];  check sqrt(x - 1) >= 0;
         }",
    )
    .simulate();
    assert_eq!(scenario["checks"][5]["text"], "x^2 <= 15");
    assert_near(
        &rates(&scenario["checks"], "mission_violation_rate"),
        &[0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0],
        0.0,
    );
}

#[test]
fn checks_and_preferences_are_counted_like_constraints_and_change_nothing() {
    let text = "plant P { time discrete;  state x;  input u;  noise w ~ normal(0, 1);  next(x) = w + 1e-9 * u; }
         controller C for P { reference goal;  observe x;  minimize (x - goal)^2 + u^2;  horizon 2;  require u <= 1;  prefer x <= 1 weight 1; }
         scenario S for C { set goal = 1;  steps 3;  runs 20000;  check abs(x) <= goal; }";
    let model = Model::new(text);
    let scenario = model.simulate();
    let tail = 0.158655_f64;
    for (key, share) in [("constraints", 0.0), ("preferences", tail), ("checks", 2.0 * tail)] {
        assert_near(&rates(&scenario[key], "worst_step_violation_rate"), &[share], 0.012);
        assert_near(&rates(&scenario[key], "mission_violation_rate"), &[1.0 - (1.0 - share).powi(3)], 0.014);
    }
    assert_eq!(Model::new(&text.replace("check abs(x) <= goal;", "")).simulate()["cost"], scenario["cost"]);

    let printed = model.call(&["simulate", "--report", "page.html"], "").ok();
    let words = printed.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(
        words.contains("prefer x <= 1: broken in") && words.contains("check abs(x) <= goal: broken in"),
        "{printed}"
    );
    let page = read(model.beside("page.html"));
    assert!(page.contains("<td>check abs(x) &lt;= goal") && page.contains("<td>prefer x &lt;= 1"));
}

#[test]
fn a_check_may_read_a_change_of_the_input() {
    let scenario = Model::new(
        "plant P { time discrete;  state x;  input u;  next(x) = x + u; }
         controller C for P { observe x;  minimize x^2 + u^2; }
         scenario S for C { start x = 1;  steps 4;  check delta(u) == u - past(u, 1);  check delta(u) == u; }",
    )
    .simulate();
    assert_near(&rates(&scenario["checks"], "mission_violation_rate"), &[0.0, 1.0], 0.0);
}

#[test]
fn a_scripted_mode_or_delay_takes_the_place_of_its_chain() {
    let log = Log::open_loop(
        "time continuous;  state x;  mode r in {healthy, weak} ~ markov([-9, 9; 9, -9]);  mode s in {a, b} ~ markov([-9, 9; 9, -9]);
         der(x) = {1, 0.25}[r] * {0, 2}[s];",
        "set r = if(t <= 1, healthy, weak), s = b;  sample 0.5;  steps 6;",
    );
    log.assert_follows("r", |time| if time <= 1.0 { 1.0 } else { 2.0 }, 0.0);
    log.assert_follows("x", |time| 2.0 * time.min(1.5) + 0.5 * (time - 1.5).max(0.0), 1e-12);

    let plant = "time discrete;  state x;  delay d in 2..4 ~ random_walk(1);  output y = past(x, d);  next(x) = x + 1;";
    let log = Log::open_loop(plant, "set d = 2 + mod(t, 3);  steps 9;");
    log.assert_follows("y", |time| (time - 2.0 - time % 3.0).max(0.0), 0.0);
    Model::new(&format!("plant P {{ {plant} }} scenario S for P {{ set d = 2 + t;  steps 9; }}"))
        .call(&["simulate"], "")
        .fails(1, "at t = 3, `set` gives `d` the value 5");
}
