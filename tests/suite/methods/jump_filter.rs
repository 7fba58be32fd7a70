//! Output feedback with an observed mode, and under params.

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use super::{model, simulated};
use crate::support::{assert_near, literal, matrix, number, numbers, seeds};

const LINK: &str = "mode r in {got, lost} ~ markov([0.8, 0.2; 0.5, 0.5]);";

/// With a noise of this variance at the input, and a hundredth of that on the reading.
fn cart(variance: f64, more: &str) -> String {
    format!(
        "time discrete(0.1);  state p, v;  input u;  disturbance d;  noise w ~ normal(0, {variance});
         noise e ~ normal(0, {variance} / 100);  next(p) = p + 0.1 * v;  next(v) = v + 0.1 * (u + d + w);  {more}"
    )
}

fn readings(seed: u64, steps: usize) -> Vec<Value> {
    let mut random = Random::new(seed, 0);
    (0..steps).map(|_| json!({"y": random.normal(), "r": 1 + random.choice(&[0.7, 0.3])})).collect()
}

fn inputs(replies: &[Value]) -> Vec<f64> {
    assert!(replies.iter().all(|reply| reply["status"] == "optimal"));
    replies.iter().map(|reply| number(&reply["u"])).collect()
}

/// The noise is shared between the state and the reading, so the input also counters what the reading gives away.
#[test]
fn the_step_is_the_optimal_law_on_a_filter_written_by_hand() {
    for seed in seeds(4) {
        let mut random = Random::new(seed, 1);
        let mut draw = |rows, cols, size: f64| [0, 1].map(|_| random.normal_matrix(rows, cols) * size);
        let (a, b, mut c) = (draw(3, 3, 0.4), draw(3, 1, 1.0), draw(1, 3, 1.0));
        let (g, h) = (draw(3, 4, 0.3), draw(1, 4, 0.3));
        c[1] = &c[1] * (seed % 2) as f64;
        let each = |parts: &[Matrix; 2]| format!("{{{}, {}}}[r]", literal(&parts[0]), literal(&parts[1]));
        let plant = format!(
            "time discrete;  state x[3];  input u;  noise w[4] ~ normal(0, 1);  {LINK}
             next(x) = {} * x + {} * u + {} * w;  output y = {} * x + {} * w;",
            each(&a),
            each(&b),
            each(&g),
            each(&c),
            each(&h)
        );
        let model =
            model(&plant, "observe y, r;  minimize quad(x, 1) + u^2;  initial x ~ normal([1; 0; -1], 2);");
        let (results, seen) = (model.results(), readings(seed, 40));
        let to_go = [0, 1].map(|mode| matrix(&results["P"][mode]));

        let (mut x, mut covariance) = (Matrix::column(&[1.0, 0.0, -1.0]), Matrix::identity(3) * 2.0);
        for (seen, got) in seen.iter().zip(inputs(&model.run(&seen))) {
            let r = number(&seen["r"]) as usize - 1;
            let (a, b, c, g, h) = (&a[r], &b[r], &c[r], &g[r], &h[r]);
            let variance = (c * &covariance * c.t() + h * h.t())[(0, 0)];
            let gain = (a * &covariance * c.t() + g * h.t()) * variance.recip();
            let coasting = a * &x + &gain * (number(&seen["y"]) - (c * &x)[(0, 0)]);
            let later = Matrix::blend([[0.8, 0.2], [0.5, 0.5]][r].into_iter().zip(&to_go));
            let u = -(b.t() * &later * &coasting)[(0, 0)] / (1.0 + b.quad(&later)[(0, 0)]);
            assert_near(&json!(got), &[u], 1e-8);
            x = coasting + b * u;
            covariance = a * &covariance * a.t() + g * g.t() - &gain * gain.t() * variance;
        }
    }
}

#[test]
fn with_modes_that_are_alike_both_filters_are_lqgs() {
    let plant = |mode: &str| {
        format!(
            "time continuous;  state x[2];  input u;  disturbance d;  noise w ~ normal(0, 0.1);  noise e ~ normal(0, 0.01);
             der(x) = [0, 1; -1, 0.2] * x + [0; 1] * (past(u, 0.25) + d + w + 0.3);  output y = past(x[1], 0.1) + e + 2;  {mode}"
        )
    };
    let cost = "minimize quad(x, 1) + u^2 + delta(u)^2;  sample 0.1;";
    let mut seen = readings(0, 20);
    seen.iter_mut().for_each(|seen| seen["d"] = json!(0.5));
    let without_mode: Vec<Value> = seen.iter().map(|seen| json!({"y": seen["y"], "d": seen["d"]})).collect();
    let wanted = inputs(&model(&plant(""), &format!("observe y, d;  {cost}")).run(&without_mode));
    for filter in ["varying", "table"] {
        let controller = format!("observe y, d, r;  {cost}  method jump_lqr {{ filter = {filter}; }}");
        let got = inputs(&model(&plant("mode r in 1..2 ~ markov([-1, 1; 2, -2]);"), &controller).run(&seen));
        assert_near(&json!(got), &wanted, 1e-7);
    }
}

