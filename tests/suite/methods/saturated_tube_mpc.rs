use serde_json::json;

use super::{model, simulated};
use crate::support::{assert_near, number, write};

const PLANT: &str = "time discrete; state x; input u; noise w ~ LAW; next(x) = 0.99 * x + u + w;";

fn controller(rate: &str) -> String {
    format!(
        "observe x; minimize x^2 + u^2; horizon 2; require abs(u) <= 10; require prob(x <= 1000) >= 0.9999;
         method saturated_tube_mpc {{ gain = 0.99; shape = 1; nominal_limit = 2; rate = {rate}; }}"
    )
}

#[test]
fn a_scalar_tube_has_its_closed_forms() {
    let (lambda, radius): (f64, f64) = (0.99 * 0.99, (8.0f64 / 0.99).powi(2));
    let published = 0.5 - (0.25 - lambda / radius).sqrt();
    let certified = lambda * ((6.0 * lambda + 3.0) / (1.0 - lambda * lambda) * 0.01 / radius);
    for (rate, variance, effective) in
        [("open_loop", 1.0, lambda), ("published", 1.0f64, lambda), ("certified", 0.01, certified)]
    {
        let results =
            model(&PLANT.replace("LAW", &format!("normal(0, {variance})")), &controller(rate)).results();
        let effective =
            if rate == "published" && variance / (1.0 - lambda) < radius { published } else { effective };
        assert_near(
            &json!([results["lambda"], results["lambda_linear"], results["r_linear"]]),
            &[lambda, 0.0, radius],
            1e-9,
        );
        assert_near(&results["lambda_effective"], &[effective], 1e-9);
        assert_near(&results["backoff"], &[(1e4 * variance / (1.0 - effective)).sqrt()], 1e-6);
    }
}

#[test]
fn rare_kicks_exceed_the_published_bound_on_the_error_but_not_the_certified_one() {
    let outcome = |rate: &str| {
        let model = simulated(
            &PLANT.replace("LAW", "samples(\"kicks.csv\")"),
            &controller(rate),
            "steps 30; runs 1;",
        );
        write(model.beside("kicks.csv"), &format!("w\n200\n-200\n{}", "0\n".repeat(79_998)));
        (1.0 / (1.0 - number(&model.results()["lambda_effective"])), model.call(&["design"], ""))
    };
    // The variance is 1, and the kicks so rare that each has died away before the next.
    let decay = std::iter::successors(Some(200.0f64), |&e| (e > 0.0).then(|| (0.99 * e - 8.0).max(0.0)));
    let mean_square = decay.map(|e| e * e).sum::<f64>() / 40_000.0;
    let [(published, warned), (certified, silent)] = ["published", "certified"].map(outcome);
    assert!(published < mean_square && mean_square < certified, "{published} {mean_square} {certified}");
    assert!(warned.err.contains("not proved") && !warned.out.contains("probability"), "{warned:?}");
    assert!(silent.err.is_empty() && silent.out.contains("probability"), "{silent:?}");
}

#[test]
fn a_heavy_penalty_leaves_the_last_plan_within_reach_in_f32() {
    let scenario = simulated(
        "time discrete; state x[2]; input u; noise w[2] ~ normal(0, 1e-4); next(x) = [0.7, 0.1; 0.08, 0.9] * x + [0.5; 0] * u + w;",
        "observe x; minimize quad(x, diag(0.1, 10)) + 0.1 * u^2; horizon 15; precision f32;
         require prob(x[1] <= 1) >= 0.7; require abs(u) <= 3; method saturated_tube_mpc { rho = 100; rho_decay = 1; }",
        "start x = [0; -3]; steps 15; runs 100;",
    )
    .simulate();
    assert_eq!(scenario["failed_steps"], 0);
}

#[test]
fn after_a_start_without_a_plan_the_next_step_is_a_first_one() {
    let model = model(&PLANT.replace("LAW", "normal(0, 0.01)"), &controller("certified"));
    let states = [5000.0, 3.0, 2.5].map(|x| json!({"x": x}));
    let replies = model.run(&states);
    assert_eq!(replies[0], json!({"u": -10.0, "status": "infeasible"}));
    assert_eq!(replies[1..], model.run(&states[1..]));
}
