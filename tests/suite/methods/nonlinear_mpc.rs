//! `nonlinear_mpc`

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use serde_json::{Value, json};

use crate::support::{
    Conversation, Model, assert_near, in_parallel, model, number, numbers, seeds, simulated,
};

/// The least of a smooth function within ±`bound`, by projected gradients on central differences.
fn minimised(cost: impl Fn(&[f64]) -> f64, count: usize, bound: f64) -> Vec<f64> {
    let (mut point, mut step) = (vec![0.0; count], 1.0);
    for _ in 0..3000 {
        let slope = |i: usize| {
            let at = |change: f64| {
                cost(&Vec::from_iter((0..count).map(|j| point[j] + if i == j { change } else { 0.0 })))
            };
            (at(1e-5) - at(-1e-5)) / 2e-5
        };
        let gradient = Vec::from_iter((0..count).map(slope));
        let moved = |step: f64| {
            Vec::from_iter(
                point.iter().zip(&gradient).map(|(own, slope)| (own - step * slope).clamp(-bound, bound)),
            )
        };
        let mut steps = (0..40).map(|halvings| 1.7 * step * 0.5_f64.powi(halvings));
        let Some(found) = steps.find(|&step| cost(&moved(step)) < cost(&point)) else { break };
        step = found;
        point = moved(step);
    }
    point
}

