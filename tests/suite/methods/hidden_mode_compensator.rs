use serde_json::json;

use super::{model, simulated};
use crate::support::{assert_cost, assert_near, number};

#[test]
fn each_algorithm_predicts_its_simulated_cost_and_the_exact_one_is_lower() {
    let plant =
        "time discrete; state x[2]; input u; noise w[2] ~ normal(0, 0.05); noise v[2] ~ normal(0, 0.1);
        mode r in 1..3 ~ markov([0.8, 0.1, 0.1; 0.3, 0.7, 0; 0.2, 0.2, 0.6]);
        next(x) = [0.9, 0.4; {0, -0.3, 0.1}[r], 0.8] * x + [0; {1, 0.2, 1.5}[r]] * u + w;
        output y = {1, 1, 0}[r] * x + v;";
    let [exact, decoupled] = ["exact", "decoupled"].map(|algorithm| {
        let controller = format!(
            "observe y; minimize quad(x, {{1, 2, 1}}[r]) + u^2; terminal 0; horizon 12;
             initial x ~ normal([2; 0], 0.3), r ~ [0.5, 0.5, 0];
             method hidden_mode_compensator {{ algorithm = {algorithm}; }}"
        );
        let model = simulated(plant, &controller, "steps 12; runs 5000;");
        let cost = number(&model.results()["cost"]);
        assert_cost(&model.simulate(), cost);
        cost
    });
    assert!(exact < decoupled);
}

#[test]
fn one_mode_is_the_regulator_behind_a_predictor() {
    let model = model(
        "time discrete; state x; input u; noise w ~ normal(0, 1); noise v ~ normal(0, 1);
         next(x) = x + u + w; output y = x + v;",
        "observe y; minimize x^2 + u^2; horizon 2; initial x ~ normal(5, 1); method hidden_mode_compensator;",
    );
    // The gains are 3/5 and 1/2, and the first measurement has the weight 1/2.
    let replies = model.run(&vec![json!({"y": 7}); 3]);
    assert_near(&json!([replies[0]["u"], replies[1]["u"]]), &[-3.0, -0.5 * (5.0 - 3.0 + 0.5 * 2.0)], 1e-9);
    assert_eq!(replies[2], json!({"u": 0.0, "status": "finished"}));
}
