//! `hinf` on plants with an observed mode.

use serde_json::Value;

use super::{model, simulated};
use crate::support::{Model, number, numbers};

fn assert_within(gain: &Value, least: f64, share: f64) {
    let ratio = number(gain) / least;
    assert!((1.0 - share..1.0 + share).contains(&ratio), "{gain} against {least}");
}

/// The least level for which this holds.
fn bisect(holds: impl Fn(f64) -> bool) -> f64 {
    let halved = |(low, high): (f64, f64), _| {
        let middle = (low * high).sqrt();
        if holds(middle) { (low, middle) } else { (middle, high) }
    };
    (0..30).fold((0.1, 1000.0), halved).1
}

#[test]
fn the_gain_is_the_one_that_value_iteration_finds_in_any_units() {
    let (a, b, transitions) = ([0.9, 1.2], [1.0, 0.0], [[0.8, 0.2], [0.7, 0.3]]);
    // With these gains, or else the best ones.
    let stays_bounded = |level: f64, k: Option<&[f64]>| {
        let back = |p: [f64; 2], _| {
            let next = [0, 1].map(|i| {
                let ahead = transitions[i][0] * p[0] + transitions[i][1] * p[1];
                let worst =
                    if ahead < level * level { ahead / (1.0 - ahead / (level * level)) } else { f64::NAN };
                let k = k.map_or(a[i] * b[i] * worst / (1.0 + b[i] * b[i] * worst), |k| k[i]);
                1.0 + k * k + worst * (a[i] - b[i] * k).powi(2)
            });
            Some(next).filter(|next| next.iter().all(|p| p.is_finite()))
        };
        (0..3000).try_fold([0.0; 2], back).is_some()
    };
    let least = bisect(|level| stays_bounded(level, None));
    for unit in [1.0, 1e-5] {
        let plant = format!(
            "time discrete;  state x;  input u;  disturbance d;  mode r in 1..2 ~ markov({transitions:?});  next(x) = {a:?}[r] * x + {unit:e} * ({b:?}[r] * u + d);"
        );
        let gain = format!("gain(d, [x / {unit:e}; u])");
        let results = model(&plant, &format!("observe x, r;  minimize {gain};")).results();
        let k = Vec::from_iter(numbers(&results["K"]).iter().map(|k| k * unit));
        assert_within(&results["gain"], least, 0.011);
        assert_within(&results["gain"], bisect(|level| stays_bounded(level, Some(&k))), 1e-3);
        let required =
            |share: f64| model(&plant, &format!("observe x, r;  require {gain} <= {};", share * least));
        assert!(number(&required(1.02).results()["gain"]) < 1.02 * least);
        required(0.98).call(&["design"], "").fails(1, "ctl::infeasible");
    }
}

#[test]
fn modes_that_are_alike_have_the_gain_of_one() {
    for (param, input, sample) in [
        ("let k = 0.5;", "u", ""),
        ("param k in [0.2, 0.8];", "u", ""),
        ("let k = 0.5;", "past(u, 0.25)", "sample 0.1;"),
    ] {
        let gain = |mode: &str, seen: &str| {
            let plant = format!(
                "time continuous;  state p, v;  input u;  disturbance d;  {param}  {mode}  der(p) = v;  der(v) = -k * v - p + {input} + d;"
            );
            model(&plant, &format!("observe p, v{seen};  minimize gain(d, [p; u]);  {sample}")).results()["gain"].take()
        };
        assert_within(&gain("mode r in 1..2 ~ markov([-1, 1; 3, -3]);", ", r"), number(&gain("", "")), 0.011);
    }
}

#[test]
fn the_game_and_the_inequalities_agree() {
    for (time, chain, motion) in
        [("continuous", "[-1, 1; 3, -3]", "der(x) ="), ("discrete", "[0.9, 0.1; 0.3, 0.7]", "next(x) = x +")]
    {
        // A param that hardly varies calls for the inequalities.
        let gain = |param: &str| {
            let plant = format!(
                "time {time};  state x[2];  input u;  disturbance d;  {param}  mode r in 1..2 ~ markov({chain});
                 {motion} [0, 0.2; 0.1, -0.1 * k] * x + [0; 0.2] * ({{1, 0.2}}[r] * u + d);"
            );
            model(&plant, "observe x, r;  minimize gain(d, [x; u]);").results()["gain"].take()
        };
        assert_within(&gain("param k in [1, 1.000001];"), number(&gain("let k = 1;")), 0.011);
    }
}

#[test]
fn no_simulated_disturbance_is_amplified_more() {
    let plant =
        "time continuous;  state x;  input u;  disturbance d;  mode r in 1..2 ~ markov([-30, 30; 40, -40]);
        der(x) = {-1, 2}[r] * x + {1, 0}[r] * past(u, 0.1) + d;";
    let model =
        simulated(plant, "observe x, r;  minimize gain(d, [x; u]);  sample 0.1;", "set d = 1;  steps 3000;");
    let gain = number(&model.results()["gain"]);
    model.call(&["simulate", "--csv", "log.csv"], "").ok();
    let log = crate::support::read(model.beside("log.csv"));
    let square = |line: &str| {
        line.split(',').skip(1).take(2).map(|cell| cell.parse::<f64>().unwrap().powi(2)).sum::<f64>()
    };
    let simulated = (log.lines().skip(1).map(square).sum::<f64>() / 3000.0).sqrt();
    assert!(0.8 * gain < simulated && simulated < 1.02 * gain, "{simulated} against {gain}");
}

#[test]
fn a_slow_period_is_warned_of_or_refused() {
    let winch = |period: f64| {
        Model::new(
            &crate::support::read(Model::example("winch").path)
                .replace("sample 0.02", &format!("sample {period}")),
        )
    };
    assert_within(&winch(0.001).results()["sampled_gain"], number(&winch(0.001).results()["gain"]), 0.005);
    assert!(winch(0.45).call(&["design"], "").err.contains("the sampled loop's gain is"));
    winch(1.0).call(&["design"], "").fails(1, "stable when sampled every 1");
}
