use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use super::{model, simulated};
use crate::support::{Model, assert_cost, assert_near, in_parallel, literal, number, numbers, seeds};

const COST: &str = "minimize x^2 + u^2;";

/// The positive root of ap² + bp + c, where a and c differ in sign.
fn root(a: f64, b: f64, c: f64) -> f64 {
    (-b + a.signum() * (b * b - 4.0 * a * c).sqrt()) / (2.0 * a)
}

fn inputs(model: &Model, observations: &[Value]) -> Value {
    model.run(observations).iter().map(|reply| reply["u"].clone()).collect()
}

fn lossy(loss: f64) -> String {
    format!(
        "time discrete;  state x;  input u;  mode link in {{got, lost}} ~ independent([1 - {loss}, {loss}]);  next(x) = 2 * x + {{1, 0}}[link] * u;"
    )
}

#[test]
fn a_lossy_link_is_stabilised_up_to_its_critical_rate_and_no_further() {
    for loss in [0.1, 0.2499] {
        // p = 1 + 4p − 4q²p²/(1 + qp), where q is the probability of arrival.
        let q = 1.0 - loss;
        let p = root(3.0 * q - 4.0 * q * q, 3.0 + q, 1.0);
        let results = model(&lossy(loss), &format!("observe x;  {COST}")).results();
        assert_near(&results["K"], &[2.0 * q * p / (1.0 + q * p)], 1e-9);
        assert_near(&results["P"], &[p], 1e-8 * p);
    }
    model(&lossy(0.2501), &format!("observe x;  {COST}")).call(&["design"], "").fails(1, "ctl::infeasible");
}

#[test]
fn an_unknown_sign_is_infeasible_only_while_it_is_hidden() {
    let plant = "time discrete;  state x;  input u;  mode r in 1..2 ~ independent([0.5, 0.5]);  next(x) = 1.1 * x + {1, -1}[r] * u;";
    model(plant, &format!("observe x;  {COST}"))
        .call(&["design"], "")
        .fails(1, "with what is observed of its mode");
    assert_eq!(model(plant, &format!("observe x, r;  {COST}")).design()["method"], "jump_lqr");
}

#[test]
fn lqr_solves_the_stochastic_riccati_equation_in_either_time() {
    let plant = |time: &str, motion: &str| {
        format!(
            "time {time};  state x;  input u;  noise a ~ normal(0, 0.3);  noise b ~ normal(0, 0.1);  {motion}(x) = (1 + a) * x + (1 + b) * u;"
        )
    };
    // p = 1 + 1.3p − p²/(1 + 1.1p), and 0 = 1 + 2.3p − p²/(1 + 0.1p).
    let [discrete, continuous] = [root(0.33 - 1.0, 1.4, 1.0), root(0.23 - 1.0, 2.4, 1.0)];
    for (plant, k) in [
        (plant("discrete", "next"), discrete / (1.0 + 1.1 * discrete)),
        (plant("continuous", "der"), continuous / (1.0 + 0.1 * continuous)),
    ] {
        let design = model(&plant, &format!("observe x;  {COST}")).design();
        assert_eq!(design["method"], "lqr");
        assert_near(&design["results"]["K"], &[k], 1e-9);
    }
}

#[test]
fn a_sampled_loop_under_multiplicative_noise_has_the_moments_of_itos_formula() {
    let plant = "time continuous;  state x;  input u;  noise a ~ normal(0, 0.5);  der(x) = a * x + u;";
    let results =
        model(plant, &format!("observe x;  {COST}  sample 0.4;  method lqr {{ design = sampled; }}"))
            .results();
    // With m = E[x] = 1 − kt, the second moment obeys s′ = 0.5s − 2km.
    let (k, growth) = (number(&results["K"]), 0.2_f64.exp());
    let moment = growth - 4.0 * k * (growth - 1.0) + 8.0 * k * k * (growth - 1.2);
    assert_near(&results["moment_rate"], &[moment], 1e-10);
}

