use super::{model, simulated};
use crate::support::{assert_cost, assert_near};

const GOLDEN: f64 = 1.618033988749895;

#[test]
fn a_random_walk_has_golden_gains_and_the_predicted_cost() {
    let plant = "time discrete;  state x;  input u;  noise w ~ normal(0, 1);  noise v ~ normal(0, 1);
                 next(x) = x + u + w;  output y = x + v;";
    let model = simulated(plant, "observe y;  minimize x^2 + u^2;", "steps 4000;  runs 20;");
    let results = model.results();
    assert_near(&results["K"], &[1.0 / GOLDEN], 1e-12);
    assert_near(&results["L"], &[1.0 / GOLDEN], 1e-12);
    // P W for the noise, and K² (R + P) Σ for the estimate's error.
    assert_cost(&model.simulate(), 4000.0 * (GOLDEN + 1.0 / GOLDEN));
}

#[test]
fn a_measured_noise_is_countered_at_once() {
    // The filter comes to know x exactly, so y gives w away, and the input cancels both.
    let plant = "time discrete;  state x;  input u;  noise w ~ normal(0, 1);  next(x) = 0.5 * x + u + w;  output y = x + w;";
    let end = simulated(plant, "observe y;  minimize x^2;", "start x = 1;  steps 60;  runs 5;").simulate();
    assert_near(&end["final_cov"], &[0.0], 1e-20);
}

#[test]
fn continuous_gains_are_dual() {
    let plant = "time continuous;  state x[2];  input u;  noise w ~ normal(0, 16);  noise v ~ normal(0, 1);
                 der(x) = [x[2]; u + w];  output y = x[1] + v;";
    let controller = "observe y;  minimize 16 * x[1]^2 + u^2;";
    let results = model(plant, &format!("{controller}  sample 0.01;")).results();
    assert_near(&results["K"], &[4.0, 8f64.sqrt()], 1e-10);
    assert_near(&results["L"], &[8f64.sqrt(), 4.0], 1e-10);
    model(plant, &format!("{controller}  sample 2;  method lqg {{ design = continuous; }}"))
        .call(&["design"], "")
        .fails(1, "choose a shorter period");
    model(plant, controller).call(&["run"], "").fails(1, "needs a period");
}

#[test]
fn an_estimate_that_runs_away_starts_afresh() {
    // A pole at 3 beyond a zero at 2 takes a controller that is unstable by itself. Under a stuck sensor, its memory overflows.
    let plant = "time discrete;  state x[2];  input u;  noise w ~ normal(0, 1);  noise v ~ normal(0, 1);
                 next(x) = [0, 1; -1.5, 3.5] * x + [0; u + w];  output y = x[2] - 2 * x[1] + v;";
    let stuck = vec![serde_json::json!({"y": 1}); 1500];
    for precision in ["f32", "f64"] {
        let replies =
            model(plant, &format!("observe y;  minimize quad(x, 1) + u^2;  precision {precision};"))
                .run(&stuck);
        let overflow = replies.iter().position(|reply| reply["status"] != "optimal").unwrap();
        assert_eq!(replies[overflow], serde_json::json!({"u": 0.0, "status": "infeasible"}));
        assert_eq!(replies[overflow + 1..][..overflow], replies[..overflow]);
    }
}
