use super::model;
use crate::support::{Model, assert_near, flat, number, write};

#[test]
fn a_scalar_tube_has_its_closed_form() {
    let results = model(
        "time discrete; state x; input u; noise w ~ uniform(-0.1, 0.1); next(x) = x + u + w;",
        "observe x; minimize x^2 + 2 * u^2; horizon 3;
         require prob(x <= 1) >= 0.8; require prob(abs(x) <= 2) >= 0.8; require x >= -3;",
    )
    .results();
    // K = 1/2, so the best λ is 1/2 and X = 2. The levels are 0.6, 0.8 and 1, and |w| is uniform.
    assert_near(&results["lambda"], &[0.5; 4], 1e-6);
    assert_near(&results["V"], &[0.5; 4], 1e-6);
    for (row, level) in [0.6, 0.8, 0.8, 1.0].into_iter().enumerate() {
        let first = 0.1 * level * 2f64.sqrt();
        let second = (first + 0.05).max((first * first + 0.01).sqrt());
        let third = (second + 0.025).max((first * first + 0.015).sqrt());
        assert_near(&results["tightening"][row], &[first, second, third], 4e-4);
    }
}

#[test]
fn noise_that_stays_at_its_corners_breaks_no_hard_limit_and_no_plan() {
    let plant = "time discrete; state x[2]; input u; noise w[2] ~ LAW; next(x) = [1, 0.2; 0, 1] * x + [0.02; 0.2] * u + w;";
    let model = Model::new(&format!(
        "plant P {{ {} }}  plant Corners {{ {} }}
         controller C for P {{ observe x; minimize quad(x, diag(5, 0.1)) + 0.1 * u^2; horizon 14;
             require x[2] >= -0.6; require abs(u) <= 1; require prob(x[1] >= -0.1) >= 0.7; }}
         scenario S for C {{ plant Corners; start x = [1; 0]; steps 30; runs 200; }}",
        plant.replace("LAW", "truncated_normal(0, [1, 0.5; 0.5, 4] * 1e-4, -[0.005; 0.01], [0.005; 0.01])"),
        plant.replace("LAW", "samples(\"corners.csv\")"),
    ));
    for corners in ["-5e-3,-0.01\n", "5e-3,-0.01\n", "5e-3,0.01\n5e-3,-0.01\n-5e-3,0.01\n-5e-3,-0.01\n"] {
        write(model.beside("corners.csv"), &format!("w1,w2\n{corners}"));
        let scenario = model.simulate();
        assert_eq!(scenario["failed_steps"], 0, "{corners}");
        assert!(
            flat(&scenario["constraints"])[..2]
                .iter()
                .all(|limit| number(&limit["mission_violation_rate"]) == 0.0)
        );
    }
}