#[test]
fn under_independent_losses_the_table_has_its_closed_form_up_to_the_critical_rate() {
    let scalar = |loss: f64| {
        let plant = format!(
            "time discrete;  state x;  input u;  noise w ~ normal(0, 1);  noise e ~ normal(0, 1);  next(x) = 1.5 * x + u + w;
             mode r in {{got, lost}} ~ independent([1 - {loss}, {loss}]);  output y = {{1, 0}}[r] * x + e;"
        );
        model(&plant, "observe y, r;  minimize x^2 + u^2;")
    };
    for loss in [0.1, 0.44] {
        // Z = a²Z + 1 − (1 − loss) a²Z² / (Z + 1)
        let slack: f64 = 1.0 - 2.25 * loss;
        let z = (2.25 + (2.25 * 2.25 + 4.0 * slack).sqrt()) / (2.0 * slack);
        let results = scalar(loss).results();
        assert_near(&results["L"], &[z / (z + 1.0), 0.0], 1e-9);
        assert_near(&results["error_covariance"], &[z / (z + 1.0), z], 1e-7 * z);
    }
    scalar(0.45).call(&["design", "--json"], "").fails(1, "0.444444");
}

#[test]
fn the_time_varying_filter_costs_less_than_the_table() {
    let [varying, table] = ["varying", "table"].map(|filter| {
        let plant =
            cart(1.0, "mode r in 1..2 ~ markov([0.7, 0.3; 0.15, 0.85]);  output y = {1, 0}[r] * p + e / 10;");
        let controller =
            format!("observe y, r;  minimize p^2 + 1e-4 * u^2;  method jump_lqr {{ filter = {filter}; }}");
        number(&simulated(&plant, &controller, "steps 300;  runs 30;").simulate()["cost"]["mean"])
    });
    assert!(varying < 0.95 * table, "{varying} and {table}");
}

#[test]
fn in_f32_a_long_run_with_a_sharp_sensor_stays_with_f64() {
    let plant = cart(1.0, &format!("{LINK}  output y = {{1, 0}}[r] * (p + 0.3 * v) + e / 1e4;"));
    let mut seen = readings(1, 10_000);
    seen[5000..5300].iter_mut().for_each(|seen| seen["r"] = json!(2));
    let [single, double] = ["f32", "f64"].map(|precision| {
        let controller = format!(
            "observe y, r;  minimize p^2 + u^2;  initial p ~ normal(0, 100);  precision {precision};"
        );
        inputs(&model(&plant, &controller).run(&seen))
    });
    assert_near(&json!(single), &double, 1e-3);
}

#[test]
fn the_value_of_a_lost_reading_has_no_effect() {
    let model = model(
        &cart(1.0, &format!("{LINK}  output y = {{1, 0}}[r] * p + e;")),
        "observe y, r;  minimize p^2 + u^2;",
    );
    let seen = readings(2, 30);
    let mut garbled = seen.clone();
    garbled.iter_mut().filter(|seen| seen["r"] == 2).for_each(|seen| seen["y"] = json!(1e12));
    assert_eq!(model.run(&seen), model.run(&garbled));
}

