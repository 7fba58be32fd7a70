//! `jump_mpc` beside the methods that it must agree with, and in its own loop.

use serde_json::{Value, json};

use super::{model, simulated};
use crate::support::{Model, assert_near, number, numbers};

const CHAIN: &str = "mode r in {sound, weak} ~ markov([0.9, 0.1; 0.3, 0.7]);";

fn inputs(model: &Model, observations: &[Value]) -> Value {
    model.run(observations).iter().map(|reply| reply["u"].clone()).collect()
}

fn observations(extra: impl Fn(usize) -> Value) -> Vec<Value> {
    let observation = |step: usize| {
        let angle = step as f64 * 0.4;
        let mut all = json!({"p": angle.cos(), "v": -0.4 * angle.sin()});
        all.as_object_mut().unwrap().append(extra(step).as_object_mut().unwrap());
        all
    };
    (0..12).map(observation).collect()
}

#[test]
fn with_modes_that_are_alike_it_is_mpc() {
    let plant = "time discrete; state p, v; input u; next(p) = p + 0.2 * v; next(v) = 0.9 * v + 0.2 * past(u, 2) - 0.01;";
    let controller =
        "reference goal; observe p, v, preview(goal); horizon 6; minimize 5 * (p - goal)^2 + u^2;
        require -1 <= u <= 0.6; require abs(delta(u)) <= 0.5; prefer v >= -0.3 weight 50;";
    let goal = |step: usize| Vec::from_iter((step..step + 6).map(|later| f64::from(later > 7)));
    let plain = inputs(&model(plant, controller), &observations(|step| json!({"goal": goal(step)})));
    let jumping = model(&format!("{plant} {CHAIN}"), &format!("{controller} observe r;"));
    let shown = observations(|step| json!({"goal": goal(step), "r": 1 + step / 3 % 2}));
    assert_near(&inputs(&jumping, &shown), &numbers(&plain), 1e-9);
}

#[test]
fn while_no_limit_binds_it_is_jump_lqr_also_with_jumps_between_samples() {
    for (motion, period) in [
        (format!("time discrete; {CHAIN} next(p) = p + 0.2 * v; next(v) = v + {{0.2, 0.05}}[r] * u + 0.1 * d;"), ""),
        (
            "time continuous; mode r in 1..2 ~ markov([-2, 2; 5, -5]); der(p) = v; der(v) = {1, 0.2}[r] * u + d;".to_owned(),
            "sample 0.2;",
        ),
    ] {
        let plant = format!("state p, v; input u; disturbance d; {motion}");
        let controller = format!("observe p, v, r; minimize p^2 + u^2 + delta(u)^2; {period}");
        let regulator = model(&plant, &format!("{controller} observe d;"));
        let expected = inputs(&regulator, &observations(|step| json!({"r": 1 + step % 2, "d": 0.3})));
        let predictive = model(&plant, &format!("{controller} observe preview(d); horizon 12; require abs(u) <= 100;"));
        assert_eq!(predictive.results()["whole_tree"], false);
        let shown = observations(|step| json!({"r": 1 + step % 2, "d": vec![0.3; 12]}));
        assert_near(&inputs(&predictive, &shown), &numbers(&expected), 1e-9);
    }
}

#[test]
fn a_preview_under_jumps_between_samples_is_that_of_a_delay_line() {
    // What is previewed for step 2 acts as a value that was measured two steps before.
    let plant = |d: &str| {
        format!(
            "time continuous; state p, v; input u; disturbance d; mode r in 1..2 ~ markov([-2, 2; 5, -5]);
             der(p) = v; der(v) = {{-0.1, -2}}[r] * v + {{1, 0.2}}[r] * u + {d};"
        )
    };
    let controller = "observe p, v, r; minimize p^2 + u^2; sample 0.25;";
    let late = model(&plant("past(d, 0.5)"), &format!("{controller} observe d;"));
    let expected = late.run(&[json!({"p": 0, "v": 0, "r": 2, "d": 1})]);
    let previewed =
        model(&plant("d"), &format!("{controller} observe preview(d); horizon 3; require abs(u) <= 100;"));
    let shown = json!({"p": 0, "v": 0, "r": 2, "d": [0, 0, 1]});
    assert_near(&inputs(&previewed, &[shown]), &numbers(&expected[0]["u"]), 1e-9);
}

#[test]
fn a_mode_that_cannot_hold_the_goal_leaves_no_error_in_one_that_can() {
    let plant = format!(
        "time discrete; state p; input u; disturbance load; {CHAIN} next(p) = 0.9 * p + {{0.2, 0.05}}[r] * u + load;"
    );
    let controller = "observe p, r; track p == 1; minimize p^2 + 0.1 * u^2; horizon 10; require abs(u) <= 1; require abs(delta(u)) <= 0.2;";
    let outcome = simulated(&plant, controller, "set r = sound, load = -0.05; steps 200;").simulate();
    assert_near(&outcome["final_mean"], &[1.0], 1e-9);
}

