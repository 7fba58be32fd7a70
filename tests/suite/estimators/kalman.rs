//! Linear plants.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use super::textbook::Textbook;
use super::{assert_alike, drawn, estimator, with_scenario};
use crate::support::{Model, assert_near, in_parallel, literal, number, numbers, seeds};

/// The reference keeps the whole noise in its state. The larger plants are left to the runtime's loops.
#[test]
fn it_is_the_textbooks_under_modes_shared_noise_feedthrough_and_lost_readings() {
    in_parallel(&seeds(8), |&seed| {
        let random = &mut Random::new(seed, 0);
        let (n, noises) = ([1, 2, 4, 18][seed as usize % 4], 4);
        let a = [(); 2].map(|()| drawn(random, n, n) * (0.7 / (n as f64).sqrt()));
        let c = [(); 2].map(|()| drawn(random, 3, n));
        let [b, e, g, d, v] =
            [(n, 1), (n, 1), (n, noises), (3, 1), (3, noises)].map(|(i, j)| drawn(random, i, j));
        let [a1, a2, c1, c2, b_, e_, g_, d_, v_] =
            [&a[0], &a[1], &c[0], &c[1], &b, &e, &g, &d, &v].map(literal);
        let model = estimator(
            &format!(
                "time discrete;  state x[{n}];  input u;  disturbance m;  noise w[{noises}] ~ normal(0, 1);
                mode r in 1..2 ~ markov([0.5, 0.5; 0.5, 0.5]);
                next(x) = {{{a1}, {a2}}}[r] * x + {b_} * u + {e_} * m + {g_} * w;
                output y = {{{c1}, {c2}}}[r] * x + {d_} * u + {v_} * w;"
            ),
            "observe optional(y), r, m, applied(u);  initial x ~ normal(1, 2);",
        );
        let mut filter = Textbook {
            x: Matrix::column(&vec![1.0; n]).above(&Matrix::zeros(noises, 1)),
            p: (Matrix::identity(n) * 2.0).block_diagonal(&Matrix::identity(noises)),
        };
        let (mut lines, mut expected, mut last) = (Vec::new(), Vec::new(), None);
        for _ in 0..12 {
            let (mode, m, u, y) =
                (random.choice(&[0.5, 0.5]), random.normal(), random.normal(), drawn(random, 3, 1));
            if let Some((mode, m)) = last.replace((mode, m)) {
                let f = a[mode].beside(&g).above(&Matrix::zeros(noises, n + noises));
                let pushed = (&b * u + &e * m).above(&Matrix::zeros(noises, 1));
                filter.predict(
                    &f * &filter.x + pushed,
                    &f,
                    &Matrix::zeros(n, n).block_diagonal(&Matrix::identity(noises)),
                );
            }
            let came = Vec::from_iter((0..3).filter(|_| random.uniform() < 0.7));
            if !came.is_empty() {
                let pick = Matrix::identity(3).select_columns(&came).t();
                let h = &pick * c[mode].beside(&v);
                filter.correct(
                    &(&pick * (&y - &d * u) - &h * &filter.x),
                    &h,
                    &Matrix::zeros(came.len(), came.len()),
                );
            }
            let y = Vec::from_iter((0..3).map(|i| came.contains(&i).then_some(y[(i, 0)])));
            lines.push(json!({"y": y, "r": mode + 1, "m": m, "u": u}));
            expected.push(json!({"x": filter.x.row_range(0..n).as_slice()}));
        }
        assert_alike(&model.run(&lines), &expected, &["x"], 1e-7);
    });
}

const SERVO: &str = "time continuous;  state angle, speed;  input u;  disturbance load;
    noise w ~ normal(0, 0.1);  noise v[2] ~ normal(0, [1e-4, 5e-5; 5e-5, 1e-3]);
    der(angle) = speed;  der(speed) = -2 * speed + 5 * past(u, 0.13) - load + w + 0.3;
    output y = [past(angle, 0.1); u - 0.4 * speed + 0.1 * w] + v;";

fn servo_lines() -> Vec<Value> {
    let random = &mut Random::new(1, 0);
    let line =
        |_| json!({"y": [random.normal(), random.normal()], "load": random.normal(), "u": random.normal()});
    (0..30).map(line).collect()
}

/// Three ways to one filter, which share neither the plant's sampling nor the step.
#[test]
fn the_steady_the_varying_and_the_extended_filter_agree_on_a_linear_plant() {
    let run = |reading: &str, method: &str| {
        let statements =
            format!("observe {reading}, load, applied(u);  sample 0.05;  initial speed = 2;  {method}");
        estimator(SERVO, &statements).run(&servo_lines())
    };
    let steady = run("y", "");
    assert_alike(&steady, &run("optional(y)", ""), &["angle", "speed"], 1e-8);
    assert_alike(&steady, &run("y", "method extended_kalman { steps = 8; }"), &["angle", "speed"], 1e-4);
}

