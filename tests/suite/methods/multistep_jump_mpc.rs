use serde_json::{Value, json};

use super::model;
use crate::support::{assert_near, number, numbers};

const PLANT: &str = "time discrete; state x[2]; input u; param drag in [0.6, 0.9];
    mode r in 1..3 ~ markov([0.5, ?, ?; 0.3, 0.7, 0; ?, ?, ?]);
    next(x) = [1, 0.5; 0, drag] * x + [0; {1, 0.7, 0.5}[r]] * u;";
const GOAL: &str = "minimize quad(x, 1) + u^2; require abs(u) <= 1; require abs(x[2]) <= 0.7;";

/// Each state that has a plan, with its reply, and the replies after every jump and at both extremes of the param.
fn one_step_on(controller: &str) -> Vec<(Value, Vec<Value>)> {
    let model = model(PLANT, &format!("{GOAL} {controller}"));
    let grid = (-4..=4).flat_map(|i| (-2..=2).map(move |j| [0.6 * f64::from(i), 0.3 * f64::from(j)]));
    let seen: Vec<Value> = grid.zip((1..=3).cycle()).map(|(x, r)| json!({"x": x, "r": r})).collect();
    let is_hidden = controller.contains("observe x;");
    let shown = |seen: &Value| if is_hidden { json!({"x": seen["x"]}) } else { seen.clone() };
    let run = |seen: &[Value]| model.run(&seen.iter().map(shown).collect::<Vec<_>>());
    let (mut planned, mut following) = (Vec::new(), Vec::new());
    for (seen, reply) in seen.iter().zip(run(&seen)).filter(|(_, reply)| reply["status"] == "optimal") {
        let (x, r, u) = (numbers(&seen["x"]), number(&seen["r"]) as usize - 1, number(&reply["u"]));
        for (drag, next) in [0.6, 0.9].into_iter().flat_map(|drag| [1, 2, [3, 2, 3][r]].map(|r| (drag, r))) {
            let speed = drag * x[1] + [1.0, 0.7, 0.5][r] * u;
            assert!(u.abs() <= 1.0 && speed.abs() <= 0.7 + 1e-6, "{seen} {reply}");
            following.push(json!({"x": [x[0] + 0.5 * x[1], speed], "r": next}));
        }
        planned.push(reply);
    }
    assert!(planned.len() >= 15, "only {} states have a plan", planned.len());
    planned.into_iter().zip(run(&following).chunks(6).map(<[Value]>::to_vec)).collect()
}

#[test]
fn the_level_never_falls_whether_or_not_the_mode_is_seen() {
    for observed in ["observe x, r;", "observe x;"] {
        let steps = one_step_on(&format!("{observed} initial x = [2; 0];"));
        assert!(steps.iter().any(|(reply, _)| reply["level"] != steps[0].0["level"]));
        for (reply, later) in steps {
            assert!(
                later.iter().all(|next| number(&next["level"]) >= number(&reply["level"])),
                "{reply} {later:?}"
            );
        }
    }
}

#[test]
fn online_a_plan_is_followed_by_plans_with_no_higher_bound() {
    for observed in ["observe x, r;", "observe x;"] {
        for (reply, later) in
            one_step_on(&format!("{observed} method multistep_jump_mpc {{ online = true; }}"))
        {
            assert!(later.iter().all(|next| number(&next["cost_bound"]) <= number(&reply["cost_bound"])));
        }
    }
}

#[test]
fn a_scalar_plant_has_the_golden_bound_until_its_limit_binds() {
    let model = model(
        "time discrete; state x; input u; next(x) = x + u;",
        "observe x; minimize x^2 + u^2; require abs(u) <= 1; method multistep_jump_mpc { anchors = {4, 1}; }",
    );
    // Under u = −kx the cost is x² (1 + k²) / (2k − k²), and from 4 the limit asks for k ≤ 1/4.
    let results = model.results();
    assert_near(&results["cost_bound"], &[16.0 * 17.0 / 7.0, 0.5 + 1.25f64.sqrt()], 1e-3);
    assert_near(&results["sets"], &[0.25, 1.25f64.sqrt() - 0.5], 1e-3);
    let replies = model.run(&[1.6, 1.7, 4.1].map(|x| json!({ "x": x })));
    assert_eq!([&replies[0]["level"], &replies[1]["level"]], [2, 1]);
    assert_eq!(replies[2], json!({"u": -1.0, "status": "infeasible", "level": 0}));
}
