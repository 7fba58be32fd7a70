//! Costs with linear terms, `abs` and `max`.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem};
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use super::plan_shapes::{declared, random_plant, within};
use crate::support::{Conversation, assert_near, in_parallel, model, number, numbers, seeds, simulated};

const STEPS: usize = 10;

/// A choice of terms and statements, on a plant whose inputs have the range 1.
struct Mix {
    a: Matrix,
    b: Matrix,
    /// Of each term in [`Mix::TERMS`].
    weights: [f64; 7],
    soft: f64,
    blocks: Vec<usize>,
    limits_rate: bool,
    ending: usize,
    is_late: bool,
}

/// What a step is told.
struct Told {
    x: Matrix,
    last: Matrix,
    goal: f64,
    prices: Vec<f64>,
}

impl Mix {
    const TERMS: [&str; 7] = [
        "PRICE * V[1]",
        "sum(abs(V))",
        "abs(x[1] - goal)",
        "PRICE * max(V[1] + V[2] - 0.3, 0)",
        "max(abs(x[2]), 0.5 * x[3] + abs(delta(u)[2] / UNIT))",
        "(x[1] - goal)^2",
        "quad(V, 0.1)",
    ];
    const ENDINGS: [&str; 3] =
        ["terminal 0;", "terminal 3 * abs(x[1]) + x[2]^2;", "terminal x[3];  final abs(x) <= 1.5;"];

    fn new(random: &mut Random) -> Self {
        let (a, b) = random_plant(random, 2);
        let mut sometimes =
            |chance: f64| f64::from(random.uniform() < chance) * 10_f64.powf(2.0 * random.uniform() - 1.0);
        let mut weights = [0.6, 0.4, 0.4, 0.3, 0.3, 0.3, 0.2].map(&mut sometimes);
        weights[0] += f64::from(weights[1..5] == [0.0; 4]);
        weights[1] += f64::from(weights[1..5] == [0.0; 4] && weights[5..] != [0.0; 2]);
        Self {
            a,
            b,
            weights,
            soft: 30.0 * sometimes(0.4),
            blocks: if sometimes(0.25) > 0.0 { vec![1, 2, 3, 4] } else { vec![1; STEPS] },
            limits_rate: sometimes(0.4) > 0.0,
            ending: usize::from(sometimes(0.5) > 0.0) + usize::from(sometimes(0.3) > 0.0),
            is_late: sometimes(0.2) > 0.0,
        }
    }

    /// With the inputs, the price and the cost in these units.
    fn text(&self, [input, price, cost]: [f64; 3]) -> [String; 2] {
        let terms = Self::TERMS.iter().zip(self.weights).filter(|(_, weight)| *weight > 0.0);
        let terms = Vec::from_iter(terms.map(|(term, weight)| format!("{weight} * {term}"))).join(" + ");
        let ending = Self::ENDINGS[self.ending]
            .replacen("terminal ", &format!("terminal {cost} * ("), 1)
            .replacen(';', ");", 1);
        let mut controller = format!(
            "reference goal, price;  observe x, preview(price);  horizon {STEPS};  moves {:?};  {ending}
            minimize {cost} * ({terms});  require abs(u) <= UNIT;  require -2 <= x[3] <= 1;",
            self.blocks
        );
        if self.limits_rate {
            controller += "require abs(delta(u)) <= 0.7 * UNIT;";
        }
        if self.soft > 0.0 {
            controller += &format!("prefer x[2] >= -0.2 weight {};", self.soft * cost);
        }
        let controller = controller.replace('V', "(u / UNIT)").replace("UNIT", &input.to_string());
        let acting = if self.is_late { "[u[1]; past(u[2], 1)]" } else { "u" };
        [
            declared(&self.a, &(&self.b * input.recip()), acting),
            controller.replace("PRICE", &format!("price / {price}")),
        ]
    }

    fn next(&self, x: &Expr, [u, last]: [&Expr; 2]) -> Expr {
        let second = if self.is_late { last } else { u };
        &self.a * x + &self.b * u.block(0..1, 0..1).above(&second.block(1..2, 0..1))
    }

