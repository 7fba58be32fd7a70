//! `hinf` by Riccati equations: from outputs, and on large plants.

use ctl_numerics::cone::{Expr, Problem};
use ctl_numerics::random::Random;
use ctl_numerics::{Complex, Matrix};
use serde_json::{Value, json};

use super::{model, simulated};
use crate::support::{Model, in_parallel, literal, matrix, number, read, seeds};

/// x⁺ or ẋ = Ax + Bu + Ew, z = Cx + Du + Fw, y = Gx + Hw.
struct Plant {
    is_discrete: bool,
    parts: [Matrix; 8],
}

impl Plant {
    fn random(seed: u64, states: usize) -> Self {
        let mut random = Random::new(seed, 0);
        let (inputs, readings) = (1 + random.below(2) + states / 5, 1 + random.below(2) + states / 5);
        let (causes, outputs) = (readings + 1, inputs + 1);
        let shapes = [
            (states, states, (states as f64).sqrt().recip()),
            (states, inputs, 1.0),
            (states, causes, 1.0),
            (outputs, states, 1.0),
            (outputs, inputs, 1.0),
            (outputs, causes, 0.3),
            (readings, states, 1.0),
            (readings, causes, 1.0),
        ];
        let parts =
            shapes.map(|(rows, cols, size)| Matrix::from_fn(rows, cols, |_, _| size * random.normal()));
        Self { is_discrete: seed.is_multiple_of(2), parts }
    }

    /// With the states, the inputs and the readings in units that are about this much apart.
    fn model(&self, unit: f64, statements: &str) -> Model {
        let [a, b, e, c, d, f, g, h] = &self.parts;
        let units = |size: usize, power: i32| {
            Matrix::diagonal(&Vec::from_iter((0..size as i32).map(|i| unit.powi(power * (i % 3 - 1)))))
        };
        let (to, from, inputs, readings) =
            (units(a.rows(), 1), units(a.rows(), -1), units(b.cols(), 1), units(g.rows(), 1));
        let sizes = format!("state x[{}];  input u[{}];  disturbance w[{}];", a.rows(), b.cols(), e.cols());
        let [a, b, e, c, d, f, g, h] = [
            &from * a * &to,
            &from * b * &inputs,
            from * e,
            c * &to,
            d * inputs,
            f.clone(),
            &readings * g * to,
            readings * h,
        ]
        .map(|part| literal(&part));
        let time = if self.is_discrete { "discrete;  next" } else { "continuous;  der" };
        let plant = format!(
            "time {time}(x) = {a} * x + {b} * u + {e} * w;  {sizes}  output z = {c} * x + {d} * u + {f} * w;  output y = {g} * x + {h} * w;"
        );
        model(&plant, statements)
    }

    /// By the inequalities of Gahinet and Apkarian (1994).
    fn infimum(&self) -> f64 {
        let [a, b, e, c, d, f, g, h] = &self.parts;
        let mut problem = Problem::default();
        let (x, y, level) = (problem.symmetric(a.rows()), problem.symmetric(a.rows()), problem.scalar());
        let sides = [
            (&x, [a.clone(), e.clone(), c.clone(), f.clone()], g.beside(h)),
            (&y, [a.t(), c.t(), e.t(), f.t()], b.t().beside(&d.t())),
        ];
        for (p, [a, e, c, f], seen) in sides {
            let unseen = seen.null_space();
            let (state, cause) = (unseen.row_range(0..a.rows()), unseen.row_range(a.rows()..unseen.rows()));
            let (next, output) = (a.beside(&e) * &unseen, c.beside(&f) * &unseen);
            let growth = match self.is_discrete {
                true => next.t() * p * &next - state.t() * p * &state,
                false => next.t() * p * &state + state.t() * p * &next,
            };
            let supply = cause.t() * level.times_identity(cause.rows()) * &cause - growth;
            problem.require_semidefinite(Expr::symmetric_blocks(&[
                vec![supply],
                vec![Expr::from(&output), level.times_identity(c.rows())],
            ]));
        }
        problem.require_semidefinite(Expr::symmetric_blocks(&[vec![x], vec![Expr::identity(a.rows()), y]]));
        problem.minimize(level.clone());
        problem.solve().unwrap().scalar(&level)
    }
}

