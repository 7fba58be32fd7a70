//! Nonlinear plants.

use std::f64::consts::PI;

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use super::textbook::Textbook;
use super::{assert_alike, estimator};
use crate::support::{assert_near, flat, in_parallel, number, numbers, seeds};

type Function = fn(f64, f64) -> f64;

/// Each function of the language, in a form that has a value everywhere.
const FORMS: [(&str, Function); 27] = [
    ("A + 2 * B", |a, b| a + 2.0 * b),
    ("A * B", |a, b| a * b),
    ("A / (2 + sin(B))", |a, b| a / (2.0 + b.sin())),
    ("A^3 - B", |a, b| a.powi(3) - b),
    ("(1.5 + cos(A))^-2 * B", |a, b| (1.5 + a.cos()).powi(-2) * b),
    ("(1 + A^2)^0.3 + B", |a, b| (1.0 + a * a).powf(0.3) + b),
    ("(2 + sin(A))^tanh(B)", |a, b| (2.0 + a.sin()).powf(b.tanh())),
    ("abs(A) - B", |a, b| a.abs() - b),
    ("sqrt(1 + A^2) * B", |a, b| a.hypot(1.0) * b),
    ("exp(sin(A)) + B", |a, b| a.sin().exp() + b),
    ("log(1 + A^2) + B", |a, b| (a * a).ln_1p() + b),
    ("tan(sin(A)) * B", |a, b| a.sin().tan() * b),
    ("asin(0.9 * sin(A)) + B", |a, b| (0.9 * a.sin()).asin() + b),
    ("acos(0.9 * sin(A)) + B", |a, b| (0.9 * a.sin()).acos() + b),
    ("atan(A) * B", |a, b| a.atan() * b),
    ("sin(atan2(A, B + 0.1))", |a, b| a.atan2(b + 0.1).sin()),
    ("sinh(sin(A)) * cosh(cos(B))", |a, b| a.sin().sinh() * b.cos().cosh()),
    ("min(A, B + 0.1)", |a, b| a.min(b + 0.1)),
    ("max(A, 0.3 * B)", |a, b| a.max(0.3 * b)),
    ("clamp(A, -0.5, inf) + B", |a, b| a.max(-0.5) + b),
    ("floor(A + 0.123) + B", |a, b| (a + 0.123).floor() + b),
    ("sin(mod(A + 0.1, 2 + cos(B)))", |a, b| (a + 0.1).rem_euclid(2.0 + b.cos()).sin()),
    ("sign(A + 0.1) * B", |a, b| (a + 0.1).signum() * b),
    ("step(A + 0.1) * B + A", |a, b| f64::from(a >= -0.1) * b + a),
    ("if(A >= 0.1, log(A), B)", |a, b| if a >= 0.1 { a.ln() } else { b }),
    ("if(A <= B + 0.1, A * B, sqrt(A - B))", |a, b| if a <= b + 0.1 { a * b } else { (a - b).sqrt() }),
    ("norm([A; B; 1])", |a, b| a.hypot(b).hypot(1.0)),
];

enum Expression {
    State(usize),
    Form(usize, Box<[Expression; 2]>),
}

impl Expression {
    fn new(random: &mut Random, form: usize, depth: usize) -> Self {
        let mut operand = |state: usize| match random.choice(&[1.0 / FORMS.len() as f64; FORMS.len()]) {
            form if depth > 1 => Self::new(random, form, depth - 1),
            _ => Self::State(state),
        };
        Self::Form(form, Box::new([operand(form % 2), operand(1 - form % 2)]))
    }

    fn text(&self) -> String {
        match self {
            Self::State(i) => format!("x[{}]", i + 1),
            Self::Form(form, parts) => {
                format!("({})", FORMS[*form].0.replace('A', &parts[0].text()).replace('B', &parts[1].text()))
            }
        }
    }

    fn at(&self, x: &Matrix) -> f64 {
        match self {
            Self::State(i) => x[(*i, 0)],
            Self::Form(form, parts) => FORMS[*form].1(parts[0].at(x), parts[1].at(x)),
        }
    }
}

/// By central differences.
fn slopes(function: &dyn Fn(&Matrix) -> Matrix, x: &Matrix) -> Matrix {
    let column = |j: usize| {
        let nudge = Matrix::identity(2).column_range(j..j + 1) * 1e-6;
        (function(&(x + &nudge)) - function(&(x - &nudge))) * 5e5
    };
    column(0).beside(&column(1))
}

