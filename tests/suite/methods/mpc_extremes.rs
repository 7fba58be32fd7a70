//! `mpc` where rounding has the most say: seeded random plants of awkward kinds, in odd units and in both precisions.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use super::model;
use crate::support::{Model, assert_near, in_parallel, lines, literal, numbers, seeds};

/// z⁺ = Az + Bv, written in the state x = Tz and the input u = Uv.
#[derive(Clone)]
struct Plant {
    a: Matrix,
    b: Matrix,
    t: Matrix,
    u: Matrix,
    precision: &'static str,
}

impl Plant {
    fn new(seed: u64, inputs: usize) -> Self {
        let random = &mut Random::new(seed, 0);
        let states = 2 + random.below(3);
        let a = random.normal_matrix(states, states);
        let b = random.normal_matrix(states, inputs) * 0.3;
        let digits = if seed % 4 < 2 { 0.0 } else { 4.0 };
        let [t, u] = [states, inputs].map(|size| {
            let units = (0..size).map(|_| 10f64.powf(digits * (2.0 * random.uniform() - 1.0)));
            Matrix::diagonal(&units.collect::<Vec<_>>())
        });
        let a = (&a * (0.3 / a.spectral_radius())).shifted(0.68);
        Self { a, b, t, u, precision: ["f64", "f32"][seed as usize % 2] }
    }

    /// In the units of z and v, and in f64.
    fn plain(&self) -> Self {
        let [t, u] = [&self.t, &self.u].map(|units| Matrix::identity(units.rows()));
        Self { t, u, precision: "f64", ..self.clone() }
    }

    /// The status and v at each z. `CHANGE` stands for v's `delta`.
    #[track_caller]
    fn run(&self, controller: &str, states: &[Matrix]) -> Vec<(Value, Matrix)> {
        let (n, m) = self.b.shape();
        let [a, b, t, u] = [&self.a, &self.b, &self.t, &self.u].map(literal);
        let plant = format!(
            "time discrete; state x[{n}]; input u[{m}]; let z = inv({t}) * x; let v = inv({u}) * u;
             next(x) = {t} * ({a} * z + {b} * v);"
        );
        let controller = controller.replace("CHANGE", &format!("(inv({u}) * delta(u))"));
        let observations: Vec<Value> =
            states.iter().map(|z| json!({"x": (&self.t * z).as_slice()})).collect();
        let replies = model(&plant, &format!("observe x; {controller} precision {};", self.precision));
        let read = |mut reply: Value| {
            (reply["status"].take(), self.u.solve(&Matrix::column(&numbers(&reply["u"]))).unwrap())
        };
        replies.run(&observations).into_iter().map(read).collect()
    }

    fn states(&self, seed: u64, sizes: &[f64]) -> Vec<Matrix> {
        let random = &mut Random::new(seed, 1);
        sizes.iter().map(|&size| random.normal_matrix(self.a.rows(), 1) * size).collect()
    }

    #[track_caller]
    fn assert_optimal(&self, (status, input): &(Value, Matrix), best: &Matrix, seed: u64) {
        let tolerance = if self.precision == "f64" { 1e-6 } else { 1e-3 };
        let is_near = (input - best).largest() <= tolerance * best.largest().max(1.0);
        assert!(status == "optimal" && is_near, "seed {seed}: {status}, {input:?} for {best:?}");
    }
}

const COST: &str = "minimize quad(z, 1) + quad(v, 0.3);";
const SIZES: [f64; 5] = [0.1, 1.0, 3.0, 10.0, 30.0];

#[test]
fn a_limit_that_never_binds_leaves_the_regulator() {
    in_parallel(&seeds(12), |&seed| {
        let mut plant = Plant::new(seed, 2);
        plant.b = plant.b.select_columns(&[0, 0]);
        let states = plant.states(seed, &SIZES);
        let limited = plant.run(&format!("{COST} horizon 10; require abs(v[1] - v[2]) <= 0.5;"), &states);
        for (reply, (_, best)) in limited.iter().zip(plant.plain().run(COST, &states)) {
            plant.assert_optimal(reply, &best, seed);
        }
    });
}

