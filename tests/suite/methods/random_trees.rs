//! Seeded random jump plants under `jump_mpc`: against Clarabel on the whole tree as it is stated, and against an adversary.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Backend, Expr, Failure, Problem};
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use super::model;
use crate::support::{Model, in_parallel, literal, numbers, seeds};

struct Plant {
    a: Vec<Matrix>,
    b: Vec<Matrix>,
    offsets: Vec<Matrix>,
    transitions: Matrix,
    /// Of the inputs, in each mode.
    ranges: Vec<f64>,
    /// The model's state is the true one, z, times these, and its cost is multiplied by `weight`.
    units: Vec<f64>,
    weight: f64,
}

impl Plant {
    fn new(random: &mut Random, states: usize) -> Self {
        let (modes, inputs) = (2 + random.below(2), 1 + random.below(2));
        let a = (random.normal_matrix(states, states) * (0.3 / (states as f64).sqrt())).shifted(0.6);
        let b = random.normal_matrix(states, inputs);
        // Any jump may be impossible, but for that to the next mode.
        let weights = Matrix::from_fn(modes, modes, |i, j| {
            f64::from(j == (i + 1) % modes || random.below(4) > 0) * (0.1 + random.uniform())
        });
        let totals = Vec::from_iter((0..modes).map(|i| weights.row(i).iter().sum::<f64>().recip()));
        Self {
            a: (0..modes).map(|_| &a + random.normal_matrix(states, states) * 0.08).collect(),
            b: (0..modes).map(|_| &b * (0.3 + 0.7 * random.uniform())).collect(),
            offsets: (0..modes).map(|_| random.normal_matrix(states, 1) * 0.02).collect(),
            transitions: weights.scaled(&totals, &vec![1.0; modes]),
            ranges: (0..modes).map(|_| [1.0, 0.7][random.below(2)]).collect(),
            units: (0..states).map(|_| 10f64.powf(6.0 * random.uniform() - 3.0)).collect(),
            weight: 10f64.powf(8.0 * random.uniform() - 4.0),
        }
    }

    /// `extra` is added to the next z.
    fn model(&self, declarations: &str, extra: &str, controller: &str) -> Model {
        let list =
            |each: &[Matrix]| format!("{{{}}}[r]", Vec::from_iter(each.iter().map(literal)).join(", "));
        let [a, b, offset] = [&self.a, &self.b, &self.offsets].map(|each| list(each));
        let [units, transitions] = [&Matrix::diagonal(&self.units), &self.transitions].map(literal);
        let (states, inputs) = self.b[0].shape();
        let plant = format!(
            "time discrete; state x[{states}]; input u[{inputs}]; mode r in 1..{} ~ markov({transitions}); {declarations}
             let z = inv({units}) * x; next(x) = {units} * ({a} * z + {b} * u + {offset} + {extra});",
            self.a.len()
        );
        let ranges = Vec::from_iter(self.ranges.iter().map(f64::to_string)).join(", ");
        model(&plant, &format!("observe x, r; require abs(u) <= {{{ranges}}}[r]; {controller}"))
    }

    fn shown(&self, z: &Matrix, mode: usize) -> Value {
        json!({"x": z.scaled(&self.units, &[1.0]).as_slice(), "r": mode + 1})
    }

    fn successors(&self, mode: usize) -> impl Iterator<Item = (usize, f64)> + use<> {
        self.transitions.row(mode).into_iter().enumerate().filter(|&(_, chance)| chance > 0.0)
    }
}

fn within(problem: &mut Problem, value: Expr, bound: f64) {
    let bound = Matrix::column(&vec![bound; value.rows()]);
    problem.require_nonnegative((&value + &bound).above(&(-&value + bound)));
}