#[test]
fn iterations_converge_to_the_optimum_of_single_shooting() {
    type Term = (&'static str, fn(f64) -> f64);
    let curves: [Term; 4] = [
        ("sin(E)", f64::sin),
        ("tanh(E)", f64::tanh),
        ("atan(E)", f64::atan),
        ("E / (1 + E^2)", |e| e / (1.0 + e * e)),
    ];
    let costs: [Term; 4] = [
        ("E^2", |e| e * e),
        ("(1 - cos(E))", |e| 1.0 - e.cos()),
        ("sqrt(0.5 + E^2)", |e| (0.5 + e * e).sqrt()),
        ("(E^2 + E^4)", |e| e * e + e.powi(4)),
    ];
    in_parallel(&seeds(16), |&seed| {
        let mut random = Random::new(seed, 0);
        let ((curve, bent), (charge, charged)) = (curves[seed as usize % 4], costs[seed as usize / 4 % 4]);
        let [c, d] = [(); 2].map(|()| 0.3 * random.uniform());
        let plant = format!(
            "time discrete;  state a, b;  input u;  next(a) = 0.9 * a + 0.3 * b;  next(b) = 0.8 * b + {c} * {} + (0.4 + {d} * cos(a)) * u;",
            curve.replace('E', "a")
        );
        let controller = format!(
            "observe a, b;  minimize 2 * {} + 0.2 * b^2 + 0.3 * u^2 + 0.2 * delta(u)^2;  terminal 4 * (a^2 + b^2);  horizon 6;
            require abs(u) <= 0.8;  prefer b^2 <= 0.3 weight 2;  method nonlinear_mpc {{ iterations = 300; }}",
            charge.replace('E', "a")
        );
        let start = [random.uniform() + 0.3, 0.4 * random.normal()];
        let cost = |inputs: &[f64]| {
            let ([mut a, mut b], mut last, mut sum) = (start, 0.0, 0.0);
            for &u in inputs {
                sum += 2.0 * charged(a) + 0.2 * b * b + 0.3 * u * u + 0.2 * (u - last).powi(2);
                (a, b, last) = (0.9 * a + 0.3 * b, 0.8 * b + c * bent(a) + (0.4 + d * a.cos()) * u, u);
                sum += 2.0 * (b * b - 0.3).max(0.0).powi(2);
            }
            sum + 4.0 * (a * a + b * b)
        };
        let line = format!("{}\n", json!({"a": start[0], "b": start[1]}));
        let reply = &model(&plant, &controller).call(&["run", "--telemetry"], &line).json_lines()[0];
        assert_near(&reply["telemetry"]["planned_inputs"], &minimised(cost, 6, 0.8), 2e-5);
    });
}

/// A plan converges to the optimum only if its rule's sensitivities are the slopes of the flow.
#[test]
fn each_rule_has_the_slopes_that_finite_differences_find() {
    const SUBSTEPS: u32 = 12;
    in_parallel(&seeds(4), |&seed| {
        let mut random = Random::new(seed, 0);
        let [c, d, first] = [(); 3].map(|()| 0.3 + random.uniform());
        let plant = format!(
            "time continuous;  state a, b;  input u;  der(a) = b + {c} * sin(a * b);  der(b) = (1 + 0.5 * cos({d} * a)) * tanh(u) - b - a^3;"
        );
        let controller = format!(
            "observe a, b;  minimize a^2 + u^2;  terminal a^2 + b^2;  sample 0.25;  horizon 3;
            method nonlinear_mpc {{ iterations = 30;  integrator = {};  steps = 12; }}",
            ["runge_kutta", "radau"][seed as usize % 2]
        );
        let cost = |inputs: &[f64]| {
            let (mut x, mut sum, span) = ([first, -0.5], 0.0, 0.25 / f64::from(SUBSTEPS));
            for &u in inputs {
                sum += 0.25 * (x[0] * x[0] + u * u);
                let rate = |[a, b]: [f64; 2]| {
                    [b + c * (a * b).sin(), (1.0 + 0.5 * (d * a).cos()) * u.tanh() - b - a.powi(3)]
                };
                for _ in 0..SUBSTEPS {
                    // Kutta's rule of the third order.
                    let k1 = rate(x);
                    let k2 = rate([0, 1].map(|i| x[i] + 0.5 * span * k1[i]));
                    let k3 = rate([0, 1].map(|i| x[i] + span * (2.0 * k2[i] - k1[i])));
                    x = [0, 1].map(|i| x[i] + span * (k1[i] + 4.0 * k2[i] + k3[i]) / 6.0);
                }
            }
            sum + x[0] * x[0] + x[1] * x[1]
        };
        let line = format!("{}\n", json!({"a": first, "b": -0.5}));
        let reply = &model(&plant, &controller).call(&["run", "--telemetry"], &line).json_lines()[0];
        assert_near(&reply["telemetry"]["planned_inputs"], &minimised(cost, 3, 10.0), 2e-5);
    });
}

#[test]
fn a_linear_model_gets_the_inputs_of_mpc() {
    let plant = "time continuous;  state x[2];  input u;  der(x) = [x[2]; past(u, 0.25) - x[1] + 0.5];";
    let controller = |method: &str| {
        format!(
            "reference goal;  observe x;  minimize (x[1] - goal)^2 + 0.1 * delta(u)^2;  require abs(u) <= 1;  require x[2] <= 0.6;  horizon 12;  sample 0.1;  method {method};"
        )
    };
    let observations = Vec::from_iter((0..10).map(|k| json!({"x": [0.03 * f64::from(k), 0.2], "goal": 1})));
    let [own, other] =
        ["nonlinear_mpc", "mpc"].map(|method| model(plant, &controller(method)).run(&observations));
    own.iter().zip(other).for_each(|(own, other)| assert_near(&own["u"], &numbers(&other["u"]), 1e-7));
}

/// A tank whose level is in units of `1 / scale` metres, with a valve that leaks more than the model says.
fn tank(scale: f64, statements: &str) -> Model {
    let plant = |name: &str, outflow: f64| {
        format!(
            "plant {name} {{ time continuous;  state level;  input flow;  noise w ~ normal(0, 1e-10);  noise v ~ normal(0, 1e-10);
                der(level) = {scale} * (past(flow, 0.75) - {outflow} * sqrt(level / {scale}) + w) / 4;  output gauge = (level / {scale})^2 + v; }}"
        )
    };
    Model::new(&format!(
        "{}  {}
        controller C for P {{ reference goal;  minimize ((level - goal) / {scale})^2 + delta(flow)^2;  require 0 <= flow <= 2;
            require 0 <= level <= 4 * {scale};  sample 0.5;  horizon 15;  initial level ~ normal({scale}, 0.01 * {scale}^2);  {statements} }}
        scenario S for C {{ plant Actual;  start level = {scale};  set goal = if(t <= 60, 1, 2.5) * {scale};  duration 200; }}",
        plant("P", 0.5),
        plant("Actual", 0.6),
    ))
}

#[test]
fn track_leaves_no_offset_under_a_wrong_model_in_any_units() {
    let cases = [
        (1.0, "observe level;"),
        (1e4, "observe level;  precision f32;"),
        (1e-4, "observe gauge;"),
        (1.0, "observe gauge, applied(flow);"),
    ];
    in_parallel(&cases, |&(scale, observed)| {
        let [plain, tracking] =
            ["", "track level == goal;"].map(|track| tank(scale, &format!("{observed}  {track}")).simulate());
        assert_eq!(tracking["failed_steps"], 0);
        let error = |outcome: &Value| (numbers(&outcome["final_mean"])[0] / scale - 2.5).abs();
        assert!(error(&plain) > 0.03 && error(&tracking) < 2e-4, "{observed}: {plain} and {tracking}");
    });
}