#[test]
fn the_emitted_derivatives_are_the_finite_differences_of_random_expressions() {
    in_parallel(&seeds(2 * FORMS.len() as u64), |&seed| {
        let random = &mut Random::new(seed, 0);
        let (form, depth) = (seed as usize % FORMS.len(), 1 + seed as usize / FORMS.len() % 3);
        let [f, h] = [(); 2].map(|()| Expression::new(random, form, depth));
        let start = [random.normal(), random.normal()];
        let model = estimator(
            &format!(
                "time discrete;  state x[2];  noise w[2] ~ normal(0, 0.01);  noise v ~ normal(0, 0.1);
                next(x) = [tanh({}); 0.5 * x[1]] + w;  output y = {} + v;",
                f.text(),
                h.text()
            ),
            &format!("observe y;  initial x ~ normal({start:?}, 0.1);  method extended_kalman;"),
        );
        let next = |x: &Matrix| Matrix::column(&[f.at(x).tanh(), 0.5 * x[(0, 0)]]);
        let read = |x: &Matrix| Matrix::scalar(h.at(x));
        let mut filter = Textbook { x: Matrix::column(&start), p: Matrix::identity(2) * 0.1 };
        let (mut lines, mut expected) = (Vec::new(), Vec::new());
        for _ in 0..4 {
            let innovation = 0.3 * random.normal();
            lines.push(json!({"y": h.at(&filter.x) + innovation}));
            filter.correct(&Matrix::scalar(innovation), &slopes(&read, &filter.x), &Matrix::scalar(0.1));
            expected.push(json!({"x": filter.x.as_slice()}));
            filter.predict(next(&filter.x), &slopes(&next, &filter.x), &(Matrix::identity(2) * 0.01));
        }
        assert_alike(&model.run(&lines), &expected, &["x"], 1e-6);
    });
}

/// der(x) = −x² takes x to x / (1 + hx), with a slope that is the square of that factor.
#[test]
fn a_continuous_plant_moves_as_its_closed_form_does() {
    let model = estimator(
        "time continuous;  state x;  noise w ~ normal(0, 1e-6);  noise v ~ normal(0, 0.005);  der(x) = -x^2 + w;  output y = x + v;",
        "observe y;  sample 0.5;  initial x ~ normal(6, 0.25);",
    );
    assert!((4.0..=24.0).contains(&number(&model.results()["steps"])));
    let mut filter = Textbook { x: Matrix::scalar(6.0), p: Matrix::scalar(0.25) };
    let readings = [6.2, 1.4, 0.9, 0.5];
    for (y, reply) in readings.iter().zip(model.run(&readings.map(|y| json!({ "y": y })))) {
        filter.correct(&Matrix::scalar(y - filter.x[(0, 0)]), &Matrix::scalar(1.0), &Matrix::scalar(0.01));
        assert_near(&reply["x"], filter.x.as_slice(), 3e-5);
        let (x, growth) = (filter.x[(0, 0)], 1.0 + 0.5 * filter.x[(0, 0)]);
        let noise = 1e-6 * (growth.powi(5) - 1.0) / (5.0 * x * growth.powi(4));
        filter.predict(Matrix::scalar(x / growth), &Matrix::scalar(growth.powi(-2)), &Matrix::scalar(noise));
    }
}

#[test]
fn noise_on_a_fast_state_has_its_exact_variance() {
    let plant = "time continuous;  state x[2];  noise w[2] ~ normal(0, 1);  noise v ~ normal(0, 1e-3);
        der(x) = [-200, 0; 50, -1] * x + w;  output y = x[1] + x[2] + v;";
    let lines = Vec::from_iter((0..10).map(|step| json!({"y": f64::from(step).sin()})));
    let run = |method: &str| estimator(plant, &format!("observe y;  sample 0.1;  {method}")).run(&lines);
    assert_alike(&run(""), &run("method extended_kalman;"), &["x"], 2e-3);
}

#[test]
fn past_states_inputs_and_noises_are_those_of_the_linear_filter() {
    let plant = "time discrete;  state x[2];  input u;  disturbance d;  noise w ~ normal(0.1, 0.1);  noise v ~ normal(0, 0.1);
        next(x) = [0.5 * x[1] + 0.2 * past(x[2], 2) + past(d, 1); x[1] + past(u, 2) + w + 0.5 * past(w, 1)];
        output y = past(x[1] + x[2], 3) + past(u, 1) + v;";
    let lines = Vec::from_iter((0..12).map(f64::from).map(|t| json!({"y": t.sin(), "u": t.cos(), "d": t})));
    let run = |method: &str| {
        estimator(plant, &format!("observe y, d, applied(u);  initial x ~ normal(1, 1);  {method}"))
            .run(&lines)
    };
    assert_alike(&run(""), &run("method extended_kalman;"), &["x"], 1e-10);
}

