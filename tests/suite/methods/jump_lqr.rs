use super::{model, simulated};
use crate::support::{assert_cost, assert_near, number, numbers};

#[test]
fn the_predicted_cost_is_the_simulated_one() {
    let dynamics = "{[0.9, 0.3; 0, 1.05], [0.5, 0; 0.2, 0.8], [1, 0; 0.1, 0.7]}[r] * x + {[0; 1], [1; 0], [0; 0]}[r] * u;";
    let controller = "observe x, r;  minimize quad(x, {1, 2, 3}[r]) + u^2;  initial x ~ normal([1; 0], 0.5), r ~ [0.2, 0.5, 0.3];";
    let plant = format!(
        "time discrete;  state x[2];  input u;  mode r in 1..3 ~ markov([0.6, 0.3, 0.1; 0.2, 0.8, 0; 0.5, 0.1, 0.4]);  next(x) = {dynamics}"
    );
    let model = simulated(&plant, controller, "steps 40;  runs 4000;");
    assert_cost(&model.simulate(), number(&model.results()["cost"]));
}

#[test]
fn both_algorithms_solve_the_scalar_equations() {
    let plant = "time continuous;  state x;  input u;  mode r in 1..2 ~ markov([-1, 1; 3, -3]);  der(x) = {-1, 1}[r] * x + {1, 0}[r] * u;";
    for algorithm in ["lyapunov", "riccati"] {
        let controller =
            format!("observe x, r;  minimize x^2 + u^2;  method jump_lqr {{ algorithm = {algorithm}; }}");
        // −3p − p² + 1 + q = 0 and −q + 1 + 3p = 0
        assert_near(&model(plant, &controller).results()["P"], &[2f64.sqrt(), 1.0 + 18f64.sqrt()], 1e-9);
    }
}

#[test]
fn one_mode_is_lqr() {
    let plant = "time discrete;  state x[2];  input u;  next(x) = [1, 0.1; 0, 1] * x + [0; 0.1] * u;";
    let gain = |method: &str| {
        model(plant, &format!("observe x;  minimize quad(x, 1) + u^2;  method {method};")).results()["K"]
            .take()
    };
    assert_near(&gain("jump_lqr"), &numbers(&gain("lqr")), 1e-9);
}