#[test]
fn a_stiff_plant_gets_an_implicit_rule_that_follows_it() {
    let plant = "time continuous;  state slow, fast;  input u;  der(slow) = fast + 0.3 * sin(slow);  der(fast) = 1e5 * (tanh(u) - fast);";
    let model = model(
        plant,
        "observe slow, fast;  minimize slow^2 + 0.1 * u^2;  horizon 8;  sample 0.1;  method nonlinear_mpc { iterations = 50; }",
    );
    assert!(model.results()["integrator"].as_str().unwrap().contains("implicit"));
    let reply = &model.call(&["run", "--telemetry"], "{\"slow\": 0.4, \"fast\": 0}\n").json_lines()[0];
    // The fast state is at its equilibrium throughout.
    let push = number(&reply["u"]).tanh();
    let slow = (0..10_000).fold(0.4, |slow: f64, _| slow + 1e-5 * (push + 0.3 * slow.sin()));
    assert_near(&reply["telemetry"]["planned_states"][0], &[slow, push], 2e-4);
}

#[test]
fn a_model_without_a_value_gives_a_failure_and_the_plan_recovers() {
    let plant = "time discrete;  state x;  input u;  next(x) = x + 0.2 * (u + 0.2 * exp(x));";
    let model = model(plant, "observe x;  minimize x^2 + 0.1 * u^2;  require abs(u) <= 2;  horizon 10;");
    let mut run = Conversation::with(&model);
    let first = run.step(&json!({"x": 0.5}));
    for wild in [1e4, 1e17] {
        let mut fresh = Conversation::with(&model);
        let replies = [(); 3].map(|()| run.step(&json!({"x": wild})));
        assert!(replies.iter().all(|reply| number(&reply["u"]).abs() <= 2.0), "{replies:?}");
        assert!(replies.iter().any(|reply| reply["status"] == "infeasible"), "{replies:?}");
        let [own, other] =
            [&mut run, &mut fresh].map(|run| (0..4).map(|_| run.step(&json!({"x": 0.5}))).last().unwrap());
        assert_eq!(own["status"], first["status"]);
        assert_near(&own["u"], &numbers(&other["u"]), 1e-3);
    }
}

/// The magnet's force is of degree zero in the current and the gap together, and has no value where both are zero.
#[test]
fn a_levitated_ball_follows_its_goal() {
    let outcome = Model::new(
        "plant P { time continuous;  state gap, speed, current;  input voltage;
            der(gap) = speed;  der(speed) = 9.81 - 4.8e-4 * current^2 / gap^2;  der(current) = (voltage - 11 * current) / 0.41; }
        controller C for P { reference goal;  observe gap, speed, current;  track gap == goal;  minimize 1e6 * (gap - goal)^2 + 0.01 * delta(voltage)^2;
            require 0 <= voltage <= 24;  require 0.002 <= gap <= 0.014;  sample 0.002;  horizon 25; }
        scenario S for C { start gap = 0.008, current = 1.14;  set goal = 0.008 - 0.002 * step(t - 0.2);  duration 1; }",
    )
    .simulate();
    assert_near(&outcome["final_mean"], &[0.006, 0.0, 0.006 * (9.81_f64 / 4.8e-4).sqrt()], 1e-6);
}

#[test]
fn a_design_is_not_centred_on_a_supply_of_zero_or_on_a_singular_pose() {
    let converter = "plant P { time continuous;  state i, v;  input duty;  disturbance supply in box(9, 15);  param load in [15, 31];
            der(i) = (supply - (1 - duty) * v) / 1e-3;  der(v) = ((1 - duty) * i - v / load) / 470e-6; }
        controller C for P { observe i, v, supply;  track v == 24;  minimize (v - 24)^2 + 100 * delta(duty)^2;
            require 0 <= duty <= 0.9;  sample 2e-4;  horizon 10; }
        scenario S for C { start v = 20, i = 2;  set supply = 10, load = 20;  duration 0.2; }";
    // No power is lost.
    assert_near(&Model::new(converter).simulate()["final_mean"], &[24.0 * 24.0 / 20.0 / 10.0, 24.0], 1e-4);

    let arm = "plant P { time continuous;  state q[2];  input drive[2];  der(q) = drive - [cos(q[1]); 0];
            output tip = [cos(q[1]) + cos(q[1] + q[2]); sin(q[1]) + sin(q[1] + q[2])]; }
        controller C for P { reference goal[2];  observe q;  minimize quad(tip - goal, 10) + quad(delta(drive), 1);
            sample 0.1;  horizon 10;  initial q = [0.3; 1]; }
        scenario S for C { set goal = [1; 1];  duration 20; }";
    assert_near(&Model::new(arm).simulate()["final_mean"], &[0.0, std::f64::consts::FRAC_PI_2], 1e-4);
}

#[test]
fn an_observed_mode_picks_the_equations() {
    let plant = |gain: &str| {
        format!("time discrete;  state x;  input u;  {gain}  next(x) = x + 0.3 * sin(x) + gain * u;")
    };
    let controller = "observe x;  minimize x^2 + u^2;  require abs(u) <= 1;  horizon 5;";
    let jumping = model(
        &plant("mode r in {sound, weak} ~ markov([0.9, 0.1; 0.1, 0.9]);  let gain = {1, 0.4}[r];"),
        &format!("observe r;  {controller}"),
    );
    for (label, gain) in [("sound", 1.0), ("weak", 0.4)] {
        let observations = vec![json!({"x": 0.7, "r": label}); 3];
        let fixed = model(&plant(&format!("let gain = {gain};")), controller).run(&observations);
        assert_near(&jumping.run(&observations)[2]["u"], &numbers(&fixed[2]["u"]), 1e-9);
    }
}

