//! `moves`, `final` and round limits under the predictive methods.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use crate::support::{
    Conversation, Model, assert_near, in_parallel, lines, literal, model, number, numbers, seeds, simulated,
};

/// With poles up to a little outside the unit circle.
pub fn random_plant(random: &mut Random, inputs: usize) -> (Matrix, Matrix) {
    let a = random.normal_matrix(3, 3);
    ((&a * (0.35 / a.spectral_radius())).shifted(0.7), random.normal_matrix(3, inputs) * 0.4)
}

pub fn within(problem: &mut Problem, value: &Expr, bound: f64) {
    let bounds = Matrix::column(&vec![bound; value.rows()]);
    problem.require_nonnegative((value + &bounds).above(&(-value.clone() + bounds)));
}

pub fn declared(a: &Matrix, b: &Matrix, input: &str) -> String {
    let (inputs, a, b) = (b.cols(), literal(a), literal(b));
    format!("time discrete;  state x[3];  input u[{inputs}];  next(x) = {a} * x + {b} * {input};")
}

#[test]
fn random_plans_agree_with_a_solver_on_the_problem_as_written() {
    let compared = in_parallel(&seeds(24), |&seed| {
        let mut random = Random::new(seed, 0);
        let (a, b) = random_plant(&mut random, 2);
        let blocks = [vec![1; 10], vec![1, 2, 3, 4], vec![1, 1, 1, 7], vec![2; 5]][seed as usize % 4].clone();
        let ending = ["", "final x[1] == goal;  final x[2] == 0;", "final abs(x) <= 0.5;"][seed as usize % 3];
        let unit = 10_f64.powf(6.0 * random.uniform() - 3.0);
        let model = model(
            &declared(&a, &(&b * unit.recip()), "u"),
            &format!(
                "reference goal;  observe x;  horizon 10;  moves {blocks:?};  {ending}  terminal quad(x, 30);
                minimize (x[1] - goal)^2 + quad(x, 0.2) + quad(u / {unit}, 0.1) + quad(delta(u) / {unit}, 0.3);
                require abs(u) <= {unit};  require abs(delta(u)) <= 0.7 * {unit};  require x[3] <= 1;  prefer x[2] >= -0.2 weight 5;"
            ),
        );
        let refusal = model.call(&["design"], "");
        if refusal.status != Some(0) {
            refusal.fails(1, "stable");
            return 0;
        }
        let agrees = |_: &usize| {
            let (start, goal) = (random.normal_matrix(3, 1) * 0.7, 0.3 * random.normal());
            let mut problem = Problem::default();
            let moves: Vec<Expr> = blocks.iter().map(|_| problem.matrix(2, 1)).collect();
            let entry = |x: &Expr, i: usize| x.block(i..i + 1, 0..1);
            let (mut x, mut last) = (Expr::from(&start), Expr::from(Matrix::zeros(2, 1)));
            for u in moves.iter().zip(&blocks).flat_map(|(u, &length)| std::iter::repeat_n(u, length)) {
                let change = u - std::mem::replace(&mut last, u.clone());
                problem.minimize_squares(entry(&x, 0) - Matrix::scalar(goal));
                for (weight, signal) in [(0.2, &x), (0.1, u), (0.3, &change)] {
                    problem.minimize_squares(signal * f64::sqrt(weight));
                }
                within(&mut problem, u, 1.0);
                within(&mut problem, &change, 0.7);
                x = &a * &x + &b * u;
                problem.require_nonnegative(-entry(&x, 2) + Matrix::scalar(1.0));
                let shortfall = problem.scalar();
                problem.require_nonnegative(entry(&x, 1) + &shortfall + Matrix::scalar(0.2));
                problem.minimize_squares(shortfall * 5_f64.sqrt());
            }
            problem.minimize_squares(&x * 30_f64.sqrt());
            match seed % 3 {
                1 => problem.require_zero(x.block(0..2, 0..1) - Matrix::column(&[goal, 0.0])),
                2 => within(&mut problem, &x, 0.5),
                _ => {}
            }
            let reply = &model.run(&[json!({"x": start.as_slice(), "goal": goal})])[0];
            let Ok(solution) = problem.solve() else {
                assert_eq!(reply["status"], "infeasible", "seed {seed}");
                return false;
            };
            assert_eq!(reply["status"], "optimal", "seed {seed}");
            assert_near(&reply["u"], (solution.value(&moves[0]) * unit).as_slice(), 2e-4 * unit);
            true
        };
        (0..4).filter(agrees).count()
    });
    assert!(compared.iter().sum::<usize>() >= 2 * compared.len(), "{compared:?}");
}

/// The statuses and the last state of the loop without noise. `goal` is by step.
fn follow(
    model: &Model,
    [a, b]: [&Matrix; 2],
    (start, late): (&Matrix, usize),
    goal: &dyn Fn(usize) -> f64,
) -> (Vec<Value>, Matrix) {
    let mut controller = Conversation::with(model);
    let (mut x, mut inputs) = (start.clone(), vec![Matrix::zeros(b.cols(), 1); late]);
    let step = |k: usize| {
        let mut reply = controller.step(&json!({"x": x.as_slice(), "goal": goal(k)}));
        inputs.push(Matrix::column(&numbers(&reply["u"])));
        x = a * &x + b * &inputs[k];
        reply["status"].take()
    };
    let statuses = (0..500).map(step).collect();
    (statuses, x)
}

