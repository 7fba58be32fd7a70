use serde_json::Value;

use super::{model, simulated};
use crate::support::{Model, assert_cost, assert_near, number, numbers, write};

const SCALAR: &str = "time continuous;  state x;  input u;  noise w ~ normal(0, 0.5);  der(x) = x + u + w;  output z = [x; u];";

#[test]
fn a_scalar_plant_has_a_closed_form_directly_and_by_the_double_loop() {
    // 2P − (1 − 1/4)P² + 1 = 0
    let p = (1.0 + 1.75_f64.sqrt()) / 0.75;
    for options in ["", "initial_gain = 9;"] {
        let aims = format!(
            "observe x;  minimize quad(z, 1);  require gain(w, z) <= 2;  sample 0.002;  method mixed_h2_hinf {{ {options} }}"
        );
        let results = model(SCALAR, &aims).results();
        let squared = 1.0 + p * p;
        for (name, value) in [
            ("K", p),
            ("disturbance_gain", p / 4.0),
            ("cost_bound", p / 2.0),
            ("cost", squared / (p - 1.0) / 4.0),
            ("gain", squared.sqrt() / (p - 1.0)),
        ] {
            assert_near(&results[name], &[value], 1e-7);
        }
        assert_near(&results["least_gain"], &[1.0], 1e-4);
        let history = numbers(&results["history"]);
        assert!(
            history.is_empty() == options.is_empty() && history.is_sorted_by(|a, b| a + 1e-9 >= *b),
            "{history:?}"
        );
    }
}

#[test]
fn the_simulated_cost_is_the_designs_with_a_cross_term() {
    let plant = SCALAR.replace("[x; u]", "[x; u + 0.5 * x]");
    let model = simulated(
        &plant,
        "observe x;  minimize quad(z, 1);  require gain(w, z) <= 2;  sample 0.01;",
        "duration 40;  runs 50;",
    );
    assert_cost(&model.simulate(), 40.0 * number(&model.results()["cost"]));
}

#[test]
fn a_recorded_log_gives_nearly_the_true_plants_gain() {
    let plant = |name: &str, unknowns: &str, equation: &str| {
        format!(
            "plant {name} {{ time continuous;  state x[2];  input u;  noise w ~ normal(0, 1e-4);  {unknowns}  der(x) = {equation} + [0; w];  output z = [x; u]; }}"
        )
    };
    let controller = |rest: &str| {
        format!(
            "controller C for P {{ observe x;  minimize quad(z, 1);  require gain(w, z) <= 1.2;  {rest} }}"
        )
    };
    let true_plant = plant("P", "", "[x[2]; -2 * x[1] - x[2] + 1.5 * u]");
    let known = Model::new(&format!(
        "{true_plant} {} scenario S for P {{ sample 0.02;  steps 3000;  probe u ~ normal(0, 25); }}",
        controller("")
    ));
    known.call(&["simulate", "--csv", "log.csv"], "").ok();
    let truth = numbers(&known.results()["K"]);
    let learned = |unknowns: &str, equation: &str, rest: &str| -> Value {
        write(&known.path, &format!("{} {}", plant("P", unknowns, equation), controller(rest)));
        known.design()
    };
    let whole = ("unknown A[2, 2], B[2, 1];", "A * x + B * u");
    for (design, assumptions) in [
        (learned(whole.0, whole.1, "data \"log.csv\";"), 2),
        (
            learned(
                whole.0,
                whole.1,
                "data \"log.csv\" held;  method mixed_h2_hinf { estimator = quadratic; }",
            ),
            1,
        ),
        (learned("unknown k, b near 1;", "[x[2]; -k * x[1] - x[2] + b * u]", "data \"log.csv\" held;"), 1),
    ] {
        assert_near(&design["results"]["K"], &truth, 0.03);
        let (assumed, others): (Vec<_>, Vec<_>) =
            design["certificate"].as_array().unwrap().iter().partition(|claim| claim["basis"] == "assumed");
        assert_eq!(assumed.len(), assumptions);
        assert!(others.iter().all(|claim| {
            claim["claim"].as_str().unwrap().starts_with("for the plant estimated from the log")
        }));
    }
    write(
        &known.path,
        &format!("{} {}", plant("P", whole.0, whole.1), controller("data \"log.csv\" smooth;")),
    );
    known.call(&["design"], "").fails(1, "must be held");
}

#[test]
fn a_period_that_breaks_the_bound_is_warned_of() {
    let design = |period: f64| {
        let text = crate::support::read(Model::example("mast").path)
            .replace("sample 0.01", &format!("sample {period}"));
        Model::new(&text).call(&["design"], "")
    };
    assert!(design(0.01).err.is_empty() && design(0.2).err.contains("the sampled loop's gain is"));
}
