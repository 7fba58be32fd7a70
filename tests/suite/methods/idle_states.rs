//! A state that nothing depends on may drift, and the rest of the loop is as if it were not there.

use serde_json::json;

use super::{model, simulated};
use crate::support::{assert_near, numbers};

#[test]
fn the_law_is_that_of_the_plant_without_the_state() {
    let jumps = "mode r in 1..2 ~ markov([0.9, 0.1; 0.5, 0.5]);";
    let noise = "noise w ~ uniform(-0.01, 0.01);";
    let designs = [
        ("", "u", ""),
        ("", "u", "require abs(u) <= 0.3;  horizon 5;"),
        ("", "u", "track speed == 0.5;"),
        (noise, "u + w", "require abs(u) <= 1;  require speed <= 3;  horizon 5;"),
        (jumps, "{1, 0}[r] * u", "observe r;"),
    ];
    for ((declared, drive, statements), observed) in
        designs.iter().flat_map(|design| ["speed", "speed, position"].map(|observed| (design, observed)))
    {
        let plant = format!(
            "time discrete;  state speed;  input u;  {declared}  next(speed) = 0.9 * speed + {drive};"
        );
        let inputs = |extra: &str, observed: &str| {
            let controller = format!("observe {observed};  minimize speed^2 + u^2;  {statements}");
            let observation = |speed: f64| {
                let mut all = json!({"speed": speed, "position": 1e6 * speed, "r": 1});
                all.as_object_mut().unwrap().retain(|name, _| {
                    [",", ";"].iter().any(|end| controller.contains(&format!(" {name}{end}")))
                });
                all
            };
            let replies =
                model(&format!("{plant} {extra}"), &controller).run(&[1.0, -0.2, 0.4].map(observation));
            json!(replies.iter().map(|reply| &reply["u"]).collect::<Vec<_>>())
        };
        let with_position = inputs("state position;  next(position) = position + speed;", observed);
        assert_near(&with_position, &numbers(&inputs("", "speed")), 1e-9);
    }
}

#[test]
fn a_speed_is_held_from_an_encoder_alone() {
    for (precision, design) in [("f64", "continuous"), ("f32", "continuous"), ("f32", "sampled")] {
        let model = simulated(
            "time continuous;  state angle, speed;  input u;  noise w ~ normal(0, 1e-8);  noise v ~ normal(0, 1e-12);
             der(angle) = speed;  der(speed) = u + w;  output encoder = angle / 0.7 + v;",
            &format!(
                "reference goal;  observe encoder;  minimize (speed - goal)^2 + u^2;  sample 0.01;  precision {precision};
                 method lqg {{ design = {design}; }}"
            ),
            "set goal = 2;  duration 15;",
        );
        assert!(model.call(&["design"], "").ok().contains("`angle` may drift"));
        assert_near(&model.simulate()["final_mean"][1], &[2.0], 0.1);
    }
}

#[test]
fn a_state_that_would_run_away_is_not_left_alone() {
    let plant = "time discrete;  state x, hot;  input u;  next(x) = x + u;  next(hot) = 1.01 * hot;";
    model(plant, "observe x, hot;  minimize x^2 + u^2;")
        .call(&["design"], "")
        .fails(1, "no input reaches the pole at 1.01");
}

#[test]
fn a_quick_filter_on_a_drifting_position_is_sampled() {
    // With the reading held, the continuous filter would settle within each period, and see little of the speed.
    let model = simulated(
        "time continuous;  state angle, speed;  input u;  noise w ~ normal(0, 1e-3);  noise v ~ normal(0, 1e-12);
         der(angle) = speed;  der(speed) = u + w;  output encoder = angle + v;",
        "reference goal;  observe encoder;  minimize (speed - goal)^2 + 0.1 * u^2;  require abs(u) <= 9;  horizon 5;  sample 0.02;",
        "set goal = 2;  duration 5;",
    );
    assert_near(&model.simulate()["final_mean"][1], &[2.0], 0.05);
}