/// The best first input. A disturbance acts on every state, and is also what the second state should be.
fn optimum(
    plant: &Plant,
    z: &Matrix,
    mode: usize,
    last: &Matrix,
    preview: &[f64],
) -> Result<Matrix, Failure> {
    let (states, inputs) = plant.b[0].shape();
    let mut problem = Problem::default();
    let mut nodes = vec![(Expr::from(z), Expr::from(last), mode, 1.0_f64)];
    let mut first = None;
    for &d in preview {
        let mut children = Vec::new();
        for (z, last, mode, chance) in nodes {
            let (u, next, violation) =
                (problem.matrix(inputs, 1), problem.matrix(states, 1), problem.scalar());
            let forced = &plant.offsets[mode] + Matrix::column(&vec![0.1 * d; states]);
            problem.require_zero(&plant.a[mode] * &z + &plant.b[mode] * &u + forced - &next);
            let costs =
                [z.clone(), z.block(1..2, 0..1) - Matrix::scalar(d), &u * 0.5, &u - &last, &violation * 5.0];
            problem.minimize_squares(Expr::column_of(&costs) * chance.sqrt());
            within(&mut problem, u.clone(), plant.ranges[mode]);
            within(&mut problem, &u - &last, 0.6);
            within(&mut problem, next.block(0..1, 0..1), 1.0);
            within(&mut problem, next.block(1..2, 0..1) - violation, 0.3);
            children
                .extend(plant.successors(mode).map(|(j, own)| (next.clone(), u.clone(), j, chance * own)));
            first.get_or_insert(u);
        }
        nodes = children;
    }
    nodes.into_iter().for_each(|(z, .., chance)| problem.minimize_squares(z * (9.0 * chance).sqrt()));
    problem.solve_with(Backend::Clarabel)?;
    Ok(problem.solve_precisely()?.value(&first.unwrap()))
}

#[test]
fn on_a_whole_tree_the_input_and_the_status_are_the_second_solvers() {
    let seeds = seeds(24);
    let counts = in_parallel(&seeds, |&seed| {
        let random = &mut Random::new(seed, 1);
        let states = 2 + random.below(3);
        let plant = Plant::new(random, states);
        let (horizon, weight) = (2 + random.below(3), plant.weight);
        let controller = format!(
            "observe preview(d); horizon {horizon}; terminal {weight} * quad(z, 9);
             minimize {weight} * (quad(z, 1) + (z[2] - d)^2 + quad(u, 0.25) + quad(delta(u), 1));
             require abs(delta(u)) <= 0.6; require abs(z[1]) <= 1; prefer abs(z[2]) <= 0.3 weight 25 * {weight};"
        );
        let model = plant.model("disturbance d;", &format!("0.1 * d * ones({states}, 1)"), &controller);
        let mut mode = 0;
        let mut situation = |step: usize| {
            mode = if random.below(2) == 0 { mode } else { random.below(plant.a.len()) };
            (
                random.normal_matrix(states, 1) * [0.2, 0.5, 1.0, 3.0][step % 4],
                mode,
                random.normal_matrix(horizon, 1),
            )
        };
        let situations: Vec<_> = (0..12).map(&mut situation).collect();
        let shown = |(z, mode, preview): &(Matrix, usize, Matrix)| {
            let mut shown = plant.shown(z, *mode);
            shown["d"] = json!(preview.as_slice());
            shown
        };
        let mut last = Matrix::zeros(plant.b[0].cols(), 1);
        let mut counts = [0, 0];
        for ((z, mode, preview), reply) in
            situations.iter().zip(model.run(&Vec::from_iter(situations.iter().map(shown))))
        {
            let u = Matrix::column(&numbers(&reply["u"]));
            assert!(u.largest() <= plant.ranges[*mode], "seed {seed}: {reply}");
            match optimum(&plant, z, *mode, &last, preview.as_slice()) {
                Ok(best) => {
                    assert!(
                        reply["status"] == "optimal" && (&u - &best).largest() < 1e-6,
                        "seed {seed}: {reply}, {best:?}"
                    );
                    counts[0] += 1;
                }
                Err(Failure::Infeasible) => {
                    assert_eq!(reply["status"], "infeasible", "seed {seed}");
                    counts[1] += 1;
                }
                Err(_) => {}
            }
            last = u;
        }
        counts
    });
    let [optimal, infeasible] = [0, 1].map(|kind| counts.iter().map(|own| own[kind]).sum::<usize>());
    assert!(optimal > 6 * seeds.len() && 2 * infeasible > seeds.len(), "{optimal} {infeasible}");
}