#[test]
fn under_final_invariant_a_start_with_a_plan_is_never_lost_and_settles() {
    let planned = in_parallel(&seeds(24), |&seed| {
        let mut random = Random::new(seed, 1);
        let (a, b) = random_plant(&mut random, 1 + seed as usize % 2);
        let (late, precision) = (2 * usize::from(seed % 5 == 4), if seed % 4 == 3 { "f32" } else { "f64" });
        let aim = [
            "minimize quad(x, 1)",
            "reference goal;  minimize (x[1] - goal)^2",
            "reference goal;  track x[1] == goal;  minimize quad(x, 1)",
        ];
        let rate = if seed % 8 < 4 { "require abs(delta(u)) <= 0.5;" } else { "" };
        let model = model(
            &declared(&a, &b, if late > 0 { "past(u, 2)" } else { "u" }),
            &format!(
                "observe x;  horizon 5;  final invariant;  {} + quad(u, 0.1);  require abs(u) <= 1;  require abs(x) <= 2;  {rate}  precision {precision};",
                aim[seed as usize % 3]
            ),
        );
        assert!(model.design()["certificate"].to_string().contains("every later one has"));
        let is_planned = |_: &usize| {
            // The reference leaps far out of reach, and back.
            let goal = |k: usize| [0.0, 30.0, -30.0, 0.0][(k / 25).min(3)];
            // Under a dead time, the first steps are not the controller's to keep.
            let start = random.normal_matrix(3, 1) * if late > 0 { 0.3 } else { 0.8 };
            let (statuses, end) = follow(&model, [&a, &b], (&start, late), &goal);
            if statuses[0] != "optimal" {
                return false;
            }
            assert!(statuses.iter().all(|status| status == "optimal"), "seed {seed}: {statuses:?}");
            assert!(end.largest() < 0.01, "seed {seed}: {end:?}");
            true
        };
        (0..5).filter(is_planned).count()
    });
    assert!(planned.iter().sum::<usize>() >= planned.len(), "{planned:?}");
}

const CART: &str =
    "time discrete(0.1);  state p, v;  input u;  next(p) = p + 0.1 * v;  next(v) = v + 0.1 * u;";
const WALL: &str =
    "observe p, v;  horizon 4;  minimize 50 * p^2 + u^2;  require abs(u) <= 1;  require p <= 0.1;";

#[test]
fn a_start_that_is_lost_is_warned_of_and_a_statement_that_spoils_the_proof_too() {
    let warnings = |more: &str| model(CART, &format!("{WALL}  {more}")).call(&["design"], "").err;
    assert!(
        warnings("").contains("comes to a state that has none")
            && warnings("").contains("`final invariant;`")
    );
    assert_eq!(warnings("final invariant;"), "");
    for (more, lost) in [
        ("moves [1, 1, 2];", "that a later step has a plan"),
        ("final v <= 5;", "that a later step has a plan"),
        ("terminal 3000 * p^2 + 300 * v^2;", "stability while limits bind"),
        ("prefer v <= 1 weight 3;", "stability while limits bind"),
    ] {
        assert!(
            warnings(&format!("final invariant;  {more}")).contains(&format!("does not prove {lost}")),
            "{more}"
        );
    }
}

#[test]
fn a_goal_beyond_a_limit_is_approached_to_within_a_hundredth_of_the_margin() {
    let controller =
        "reference goal;  observe p, v;  horizon 4;  final invariant;  minimize (p - goal)^2 + 0.1 * u^2;
        require abs(u) <= 1;  require abs(p) <= 2;";
    let scenario = simulated(CART, controller, "set goal = 50;  steps 400;").simulate();
    assert_eq!(scenario["failed_steps"], 0);
    assert_near(&scenario["final_mean"], &[1.98, 0.0], 1e-6);
}

#[test]
fn memory_follows_the_moves_and_the_plan_holds_its_blocks() {
    let planning = |horizon: usize| {
        model(
            CART,
            &format!(
                "observe p, v;  horizon {horizon};  moves 3;  minimize p^2 + u^2;  require abs(u) <= 1;"
            ),
        )
    };
    assert_eq!(
        planning(10).design()["footprint"]["ram_bytes"],
        planning(60).design()["footprint"]["ram_bytes"]
    );
    let reply =
        &planning(10).call(&["run", "--telemetry"], &lines(&[json!({"p": 1, "v": 0.2})])).json_lines()[0];
    let plan = numbers(&reply["telemetry"]["planned_inputs"]);
    assert_near(&json!([plan[0]]), &[number(&reply["u"])], 1e-9);
    assert_near(&json!(plan[2..]), &[plan[2]; 8], 1e-9);
}