#[test]
fn from_outputs_the_gain_is_within_a_percent_of_the_inequalities_infimum_in_any_units() {
    in_parallel(&seeds(16), |&seed| {
        let plant = Plant::random(seed, 2 + seed as usize % 3);
        let infimum = plant.infimum();
        for unit in [1.0, 1e4] {
            let gain = number(&plant.model(unit, "observe y;  minimize gain(w, z);").results()["gain"]);
            assert!((0.9995..1.0105).contains(&(gain / infimum)), "{seed}, {unit}: {gain} and {infimum}");
            let bounded = |share: f64| {
                plant.model(unit, &format!("observe y;  require gain(w, z) <= {};", share * infimum))
            };
            assert!(number(&bounded(1.3).results()["gain"]) < 1.3 * infimum);
            [0.98, 0.3]
                .into_iter()
                .for_each(|share| bounded(share).call(&["design"], "").fails(1, "ctl::infeasible"));
        }
    });
}

#[test]
fn on_a_larger_plant_state_feedback_is_within_a_percent_of_that_infimum() {
    in_parallel(&seeds(4), |&seed| {
        let mut plant = Plant::random(seed, 10);
        plant.parts[7] = Matrix::zeros(10, plant.parts[2].cols());
        plant.parts[6] = Matrix::identity(10);
        let infimum = plant.infimum();
        let gain = number(&plant.model(1e3, "observe x;  minimize gain(w, z);").results()["gain"]);
        assert!((0.9995..1.0105).contains(&(gain / infimum)), "{seed}: {gain} and {infimum}");
        let bound = format!("observe x;  require gain(w, z) <= {};", 0.98 * infimum);
        plant.model(1.0, &bound).call(&["design"], "").fails(1, "ctl::infeasible");
    });
}

/// Of a controller with one input and one output, at s or z.
fn value(law: &Value, point: Complex) -> Complex {
    let [a, b, c, d] = ["A", "B", "C", "D"].map(|key| matrix(&law[key]));
    let characteristic =
        |a: Matrix| a.eigenvalues().unwrap().iter().map(|pole| point - pole).product::<Complex>();
    characteristic(&a - b * c) / characteristic(a) - 1.0 + d[(0, 0)]
}

const MIXED: &str = "time continuous;  input u;  disturbance goal;
    output e = goal - tf(200, [10, 1]) * tf(1, [0.0025, 0.1, 1]) * u;
    output z = [tf([1 / 1.5, 10], [1, 1e-3]) * e; u];";

#[test]
fn mixed_sensitivity_meets_its_weights_at_every_frequency() {
    // Skogestad and Postlethwaite's disturbance process, whose first design has a peak of 1.37.
    let results = model(MIXED, "observe e;  minimize gain(goal, z);").results();
    let weighted = |step: i32| {
        let s = Complex::new(0.0, 10_f64.powf(f64::from(step) / 200.0));
        let law = value(&results["controller"], s);
        let sensitivity = (1.0 + law * 200.0 / (10.0 * s + 1.0) / (0.05 * s + 1.0).powi(2)).inv();
        ((s / 1.5 + 10.0) / (s + 1e-3) * sensitivity).norm().hypot((law * sensitivity).norm())
    };
    let (peak, gain) = ((-1200..1200).map(weighted).fold(0.0, f64::max), number(&results["gain"]));
    assert!((peak / gain - 1.0).abs() < 1e-3 && (1.36..1.385).contains(&gain), "{peak} and {gain}");
    model(MIXED, "observe e;  require gain(goal, z) <= 1.3;")
        .call(&["design"], "")
        .fails(1, "ctl::infeasible");
}

