use ctl_numerics::{Complex, Matrix};
use serde_json::{Value, json};

use super::{model, simulated};
use crate::support::{assert_near, matrix, number, numbers};

fn poles(a: &[[f64; 2]; 2], gain: f64, results: &Value) -> Vec<Complex> {
    (Matrix::from_rows(a) - Matrix::column(&[0.0, gain]) * matrix(&results["K"])).eigenvalues().unwrap()
}

#[test]
fn a_deadbeat_law_is_at_rest_after_its_states_and_its_dead_time() {
    let plant = "time discrete;  state x[2];  input u;  next(x) = [1, 1; 0, 1] * x + [0.5; 1] * past(u, 3);";
    let end = |steps: usize| {
        let scenario = format!("start x = [1; 2];  steps {steps};");
        simulated(plant, "observe x;  require poles == [0; 0];", &scenario).simulate()["final_mean"].take()
    };
    assert_near(&end(5), &[0.0; 2], 1e-10);
    assert!(numbers(&end(4))[0].abs() > 0.1);
}

#[test]
fn a_sampled_design_has_the_poles_exponential_and_tracks_a_wrong_plant() {
    let plant = "time continuous;  state x;  input u;  disturbance d;  der(x) = u + d;";
    let results = model(plant, "observe x;  require poles == -3;  sample 1;").results();
    assert_eq!(results["design"], "sampled");
    assert_near(&results["K"], &[1.0 - (-3_f64).exp()], 1e-12);
    let controller = "reference goal;  observe x;  track x == goal;  require poles == -3;  sample 0.1;";
    assert_near(
        &simulated(plant, controller, "set goal = 2, d = 1;  duration 20;").simulate()["final_mean"],
        &[2.0],
        1e-9,
    );
}

#[test]
fn a_pole_that_no_input_reaches_may_stay() {
    let plant = "time continuous;  state a, b;  input u;  der(a) = a + b + u;  der(b) = -5 * b;";
    for demand in ["== [-1; -5]", "in disk(-4, 2)"] {
        let poles =
            numbers(&model(plant, &format!("observe a, b;  require poles {demand};")).results()["poles"]);
        assert!(poles.iter().any(|pole| (pole + 5.0).abs() < 1e-9), "{poles:?}");
    }
    model(plant, "observe a, b;  require poles in disk(-2, 1);")
        .call(&["design"], "")
        .fails(1, "ctl::infeasible");
}

#[test]
fn a_disk_holds_the_poles_in_either_time_in_any_units_and_at_every_value_of_a_param() {
    for (time, centre, radius) in [("continuous;  der", -4.0, 2.5), ("discrete;  next", 0.2, 0.7)] {
        for (stiffness, values) in [("let k = 1;", &[1.0][..]), ("param k in [0.9, 1.1];", &[0.9, 0.97, 1.1])]
        {
            for unit in [1.0, 1e-5, 1e5] {
                let plant = format!(
                    "time {time}(x) = [1, {unit}; k / {unit}, 0] * x + [0; 2] * u;  state x[2];  input u;  {stiffness}"
                );
                let results = model(
                    &plant,
                    &format!("observe x;  require poles in disk({centre}, {radius});  method placement;"),
                )
                .results();
                let mut all =
                    values.iter().flat_map(|k| poles(&[[1.0, unit], [k / unit, 0.0]], 2.0, &results));
                assert!(all.all(|pole| (pole - centre).norm() < radius), "{plant} {results}");
            }
        }
    }
}

#[test]
fn in_a_disk_the_law_is_the_regulators_until_the_disk_binds() {
    let plant = "time continuous;  state x;  input u;  der(x) = u;";
    let results = |disk: &str| {
        model(plant, &format!("observe x;  minimize x^2 + u^2;  require poles in disk({disk});")).results()
    };
    assert_near(&results("-2, 1.5")["K"], &[1.0], 1e-9);
    // Under u = −kx the cost is (1 + k²) / 2k, which in this disk is least at its edge.
    let bound = results("-3, 1");
    let k = number(&bound["K"]);
    assert!((2.0..4.0).contains(&k), "{k}");
    assert_near(&json!([bound["P"], k]), &[(1.0 + k * k) / (2.0 * k), 2.0], 0.02);
}
