use ctl_numerics::random::Random;
use serde_json::{Value, json};

use super::{model, simulated};
use crate::support::{assert_near, number, numbers};

const MODES: &str = "time discrete; state x[2]; input u; mode r in 1..2 ~ markov([0.7, 0.3; 0.4, 0.6]);";
const COST: &str = "minimize quad(x, 1) + 0.5 * u^2;";
const LIMITS: &str = "require abs(u) <= {1, 0.6}[r]; require abs(x[2]) <= 0.9;";

/// The input's effect depends on the observed param too, which calls for the slack unknowns.
fn scheduled() -> String {
    format!(
        "{MODES} param mass in [1, 2]; param leak in [0, 0.1];
         next(x) = [1 - leak, 0.4; 0, {{0.9, 0.5}}[r]] * x + [0; 0.8 / mass] * u;"
    )
}

#[test]
fn without_limits_or_params_it_is_the_jump_regulator() {
    let plant = format!("{MODES} next(x) = [1.1, 0.4; 0, {{0.9, 1.2}}[r]] * x + [0; {{1, 0.3}}[r]] * u;");
    let regulator = model(&plant, &format!("observe x, r; {COST}"));
    let planner = model(&plant, &format!("observe x, r; {COST} method robust_jump_mpc;"));
    for (size, r) in [(1.0, 1), (1e-9, 2), (1e9, 2)] {
        let seen = [json!({"x": [size, 0.0], "r": r})];
        let (got, wanted) = (&planner.run(&seen)[0], number(&regulator.run(&seen)[0]["u"]));
        let cost = size * size * number(&regulator.results()["P"][r - 1][0][0]);
        assert_near(&got["u"], &[wanted], 1e-3 * size);
        assert_near(&got["cost_bound"], &[cost], 1e-4 * cost);
    }
}

#[test]
fn the_bound_falls_by_the_stage_cost_whatever_the_params_do() {
    let model = model(&scheduled(), &format!("observe x, r, mass; {COST} {LIMITS} initial x = [1; 0];"));
    let (x, mass) = ([1.0, 0.1], 1.3);
    let first = &model.run(&[json!({"x": x, "r": 2, "mass": mass})])[0];
    let u = number(&first["u"]);
    assert!(first["status"] == "optimal" && u.abs() <= 0.6, "{first}");
    for (leak, later_mass) in [(0.0, 1.0), (0.0, 2.0), (0.1, 1.5)] {
        let next = [(1.0 - leak) * x[0] + 0.4 * x[1], 0.5 * x[1] + 0.8 / mass * u];
        let later = model.run(&[1, 2].map(|r| json!({"x": next, "r": r, "mass": later_mass})));
        let ahead = 0.4 * number(&later[0]["cost_bound"]) + 0.6 * number(&later[1]["cost_bound"]);
        assert!(1.01 + 0.5 * u * u + ahead <= 1.00001 * number(&first["cost_bound"]), "{first} {later:?}");
    }
}

#[test]
fn each_form_keeps_its_limits_and_its_bound_and_more_freedom_lowers_that() {
    let forms = [
        "observe x, r;",
        "observe x, r, mass;",
        "observe x, r, mass; method robust_jump_mpc { stages = 2; }",
    ];
    let bounds = forms.map(|form| {
        let pin = if form.contains("method") { "" } else { "method robust_jump_mpc;" };
        let model = simulated(
            &scheduled(),
            &format!("{form} {pin} {COST} {LIMITS} initial x = [1; 0], r = 1, mass = 2;"),
            "set mass = 1.5 + 0.5 * cos(2 * t), leak = 0; steps 10; runs 4;",
        );
        let (scenario, bound) = (model.simulate(), number(&model.results()["cost_bound"]));
        assert!(scenario["failed_steps"] == 0 && number(&scenario["cost"]["mean"]) < bound, "{scenario}");
        assert!((0..2).all(|i| scenario["constraints"][i]["mission_violation_rate"] == 0.0), "{scenario}");
        bound
    });
    assert!(bounds[1] <= 1.001 * bounds[0] && bounds[2] <= 1.001 * bounds[1], "{bounds:?}");
}

#[test]
fn a_step_without_a_plan_falls_back_on_the_last_gain() {
    let plant = "time discrete; state x; input u; param a in [1.2, 1.5]; next(x) = a * x + u;";
    let controller = "observe x, a; minimize x^2 + u^2; require abs(u) <= 1; method robust_jump_mpc;";
    let seen = [(50.0, 1.3), (0.5, 1.3), (50.0, 1.3), (0.5, 1.6), (0.0, 1.3), (0.5, 1.3)];
    let replies = model(plant, controller).run(&seen.map(|(x, a)| json!({"x": x, "a": a})));
    let field = |name: &str| replies.iter().map(|reply| reply[name].clone()).collect::<Value>();
    let statuses = ["infeasible", "optimal", "infeasible", "invalid_observation", "optimal", "optimal"];
    assert_eq!(field("status"), json!(statuses));
    let u = numbers(&field("u"));
    assert_eq!(u, [0.0, u[1], -1.0, 0.0, 0.0, u[1]]);
    assert!(replies[2]["cost_bound"].is_null() && replies[4]["cost_bound"] == 0.0);
}