    /// The least cost, if there is a plan; with `first`, of the plans that start within a distance of that input.
    fn least_cost(&self, told: &Told, first: Option<(&Matrix, f64)>) -> Option<f64> {
        let mut problem = Problem::default();
        let moves: Vec<Expr> = self.blocks.iter().map(|_| problem.matrix(2, 1)).collect();
        first.into_iter().for_each(|(input, distance)| within(&mut problem, &(&moves[0] - input), distance));
        let entry = |x: &Expr, i: usize| x.block(i..i + 1, 0..1);
        let largest = |problem: &mut Problem, weight: f64, pieces: &[Expr]| {
            if weight > 0.0 {
                let above = problem.scalar();
                pieces.iter().for_each(|piece| problem.require_nonnegative(&above - piece));
                problem.minimize(above * weight);
            }
        };
        let both = |value: Expr| [-&value, value];
        let (mut x, mut last, w) = (Expr::from(&told.x), Expr::from(&told.last), self.weights);
        let inputs = moves.iter().zip(&self.blocks).flat_map(|(u, &length)| std::iter::repeat_n(u, length));
        for (u, price) in inputs.zip(&told.prices) {
            let (change, error) = (u - &last, entry(&x, 0) - Matrix::scalar(told.goal));
            problem.minimize(entry(u, 0) * (w[0] * price));
            (0..2).for_each(|i| largest(&mut problem, w[1], &both(entry(u, i))));
            largest(&mut problem, w[2], &both(error.clone()));
            let excess = entry(u, 0) + entry(u, 1) - Matrix::scalar(0.3);
            largest(&mut problem, w[3] * price, &[excess, Matrix::scalar(0.0).into()]);
            let others = both(entry(&change, 1)).map(|change| entry(&x, 2) * 0.5 + change);
            largest(&mut problem, w[4], &[both(entry(&x, 1)), others].concat());
            problem.minimize_squares((error * w[5].sqrt()).above(&(u * (0.1 * w[6]).sqrt())));
            within(&mut problem, u, 1.0);
            within(&mut problem, &change, if self.limits_rate { 0.7 } else { 3.0 });
            (x, last) = (self.next(&x, [u, &last]), u.clone());
            within(&mut problem, &(entry(&x, 2) + Matrix::scalar(0.5)), 1.5);
            if self.soft > 0.0 {
                let shortfall = problem.scalar();
                problem.require_nonnegative(entry(&x, 1) + &shortfall + Matrix::scalar(0.2));
                problem.minimize_squares(shortfall * self.soft.sqrt());
            }
        }
        if self.ending == 1 {
            largest(&mut problem, 3.0, &both(entry(&x, 0)));
            problem.minimize_squares(entry(&x, 1));
        } else if self.ending == 2 {
            problem.minimize(entry(&x, 2));
            within(&mut problem, &x, 1.5);
        }
        problem.solve().ok().map(|solution| problem.objective_at(&solution))
    }
}

#[test]
fn random_mixes_have_the_least_cost_in_any_units_and_both_precisions() {
    let compared = in_parallel(&seeds(40), |&seed| {
        let mut random = Random::new(seed, 0);
        let mix = Mix::new(&mut random);
        let units = [(); 3].map(|()| 10_f64.powf(8.0 * random.uniform() - 4.0));
        let (precision, distance, same) =
            if seed % 2 == 0 { ("f64", 1e-6, 1e-6) } else { ("f32", 1e-3, 1e-4) };
        let [plant, controller] = mix.text(units);
        let context = format!("seed {seed} in {precision}: {plant}\n{controller}");
        let model = model(&plant, &format!("{controller}  precision {precision};"));
        let design = model.call(&["design"], "");
        assert_eq!(design.status, Some(0), "{context}\n{}", design.err);

        // A loop with noise, so that warm starts are tried too.
        let mut conversation = Conversation::with(&model);
        let prices = Vec::from_iter((0..2 * STEPS).map(|_| 2.0 * random.uniform()));
        let (mut x, mut last) = (random.normal_matrix(3, 1) * 0.5, Matrix::zeros(2, 1));
        let agrees = |&step: &usize| {
            let goal = if step < 4 { 0.5 } else { -0.3 };
            let told =
                Told { x: x.clone(), last: last.clone(), goal, prices: prices[step..step + STEPS].to_vec() };
            let price = Vec::from_iter(told.prices.iter().map(|price| price * units[1]));
            let reply = conversation.step(&json!({"x": x.as_slice(), "goal": goal, "price": price}));
            let u = Matrix::column(&numbers(&reply["u"])) * units[0].recip();
            let acting = Matrix::column(&[u[(0, 0)], if mix.is_late { last[(1, 0)] } else { u[(1, 0)] }]);
            (x, last) = (&mix.a * &x + &mix.b * acting + random.normal_matrix(3, 1) * 0.03, u.clone());
            let Some(least) = mix.least_cost(&told, None) else {
                assert_eq!(reply["status"], "infeasible", "step {step} of {context}");
                return false;
            };
            assert_eq!(reply["status"], "optimal", "step {step} of {context}");
            let own = mix.least_cost(&told, Some((&u, distance))).unwrap_or(f64::INFINITY);
            assert!(
                own <= least + same * (1.0 + least.abs()),
                "{own} for {least} at step {step} of {context}"
            );
            true
        };
        (0..8).filter(agrees).count()
    });
    assert!(compared.iter().sum::<usize>() >= 5 * compared.len(), "{compared:?}");
}