#[test]
fn a_steady_gain_has_its_closed_form() {
    let model = estimator(
        "time discrete;  state x;  noise w ~ normal(0, 1);  noise v ~ normal(0, 1);  next(x) = x + w;  output y = x + v;",
        "observe y;",
    );
    let golden = (5.0_f64.sqrt() - 1.0) / 2.0;
    assert_near(&model.results()["L"], &[golden], 1e-9);
    assert_near(&model.run(&[json!({"y": 1})])[0]["x"], &[golden], 1e-9);
}

#[test]
fn a_constant_is_learnt_as_by_least_squares() {
    let model = estimator(
        "time discrete;  state c;  noise v ~ normal(0, 4);  next(c) = c;  output y = c + v;",
        "observe y;  initial c ~ normal(0, 4);",
    );
    let replies = model.run(&[3.0, 6.0, 9.0].map(|y| json!({ "y": y })));
    assert_near(&replies.iter().map(|reply| reply["c"].clone()).collect(), &[1.5, 3.0, 4.5], 1e-12);
}

#[test]
fn an_observed_param_picks_the_matrices() {
    let plant = |k: &str| {
        format!(
            "time continuous;  state x[2];  {k}  noise w ~ normal(0, 1);  noise v ~ normal(0, 0.01);
            der(x) = [x[2]; -k * x[1] - x[2] + w];  output y = x[1] + v;"
        )
    };
    let lines = Vec::from_iter((0..20).map(|step| json!({"y": f64::from(step).sin(), "k": 90})));
    let scheduled = estimator(
        &plant("param k in [1, 100] nominal 2;"),
        "observe y, k;  sample 0.1;  initial x ~ normal(0, 1);",
    );
    let fixed = estimator(&plant("let k = 90;"), "observe y;  sample 0.1;  initial x ~ normal(0, 1);");
    assert_eq!(scheduled.design()["method"], "kalman");
    assert_alike(&scheduled.run(&lines), &fixed.run(&lines), &["x"], 0.01);
}

/// In `f32` the covariance form loses this filter within a few steps.
#[test]
fn a_sharp_sensor_after_a_vague_start_stays_consistent_in_f32() {
    let outcome = with_scenario(
        "time discrete;  state x[3];  noise w[3] ~ normal(0, 1e-10);  noise v[2] ~ normal(0, 1e-8);
        next(x) = [0.99, 0.1, 0; -0.1, 0.99, 0; 0, 0, 0.999] * x + w;  output y = [1, 1, 1; 1, 1, 1.01] * x + v;",
        "observe optional(y);  initial x ~ normal(0, 1);  precision f32;",
        "lose y = 0.3;  steps 20000;",
    )
    .simulate();
    assert_eq!(outcome["failed_steps"], 0);
    assert_near(&outcome["estimation"]["nees"], &[1.0], 0.3);
}

#[test]
fn a_gate_rejects_three_outliers_and_then_believes_them() {
    let plant = "time discrete;  state x;  noise w ~ normal(0, 1e-4);  noise v ~ normal(0, 1e-2);  next(x) = x + w;  output y = x + v;";
    let readings =
        [Some(0.1), Some(9.0), Some(0.0), Some(9.0), None, Some(9.0), Some(9.0), Some(9.0), Some(9.0)];
    let lines = |rejected: &[usize]| {
        Vec::from_iter(
            readings
                .iter()
                .enumerate()
                .map(|(step, y)| json!({"y": y.filter(|_| !rejected.contains(&step))})),
        )
    };
    let gated = estimator(plant, "observe optional(y, 5);").run(&lines(&[]));
    assert_alike(&gated, &estimator(plant, "observe optional(y);").run(&lines(&[1, 3, 5, 6])), &["x"], 0.0);
}

#[test]
fn what_no_reading_sees_gets_a_warning_and_a_wrong_model_shows_in_a_scenario() {
    let plant = |noise: f64| {
        format!(
            "time discrete;  state place, speed;  noise w ~ normal(0, {noise});  noise v ~ normal(0, 1);
            next(place) = place + speed;  next(speed) = 0.5 * speed + w;  output wheel = speed + v;"
        )
    };
    let model = Model::new(&format!(
        "plant P {{ {} }}  plant Rough {{ {} }}
        estimator E for P {{ observe wheel;  initial place = 0, speed ~ normal(0, 1); }}
        scenario S for E {{ plant Rough;  steps 50;  runs 50; }}",
        plant(0.1),
        plant(1.0)
    ));
    assert!(model.call(&["design"], "").err.contains("not detectable"));
    let estimation = &model.simulate()["estimation"];
    assert!(
        number(&estimation["nees"]) > 4.0 && numbers(&estimation["rms_error"]).len() == 2,
        "{estimation}"
    );
}