#[test]
fn a_curved_limit_on_the_inputs_holds_at_every_step() {
    let plant = "time discrete;  state x[2];  input u[2];  next(x) = x + 0.2 * u + 0.1 * [sin(x[2]); 0];";
    let model = model(
        plant,
        "observe x;  minimize quad(x, 1) + quad(u, 0.01);  require u[1]^2 + 4 * u[2]^2 <= 1;  horizon 6;",
    );
    let mut random = Random::new(1, 0);
    let observations = Vec::from_iter(
        (0..60).map(|k| json!({"x": (random.normal_matrix(2, 1) * 10_f64.powi(k % 4)).as_slice()})),
    );
    let sizes = model
        .run(&observations)
        .into_iter()
        .map(|reply| Matrix::column(&numbers(&reply["u"])).scaled(&[1.0, 2.0], &[1.0]).norm());
    let largest = sizes.fold(0.0, f64::max);
    assert!((0.99..=1.0 + 1e-8).contains(&largest), "{largest}");
}

#[test]
fn the_reactor_is_found_and_held_without_an_operating_point() {
    let plant = "time continuous;  state c, T;  input coolant;  let rate = 7.2e10 * exp(-8750 / T) * c;
        der(c) = 1 - c - rate;  der(T) = 350 - T + 209 * rate + 2.09 * (coolant - T);";
    for aim in [
        "minimize (T - 350)^2 + 0.05 * (coolant - 300)^2;",
        "minimize 100 * (c - 1 / (1 + 7.2e10 * exp(-8750 / 350)))^2 + 0.01 * delta(coolant)^2;",
        "reference goal;  track T == goal;  minimize (T - goal)^2 + 0.05 * coolant^2;",
    ] {
        let controller = format!(
            "observe c, T;  {aim}  require 250 <= coolant <= 350;  require T <= 360;  sample 0.05;  horizon 20;"
        );
        let goal = if aim.contains("goal") { "set goal = 350;" } else { "" };
        let outcome =
            simulated(plant, &controller, &format!("start c = 0.877, T = 324.5;  {goal}  duration 10;"))
                .simulate();
        assert_eq!(
            [&outcome["failed_steps"], &outcome["constraints"][1]["mission_violation_rate"]].map(number),
            [0.0; 2],
            "{aim}"
        );
        assert_near(&outcome["final_mean"], &[0.5, 350.0], 1e-4);
    }
}

#[test]
fn the_target_of_a_logarithmic_cost_is_found() {
    let design = model(
        "time continuous;  state x;  input base;  der(x) = 1e-4 * (1 - base) - 0.2 * x;",
        "observe x;  minimize (log(x / 2 + sqrt(x^2 / 4 + 1e-10)) - log(2e-5))^2 + delta(base)^2;  require 0 <= base <= 2;
        sample 0.5;  horizon 15;  initial x = 1e-4;",
    );
    // There, x = 2e-5 − 1e-10 / 2e-5.
    assert_near(&design.results()["target_input"], &[1.0 - 0.2 * 1.5e-5 / 1e-4], 1e-6);
}

#[test]
fn the_certificate_proves_only_local_stability_and_refuses_an_unstable_loop() {
    let plant = "time continuous;  state a, b;  input u;  der(a) = b;  der(b) = 9 * sin(a) + u;";
    let controller =
        |terminal: &str| format!("observe a, b;  minimize a^2 + u^2;  {terminal}  horizon 4;  sample 0.05;");
    let design = model(plant, &controller("")).design();
    let claims = design["certificate"].as_array().unwrap();
    let proved = Vec::from_iter(claims.iter().filter(|claim| claim["basis"] == "proved"));
    assert_eq!(proved.len(), 1);
    // With the LQR cost-to-go, the poles at the target are those of `lqr`.
    let linear = model(
        plant,
        "observe a, b;  minimize a^2 + u^2;  sample 0.05;  linearize a = 0;  method lqr { design = sampled; }",
    );
    let poles = numbers(&linear.results()["poles"]);
    let slowest = poles.chunks(2).map(|pole| pole[0].hypot(pole[1])).fold(0.0, f64::max);
    assert_near(&proved[0]["margin"], &[1.0 - slowest], 1e-4);
    model(plant, &controller("terminal 0.01 * a^2;"))
        .call(&["design"], "")
        .fails(1, "stable near its target");
}