/// From starts that have a plan, the adversary tries every jump, vertex and extreme noise, and follows those that come
/// nearest to a limit. Returns how near it came, if the limits were proved.
fn nearest_approach(seed: u64) -> Option<f64> {
    const FOLLOWED: usize = 40;
    let random = &mut Random::new(seed, 2);
    let mut plant = Plant::new(random, 2);
    // The limited state integrates the other, so a limit must be seen coming.
    for (a, b) in plant.a.iter_mut().zip(&mut plant.b) {
        a.set_block(0, 0, &Matrix::from_rows(&[[0.98, 0.3]]));
        a[(1, 1)] += 0.3;
        *b = b.map(|entry| 0.1 + 0.1 * entry.abs()).scaled(&[0.1, 1.0], &vec![1.0; b.cols()]);
    }
    plant.offsets.iter_mut().for_each(|offset| *offset = &*offset * 0.2);
    // The cost draws the state beyond its limit, and the horizon is too short to see that.
    let controller = format!(
        "horizon 2; minimize {} * (100 * (z[1] - 3)^2 + quad(u, 0.01)); require abs(z[1]) <= 1; precision {};",
        plant.weight,
        ["f64", "f32"][seed as usize % 2]
    );
    let declarations = "param p in [-0.02, 0.02]; noise w ~ uniform(-0.01, 0.01);";
    let model = plant.model(declarations, "[0; 1] * (p * z[2] + w)", &controller);
    model.design()["certificate"].to_string().contains("each mode has a set").then_some(())?;

    let mut states: Vec<(Matrix, usize)> =
        (0..FOLLOWED).map(|i| (random.normal_matrix(2, 1) * 0.4, i % plant.a.len())).collect();
    let mut nearest = 0.0_f64;
    for step in 0..16 {
        let replies = model.run(&Vec::from_iter(states.iter().map(|(z, mode)| plant.shown(z, *mode))));
        let mut next = Vec::new();
        for ((z, mode), reply) in states.iter().zip(replies) {
            if !matches!(reply["status"].as_str(), Some("optimal" | "fallback")) {
                assert_eq!(step, 0, "seed {seed}: {reply} at {z:?}");
                continue;
            }
            let nominal = &plant.a[*mode] * z
                + &plant.b[*mode] * Matrix::column(&numbers(&reply["u"]))
                + &plant.offsets[*mode];
            for sign in [-1.0, 1.0] {
                let z = &nominal + Matrix::column(&[0.0, sign * (0.02 * z[(1, 0)].abs() + 0.01)]);
                assert!(z[(0, 0)].abs() <= 1.0, "seed {seed}: {z:?} at step {step}");
                nearest = nearest.max(z[(0, 0)].abs());
                next.extend(plant.successors(*mode).map(|(mode, _)| (z.clone(), mode)));
            }
        }
        let heading = |z: &Matrix| (z[(0, 0)] + (1 + step % 4) as f64 * 0.3 * z[(1, 0)]).abs();
        next.sort_by(|a, b| heading(&b.0).total_cmp(&heading(&a.0)));
        next.truncate(FOLLOWED);
        states = next;
    }
    Some(nearest)
}

#[test]
fn the_worst_modes_params_and_noise_break_no_proved_limit() {
    let seeds = seeds(8);
    let approaches: Vec<f64> =
        in_parallel(&seeds, |&seed| nearest_approach(seed)).into_iter().flatten().collect();
    assert!(2 * approaches.iter().filter(|&&nearest| nearest > 0.98).count() > seeds.len(), "{approaches:?}");
}
