use super::{model, recorded, simulated};
use crate::support::{assert_cost, assert_near, number, numbers};

#[test]
fn without_multiplicative_noise_a_scalar_plant_has_the_golden_ratio() {
    let plant = "time discrete;  state x;  input u;  noise w ~ normal(0, 1);  noise v ~ normal(0, 1);  next(x) = x + u + w;  output y = x + v;";
    let (results, ratio) = (
        model(plant, "observe y;  minimize x^2 + u^2;  method bootstrap_lqg;").results(),
        0.5 + 1.25_f64.sqrt(),
    );
    for (name, value) in [("K", ratio - 1.0), ("L", ratio - 1.0), ("cost", 2.0 * ratio)] {
        assert_near(&results[name], &[value], 1e-8);
    }
}

#[test]
fn the_simulated_cost_is_the_designs_under_all_three_noises() {
    let plant = "time discrete;  state x[2];  input u[2];  noise w[2] ~ normal(0, 0.1);  noise e[3] ~ uniform(-0.3, 0.3);  noise v ~ normal(0, 0.1);
        next(x) = (1 + e[1]) * [0.9, 0.4; -0.3, 0.8] * x + (1 + 2 * e[2]) * u + w;  output y = (1 + 2 * e[3]) * x[1] + v + w[2];";
    let model = simulated(plant, "observe y;  minimize quad(x, 1) + quad(u, 0.3);", "steps 1000;  runs 40;");
    assert_eq!(model.design()["method"], "bootstrap_lqg");
    assert_cost(&model.simulate(), 1000.0 * number(&model.results()["cost"]));
}

#[test]
fn a_longer_log_finds_the_impulse_response_and_doubts_it_less() {
    let truth = "time discrete;  state x[2];  input u[2];  noise w[2] ~ normal(0, 0.01);  noise v[2] ~ normal(0, 0.01);
        next(x) = [0.5, 0.4; -0.4, 0.5] * x + u + w;  output y = [1, 0; 1, 2] * x + v;";
    let learner = "plant P { time discrete;  unknown A[2, 2], B[2, 2], C[2, 2];  state x[2];  input u[2];  next(x) = A * x + B * u;  output y = C * x; }
        controller L for P { observe y;  data \"log.csv\";  minimize quad(y, 1) + quad(u, 1);  method bootstrap_lqg { block_rows = 4; } }";
    let [short, long] = [300, 3000]
        .map(|steps| recorded(truth, &format!("steps {steps};  probe u ~ normal(0, 1);"), learner).results());
    assert_near(&long["markov"][0], &[1.0, 0.0, 1.0, 2.0], 0.03);
    assert_near(&long["markov"][1], &[0.5, 0.4, -0.3, 1.4], 0.03);
    let ratio = numbers(&short["variance"])[0] / numbers(&long["variance"])[0];
    assert!((5.0..20.0).contains(&ratio), "{ratio}");
}
