use serde_json::json;

use super::recorded;
use crate::support::{Model, assert_near, number};

/// y = 0.9 z + u + w, where z is the last y.
fn scalar(law: &str, aims: &str) -> Model {
    let signals = format!("time discrete;  state z;  input u;  noise w ~ {law}(0, 0.01);  next(z) = y;");
    let learner = format!(
        "plant P {{ {signals} unknown a, d;  output y = a * z + d * u + w; }}
        controller L for P {{ observe z;  data \"log.csv\";  minimize y^2 + 10 * u^2;  {aims} }}
        scenario S for L {{ plant Truth;  start z = 2;  steps 6;  runs 1000; }}"
    );
    recorded(
        &format!("{signals} output y = 0.9 * z + u + w;"),
        "steps 10;  probe u ~ normal(0, 1);",
        &learner,
    )
}

#[test]
fn the_first_input_puts_the_mean_its_back_off_inside_the_limit() {
    for (law, sigma) in [("normal", 1.281_551_565_5), ("moments", 3.0)] {
        let model = scalar(law, "horizon 4;  require prob(y <= 0.8) >= 0.9;");
        let design = model.design();
        assert_eq!(design["method"], "chaos_mpc");
        assert_near(&design["results"]["sigma"], &[sigma], 1e-9);
        assert_near(&design["results"]["D"], &[1.0], 1e-12);
        assert_near(&model.run(&[json!({"z": 2})])[0]["u"], &[0.8 - 0.1 * sigma - 1.8], 1e-5);
    }
}

#[test]
fn without_restarts_a_limit_that_binds_is_broken_as_often_as_allowed() {
    let outcome = scalar(
        "normal",
        "horizon 8;  require prob(abs(u) <= 0.2) >= 0.6;  method chaos_mpc { restart = never; }",
    )
    .simulate();
    assert_eq!(outcome["failed_steps"], 0);
    // Each side has 20%, and only one binds.
    assert!(number(&outcome["constraints"][0]["worst_step_violation_rate"]) < 0.24, "{outcome}");
    let outcome = scalar(
        "normal",
        "horizon 6;  require prob(y >= 0.5 * z - 0.3) >= 0.8;  require prob(y <= 0.7) >= 0.8;  method chaos_mpc { restart = never; }",
    );
    assert_eq!(
        outcome
            .run(&[json!({"z": 9}), json!({"z": 0})])
            .iter()
            .map(|reply| &reply["status"])
            .collect::<Vec<_>>(),
        ["infeasible", "optimal"]
    );
    let outcome =
        scalar("normal", "horizon 4;  require prob(y <= 0.7) >= 0.8;  method chaos_mpc { restart = never; }")
            .simulate();
    assert_near(&outcome["constraints"][0]["worst_step_violation_rate"], &[0.2], 0.04);
}
