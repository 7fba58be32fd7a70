use super::recorded;
use crate::support::{assert_near, number, numbers};

#[test]
fn a_hard_limit_on_a_scalar_plant_is_tightened_by_geometric_sums() {
    let truth =
        "time discrete;  state x;  input u;  noise d ~ uniform(-0.1, 0.1);  next(x) = 1.2 * x + u + d;";
    let learner = "plant P { time discrete;  unknown a, b;  state x;  input u;  noise d ~ samples(\"log.csv\") in box(-0.1, 0.1);
            noise mu ~ uniform(-0.02, 0.02);  next(x) = a * x + b * u + d;  output y = 2 * (x + mu); }
        controller L for P { observe y;  data \"log.csv\";  minimize x^2 + u^2;  horizon 3;  require abs(u) <= 1;  require x <= 2; }";
    let results = recorded(truth, "steps 12;  probe u ~ normal(0, 1);", learner).results();
    let p = 0.72 + (0.72_f64 * 0.72 + 1.0).sqrt();
    let (closed, k) = (1.2 / (1.0 + p), 1.2 * p / (1.0 + p));
    let margin = |step: i32| 0.1 * (1.0 - closed.powi(step)) / (1.0 - closed) + 0.02 * 1.2_f64.powi(step);
    assert_near(&results["state_tightening"], &[1, 2, 3].map(margin), 1e-9);
    assert_near(&results["input_tightening"], &[0, 0, 1, 1, 2, 2].map(|step| k * margin(step)), 1e-9);
}

#[test]
fn two_inputs_keep_their_limits_and_a_plan_at_every_step_whether_coupled_or_regularised() {
    let signals =
        "time discrete;  state x[3];  input u[2];  noise mu[3] ~ uniform(-0.005, 0.005);  output y = x + mu;";
    let truth = format!(
        "{signals} noise d ~ uniform(-0.1, 0.1);  next(x) = [0.95, 0.3, 0; 0, 0.9, 0.2; 0, 0, 0.8] * x + [0, 0; 0.3, 0; 0.1, 0.4] * u + [0; 0.5; 0.3] * d;"
    );
    let run = |more: &str| {
        let learner = format!(
            "plant P {{ {signals} unknown A[3, 3], B[3, 2], E[3, 1];  noise d ~ samples(\"log.csv\") in box(-0.1, 0.1);  next(x) = A * x + B * u + E * d; }}
            controller L for P {{ observe y;  data \"log.csv\";  minimize quad(x, diag(10, 1, 1)) + quad(u, 1);  horizon 5;
                require prob(x[2] >= -0.5) >= 0.7;  require abs(u) <= 1;  require abs(x) <= 2;  {more} }}
            scenario S for L {{ plant Truth;  start x = [1.2; 0; 0];  steps 15;  runs 200; }}"
        );
        let outcome = recorded(&truth, "steps 500;  probe u ~ normal(0, 1);", &learner).simulate();
        let rates = numbers(
            &outcome["constraints"]
                .as_array()
                .unwrap()
                .iter()
                .map(|limit| limit["worst_step_violation_rate"].clone())
                .collect(),
        );
        assert!(
            outcome["failed_steps"] == 0
                && (0.1..0.3).contains(&rates[0])
                && rates[1..].iter().all(|&rate| rate == 0.0),
            "{outcome}"
        );
        number(&outcome["cost"]["mean"])
    };
    let (plain, coupled) = (run(""), run("require abs(u[1] + u[2]) <= 0.9;"));
    assert!(coupled > plain, "{coupled}, {plain}");
    // On an exact log the Hankel matrices predict as the model does.
    assert_near(&run("method data_tube_mpc { regularization = 1; }").into(), &[plain], 1e-6);
}