#[test]
fn the_predicted_cost_is_the_simulated_one_whatever_is_told() {
    let mut cases = Vec::new();
    for told in ["", ", alarm", ", flag", ", past(r, 1)", ", link", ", past(link, 1), flag, alarm"] {
        cases.push((
            told,
            "discrete",
            "[0.7, 0.2, 0.1; 0.3, 0.6, 0.1; 0.5, 0, 0.5]",
            "[0.8, 0.2; 0.6, 0.4]",
            "next(x) = x +",
            "",
        ));
    }
    cases.push((
        ", past(link, 1), alarm",
        "continuous",
        "[-2, 1, 1; 1, -2, 1; 3, 0, -3]",
        "[-1, 1; 2, -2]",
        "der(x) =",
        "sample 0.5;",
    ));
    in_parallel(&cases, |(told, time, chain, link, motion, sample)| {
        let plant = format!(
            "time {time};  state x;  input u;  mode r in 1..3 ~ markov({chain});  mode link in {{got, weak}} ~ markov({link});
             mode alarm in 1..2 ~ given(r, [0.9, 0.1; 0.3, 0.7; 0, 1]);  output flag = {{0, 0, 5}}[r];
             {motion} {{-0.6, -0.1, 0.1}}[r] * x + {{1, 0.5}}[link] * (u + 0.3 * past(u, 1));"
        );
        let controller = format!(
            "observe x{told};  minimize x^2 + u^2 + delta(u)^2;  {sample}  initial x = 1, r ~ [0.2, 0.3, 0.5], link = weak;"
        );
        let model = simulated(&plant, &controller, "steps 25;  runs 1500;");
        assert_cost(&model.simulate(), number(&model.results()["cost"]));
    });
}

#[test]
fn a_detector_or_an_output_that_gives_the_mode_away_has_the_law_of_jump_lqr() {
    for (time, chain, motion, sample) in [
        ("discrete", "[0.9, 0.1; 0.3, 0.7]", "next", ""),
        ("continuous", "[-1, 1; 3, -3]", "der", "sample 0.2;"),
    ] {
        let plant = |more: &str| {
            format!(
                "time {time};  state x;  input u;  mode r in 1..2 ~ markov({chain});  {more}  {motion}(x) = {{0.5, 1}}[r] * x + {{1, 0.4}}[r] * u + {{0, 1}}[r];"
            )
        };
        let goal = format!("reference goal;  minimize (x - goal)^2 + u^2;  {sample}");
        let design = if sample.is_empty() { "" } else { "method jump_lqr { design = sampled; }" };
        let shown = |name: &str| [1, 2].map(|mode| json!({"x": 0.7, "goal": 3, name: mode}));
        let wanted =
            numbers(&inputs(&model(&plant(""), &format!("observe x, r;  {goal}  {design}")), &shown("r")));
        for clue in ["mode s in 1..2 ~ given(r, eye(2));", "output s = r;"] {
            assert_near(
                &inputs(&model(&plant(clue), &format!("observe x, s;  {goal}")), &shown("s")),
                &wanted,
                1e-6,
            );
        }
    }
}

#[test]
fn a_reading_that_fits_no_cluster_is_rejected() {
    let plant = "time discrete;  state x;  input u;  mode r in 1..2 ~ independent([0.5, 0.5]);  output flag = {0.1, 0.3}[r];  next(x) = x + r * u;";
    let model = model(plant, &format!("observe x, flag;  {COST}  precision f32;"));
    let replies = model.run(&[0.1, 0.3000001, 0.2, 7.0].map(|flag| json!({"x": 1, "flag": flag})));
    let statuses: Vec<&Value> = replies.iter().map(|reply| &reply["status"]).collect();
    assert_eq!(statuses, ["optimal", "optimal", "invalid_observation", "invalid_observation"]);
}