#[test]
fn an_equality_among_inputs_is_a_plant_with_one_input_less() {
    in_parallel(&seeds(12), |&seed| {
        let plant = Plant::new(seed, 2);
        let states = plant.states(seed, &SIZES);
        let slope = [0.0, -0.5, 2.0][seed as usize % 3];
        let rest = "terminal quad(z, 5); horizon 12; require abs(v[1]) <= 2;";
        let pinned = plant.run(&format!("{COST} {rest} require v[2] == {slope} * v[1];"), &states);

        let both = Matrix::column(&[1.0, slope]);
        let reduced = Plant { b: &plant.b * &both, u: Matrix::identity(1), ..plant.plain() };
        let cost = format!("minimize quad(z, 1) + quad(v, 0.3 * (1 + ({slope})^2));");
        for (reply, (_, best)) in pinned.iter().zip(reduced.run(&format!("{cost} {rest}"), &states)) {
            plant.assert_optimal(reply, &(&both * best), seed);
        }
    });
}

#[test]
fn tracking_under_a_limit_on_one_side_is_alike_in_any_units() {
    in_parallel(&seeds(12), |&seed| {
        let plant = Plant::new(seed, 2);
        let states = plant.states(seed, &[0.3]);
        let controller = format!("{COST} track z[1] == 0.5; horizon 30; require z[2] <= 0.2;");
        let (_, best) = &plant.plain().run(&controller, &states)[0];
        plant.assert_optimal(&plant.run(&controller, &states)[0], best, seed);
    });
}

#[test]
fn an_input_without_a_weight_is_one_with_a_vanishing_weight() {
    in_parallel(&seeds(8), |&seed| {
        // A chain in which the input takes as many steps to reach the cost as there are states.
        let mut plant = Plant::new(seed, 1);
        let n = plant.a.rows();
        plant.a = Matrix::from_fn(n, n, |i, j| [0.8, 0.7].get(j.wrapping_sub(i)).copied().unwrap_or(0.0));
        plant.b = Matrix::identity(n).column_range(n - 1..n);
        let states = plant.states(seed, &[0.03, 0.3, 1.0, 3.0]);
        let rest = "terminal 0; horizon 10; require abs(v) <= 1;";
        let slight = plant.plain().run(&format!("minimize z[1]^2 + 1e-12 * v[1]^2; {rest}"), &states);
        for (reply, (_, best)) in plant.run(&format!("minimize z[1]^2; {rest}"), &states).iter().zip(slight) {
            plant.assert_optimal(reply, &best, seed);
        }
    });
}

#[test]
fn a_plant_that_runs_away_is_pushed_back_in_full_at_every_horizon() {
    let trials =
        [(1.1, 120), (1.3, 35), (1.3, 50), (1.3, 65), (1.3, 80), (1.5, 40), (1.5, 55), (2.0, 30), (3.0, 20)];
    in_parallel(&trials, |&(pole, horizon)| {
        let model = model(
            &format!("time discrete;  state x;  input u;  next(x) = {pole} * x + u;"),
            &format!("observe x;  minimize x^2 + u^2;  horizon {horizon};  require abs(u) <= 1;"),
        );
        // No input holds the state beyond this.
        let edge = 1.0 / (pole - 1.0);
        let shares = [1.01, -1.5, 3.0];
        let done = model.call(&["run"], &lines(&shares.map(|share| json!({"x": share * edge}))));
        assert_eq!(done.other_warnings(), "", "{pole}, {horizon}");
        for (reply, share) in done.json_lines().iter().zip(shares) {
            assert_eq!(reply["status"], "optimal", "{pole}, {horizon}");
            assert_near(&reply["u"], &[-f64::signum(share)], 1e-6);
        }
    });
}

#[test]
fn near_the_edge_of_its_plans_the_solver_does_not_give_up() {
    let random = &mut Random::new(0, 0);
    let near =
        |_| json!({"x": ([2.07, 2.194, -0.134, -0.618].map(|entry| entry * (1.0 + 0.05 * random.normal())))});
    let replies =
        Model::at("tests/cases/faults/hard_feasible_start.ctl").run(&Vec::from_iter((0..200).map(near)));
    let count = |status: &str| replies.iter().filter(|reply| reply["status"] == status).count();
    assert!(count("optimal") > 50 && count("optimal") + count("infeasible") == replies.len());
}