#[test]
fn track_leaves_no_error_however_the_readings_are_lost() {
    let speed = "noise f ~ normal(0, 1e-16);";
    let sensors = [
        format!("{LINK}  output y = {{1, 0}}[r] * p + e;"),
        "mode r in {lost, got} ~ independent([0.3, 0.7]);  output y = {0, 1}[r] * (p + e);".to_owned(),
        format!(
            "{speed}  mode r in 1..2 ~ markov([0, 1; 1, 0]);  output y = [{{1, 0}}[r] * p + e; {{0, 1}}[r] * v + f];"
        ),
        format!(
            "{speed}  mode r in 1..2 ~ markov([0.99, 0.01; 0, 1]);  output y = [p + e; {{1, 0}}[r] * v + f];"
        ),
        "delay r in 0..1 ~ markov([0.6, 0.4; 0.7, 0.3]);  output y = past(p, r) + e;".to_owned(),
    ];
    for (sensor, filter) in sensors.iter().flat_map(|sensor| [(sensor, "varying"), (sensor, "table")]) {
        let controller = format!(
            "observe y, r;  track p == 1;  minimize 10 * (p - 1)^2 + v^2 + 0.1 * u^2;  method jump_lqr {{ filter = {filter}; }}"
        );
        let model = simulated(&cart(1e-16, sensor), &controller, "set d = 0.5;  steps 400;  runs 4;");
        assert_near(&model.simulate()["final_mean"], &[1.0, 0.0], 1e-6);
        assert!(model.design()["certificate"].to_string().contains("leave no tracked error"), "{sensor}");
    }
}

/// A filter that took `initial` for the exact truth would never look at the readings.
#[test]
fn an_unstable_state_without_noise_is_still_corrected() {
    let plant = format!(
        "time discrete;  state x;  input u;  noise e ~ normal(0, 1e-12);  {LINK}  next(x) = 1.1 * x + u;  output y = {{1, 0}}[r] * x + e;"
    );
    let model = simulated(
        &plant,
        "observe y, r;  minimize x^2 + u^2;  initial x = 0;",
        "start x = 1;  steps 300;  runs 4;",
    );
    assert_near(&model.simulate()["final_mean"], &[0.0], 1e-4);
}

#[test]
fn the_units_of_the_states_and_the_readings_do_not_matter() {
    let run = |length: f64, reading: f64| {
        let plant = format!(
            "time discrete;  state p, v;  input u;  noise w ~ normal(0, 0.01);  noise e ~ normal(0, 0.001);  {LINK}
             next(p) = p + {length} * 0.1 * v;  next(v) = 0.95 * v + {{0.1, 0.07}}[r] * u + w;
             output y = {reading} * ({{1, 0}}[r] * p / {length} + e);"
        );
        let controller = format!(
            "observe y, r;  track p == {length};  minimize (p / {length} - 1)^2 + u^2;  precision f32;"
        );
        let mut seen = readings(3, 30);
        seen.iter_mut().for_each(|seen| seen["y"] = json!(number(&seen["y"]) * reading));
        inputs(&model(&plant, &controller).run(&seen))
    };
    for (length, reading) in [(1e5, 1e-5), (1e-5, 1e5)] {
        assert_near(&json!(run(length, reading)), &run(1.0, 1.0), 1e-3);
    }
}

#[test]
fn under_params_the_cost_from_each_start_is_within_the_bound_at_every_corner() {
    for (mode, observed) in [("", "y"), (LINK, "y, r")] {
        let link = if mode.is_empty() { "1" } else { "{1, 0}[r]" };
        let plant = format!(
            "time discrete;  state x;  input u;  param a in [1, 1.2];  param g in [0.9, 1.1];  {mode}
             noise w ~ normal(0, 1e-12);  noise e ~ normal(0, 1e-12);  next(x) = a * x + u + w;  output y = {link} * g * x + e;"
        );
        let controller = format!("observe {observed};  minimize x^2 + u^2;");
        let corner = |(a, g): (f64, f64)| {
            simulated(
                &plant,
                &controller,
                &format!("start x = 1;  set a = {a}, g = {g};  steps 60;  runs 200;"),
            )
        };
        let corners = [(1.0, 0.9), (1.0, 1.1), (1.2, 0.9), (1.2, 1.1)].map(corner);
        let bound = number(&corners[0].results()["cost_bound"]);
        let costs: Value = corners.iter().map(|model| model.simulate()["cost"]["mean"].take()).collect();
        let worst = numbers(&costs).into_iter().fold(0.0, f64::max);
        assert!(worst < bound && bound < 4.0 * worst, "{costs} and {bound}");
    }
}

/// The regulator is robust and the nominal filter is stable, but together they are not.
#[test]
fn under_params_a_filter_that_trusts_its_model_too_much_is_refused() {
    let design = |noise: f64| {
        let plant = format!(
            "time discrete;  state x;  input u;  param a in [0.8, 1.1];  noise w ~ normal(0, {noise});  noise e ~ normal(0, 1);
             next(x) = a * x + u + w;  output y = x + e;"
        );
        model(&plant, "observe y;  minimize x^2 + u^2;  method lqg;").call(&["design", "--json"], "")
    };
    design(1e-6).fails(1, "no Lyapunov function");
    design(1.0).ok();
}