#[test]
fn a_second_drive_takes_over_what_the_first_cannot_give() {
    let plant = format!(
        "time discrete; state p; input u[2]; {CHAIN} next(p) = 0.9 * p + {{0.2, 0.1}}[r] * u[1] + 0.1 * u[2];"
    );
    let controller = "observe p, r; track p == 1; minimize p^2 + 0.01 * u[1]^2 + u[2]^2; horizon 8; require abs(u) <= 0.6;";
    let outcome = simulated(&plant, controller, "set r = weak; steps 200;").simulate();
    assert_near(&outcome["final_mean"], &[1.0], 1e-8);
}

#[test]
fn a_chance_constraint_that_binds_fails_as_often_as_it_may_in_the_worst_mode() {
    let plant = format!(
        "time discrete; state p; input u; noise w ~ normal(0, {{0.01, 0.04}}[r]); {CHAIN} next(p) = 0.9 * p + {{1, 0.5}}[r] * u + w;"
    );
    let controller =
        "observe p, r; minimize (p - 5)^2 + 0.001 * u^2; horizon 4; require prob(p <= 1) >= 0.8;";
    let outcome = simulated(&plant, controller, "start p = 0; steps 3; runs 20000;").simulate();
    assert_near(&outcome["constraints"][0]["worst_step_violation_rate"], &[0.2], 0.012);
}

#[test]
fn a_limit_that_is_not_proved_says_why() {
    let plant = format!("time discrete; state p; input u; {CHAIN} next(p) = 1.1 * p + {{1, 0.5}}[r] * u;");
    let controller = "observe p, r; minimize p^2 + u^2; horizon 8; require abs(u) <= 1; require abs(p) <= 8;";
    let certificate = model(&plant, controller).design()["certificate"].to_string();
    assert!(certificate.contains("every later one has a plan"), "{certificate}");
    for (old, new, reason) in [
        ("0.5}", "0}", "for every sequence of modes"),
        ("next(p) =", "noise w ~ normal(0, 1e-4); next(p) = w +", "a noise has no bound"),
        ("next(p) =", "disturbance d; next(p) = d +", "nothing bounds a disturbance"),
    ] {
        let done = model(&plant.replace(old, new), controller).call(&["design"], "");
        let warning = done.err.split_whitespace().filter(|word| *word != "│").collect::<Vec<_>>().join(" ");
        assert!(warning.contains("not proved to hold") && warning.contains(reason), "{warning}");
        assert!(!done.ok().contains("every later one has a plan"));
    }
}

#[test]
fn the_invariant_set_is_the_one_that_the_weak_mode_can_hold() {
    // In the weak mode, 1.1 p − 0.5 ≤ p up to p = 5. The sound mode has a plan if it can reach that.
    let plant = format!("time discrete; state p; input u; {CHAIN} next(p) = 1.1 * p + {{1, 0.5}}[r] * u;");
    let model = model(
        &plant,
        "observe p, r; minimize p^2 + u^2; horizon 2; require abs(u) <= 1; require abs(p) <= 8;",
    );
    let shown = [(4.94, 2), (5.01, 2), (5.4, 1), (5.46, 1)].map(|(p, r)| json!({"p": p, "r": r}));
    let statuses: Vec<Value> = model.run(&shown).iter().map(|reply| reply["status"].clone()).collect();
    assert_eq!(statuses, ["optimal", "infeasible", "optimal", "infeasible"]);
}

#[test]
fn under_faults_it_costs_less_than_mpc_that_ignores_them() {
    let plant = format!(
        "time discrete; state p, v; input u; {CHAIN} next(p) = p + 0.2 * v; next(v) = v + {{0.2, 0.02}}[r] * u;"
    );
    let aims = "minimize 10 * p^2 + 0.1 * u^2; require abs(u) <= 1; horizon 15;";
    let text = format!(
        "plant P {{ {plant} }} plant Sound {{ {} }}
         controller Aware for P {{ observe p, v, r; {aims} }} controller Blind for Sound {{ observe p, v; {aims} }}
         scenario Aware_ for Aware {{ start p = 2; steps 60; runs 300; }} scenario Blind_ for Blind on P {{ start p = 2; steps 60; runs 300; }}",
        plant.replace(CHAIN, "").replace("{0.2, 0.02}[r]", "0.2")
    );
    let outcomes = Model::new(&text).call(&["simulate", "--json"], "").json();
    let [aware, blind] =
        ["Aware_", "Blind_"].map(|name| number(&outcomes["scenarios"][name]["cost"]["mean"]));
    assert!(aware < 0.97 * blind, "{aware} {blind}");
}