#[test]
fn a_limit_at_zero_is_kept_or_given_up_alike_in_any_units() {
    for unit in [1e-8, 1.0, 1e8] {
        let model = model(
            &format!("time discrete;  state x;  input u;  next(x) = x + {unit} * u;"),
            &format!(
                "observe x;  minimize (x / {unit})^2 + u^2;  horizon 3;  require abs(u) <= 1;  require x >= 0;  precision f32;"
            ),
        );
        let replies = model.run(&[-0.99, -1.01].map(|x| json!({"x": x * unit})));
        assert!(replies[0]["status"] == "optimal" && replies[1]["status"] == "infeasible", "{unit}");
    }
}

#[test]
fn limits_on_the_rate_hold_beside_coupled_limits_whatever_is_observed() {
    // Each is lower ≤ row · v ≤ upper.
    let couplings = [
        ([1.0, 2.0, 0.0], 0.0, 0.0),
        ([1.0, 1.0, -1.0], 0.0, 0.0),
        ([1.0, -1.0, 0.5], -0.3, 0.3),
        ([3.0, 1.0, 0.0], -0.01, 0.01),
        ([1.0, -1.0, 0.0], f64::NEG_INFINITY, 0.0),
    ];
    in_parallel(&seeds(20), |&seed| {
        let plant = Plant::new(seed, 3);
        let (row, lower, upper) = couplings[seed as usize / 4 % couplings.len()];
        let row = Matrix::from_rows(&[row]);
        let controller = format!(
            "{COST} horizon 6; require abs(v) <= 1; require {lower} <= {} * v <= {upper}; require abs(z[1]) <= 50;
             require abs(CHANGE) <= 0.1; require abs([1, 0, 1] * CHANGE) <= 0.15;",
            literal(&row)
        );
        // Each reading lasts long enough to take the input to its limits. The last size is out of range in f32.
        let readings = plant.states(seed, &[10.0, 10.0, 1e4, 1e2, 1e9, 1.0, 1e3, 1e25, 10.0]);
        let states: Vec<Matrix> = readings.iter().flat_map(|z| vec![z.clone(); 7]).collect();
        let replies = plant.run(&controller, &states);

        let rounding = if plant.precision == "f64" { 1e-12 } else { 1e-5 };
        let mut last = Matrix::zeros(3, 1);
        for (_, v) in &replies {
            let change = v - &last;
            let excesses =
                [v.largest() - 1.0, change.largest() - 0.1, (change[(0, 0)] + change[(2, 0)]).abs() - 0.15];
            assert!(excesses.iter().all(|&excess| excess <= 1e-12), "seed {seed}: {last:?} to {v:?}");
            assert!((lower - rounding..upper + rounding).contains(&(&row * v)[(0, 0)]), "seed {seed}: {v:?}");
            last = v.clone();
        }
        // The guard does not keep the limits by holding the input still.
        for (reply, (_, best)) in replies.iter().zip(plant.plain().run(&controller, &states[..14])) {
            plant.assert_optimal(reply, &best, seed);
        }
    });
}

#[test]
fn a_limit_on_the_rate_outranks_one_against_a_reference_and_may_itself_move() {
    let plant = "time discrete;  state x;  input u;  next(x) = 0.9 * x + u;";
    let inputs = |limits: &str, readings: &[[f64; 2]]| {
        let model =
            model(plant, &format!("observe x;  reference most;  minimize x^2 + u^2;  horizon 3;  {limits}"));
        let replies =
            model.run(&Vec::from_iter(readings.iter().map(|[x, most]| json!({"x": x, "most": most}))));
        json!(replies.iter().map(|reply| &reply["u"]).collect::<Vec<_>>())
    };
    let dropping = [[-50.0, 9.0], [-50.0, 9.0], [-50.0, -9.0]];
    assert_near(
        &inputs("require abs(delta(u)) <= 1;  require u <= most;", &dropping),
        &[1.0, 2.0, 1.0],
        1e-9,
    );
    let rejected = [[-50.0, 1.0], [-50.0, 1.0], [f64::NAN, 1.0]];
    assert_near(&inputs("require abs(delta(u)) <= most;", &rejected), &[1.0, 2.0, 2.0], 1e-9);
}
