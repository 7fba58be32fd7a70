use serde_json::json;

use super::{model, simulated};
use crate::support::{assert_cost, assert_near, number, numbers};

fn plant(transitions: &str) -> String {
    format!(
        "time discrete; state x[2]; input u; param q in simplex(2);
         mode r in 1..2 ~ markov({transitions});
         delay d in 0..2 ~ markov([0.5, 0.5, 0; 0.2, 0.5, 0.3; 0.1, 0.3, 0.6]);
         next(x) = [0.5, 0.3; 0, {{0.4, 0.9}}[r]] * x + [0.2, 0; 0.3, 0.2] * past(x, d) + [0.1; 1] * u;"
    )
}

const GOAL: &str = "minimize quad(x, 1) + u^2; initial x = [1; -1], r = 2, d ~ [0.2, 0.3, 0.5];";

#[test]
fn a_fixed_delay_is_lqr_on_the_stored_states() {
    let delayed = model(
        "time discrete; state x; input u; next(x) = x + 0.5 * past(x, 2) + u;",
        "observe x; minimize x^2 + u^2;",
    );
    let stored = model(
        "time discrete; state z[3]; input u; next(z) = [z[1] + 0.5 * z[3] + u; z[1]; z[2]];",
        "observe z; minimize z[1]^2 + u^2;",
    );
    let got = delayed.run(&[1.0, 2.0, -3.0, 5.0].map(|x| json!({ "x": x })));
    let wanted = stored.run(&[[1, 1, 1], [2, 1, 1], [-3, 2, 1], [5, -3, 2]].map(|z| json!({ "z": z })));
    got.iter().zip(&wanted).for_each(|(got, wanted)| assert_near(&got["u"], &numbers(&wanted["u"]), 1e-8));
}

#[test]
fn with_known_odds_the_bound_is_the_simulated_cost() {
    let forms =
        [("observe x, r, d;", 40), ("observe x, r;", 40), ("observe x, r, d; horizon 3; terminal 0;", 3)];
    let [seen, unseen, short] = forms.map(|(form, steps)| {
        let scenario = format!("steps {steps}; runs 2000;");
        let model = simulated(&plant("[0.8, 0.2; 0.4, 0.6]"), &format!("{form} {GOAL}"), &scenario);
        let bound = number(&model.results()["cost_bound"]);
        assert_cost(&model.simulate(), bound);
        bound
    });
    assert!(short < seen && seen < unseen);
}

#[test]
fn both_bounds_cover_the_worse_extreme_of_the_odds() {
    let bound = |transitions: &str, bound: &str| {
        let controller =
            format!("observe x, r, d; {GOAL} method delay_jump_regulator {{ bound = {bound}; }}");
        number(&model(&plant(transitions), &controller).results()["cost_bound"])
    };
    let worse = bound("[0.1, 0.9; 0, 1]", "envelope");
    let [envelope, norm] =
        ["envelope", "norm"].map(|name| bound("{[0.9, 0.1; 1, 0], [0.1, 0.9; 0, 1]}[q]", name));
    assert!(worse <= envelope && envelope < 1.1 * worse && envelope <= norm, "{worse} {envelope} {norm}");
}

#[test]
fn a_pole_too_slow_for_the_recursion_still_has_its_exact_cost() {
    let plant =
        "time discrete; state x; input u; next(x) = 0.99999 * x + 1e-5 * (past(x, 1) - x) + 1e-5 * u;";
    let stored =
        "time discrete; state x[2]; input u; next(x) = [0.99998 * x[1] + 1e-5 * x[2] + 1e-5 * u; x[1]];";
    let wanted: f64 =
        numbers(&model(stored, "observe x; minimize x[1]^2 + u^2;").results()["P"]).iter().sum();
    assert_near(
        &model(plant, "observe x; minimize x^2 + u^2; initial x = 1;").results()["cost_bound"],
        &[wanted],
        1e-6 * wanted,
    );
}
