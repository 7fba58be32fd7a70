//! Seeded sets of everyday statements on one hoist. Each must design, reach its goal, and keep what it promises.

use ctl_numerics::random::Random;

use super::violation_rate;
use crate::support::{in_parallel, numbers, seeds, simulated};

const ANYWHERE: [&str; 7] = ["continuous", "dead time", "weight", "wind", "track", "f32", "millimetres"];
const BRANCHING: [&str; 3] = ["mode", "second mode", "param"];
const PREDICTIVE: [&str; 4] = ["sensor", "force limit", "rate limit", "preview"];
const SPEED_LIMITS: [&str; 4] = ["none", "hard", "soft", "chance"];

fn drawn(seed: u64) -> Vec<&'static str> {
    let mut random = Random::new(seed, 18);
    let mut on = vec![];
    on.extend((!seed.is_multiple_of(3)).then(|| SPEED_LIMITS[random.below(SPEED_LIMITS.len())]));
    let branching = BRANCHING.iter().filter(|_| seed % 3 != 1);
    let predictive = PREDICTIVE.iter().filter(|_| !seed.is_multiple_of(3));
    on.extend(ANYWHERE.iter().chain(branching).chain(predictive).filter(|_| random.uniform() < 0.45));
    on
}

/// The plant, the controller and the scenario.
fn hoist(on: &[&str]) -> [String; 3] {
    let has = |name: &str| on.contains(&name);
    let pick = |name: &str, with: &str, without: &str| if has(name) { with } else { without }.to_owned();
    let chain = pick("continuous", "markov([-0.5, 0.5; 2, -2])", "markov([0.9, 0.1; 0.4, 0.6])");
    let is_bounded = has("hard") && !has("continuous") && !has("sensor");
    let acceleration = format!(
        "-0.3 * height - {} * {} * speed + unit * ({} * {} + w{}{})",
        pick("param", "drag", "0.5"),
        pick("second mode", "{1, 0.6}[grease]", "1"),
        pick("mode", "{1, 0.7}[motor]", "1"),
        pick("dead time", &pick("continuous", "past(u, 0.33)", "past(u, 2)"), "u"),
        pick("weight", " - 0.2", ""),
        pick("wind", " + wind", ""),
    );
    let plant = [
        format!("let unit = {};  state height, speed;  input u;", pick("millimetres", "1000", "1")),
        match has("continuous") {
            true => format!("time continuous;  der(height) = speed;  der(speed) = {acceleration};"),
            false => format!(
                "time discrete(0.2);  next(height) = height + 0.2 * speed;  next(speed) = speed + 0.2 * ({acceleration});"
            ),
        },
        format!("noise w ~ {};", if is_bounded { "uniform(-0.02, 0.02)" } else { "normal(0, 1e-4)" }),
        pick("sensor", "noise e ~ normal(0, 1e-6);  output y = height + unit * e;", ""),
        pick("mode", &format!("mode motor in 1..2 ~ {chain};"), ""),
        pick("second mode", &format!("mode grease in 1..2 ~ {chain};"), ""),
        pick("param", "param drag in [0.4, 0.6];", ""),
        pick("wind", "disturbance wind;", ""),
    ];
    let limits = ["hard", "soft", "chance", "force limit", "rate limit", "preview"];
    let controller = [
        "reference goal;  minimize (20 * (height - goal)^2 + speed^2) / unit^2 + 0.1 * u^2;".to_owned(),
        pick("sensor", "observe y;  initial height = 0;", "observe height, speed;"),
        pick("mode", "observe motor;", ""),
        pick("second mode", "observe grease;", ""),
        pick("wind", "observe wind;", ""),
        pick("preview", "observe preview(goal);", ""),
        pick("track", &format!("track {} == goal;", pick("sensor", "y", "height")), ""),
        pick("force limit", "require -1 <= u <= 2;", ""),
        pick("rate limit", "require abs(delta(u)) <= 1;", ""),
        pick("hard", "require speed <= 0.6 * unit;", ""),
        pick("soft", "prefer speed <= 0.6 * unit weight 1e4 / unit^2;", ""),
        pick("chance", "require prob(speed <= 0.6 * unit) >= 0.9;", ""),
        pick("continuous", "sample 0.2;", ""),
        pick("f32", "precision f32;", ""),
        if limits.into_iter().any(has) { "horizon 20;".to_owned() } else { String::new() },
    ];
    let scenario = [
        "set goal = 2 * unit;  steps 80;  runs 20;  check speed <= 0.5 * unit;  check speed <= 0.7 * unit;"
            .to_owned(),
        pick("wind", "set wind = -0.1;", ""),
        pick("param", "set drag = 0.4;", ""),
    ];
    [plant.join("\n"), controller.join("\n"), scenario.join("\n")]
}

#[test]
fn statements_combine() {
    in_parallel(&seeds(48), |&seed| {
        let on = drawn(seed);
        let has = |name: &str| on.contains(&name);
        let [plant, controller, scenario] = hoist(&on);
        let outcome = simulated(&plant, &controller, &scenario).simulate();
        let unit = if has("millimetres") { 1000.0 } else { 1.0 };
        assert!((numbers(&outcome["final_mean"])[0] / unit - 2.0).abs() < 0.04, "{on:?}: {outcome}");

        // Nothing keeps a hard limit on the speed under noise without a bound.
        let is_keepable = !has("hard") || !(has("continuous") || has("sensor"));
        assert!(!is_keepable || outcome["failed_steps"] == 0, "{on:?}: {outcome}");
        for (index, limit) in outcome["constraints"].as_array().unwrap().iter().enumerate() {
            let text = limit["text"].as_str().unwrap();
            match (text.contains("prob"), text.contains("speed")) {
                (true, _) => assert!(numbers(&limit["worst_step_interval"])[0] <= 0.1, "{on:?}: {limit}"),
                (_, true) if !is_keepable => {}
                _ => assert_eq!(violation_rate(&outcome, index, "mission"), 0.0, "{on:?}: {limit}"),
            }
        }
        if has("hard") || has("soft") || has("chance") {
            let broken = [0, 1].map(|check| outcome["checks"][check]["mission_violation_rate"].clone());
            assert_eq!(broken, [1.0, 0.0], "{on:?}: the top speed is not near its limit");
        }
    });
}