const ROOM: &str = "time discrete;  state x;  input u;  next(x) = 0.9 * x + 0.2 * u;";

fn warnings(plant: &str, controller: &str) -> String {
    let design = model(plant, controller).call(&["design"], "");
    assert_eq!(design.status, Some(0), "{}", design.err);
    design.err
}

#[test]
fn in_f32_neither_a_price_s_size_nor_a_huge_penalty_beside_it_changes_the_input() {
    let prices = [1.0, 1.3, 1.01, 1.6, 2.0, 1.4, 1.1, 0.9];
    let inputs = |aim: &str, precision: &str, size: f64| {
        let controller = format!(
            "reference price;  observe x, preview(price);  horizon 8;  require 0 <= u <= 2;  precision {precision};  minimize price * u {aim};"
        );
        let told = [1.0, 1.3, 2.0, 3.0].map(|x| json!({"x": x, "price": prices.map(|price| price * size)}));
        Value::from_iter(model(ROOM, &controller).run(&told).into_iter().map(|mut reply| reply["u"].take()))
    };
    let exact = numbers(&inputs(";  require x >= 1", "f64", 1.0));
    assert!(exact[0] > 0.6 && exact[3] < 1e-9, "{exact:?}");
    for size in [1e-9, 1.0, 1e9] {
        assert_near(&inputs(";  require x >= 1", "f32", size), &exact, 1e-4);
    }
    assert_near(&inputs("+ 1e6 * max(1 - x, 0);  terminal 1e6 * max(1 - x, 0)", "f32", 1.0), &exact, 1e-4);
    assert_near(&inputs(";  prefer x >= 1 weight 1e9", "f32", 1.0), &exact, 1e-4);
}

#[test]
fn a_continuous_cost_is_per_unit_of_time_and_the_terminal_one_is_not() {
    // One step of u = 1 costs 0.5 · price, and raises x by 0.5.
    let controller = "reference price;  observe x;  sample 0.5;  horizon 1;  minimize price * abs(u);  terminal abs(x - 9);  require abs(u) <= 1;";
    let replies = model("time continuous;  state x;  input u;  der(x) = u;", controller)
        .run(&[0.99, 1.01, -1.0, 0.99].map(|price| json!({"x": 0, "price": price})));
    assert_near(
        &Value::from_iter(replies.iter().map(|reply| reply["u"].clone())),
        &[1.0, 0.0, 1.0, 1.0],
        1e-9,
    );
    assert_eq!(
        Vec::from_iter(replies.iter().map(|reply| reply["status"] == "optimal")),
        [true, true, false, true]
    );
}

#[test]
fn what_an_economic_cost_leaves_unproved_is_warned_of() {
    let unstable = ROOM.replace("0.9", "1.1");
    let fuel = "observe x;  horizon 5;  minimize abs(u);  require abs(u) <= 1;";
    assert_eq!(warnings(ROOM, fuel), "");
    assert!(warnings(&unstable, fuel).contains("no limit holds the pole at 1.1"));
    assert!(warnings(ROOM, &format!("{fuel}  track x == 1;")).contains("no steady error is proved"));
    assert!(!model(ROOM, fuel).design()["certificate"].to_string().contains("loop is stable"));
}

