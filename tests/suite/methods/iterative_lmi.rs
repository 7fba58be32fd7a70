use ctl_numerics::Matrix;
use serde_json::json;

use super::{model, simulated};
use crate::support::{Model, assert_near, matrix, number};

#[test]
fn a_certain_scalar_plant_comes_near_the_optimal_predictor() {
    let plant = "time discrete;  state x;  input u;  noise w ~ normal(0, 1);  noise v ~ normal(0, 1);  next(x) = x + u + w;  output y = x + v;";
    let results = model(
        plant,
        "observe y;  minimize x^2 + u^2;  method iterative_lmi { tolerance = 1e-5; iterations = 100; }",
    )
    .results();
    // Both Riccati equations are solved by the golden ratio φ, and the cost is φ + φ.
    let golden = 0.5 * (1.0 + 5_f64.sqrt());
    assert!((2.0 * golden..2.01 * golden).contains(&number(&results["cost_bound"])), "{results}");
    // The cost is nearly flat along the gains with the optimal product.
    assert_near(&json!(number(&results["K"]) * number(&results["L"])), &[(golden - 1.0).powi(2)], 0.01);
}

#[test]
fn the_winders_poles_lie_in_the_disk_between_the_vertices_too() {
    let results = Model::example("winder").results();
    let (k, l, c) = (matrix(&results["K"]), matrix(&results["L"]), Matrix::from_rows(&[[1.0, 0.0]]));
    let plant = |stiffness: f64, inertia: f64| {
        (
            Matrix::from_rows(&[[0.975, 0.05 * stiffness], [-0.05 / inertia, 1.0]]),
            Matrix::column(&[0.0, 0.05 / inertia]),
        )
    };
    let (a0, b0) = plant(10.0, 1.0);
    for (stiffness, inertia) in
        [8.0, 9.3, 12.0].into_iter().flat_map(|stiffness| [0.8, 1.1, 1.3].map(|inertia| (stiffness, inertia)))
    {
        let (a, b) = plant(stiffness, inertia);
        let closed = Matrix::blocks(&[&[&a, &-(b * &k)], &[&(&l * &c), &(&a0 - &b0 * &k - &l * &c)]]);
        assert!(closed.shifted(-0.4).spectral_radius() <= number(&results["radius"]));
    }
    assert!(number(&results["radius"]) < 0.55 && results["vertices"] == 4);
}

#[test]
fn the_bound_holds_while_a_simplex_swings_and_noise_passes_through_its_inputs() {
    let plant = "time discrete;  state x[2];  input u;  param p in simplex(3);  noise w ~ normal(0, 0.1);  noise v ~ normal(0, 0.01);
                 next(x) = {[1, 0.3; 0, 0.8], [1.05, 0.3; 0, 0.7], [0.9, 0.4; 0.1, 0.8]}[p] * x + {[0; 1], [0; 0.8], [0.1; 1]}[p] * (u + w);
                 output y = x[1] + v + 0.1 * w;";
    let swing = "set p = [sin(t)^2; cos(t)^2 * sin(3 * t)^2; cos(t)^2 * cos(3 * t)^2];  steps 300;  runs 30;";
    let model = simulated(plant, "observe y;  minimize quad(x, 1) + (u + x[2])^2;", swing);
    let design = model.design();
    assert_eq!(design["method"], "iterative_lmi");
    let share = number(&model.simulate()["cost"]["mean"]) / 300.0 / number(&design["results"]["cost_bound"]);
    assert!((0.3..1.0).contains(&share), "{share}");
}

#[test]
fn odd_units_and_a_plant_without_noise_still_reach_the_disk() {
    let plant = "time discrete;  state p, v;  input u;  param k in [-0.1, 0.1];
                 next(p) = p + 2e4 * v;  next(v) = v + k * 2e-6 * p + 1e-9 * u;  output y = 1e-7 * p;";
    let results = model(plant, "observe y;  require poles in disk(0.3, 0.6);").results();
    assert!(number(&results["radius"]) < 0.6 && results["cost_bound"] == 0.0, "{results}");
}