#[test]
fn a_reduced_controller_keeps_the_bound_as_it_runs() {
    // Four quick lags, which a slow loop need not know of.
    let plant = "time continuous;  input u;  disturbance d[2];
        let v = tf(1, [1, 1]) * tf(1, [0.02, 1]) * tf(1, [0.03, 1]) * tf(1, [0.01, 1], 0.12) * tf(1, [0.04, 1]) * u;
        let w = tf(1, [1, 0.1]) * d[1];
        output y = v + w + 0.3 * d[2];  output z = [v + w; u];";
    let controller = "observe y;  minimize gain(d, z);  sample 0.05;  precision f32;";
    let full = model(plant, &format!("{controller}  method hinf {{ reduce = false; }}")).results();
    let pushed = controller
        .replace("minimize", "require")
        .replace("z);", &format!("z) <= {};", 1.02 * number(&full["gain"])));
    let scored =
        simulated(plant, &format!("{pushed}  minimize gain(d, z);"), "set d = [1; 0];  duration 150;");
    let reduced = scored.results();
    assert!(full["order"] == 9 && number(&reduced["order"]) <= 3.0, "{reduced}");
    scored.call(&["simulate", "--csv", "log.csv"], "").ok();
    let log = read(scored.beside("log.csv"));
    let last = |name: &str| {
        let column = log.lines().next().unwrap().split(',').position(|own| own == name).unwrap();
        log.lines().last().unwrap().split(',').nth(column).unwrap().parse::<f64>().unwrap()
    };
    let steady = last("z[1]").hypot(last("z[2]"));
    assert!(steady <= number(&reduced["gain"]) && steady > 0.9 * number(&reduced["gain"]), "{steady}");
}

#[test]
fn a_singular_problem_reaches_its_infimum_or_says_what_to_add() {
    // A clean reading of the only state does what state feedback can: 1 / √(1 + 3²).
    let plant =
        "time continuous;  state x;  input u;  disturbance d;  der(x) = u + d - 3 * x;  output y = x;";
    let clean = model(plant, "observe y;  minimize gain(d, [x; u]);").call(&["design", "--json"], "");
    assert_eq!(clean.err, "");
    let gain = number(&clean.json()["controllers"]["C"]["results"]["gain"]);
    assert!((1.0..1.01).contains(&(gain * 10_f64.sqrt())), "{gain}");
    let endless = model(plant, "observe y;  minimize gain(d, x);  method hinf;").call(&["design"], "");
    assert!(
        endless.status == Some(0) && endless.err.contains("put every input into the gain's output"),
        "{endless:?}"
    );
    // An integrator that the disturbance does not reach.
    let [integrator, lag] = ["[10, 0]", "[10, 1e-4]"].map(|denominator| {
        let servo = MIXED.replace("[10, 1]", denominator);
        number(&model(&servo, "observe e;  minimize gain(goal, z);  sample 0.002;").results()["gain"])
    });
    assert!((integrator / lag - 1.0).abs() < 0.01, "{integrator} and {lag}");
    model(plant, "observe y;  require gain(d, [x; u]) <= 0.3;")
        .call(&["design"], "")
        .fails(1, "ctl::infeasible");
}

#[test]
fn a_measured_disturbance_lowers_the_gain_and_the_operating_point_is_kept() {
    let plant = "time discrete;  state x;  input u;  disturbance d, v;  next(x) = x + 0.5 * (u + d - x^2);  output y = x + v;";
    let with = |observed: &str| {
        model(
            plant,
            &format!("observe {observed};  linearize x = 1, u = 1;  minimize gain([d; v], [x; 0.1 * u]);"),
        )
    };
    let [blind, told] = ["y", "y, d"].map(|observed| number(&with(observed).results()["gain"]));
    assert!(told < 0.1 && blind > 0.4, "{told} and {blind}");
    assert_eq!(with("y").run(&[json!({ "y": 1 })])[0]["u"], 1.0);
}
