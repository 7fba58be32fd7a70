//! `linearize`, with a `?`.

use serde_json::{Value, json};

use crate::support::{Model, assert_near};

/// Where the controller keeps the plant: its first state and, from there, its input.
fn rest(plant: &str, controller: &str) -> (Value, Value) {
    let model = Model::new(&format!(
        "plant P {{ {plant} }}  controller C for P {{ observe x;  {controller} }}  scenario S for C {{ steps 1; }}"
    ));
    let state = model.simulate()["final_mean"].take();
    let input = model.run(&[json!({ "x": state })])[0]["u"].take();
    (state, input)
}

#[test]
fn two_tanks_are_trimmed_from_either_end_in_any_unit() {
    for unit in [1e-6, 1.0, 1e6] {
        let plant = format!(
            "time continuous;  state x[2];  input u;  let h = x / {unit};  let flow = 0.5 * sqrt(h[1] - h[2]);
             output out = 0.25 * sqrt(h[2]);  der(x) = {unit} * [u - flow; flow - out];"
        );
        for point in [&format!("x = [?; 4 * {unit}], u = ?"), "x = ?, u = 0.5", "out = 0.5, x = ?, u = ?"] {
            let cost = "minimize quad(h - [5; 4], 1) + (u - 0.5)^2;  sample 0.1;";
            let (state, input) = rest(&plant, &format!("linearize {point};  {cost}"));
            assert_near(&state, &[5.0 * unit, 4.0 * unit], 1e-9 * unit);
            assert_near(&input, &[0.5], 1e-9);
        }
    }
}

#[test]
fn an_entry_that_is_zero_is_found_in_discrete_time() {
    let (state, input) = rest(
        "time discrete;  state x[2];  input u;  next(x) = x + 0.1 * [x[2]; u - 9.8 * sin(x[1]) - x[2]];",
        "linearize x = [0.5; ?], u = ?;  minimize quad(x - [0.5; 0], 1) + (u - 9.8 * sin(0.5))^2;",
    );
    assert_near(&state, &[0.5, 0.0], 1e-12);
    assert_near(&input, &[9.8 * 0.5_f64.sin()], 1e-12);
}

#[test]
fn a_position_need_not_rest_at_a_steady_speed() {
    let (state, _) = rest(
        "time continuous;  state x[2];  input u;  der(x) = [x[2]; u - 0.5 * x[2] * abs(x[2])];",
        "linearize x = [0; ?], u = 2;  minimize (x[2] - 2)^2 + (u - 2)^2;  sample 0.1;",
    );
    assert_near(&state, &[0.2, 2.0], 1e-9);
}
