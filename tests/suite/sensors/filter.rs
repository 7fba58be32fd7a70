//! The filter on the target, against the textbook's.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use ctl_runtime::{kalman, readings};
use serde_json::{Value, json};

use super::has_claim;
use crate::support::{assert_near, in_parallel, literal, matrix, model, number, seeds};

/// With independent sensors, one reading at a time.
struct Textbook {
    mean: Matrix,
    covariance: Matrix,
}

impl Textbook {
    fn correct(&mut self, row: &Matrix, variance: f64, reading: f64) {
        let spread = &self.covariance * row.t();
        let gain = &spread * ((row * &spread)[(0, 0)] + variance).recip();
        self.mean = &self.mean + &gain * (reading - (row * &self.mean)[(0, 0)]);
        let kept = (-(&gain * row)).shifted(1.0);
        self.covariance = kept.t().quad(&self.covariance) + &gain * gain.t() * variance;
    }

    fn predict(&mut self, a: &Matrix, forced: Matrix, noise: &Matrix) {
        self.mean = a * &self.mean + forced;
        self.covariance = a.t().quad(&self.covariance) + noise;
    }
}

#[test]
fn random_plants_act_on_the_textbooks_estimate() {
    in_parallel(&seeds(6), |&seed| {
        let mut random = Random::new(seed, 0);
        let mut draw = |rows, cols| Matrix::from_fn(rows, cols, |_, _| 0.6 * random.normal());
        let (a, b, c, d) = (draw(3, 3), draw(3, 1), draw(4, 3), draw(4, 1));
        let [la, lb, lc, ld] = [&a, &b, &c, &d].map(literal);
        let (precision, tolerance) = if seed % 2 == 0 { ("f64", 1e-9) } else { ("f32", 1e-3) };
        let model = model(
            &format!(
                "time discrete;  state x[3];  input u;  noise w[3] ~ normal(0, 0.01);  noise v[4] ~ normal(0, 0.04);
                next(x) = {la} * x + {lb} * u + w;  let all = {lc} * x + {ld} * u + v;
                output one = all[1];  output pair = all[2..3];  output sure = all[4];"
            ),
            &format!(
                "observe optional(one), applied(u), optional(pair), sure;  minimize quad(x, 1) + u^2;
                initial x ~ normal(1, 2);  precision {precision};"
            ),
        );
        let k = matrix(&model.results()["K"]);
        let mut filter = Textbook { mean: Matrix::column(&[1.0; 3]), covariance: Matrix::identity(3) * 2.0 };
        let (mut lines, mut wanted) = (Vec::new(), Vec::new());
        for step in 0..40 {
            let acted = random.normal();
            if step > 0 {
                filter.predict(&a, &b * acted, &(Matrix::identity(3) * 0.01));
            }
            let y =
                [0.5, 0.5, 0.5, 0.0].map(|lost| Some(random.normal()).filter(|_| random.uniform() >= lost));
            for (i, reading) in y.iter().enumerate().filter_map(|(i, reading)| Some((i, (*reading)?))) {
                filter.correct(&c.row_range(i..i + 1), 0.04, reading - d[(i, 0)] * acted);
            }
            lines.push(json!({"one": y[0], "pair": [y[1], y[2]], "sure": y[3], "u": acted}));
            wanted.push(-(&k * &filter.mean)[(0, 0)]);
        }
        let inputs: Value = model.run(&lines).iter().map(|reply| reply["u"].clone()).collect();
        assert_near(&inputs, &wanted, tolerance * Matrix::column(&wanted).largest());
    });
}

#[test]
fn a_constant_bias_is_learnt_from_its_initial_law() {
    let model = model(
        "time discrete;  state x, bias;  input u;  noise w ~ normal(0, 0.01);  noise v ~ normal(0, 0.04);
        next(x) = 0.8 * x + u + w;  next(bias) = bias;  output y = x + bias + v;",
        "observe y;  minimize x^2 + u^2;  initial x ~ normal(0, 0.1), bias ~ normal(0, 4);",
    );
    let design = model.design();
    assert!(has_claim(&design, "tends to zero"));
    let k = matrix(&design["results"]["K"]);
    let mut filter = Textbook { mean: Matrix::zeros(2, 1), covariance: Matrix::diagonal(&[0.1, 4.0]) };
    let (mut random, mut x, mut lines, mut wanted) = (Random::new(1, 0), 0.0, Vec::new(), Vec::new());
    for _ in 0..3000 {
        let y = x + 1.5 + 0.2 * random.normal();
        filter.correct(&Matrix::from_rows(&[[1.0, 1.0]]), 0.04, y);
        let u = -(&k * &filter.mean)[(0, 0)];
        filter.predict(
            &Matrix::diagonal(&[0.8, 1.0]),
            Matrix::column(&[u, 0.0]),
            &Matrix::diagonal(&[0.01, 0.0]),
        );
        x = 0.8 * x + u + 0.1 * random.normal();
        lines.push(json!({"y": y}));
        wanted.push(u);
    }
    assert!((filter.mean[(1, 0)] - 1.5).abs() < 0.03);
    assert_near(&model.run(&lines).iter().map(|reply| reply["u"].clone()).collect(), &wanted, 1e-9);
}

