//! Claims and warnings about a continuous plant are about the sampled loop that ships.

use ctl_numerics::Matrix;

use super::{model, simulated};
use crate::support::{assert_cost, assert_near, captures, number, numbers};

const DROPOUTS: &str = "time continuous;  state x;  input u;  noise w ~ normal(0, 0.5);
    mode r in {on, off} ~ markov([-40, 40; 20, -20]);  der(x) = x + {1, 0}[r] * u + {1, 2}[r] * w;";

#[test]
fn a_sampled_design_is_that_of_the_plant_discretised_by_hand() {
    // ẋ = u + w and y = x + v, every 2: the noises have the variances 2W and V/2, and the cost counts twice.
    let continuous = model(
        "time continuous;  state x;  input u;  noise w ~ normal(0, 3);  noise v ~ normal(0, 5);  der(x) = u + w;  output y = x + v;",
        "observe y;  minimize 9 * x^2 + u^2;  sample 2;",
    );
    let by_hand = model(
        "time discrete;  state x;  input u;  noise w ~ normal(0, 6);  noise v ~ normal(0, 2.5);  next(x) = x + 2 * u + w;  output y = x + v;",
        "observe y;  minimize 18 * x^2 + 2 * u^2;",
    );
    let [got, wanted] = [continuous, by_hand].map(|model| model.results());
    assert_eq!(got["design"], "sampled");
    ["K", "P", "L"].iter().for_each(|name| assert_near(&got[name], &numbers(&wanted[name]), 1e-9));
}

#[test]
fn the_saving_in_the_warning_is_the_simulated_one() {
    let plant = "time continuous;  state x;  input u;  der(x) = u;";
    let with = |option: &str| {
        simulated(
            plant,
            &format!("observe x;  minimize x^2 + u^2;  sample 1.5;  {option}"),
            "start x = 1;  steps 60;",
        )
    };
    let [own, sampled] = ["", "method lqr { design = sampled; }"]
        .map(|option| number(&with(option).simulate()["cost"]["mean"]));
    let warned = captures::<1>(r"up to (\d+)% less", &with("").call(&["design"], "").err);
    assert_eq!(warned, [[format!("{:.0}", 100.0 * (1.0 - sampled / own))]]);
    assert_eq!(with("method lqr { design = continuous; }").call(&["design"], "").other_warnings(), "");
}

#[test]
fn the_sampled_moment_rate_is_that_of_the_kronecker_exponential() {
    let results = model(DROPOUTS, "observe x, r;  minimize x^2 + u^2;  sample 0.1;").results();
    let identity = |size| Matrix::identity(size);
    let drifts = [1.0, 0.0]
        .map(|b| Matrix::from_rows(&[[1.0, b], [0.0, 0.0]]))
        .map(|f| f.kron(&identity(2)) + identity(2).kron(&f));
    let rates = Matrix::from_rows(&[[-40.0, 40.0], [20.0, -20.0]]);
    let flow = ((rates.t().kron(&identity(4)) + drifts[0].block_diagonal(&drifts[1])) * 0.1).exp().unwrap();
    let resets: Vec<Matrix> = numbers(&results["K"])
        .iter()
        .map(|k| Matrix::from_rows(&[[1.0, 0.0], [-k, 0.0]]))
        .map(|m| m.kron(&m))
        .collect();
    assert_near(
        &results["moment_rate"],
        &[(flow * resets[0].block_diagonal(&resets[1])).spectral_radius()],
        1e-9,
    );
}

#[test]
fn the_average_cost_of_a_sampled_jump_design_is_the_simulated_one() {
    let controller =
        "observe x, r;  minimize x^2 + u^2;  sample 0.05;  method jump_lqr { design = sampled; }";
    let model = simulated(DROPOUTS, controller, "duration 100;  runs 80;");
    assert_cost(&model.simulate(), 100.0 * number(&model.results()["average_cost"]));
}

#[test]
fn a_gain_or_a_cost_that_sampling_spoils_is_warned_of_with_its_figure() {
    let plant = "time continuous;  state x;  input u;  noise w ~ normal(0, 1);  der(x) = x + u + w;  output z = [x; u];";
    let mixed = simulated(
        plant,
        "observe x;  minimize quad(z, 1);  require gain(w, z) <= 10;  sample 0.2;",
        "duration 400;  runs 20;",
    );
    assert!(mixed.call(&["design"], "").err.contains("average cost is 3.188"));
    assert_cost(&mixed.simulate(), 400.0 * number(&mixed.results()["sampled_cost"]));

    // The sampled pole is negative, so the peak lies at the Nyquist frequency.
    let hinf = model(plant, "observe x;  minimize gain(w, z);  sample 0.008;");
    let k = number(&hinf.results()["K"]);
    let input = 0.008f64.exp_m1();
    let peak = k.hypot(1.0) * input / (2.0 + input * (1.0 - k));
    assert_near(&hinf.results()["sampled_gain"], &[peak], 1e-6);
    assert!(hinf.call(&["design"], "").err.contains("holds in continuous time only"));
}

#[test]
fn params_are_proved_when_sampled_or_tried_between_their_extremes() {
    let plant = "time continuous;  state x[2];  input u;  param w in [10, 75];  der(x) = [-0.05, w; -w, -0.05] * x + [0; 1] * u;";
    let every = |period: f64| {
        model(plant, &format!("observe x;  minimize quad(x, 1) + u^2;  sample {period};  method lqr {{ design = continuous; }}"))
            .call(&["design"], "")
    };
    // Both extremes are stable at this period, but w = 45 is not.
    every(0.1).fails(1, "not true that the loop is stable when sampled");
    assert!(every(0.025).err.contains("only for some constant values"));
    assert!(
        every(0.001)
            .ok()
            .contains("proved  the loop is stable when sampled every 0.001, however the params vary")
    );
}

#[test]
fn a_sampled_design_under_params_bounds_the_simulated_cost() {
    let plant = "time continuous;  state x;  input u;  param a in [10, 30];  der(x) = -a * x + 1000 * u;";
    let costs = [10, 17, 30].map(|a| {
        let model = simulated(
            plant,
            "observe x;  minimize x^2 + u^2;  sample 0.02;",
            &format!("start x = 1;  set a = {a};  steps 50;"),
        );
        let results = model.results();
        assert_eq!(results["design"], "sampled");
        number(&model.simulate()["cost"]["mean"]) / number(&results["cost_bound"])
    });
    assert!(costs.iter().all(|share| (0.9..=1.0).contains(share)), "{costs:?}");
}