#[test]
fn the_loop_comes_to_rest_on_its_goal_while_the_clues_flicker() {
    let plant = "time discrete(0.1);  state p, v;  input u;  disturbance load;  mode r in 1..2 ~ markov([0.95, 0.05; 0.2, 0.8]);
        mode alarm in 1..2 ~ given(r, [0.8, 0.2; 0.3, 0.7]);  next(p) = p + 0.1 * v;  next(v) = v + 0.1 * ({1, 0.4}[r] * u + load);";
    for (track, setting) in [("", ""), ("track p == goal;", ", load = 0.5, r = 2")] {
        let controller =
            format!("observe p, v, alarm;  reference goal;  {track}  minimize (p - goal)^2 + 0.1 * u^2;");
        let scenario =
            simulated(plant, &controller, &format!("set goal = 2{setting};  steps 600;  runs 3;")).simulate();
        assert_near(&scenario["final_mean"], &[2.0, 0.0], 1e-6);
    }
}

/// The cost from x = 1 in the first mode, of x⁺ = aᵣx + bᵣu under the gains that a detector picks. Infinite if unstable.
fn scalar_cost([a, b]: [&[f64]; 2], transitions: &Matrix, detection: &Matrix, k: &[f64]) -> f64 {
    let mean = |part: &dyn Fn(usize, f64) -> f64| {
        Vec::from_iter((0..a.len()).map(|i| (0..k.len()).map(|j| detection[(i, j)] * part(i, k[j])).sum()))
    };
    let step = Matrix::diagonal(&mean(&|i, k| (a[i] - b[i] * k).powi(2))) * transitions;
    let p = (-step).shifted(1.0).solve(&Matrix::column(&mean(&|_, k| 1.0 + k * k))).unwrap();
    if p.as_slice().iter().all(|&p| p > 0.0) { p[(0, 0)] } else { f64::INFINITY }
}

#[test]
fn no_gains_on_a_grid_cost_less_in_any_units() {
    in_parallel(&seeds(6), |&seed| {
        let mut random = Random::new(seed, 0);
        let mut chances = |columns: usize| {
            let weights = Matrix::from_fn(3, columns, |_, _| random.uniform().powi(2));
            Matrix::from_fn(3, columns, |i, j| weights[(i, j)] / weights.row(i).iter().sum::<f64>())
        };
        let (transitions, detection) = (chances(3), chances(2));
        let a: Vec<f64> = (0..3).map(|_| 0.6 + 0.6 * random.uniform()).collect();
        let b = [1.0, 0.5 + random.uniform(), 0.3 * random.normal()];
        let unit = 10_f64.powf(10.0 * random.uniform() - 5.0);
        let plant = format!(
            "time discrete;  state x;  input u;  mode r in 1..3 ~ markov({});  mode s in 1..2 ~ given(r, {});  next(x) = {a:?}[r] * x + {unit:e} * {b:?}[r] * u;",
            literal(&transitions),
            literal(&detection)
        );
        let results = model(
            &plant,
            &format!("observe x, s;  minimize (x / {unit:e})^2 + u^2;  initial x = {unit:e}, r = 1;"),
        )
        .results();
        let cost = |k: &[f64]| scalar_cost([&a, &b], &transitions, &detection, k);
        let own = cost(&Vec::from_iter(numbers(&results["K"]).iter().map(|k| k * unit)));
        assert_near(&results["cost"], &[own], 1e-8 * own);
        let grid = || (-20..60).map(|step| 0.03 * f64::from(step));
        let least = grid()
            .flat_map(|one| grid().map(move |other| [one, other]))
            .map(|k| cost(&k))
            .fold(f64::INFINITY, f64::min);
        assert!(own < 1.001 * least, "seed {seed}: {own} against {least}");
    });
}

#[test]
fn the_table_of_gains_gives_way_only_where_it_fails() {
    let method = |pole: f64| {
        let plant = format!(
            "time discrete;  state x;  input u;  mode r in 1..2 ~ markov([0.9, 0.1; 0.7, 0.3]);  next(x) = {pole} * x + {{1, 0}}[r] * u;"
        );
        model(&plant, &format!("observe x;  {COST}  initial x = 1;")).design()["method"].take()
    };
    assert_eq!([method(0.9), method(1.2)], ["multistep_jump_mpc", "stochastic_lqr"]);
}