#[test]
fn a_gate_takes_an_outlier_for_missing_and_gives_way_to_a_level_that_lasts() {
    let inputs = |gate: &str, readings: &[Option<f64>]| {
        let model = model(
            "time discrete;  state x;  input u;  noise w[2] ~ normal(0, 0.01);  next(x) = 0.5 * x + u + w[1];  output y = x + w[2];",
            &format!("observe optional(y{gate}), applied(u);  minimize x^2 + u^2;"),
        );
        let lines = Vec::from_iter(readings.iter().map(|y| json!({"y": y, "u": 0})));
        Vec::from_iter(model.run(&lines).iter().map(|reply| number(&reply["u"])))
    };
    let [near, far, none] = [Some(0.1), Some(50.0), None];
    assert_eq!(
        inputs(", 5", &[near, far, near, far, far, near]),
        inputs("", &[near, none, near, none, none, near])
    );
    // The plant is stable, so its covariance alone would never let the gate open.
    assert_eq!(
        inputs(", 5, 2", &[far, none, far, far, far, far]),
        inputs("", &[none, none, none, far, far, far])
    );
    assert_eq!(inputs(", 5", &[far; 5]), inputs("", &[none, none, none, far, far]));
    assert_eq!(inputs("", &[near, Some(1e40), near]), inputs("", &[near, none, near]));
}

/// A precise sensor on a triple integrator with hardly any noise, a vague start, and long outages.
#[test]
fn in_f32_the_covariance_stays_positive_definite_and_right_for_a_million_steps() {
    let a = Matrix::from_rows(&[[1.0, 0.01, 0.0], [0.0, 1.0, 0.01], [0.0, 0.0, 1.0]]);
    let (row, sensor, jerk) = (Matrix::from_rows(&[[1.0, 0.0, 0.0]]), 1e-4, 1e-3);
    let noise = Matrix::diagonal(&[0.0, 0.0, jerk * jerk]);
    let next = a.beside(&Matrix::from_rows(&[[0.0, 0.0], [0.0, 0.0], [0.0, jerk]]));
    let slopes = row.beside(&Matrix::from_rows(&[[sensor, 0.0]])).above(&next).t();
    let slopes = Vec::from_iter(slopes.as_slice().iter().map(|&slope| slope as f32));

    let mut filter = Textbook { mean: Matrix::zeros(3, 1), covariance: Matrix::identity(3) * 100.0 };
    let mut factor = [10.0, 0.0, 0.0, 0.0, 10.0, 0.0, 0.0, 0.0, 10.0_f32];
    let mut random = Random::new(1, 0);
    for step in 0..1_000_000 {
        let has_come = step % 50_000 < 48_000 && random.uniform() < 0.5;
        let (mut signals, mut result) = (slopes.clone(), [0.0; 10]);
        readings::mask(&mut signals, &[f32::from(has_come)], 5);
        kalman::update(&mut result, &mut signals, &factor, &[0.0], 3);
        factor.copy_from_slice(&result[1..]);
        assert!([0, 4, 8].iter().all(|&i| factor[i] > 0.0 && factor[i].is_finite()), "{step}: {factor:?}");

        // The covariance forgets its past, so the reference need only follow the last stretch.
        if step >= 940_000 {
            if has_come {
                filter.correct(&row, sensor * sensor, 0.0);
            }
            filter.predict(&a, Matrix::zeros(3, 1), &noise);
        }
        if step >= 960_000 && step % 100 == 0 {
            let root = Matrix::from_columns(3, 3, factor.map(f64::from).to_vec());
            let whitener = filter.covariance.whitener().unwrap();
            let error = whitener.quad(&(&root * root.t())).shifted(-1.0).largest();
            assert!(error < 1e-2, "{step}: {error}");
        }
    }
}