#[test]
fn final_invariant_keeps_a_plan_for_a_cost_that_runs_at_a_limit() {
    let cart = "time discrete(0.1);  state p, v;  input u;  next(p) = p + 0.1 * v;  next(v) = v + 0.1 * u;";
    let run = |more: &str| {
        let controller = format!(
            "observe p, v;  horizon 5;  minimize -p;  require abs(u) <= 1;  require abs(p) <= 2;  {more}"
        );
        simulated(cart, &controller, "steps 100;").simulate()
    };
    assert!(number(&run("")["failed_steps"]) > 0.0);
    let kept = run("final invariant;");
    assert_eq!(kept["failed_steps"], 0);
    assert_near(&json!([numbers(&kept["final_mean"])[0]]), &[2.0], 0.02);
}

#[test]
fn under_track_an_abs_counts_from_the_target() {
    let plant = "time discrete;  state x;  input u;  disturbance d;  next(x) = 0.9 * x + 0.2 * u + d;";
    let controller =
        "observe x;  horizon 8;  track x == 1;  minimize x^2 + 5 * abs(u);  require abs(u) <= 3;";
    assert_near(
        &simulated(plant, controller, "set d = -0.2;  steps 400;").simulate()["final_mean"],
        &[1.0],
        1e-6,
    );
}

#[test]
fn each_tube_rides_a_chance_constraint_and_keeps_it() {
    let controller = "observe x;  horizon 8;  minimize u;  require 0 <= u <= 5;  require prob(x >= 1) >= 0.9;  initial x = 1.5;";
    for (law, more, highest) in [
        ("uniform(-0.05, 0.05)", "method stochastic_tube_mpc;", 1.1),
        ("normal(0, 0.001)", "method saturated_tube_mpc;", 1.3),
        ("normal(0, 0.001)", "final invariant;", 1.15),
        ("normal(0, 0.001)", "precision f32;", 1.05),
    ] {
        let plant = format!("noise w ~ {law};  {}", ROOM.replace("* u", "* u + w"));
        let scenario = simulated(&plant, &format!("{controller}  {more}"), "steps 30;  runs 200;").simulate();
        assert_eq!(scenario["failed_steps"], 0, "{more}");
        assert!(numbers(&scenario["constraints"][1]["worst_step_interval"])[0] <= 0.1, "{more}: {scenario}");
        assert!((1.0..highest).contains(&numbers(&scenario["final_mean"])[0]), "{more}: {scenario}");
    }
    let noisy = format!("noise w ~ normal(0, 0.001);  {}", ROOM.replace("* u", "* u + w"));
    assert!(
        warnings(&noisy, &format!("{controller}  final invariant;"))
            .contains("no input depends on what is measured")
    );
}

#[test]
fn a_plan_from_the_estimate_is_backed_off_by_the_error_of_its_prediction() {
    let plant = "time discrete;  state x;  input u;  noise w ~ normal(0, 0.001);  noise v ~ normal(0, 0.01);
        next(x) = 0.9 * x + 0.2 * past(u, 2) + w;  output y = x + v;";
    let controller = "observe y;  horizon 8;  minimize u;  require 0 <= u <= 5;  require prob(x >= 1) >= 0.9;  initial x ~ normal(2, 0.05);";
    // The filter's steady variance after a reading, and then three steps without one.
    let predicted = |variance: f64| 0.81 * variance + 0.001;
    let corrected = (0..200).fold(0.0, |variance, _| 1.0 / (1.0 / predicted(variance) + 1.0 / 0.01));
    let backoff = 1.281_551_565_5 * predicted(predicted(predicted(corrected))).sqrt();
    let model = simulated(plant, controller, "steps 40;  runs 300;");
    assert_near(&model.results()["backoff"], &[0.0, 0.0, backoff], 1e-8);
    let scenario = model.simulate();
    let [low, high] = numbers(&scenario["constraints"][1]["worst_step_interval"])[..] else {
        panic!("{scenario}")
    };
    assert!(low <= 0.1 && 0.1 <= high && scenario["failed_steps"] == 0, "{scenario}");
}