fn from_a_table(precision: &str, options: &str) -> String {
    format!("precision {precision}; method robust_jump_mpc {{ table = 8; {options} }}")
}

/// From the edge of the region with a plan, down every path of the modes and the params' extremes.
#[test]
fn from_a_table_no_jump_loses_the_plan_breaks_a_limit_or_raises_the_bound() {
    for (precision, options) in [("f32", ""), ("f64", "stages = 2;")] {
        let controller = format!("observe x, r, mass; {COST} {LIMITS} {}", from_a_table(precision, options));
        let model = model(&scheduled(), &controller);
        let ask = |(x, r, mass): &([f64; 2], usize, f64)| json!({"x": x, "r": r, "mass": mass});
        let run = |starts: &[([f64; 2], usize, f64)]| model.run(&Vec::from_iter(starts.iter().map(ask)));
        let ray = |i: usize| ([0.05 * (i / 3) as f64, [-0.9, 0.0, 0.9][i % 3]], 1 + i % 2, 1.7);
        let grid: Vec<_> = (0..300).map(ray).collect();
        let mut layer: Vec<_> = grid.iter().copied().zip(run(&grid)).collect();
        layer.retain(|(_, reply)| reply["status"] == "optimal");
        assert!((20..300).contains(&layer.len()), "{}", layer.len());
        layer.drain(..layer.len() - 4);
        for _ in 0..3 {
            let successors = |((x, r, mass), reply): &(([f64; 2], usize, f64), Value)| {
                let speed = [0.9, 0.5][r - 1] * x[1] + 0.8 / mass * number(&reply["u"]);
                let corners = [(0.0, 1.0), (0.0, 2.0), (0.1, 1.0), (0.1, 2.0)];
                corners
                    .map(|(leak, mass)| [1, 2].map(|r| ([(1.0 - leak) * x[0] + 0.4 * x[1], speed], r, mass)))
            };
            let next: Vec<_> = layer.iter().flat_map(successors).flatten().collect();
            let replies = run(&next);
            assert!(replies.iter().all(|reply| reply["status"] == "optimal"));
            assert!(next.iter().all(|(x, ..)| x[1].abs() <= 0.9));
            for (index, later) in replies.chunks(2).enumerate() {
                let ((x, r, _), reply) = &layer[index / 4];
                let (u, first) = (number(&reply["u"]), [0.7, 0.4][r - 1]);
                let ahead =
                    first * number(&later[0]["cost_bound"]) + (1.0 - first) * number(&later[1]["cost_bound"]);
                assert!(u.abs() <= [1.0, 0.6][r - 1]);
                assert!(
                    x[0] * x[0] + x[1] * x[1] + 0.5 * u * u + ahead <= number(&reply["cost_bound"]),
                    "{reply}"
                );
            }
            layer = next.into_iter().zip(replies).collect();
        }
    }
}

#[test]
fn with_two_inputs_a_tables_bound_is_a_little_above_the_sdps() {
    let plant = "time discrete; state x[3]; input u[2]; mode r in 1..2 ~ markov([0.7, 0.3; 0.4, 0.6]); param a in [1, 1.15];
        next(x) = [a, 0.3, 0; 0, {0.9, 1.1}[r], 0.3; 0.1, 0, 1.05] * x + [0.2, 0; 1, 0.5; {0.3, 0.1}[r], 1] * u;";
    let controller = "observe x, r; minimize quad(x, 1) + quad(u, 0.5); require abs(u) <= 1; require abs(u[1] + u[2]) <= 1.5;";
    let mut random = Random::new(1, 0);
    let seen: Vec<Value> =
        (0..12).map(|i| json!({"x": ([0; 3].map(|_| random.uniform() - 0.5)), "r": 1 + i % 2})).collect();
    let [online, table] = ["method robust_jump_mpc;".to_owned(), from_a_table("f32", "")]
        .map(|method| model(plant, &format!("{controller} {method}")).run(&seen));
    let covered = Vec::from_iter(online.iter().zip(&table).filter(|(_, table)| table["status"] == "optimal"));
    assert!(covered.len() >= 10, "{table:?}");
    for (online, table) in covered {
        let ratio = number(&table["cost_bound"]) / number(&online["cost_bound"]);
        assert!((0.9999..1.08).contains(&ratio), "{online} and {table}");
    }
}

#[test]
fn beyond_its_table_a_step_does_what_it_can_within_the_limits() {
    let plant =
        "time discrete; state x; input u; param a in [999, 1001]; next(x) = (a - 998.8) / 1.5 * x + u;";
    let controller =
        format!("observe x, a; minimize x^2 + u^2; require abs(u) <= 1; {}", from_a_table("f32", ""));
    let seen = [(50.0, 1001.0), (0.5, 999.0), (0.5, 1001.0), (0.5, 1001.1), (0.0, 1000.0)];
    let replies = model(plant, &controller).run(&seen.map(|(x, a)| json!({"x": x, "a": a})));
    let statuses: Value = replies.iter().map(|reply| reply["status"].clone()).collect();
    assert_eq!(statuses, json!(["infeasible", "optimal", "optimal", "invalid_observation", "optimal"]));
    assert!(replies[0]["u"] == -1.0 && replies[0]["cost_bound"].is_null() && replies[4]["u"] == 0.0);
}