#[test]
fn a_round_limit_is_never_exceeded_and_gives_away_at_most_a_hundredth() {
    for (size, limit, precision) in
        [(2, "norm(u) <= 2", "f32"), (3, "2 >= norm(u)", "f32"), (3, "norm(u[1..2]) <= 0.5 * u[3]", "f64")]
    {
        let model = model(
            &format!("time discrete;  state x[{size}];  input u[{size}];  next(x) = x + u;"),
            &format!(
                "observe x;  horizon 1;  minimize quad(x, 1) + quad(u, 1);  require {limit};  precision {precision};"
            ),
        );
        let mut random = Random::new(1, 0);
        let far = |_| {
            let direction = random.normal_matrix(size, 1);
            json!({"x": (&direction * (40.0 / direction.norm())).as_slice()})
        };
        let mut touching = 0;
        for reply in model.run(&Vec::from_iter((0..300).map(far))) {
            let u = numbers(&reply["u"]);
            let (length, radius) = if precision == "f32" {
                (Matrix::column(&u).norm(), 2.0)
            } else {
                (u[0].hypot(u[1]), 0.5 * u[2])
            };
            assert!(length <= radius + 1e-12 && reply["status"] == "optimal", "{limit}: {reply}");
            touching += usize::from(length >= 0.99 * radius - 1e-12);
        }
        assert!(touching == 300 || (precision == "f64" && touching > 250), "{limit}: {touching}");
    }
}

#[test]
fn a_tube_ends_its_plan_within_a_final_limit_and_never_loses_it() {
    for (law, method) in [
        ("uniform(-0.01, 0.01)", "stochastic_tube_mpc"),
        ("normal(0, 0.0001)", "saturated_tube_mpc"),
        ("normal(0, 0.0001)", "output_stochastic_mpc"),
    ] {
        let plant = format!(
            "time discrete;  state x;  input u;  noise w ~ {law};  next(x) = 0.95 * x + 0.2 * u + w;"
        );
        let planning = |more: &str| {
            let controller = format!(
                "observe x;  horizon 5;  minimize x^2 + 50 * u^2;  require abs(u) <= 2;  require prob(x >= -1) >= 0.9;  method {method};  {more}"
            );
            simulated(&plant, &controller, "start x = 1.5;  steps 30;  runs 50;")
        };
        let (limited, start) = (planning("final x <= 0.4;"), [json!({"x": 1.5})]);
        let reply = &limited.call(&["run", "--telemetry"], &lines(&start)).json_lines()[0];
        let end = *numbers(&reply["telemetry"]["planned_states"]).last().unwrap();
        assert!((0.3..=0.4).contains(&end), "{method}: {end}");
        assert!(number(&reply["u"]) < number(&planning("").run(&start)[0]["u"]) - 0.3, "{method}: {reply}");
        assert_eq!(limited.simulate()["failed_steps"], 0, "{method}");
    }
}

const WEAKENING: &str = "time discrete;  state x;  input u;  mode r in 1..2 ~ markov([0.9, 0.1; 0.5, 0.5]);  next(x) = x + u / r;";

#[test]
fn a_tree_keeps_a_final_limit_on_its_worst_path_and_gives_it_up_before_a_hard_one() {
    let controller = "observe x, r;  horizon 2;  minimize x^2 + 100 * u^2;  require abs(u) <= 1;  require abs(x) <= 9;  final x <= 1;";
    let model = model(WEAKENING, controller);
    assert!(model.call(&["design"], "").err.contains("may come to be out of reach"));
    // In the weak mode, the second input takes off at most 0.5.
    let replies = model.run(&[2.45, 3.0, 8.0].map(|x| json!({"x": x, "r": 1})));
    assert_near(
        &Value::from_iter(replies.iter().map(|reply| reply["u"].clone())),
        &[-0.95, -1.0, -1.0],
        1e-6,
    );
    assert_eq!(
        Vec::from_iter(replies.iter().map(|reply| &reply["status"])),
        ["optimal", "fallback", "infeasible"]
    );
}

#[test]
fn a_tube_and_a_tree_keep_a_round_limit() {
    for (more, weakening, observed, method) in [
        ("noise w[2] ~ uniform(-0.01, 0.01);", "0.2 * u + w", "x", "stochastic_tube_mpc"),
        ("mode r in 1..2 ~ markov([0.9, 0.1; 0.5, 0.5]);", "0.2 * u / r", "x, r", "jump_mpc"),
    ] {
        let model = model(
            &format!("time discrete;  state x[2];  input u[2];  {more}  next(x) = 0.7 * x + {weakening};"),
            &format!(
                "observe {observed};  horizon 4;  minimize quad(x, 30) + quad(u, 1);  require norm(u) <= 1;  precision f32;"
            ),
        );
        assert_eq!(model.design()["method"], method);
        let around = |k: u32| {
            let x = [f64::from(k).cos(), f64::from(k).sin()].map(|entry| 1.5 * entry);
            if observed == "x" { json!({"x": x}) } else { json!({"x": x, "r": 1 + k % 2}) }
        };
        for reply in model.run(&Vec::from_iter((0..60).map(around))) {
            let length = Matrix::column(&numbers(&reply["u"])).norm();
            assert!((0.98..=1.0).contains(&length) && reply["status"] == "optimal", "{method}: {reply}");
        }
    }
}
