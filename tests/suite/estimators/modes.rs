//! Hidden modes.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use serde_json::json;

use super::textbook::Textbook;
use super::{assert_alike, drawn, estimator};
use crate::support::{Model, assert_near, in_parallel, literal, number, numbers, seeds};

#[test]
fn the_bank_is_the_textbooks_on_random_plants() {
    in_parallel(&seeds(6), |&seed| {
        let random = &mut Random::new(seed, 0);
        let n = [1, 2, 6][seed as usize % 3];
        let a = [(); 3].map(|()| drawn(random, n, n) * (0.7 / (n as f64).sqrt()));
        let [b, c] = [(n, 1), (2, n)].map(|(i, j)| [(); 3].map(|()| drawn(random, i, j)));
        let (noises, transitions) = ([0.5, 1.0, 2.0], [[0.8, 0.2, 0.0], [0.1, 0.6, 0.3], [0.0, 0.1, 0.9]]);
        let [a_, b_, c_] = [&a, &b, &c].map(|each| each.each_ref().map(literal).join(", "));
        let model = estimator(
            &format!(
                "time discrete;  state x[{n}];  input u;  mode r in 1..3 ~ markov({transitions:?});
                noise w[{n}] ~ normal(0, 0.1);  noise v[2] ~ normal(0, {{0.5, 1, 2}}[r]);
                next(x) = {{{a_}}}[r] * x + {{{b_}}}[r] * u + w;  output y = {{{c_}}}[r] * x + v;"
            ),
            "observe optional(y), applied(u);  initial x ~ normal(0, 1);",
        );
        let mut filters = vec![Textbook { x: Matrix::zeros(n, 1), p: Matrix::identity(n) }; 3];
        let mut chances = [1.0 / 3.0; 3];
        let (mut lines, mut expected) = (Vec::new(), Vec::new());
        for step in 0..12 {
            let (u, y) = (random.normal(), drawn(random, 2, 1));
            if step > 0 {
                for (i, filter) in filters.iter_mut().enumerate() {
                    filter.predict(&a[i] * &filter.x + &b[i] * u, &a[i], &(Matrix::identity(n) * 0.1));
                }
                let flows = [0, 1, 2].map(|j| [0, 1, 2].map(|i| chances[i] * transitions[i][j]));
                chances = flows.map(|flows| flows.iter().sum());
                filters =
                    Vec::from_iter((0..3).map(|j| mixture(&filters, flows[j].map(|flow| flow / chances[j]))));
            }
            let has_come = step % 4 != 2;
            for (j, filter) in filters.iter_mut().enumerate().filter(|_| has_come) {
                chances[j] *=
                    filter.correct(&(&y - &c[j] * &filter.x), &c[j], &(Matrix::identity(2) * noises[j]));
            }
            chances = chances.map(|chance| chance / chances.iter().sum::<f64>());
            lines.push(json!({"y": has_come.then_some(y.as_slice()), "u": u}));
            expected.push(json!({"x": mixture(&filters, chances).x.as_slice(), "r": chances}));
        }
        assert_alike(&model.run(&lines), &expected, &["x", "r"], 1e-9);
    });
}

fn mixture(parts: &[Textbook], shares: [f64; 3]) -> Textbook {
    let x = Matrix::blend(shares.into_iter().zip(parts.iter().map(|part| &part.x)));
    let spreads = Vec::from_iter(parts.iter().map(|part| &part.p + (&part.x - &x) * (&part.x - &x).t()));
    Textbook { p: Matrix::blend(shares.into_iter().zip(&spreads)), x }
}

const SWITCHING: &str = "time discrete;  state x;  mode r in 1..2 ~ markov([0.9, 0.1; 0.3, 0.7]);
    mode alarm in 1..2 ~ given(r, DETECTION);  noise w ~ normal(0, 0.1);  noise v ~ normal(0, 0.1);
    next(x) = {0.9, -0.5}[r] * sin(x) + w;  output y = x + v;";

#[test]
fn a_sure_detector_or_a_late_mode_gives_the_filter_of_the_observed_mode() {
    let modes = [1, 1, 2, 2, 1, 2, 1, 1];
    let lines = |late: usize| {
        let line = |step: usize| json!({"y": (step as f64).cos(), "alarm": modes[step], "r": modes[step.saturating_sub(late)]});
        Vec::from_iter((0..modes.len()).map(line))
    };
    let run = |told: &str, late: usize| {
        let statements = format!("observe y, {told};  initial x ~ normal(0, 1);");
        estimator(&SWITCHING.replace("DETECTION", "eye(2)"), &statements).run(&lines(late))
    };
    let informed = run("r, alarm", 0);
    assert_alike(&informed, &run("alarm", 0), &["x"], 1e-12);
    // The reading does not depend on the present mode, so that is as likely as its row says.
    let late = run("past(r, 1)", 1);
    assert_alike(&informed, &late, &["x"], 1e-12);
    assert_near(&late[3]["r"], &[0.3, 0.7], 1e-12);
}

#[test]
fn a_detector_moves_the_probabilities_by_bayes_rule() {
    let model = estimator(
        &SWITCHING.replace("DETECTION", "[0.8, 0.2; 0.4, 0.6]"),
        "observe y, alarm;  initial x ~ normal(0, 1), r ~ [0.9, 0.1];",
    );
    assert_near(&model.run(&[json!({"y": 0, "alarm": 2})])[0]["r"], &[0.75, 0.25], 1e-12);
}

#[test]
fn a_mode_that_was_ruled_out_comes_back_in_f32() {
    let model = estimator(
        "time discrete;  state x;  mode r in 1..2 ~ markov(eye(2));  noise w ~ normal(0, 1e-4);  noise v ~ normal(0, 1e-4);
        next(x) = {0, 1}[r] + w;  output y = x + v;",
        "observe y;  initial x ~ normal(0, 1), r = 1;  precision f32;",
    );
    let replies = model.run(&[0, 0, 0, 1, 1].map(|y| json!({ "y": y })));
    assert!(numbers(&replies[2]["r"])[1] < 1e-9 && numbers(&replies[4]["r"])[1] > 0.99, "{replies:?}");
}

#[test]
fn the_example_finds_its_fault() {
    assert!(number(&Model::example("pump").simulate()["estimation"]["hit_rate"]) > 0.95);
}
