//! Both tube methods on seeded random plants, against Clarabel on the QP that their results state.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Backend, Expr, Failure, Problem};
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use super::model;
use crate::support::{Model, assert_near, literal, matrix, number, numbers};

/// The terminal law's steps that stand for all later ones.
const TAIL: usize = 40;

struct Plant {
    a: Matrix,
    b: Matrix,
    horizon: usize,
}

impl Plant {
    fn new(random: &mut Random, seed: usize) -> Self {
        let (states, inputs) = (2 + seed % 3, 1 + seed % 2 + seed % 5 / 4);
        let a = random.normal_matrix(states, states);
        Self {
            a: &a * (0.8 / a.spectral_radius()),
            b: random.normal_matrix(states, inputs),
            horizon: 1 + seed % 7,
        }
    }

    fn model(&self, horizon: usize, statements: &str) -> Model {
        let ((n, m), [a, b]) = (self.b.shape(), [&self.a, &self.b].map(literal));
        model(
            &format!(
                "time discrete; state x[{n}]; input u[{m}]; noise w[{n}] ~ uniform(-0.01, 0.01); next(x) = {a} * x + {b} * u + w;"
            ),
            &format!(
                "observe x; minimize quad(x, 1) + quad(u, 0.3); horizon {horizon}; require prob(abs(x[1]) <= 1) >= 0.8; {statements}"
            ),
        )
    }

    /// The states and inputs of a plan and of its tail under `k`, whose cost-to-go is `p`.
    fn plan(&self, problem: &mut Problem, mut z: Expr, k: &Matrix, p: &Matrix) -> Vec<[Expr; 2]> {
        let step = |step: usize| {
            let u = if step < self.horizon { problem.matrix(k.rows(), 1) } else { -(k * &z) };
            if step < self.horizon {
                problem.minimize_squares(z.above(&(&u * 0.3f64.sqrt())));
            } else if step == self.horizon {
                problem.minimize_squares(p.cholesky().unwrap().t() * &z);
            }
            let next = &self.a * &z + &self.b * &u;
            [std::mem::replace(&mut z, next), u]
        };
        (0..self.horizon + TAIL).map(step).collect()
    }
}

fn within(problem: &mut Problem, vector: &Expr, entry: usize, bound: f64) {
    let value = Matrix::identity(vector.rows()).row_range(entry..entry + 1) * vector;
    problem.require_nonnegative(value.above(&-&value) + Matrix::column(&[bound; 2]));
}

fn run(model: &Model, states: &[Matrix]) -> Vec<Value> {
    model.run(&states.iter().map(|x| json!({"x": x.as_slice()})).collect::<Vec<_>>())
}

#[test]
fn the_stochastic_tubes_step_is_clarabels() {
    let (mut limited, mut infeasible) = (0, 0);
    for seed in 0..8 {
        let random = &mut Random::new(seed as u64, 0);
        let (plant, limits) = (Plant::new(random, seed), "require abs(x[2]) <= 2; require abs(u) <= 0.5;");
        // The tightenings do not depend on the horizon, so a long one shows the tail's too.
        let results = plant.model(plant.horizon + TAIL, limits).results();
        let [k, p, tightening] = ["K", "P", "tightening"].map(|name| matrix(&results[name]));
        let states: Vec<_> = (0..12).map(|i| random.normal_matrix(k.cols(), 1) * (0.2 * i as f64)).collect();
        for (x, reply) in states.iter().zip(run(&plant.model(plant.horizon, limits), &states)) {
            let mut problem = Problem::default();
            let plan = plant.plan(&mut problem, x.into(), &k, &p);
            for (step, [z, u]) in plan.iter().enumerate() {
                let taken = |row: usize| if step == 0 { 0.0 } else { tightening[(row, step - 1)] };
                (0..k.rows()).for_each(|j| within(&mut problem, u, j, 0.5 - taken(4 + j)));
                if step > 0 {
                    within(&mut problem, z, 0, 1.0 - taken(0));
                    within(&mut problem, z, 1, 2.0 - taken(2));
                }
            }
            let (status, input) = match problem.solve_with(Backend::Clarabel) {
                Ok(solution) => ("optimal", solution.value(&plan[0][1])),
                Err(Failure::Infeasible) => ("infeasible", (-&k * x).map(|u| u.clamp(-0.5, 0.5))),
                Err(_) => continue,
            };
            assert_eq!(reply["status"], status, "seed {seed}");
            assert_near(&reply["u"], input.as_slice(), 1e-4);
            infeasible += usize::from(status == "infeasible");
            limited += usize::from(status == "optimal" && (input + &k * x).largest() > 0.01);
        }
    }
    assert!(limited > 15 && infeasible > 5, "{limited} {infeasible}");
}

#[test]
fn the_saturated_tubes_step_is_clarabels() {
    let mut blended = 0;
    for seed in 0..10 {
        let random = &mut Random::new(seed as u64, 1);
        let (plant, rho) = (Plant::new(random, seed + 2), [0.0, 0.3][seed / 2 % 2]);
        let options = format!(
            "require -0.5 <= u <= 0.7; method saturated_tube_mpc {{ rho = {rho}; rho_decay = 0.8; }}"
        );
        let model = plant.model(plant.horizon, &options);
        let results = model.results();
        let [k, terminal, s] = ["K", "K_terminal", "S"].map(|name| matrix(&results[name]));
        let (rate, backoff) = (number(&results["lambda_effective"]), numbers(&results["backoff"])[0]);
        let (mut x, mut predicted) = (random.normal_matrix(k.cols(), 1), None);
        x[(0, 0)] = 0.0;
        let (mut states, mut inputs) = (Vec::new(), Vec::new());
        while states.len() < 8 {
            let (mut problem, time) = (Problem::default(), states.len() as i32);
            let (share, way) = (problem.scalar(), predicted.as_ref().unwrap_or(&x) - &x);
            problem.require_nonnegative(share.above(&(-&share + Matrix::scalar(1.0))));
            problem.minimize_squares(&share * (rho * 0.8f64.powi(time)).sqrt());
            let plan = plant.plan(&mut problem, way * &share + &x, &terminal, &s);
            for (step, [z, v]) in plan.iter().enumerate() {
                let grown = if step < plant.horizon { 1.0 - rate.powi(time + step as i32) } else { 1.0 };
                within(&mut problem, z, 0, 1.0 - backoff * grown.sqrt());
                (0..k.rows())
                    .for_each(|j| within(&mut problem, &(v - Matrix::column(&vec![0.1; k.rows()])), j, 0.5));
            }
            let Ok(solution) = problem.solve_with(Backend::Clarabel) else {
                assert_eq!(time, 0, "seed {seed}: only the first step may lack a plan");
                x = x * 0.7;
                continue;
            };
            blended += usize::from(time > 0 && (0.01..0.99).contains(&solution.scalar(&share)));
            let u = solution.value(&plan[0][1]) - &k * (&x - solution.value(&plan[0][0]));
            let u = u.map(|u| u.clamp(-0.5, 0.7));
            // Kicks far beyond the noise's law keep the limits busy.
            let next = &plant.a * &x + &plant.b * &u + random.normal_matrix(k.cols(), 1) * 0.6;
            predicted = Some(solution.value(&plan[1][0]));
            states.push(std::mem::replace(&mut x, next));
            inputs.push(u);
        }
        for (reply, u) in run(&model, &states).iter().zip(inputs) {
            assert_eq!(reply["status"], "optimal", "seed {seed}");
            assert_near(&reply["u"], u.as_slice(), 2e-4);
        }
    }
    assert!(blended > 10, "{blended}");
}