#[test]
fn states_in_other_units_get_the_same_estimates_in_f32() {
    let run = |[a, b]: [f64; 2], precision: &str| {
        let model = estimator(
            &format!(
                "time continuous;  state x[2];  noise w ~ normal(0, 0.1);  noise v ~ normal(0, 1e-3);
                der(x) = [{a} * x[2] / {b}; {b} * (w - 9.81 * sin(x[1] / {a}))];  output y = {b} * (sin(x[1] / {a}) + v);"
            ),
            &format!("observe y;  sample 0.2;  initial x ~ normal([0.5 * {a}; 0], diag(0.04 * {a}^2, 0.04 * {b}^2));  precision {precision};"),
        );
        let lines =
            Vec::from_iter((0..15).map(|step| json!({"y": b * 0.5 * (0.62 * f64::from(step)).cos()})));
        let plain = |reply: &Value| json!({"x": [numbers(&reply["x"])[0] / a, numbers(&reply["x"])[1] / b]});
        (model.results()["steps"].clone(), Vec::from_iter(model.run(&lines).iter().map(plain)))
    };
    let (steps, usual) = run([1.0, 1.0], "f64");
    for units in [[1e5, 1e-5], [1e-6, 1e4]] {
        let (own_steps, own) = run(units, "f32");
        assert_eq!(own_steps, steps);
        assert_alike(&usual, &own, &["x"], 1e-4);
    }
}

#[test]
fn a_bearing_is_compared_the_short_way_round() {
    let model = estimator(
        "time discrete;  state p[2];  noise w[2] ~ normal(0, 1e-4);  noise v ~ normal(0, 1);
        next(p) = p + w;  output degrees = 180 / pi * atan2(p[2], p[1]) + v;",
        "observe degrees;  initial p ~ normal([-1; 0.01], 0.01);",
    );
    let estimate = numbers(&model.run(&[json!({"degrees": -179})])[0]["p"]);
    assert!((estimate[1] + PI / 180.0).abs() < 1e-3 && (estimate[0] + 1.0).abs() < 1e-3, "{estimate:?}");
}

#[test]
fn a_value_that_is_not_finite_restarts_the_filter_and_the_status_says_so() {
    let model = estimator(
        "time discrete;  state x;  noise w ~ normal(0, 0.01);  noise v ~ normal(0, 0.01);  next(x) = 1 + 0.5 * log(x) + w;  output y = x + v;",
        "observe y;  initial x ~ normal(1, 0.01);",
    );
    let replies =
        model.run(&[json!(1.1), Value::Null, json!(-50), json!(1.1), json!(1.1)].map(|y| json!({ "y": y })));
    let statuses = Vec::from_iter(replies.iter().map(|reply| reply["status"].as_str().unwrap()));
    assert_eq!(statuses, ["optimal", "invalid_observation", "optimal", "infeasible", "optimal"]);
    assert_eq!([1, 3, 4].map(|step| &replies[step]["x"]), [0, 2, 0].map(|step| &replies[step]["x"]));
}

#[test]
fn a_filter_that_loses_its_state_gets_a_warning_and_no_claim() {
    let model = estimator(
        "time discrete;  state x;  noise w ~ normal(0, 1e-4);  noise v ~ normal(0, 1e-4);  next(x) = x + w;  output y = x^2 + v;",
        "observe y;  initial x ~ normal(0.1, 1);",
    );
    assert!(model.call(&["design"], "").err.contains("not consistent"));
    assert!(flat(&model.design()["certificate"]).iter().all(|claim| claim["basis"] == "assumed"));
}

/// The simulator's integrator would chatter for ever once the plant sticks.
#[test]
fn dry_friction_does_not_hang_the_design() {
    let model = estimator(
        "time continuous;  state s;  noise w ~ normal(0, 0.01);  noise v ~ normal(0, 1e-4);  der(s) = w - sign(s);  output y = s + v;",
        "observe y;  sample 0.02;  initial s ~ normal(0, 1);",
    );
    assert_eq!(model.design()["method"], "extended_kalman");
}
