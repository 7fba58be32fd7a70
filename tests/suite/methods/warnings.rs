//! A controller that ignores what it is told is warned of, and the cure that the warning names works.

use super::model;

/// A plant and a controller; words of the warning; and the text to replace, and its replacement, that cure it.
const WARNED: [[&str; 5]; 7] = [
    [
        "time discrete;  state x;  input u;  disturbance d;  noise v ~ normal(0, 1);  next(x) = 0.9 * x + u + d;  output y = x + v;",
        "observe y;  minimize x^2 + u^2;  require abs(u) <= 2;  horizon 5;",
        "ignores `y`",
        "disturbance d;",
        "noise d ~ normal(0, 1);",
    ],
    [
        "time discrete;  state x[2];  input u;  noise w ~ normal(0, 1);  noise v[2] ~ normal(0, 1);
         next(x) = [0.9, 0.5; 0, 0.8] * x + [0; 1] * u + [1; 0] * w;  output y = x + v;",
        "observe y;  minimize quad(x, 1) + u^2;",
        "ignores `y[2]`",
        "[1; 0] * w",
        "[1; 1] * w",
    ],
    [
        "time discrete;  state x;  input u;  noise v ~ normal(0, 1);  mode r in 1..2 ~ markov([0.9, 0.1; 0.5, 0.5]);
         next(x) = x + {1, 0}[r] * u;  output y = x + v;",
        "observe y, r;  minimize x^2 + u^2;  horizon 3;  initial x ~ normal(1, 1), r = 1;  method hidden_mode_compensator;",
        "ignores `r`",
        "y, r;",
        "y;",
    ],
    [
        "time continuous;  state pos, vel;  input u;  der(pos) = vel;  der(vel) = u - vel;",
        "reference speed;  observe pos, vel;  minimize 1e-6 * pos^2 + (vel - speed)^2 + u^2;  sample 0.01;",
        "the cost holds `pos` in place",
        "1e-6 * pos^2 + ",
        "",
    ],
    [
        "time discrete;  state x;  input u;  next(x) = 0.9 * x + u;",
        "observe x;  linearize x = 0;  minimize x^2 + 5 * x^4 + u^2;",
        "`linearize` drops this term of the cost",
        "x^4",
        "x^2",
    ],
    [
        "time discrete;  state x;  input u;  disturbance d;  next(x) = 0.9 * x + u + d;",
        "observe x;  linearize x = 0;  minimize gain(d, [x; u; x^2]);",
        "drops this term of the gain's output",
        "x^2",
        "x",
    ],
    [
        "time discrete;  state x;  input u;  noise w ~ uniform(-0.1, 0.1);  next(x) = x + u + w;",
        "observe x;  minimize x^2 + u^2;  horizon 5;  require x <= 1;  terminal 9 * x^2;",
        "so `mpc` is used, which does not guarantee that the limits hold",
        "terminal 9 * x^2;",
        "",
    ],
];

#[test]
fn each_warning_goes_with_its_cure() {
    for [plant, controller, words, old, new] in WARNED {
        let warned = model(plant, controller).call(&["design"], "");
        assert!(warned.status == Some(0) && warned.err.contains(words), "wanted `{words}`: {warned:#?}");
        let cured = model(&plant.replace(old, new), &controller.replace(old, new)).call(&["design"], "");
        assert!(cured.status == Some(0) && cured.err.is_empty(), "{cured:#?}");
    }
}

#[test]
fn a_nonlinear_goal_is_listed_as_an_assumption() {
    let plant = "time discrete;  state x;  input u;  disturbance d;  next(x) = 0.9 * x + u + d;";
    for (goal, words) in
        [("gain(d, [x + x^2; u])", "the gain's output"), ("1 - cos(x) + u^2", "quadratic approximation")]
    {
        let design = model(plant, &format!("observe x;  linearize x = 0;  minimize {goal};")).design();
        let claims = design["certificate"].as_array().unwrap();
        assert!(
            claims
                .iter()
                .any(|claim| claim["basis"] == "assumed" && claim["claim"].as_str().unwrap().contains(words)),
            "{design}"
        );
    }
}
