//! `mpc` under a cap on its iterations.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use serde_json::json;

use super::plan_shapes::{declared, random_plant};
use crate::support::{Conversation, in_parallel, lines, model, number, numbers, seeds, simulated};

#[test]
fn under_final_invariant_a_step_that_is_cut_short_keeps_the_limits_and_the_loop_settles() {
    let fallbacks = in_parallel(&seeds(24), |&seed| {
        let mut random = Random::new(seed, 0);
        let (a, b) = random_plant(&mut random, 1 + seed as usize % 2);
        let (cap, precision) = (4 + seed % 5, if seed % 3 == 2 { "f32" } else { "f64" });
        // Soft limits keep the solver busy after the hard ones are met. With them, the loop need not settle.
        let soft = if seed % 4 > 0 { "prefer abs(x) <= 0.05 weight 30;" } else { "" };
        let model = model(
            &declared(&a, &b, "u"),
            &format!(
                "observe x;  horizon 12;  final invariant;  minimize quad(x, 1) + quad(u, 0.1);  require abs(u) <= 1;
                require abs(x) <= 2;  {soft}  precision {precision};  method mpc {{ iterations = {cap}; }}"
            ),
        );
        let mut fallbacks = 0;
        for _ in 0..4 {
            let (mut controller, mut x) = (Conversation::with(&model), random.normal_matrix(3, 1) * 0.8);
            let mut has_plan = false;
            for _ in 0..300 {
                let reply = controller.step(&json!({"x": x.as_slice()}));
                x = &a * &x + &b * Matrix::column(&numbers(&reply["u"]));
                let is_planned = reply["status"] == "optimal" || reply["status"] == "fallback";
                assert!(is_planned || !has_plan, "seed {seed}: {reply}");
                assert!(!is_planned || x.largest() <= 2.0 + 1e-4, "seed {seed}: {x:?}");
                has_plan = is_planned;
                fallbacks += usize::from(reply["status"] == "fallback");
            }
            assert!(!(has_plan && soft.is_empty()) || x.largest() < 0.01, "seed {seed}: {x:?}");
        }
        fallbacks
    });
    assert!(fallbacks.iter().sum::<usize>() >= fallbacks.len(), "{fallbacks:?}");
}

const CART: &str =
    "time discrete(0.1);  state p, v;  input u;  next(p) = p + 0.1 * v;  next(v) = v + 0.1 * u;";
const HOME: &str =
    "observe p, v;  horizon 40;  minimize 10 * p^2 + 0.1 * u^2;  require abs(u) <= 1;  require abs(v) <= 1;";
const CAP: &str = "method mpc { iterations = 12; }";

#[test]
fn work_that_is_cut_short_is_kept_and_costs_little() {
    let capped = simulated(CART, &format!("{HOME}  {CAP}"), "start p = 3;  steps 80;");
    let (mut told, mut state) = (Vec::new(), [3.0, 0.0]);
    let mut controller = Conversation::with(&capped);
    for _ in 0..30 {
        told.push(json!({"p": state[0], "v": state[1]}));
        let u = number(&controller.step(&told[told.len() - 1])["u"]);
        state = [state[0] + 0.1 * state[1], state[1] + 0.1 * u];
    }
    let replies = capped.call(&["run", "--telemetry"], &lines(&told)).json_lines();
    assert!(replies.iter().all(|reply| number(&reply["telemetry"]["iterations"]) <= 12.0));
    assert_eq!([&replies[0]["status"], &replies[29]["status"]], ["iteration_limit", "optimal"]);
    for reply in replies.iter().filter(|reply| reply["status"] != "iteration_limit") {
        let plan = numbers(&reply["telemetry"]["planned_inputs"]);
        assert!((plan[0] - number(&reply["u"])).abs() < 1e-9 && Matrix::column(&plan).largest() < 1.0 + 1e-8);
    }
    let exact = simulated(CART, HOME, "start p = 3;  steps 80;").simulate();
    assert!(number(&capped.simulate()["cost"]["mean"]) < 1.05 * number(&exact["cost"]["mean"]));
}

#[test]
fn a_proof_that_the_cap_spoils_is_warned_of() {
    let warnings = |more: &str| {
        model(CART, &format!("{HOME}  final invariant;  {CAP}  {more}")).call(&["design"], "").err
    };
    assert_eq!(warnings(""), "");
    for more in ["terminal 100 * p^2 + 100 * v^2;", "track p == 1;"] {
        assert!(warnings(more).contains("need not follow the last plan"), "{more}");
    }
}
