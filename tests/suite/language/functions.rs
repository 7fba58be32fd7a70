//! The scalar and vector functions: their values, and their derivatives against differences.

use serde_json::json;

use super::Log;
use crate::support::{Model, assert_near, number};

type Function = fn(f64) -> f64;

/// Each of `a`, with a kink at none of the points that are tried.
const FUNCTIONS: [(&str, Function); 16] = [
    ("atan(3 * a)", |a| (3.0 * a).atan()),
    ("atan2(a, a^2 - 0.2)", |a| a.atan2(a * a - 0.2)),
    ("asin(a)", f64::asin),
    ("acos(a)", f64::acos),
    ("sinh(a)", f64::sinh),
    ("cosh(a)", f64::cosh),
    ("a * sign(a)", f64::abs),
    ("a * floor(3 * a)", |a| a * (3.0 * a).floor()),
    ("mod(5 * a, a + 2)", |a| (5.0 * a).rem_euclid(a + 2.0)),
    ("mod(a, -0.25)", |a| -(-a).rem_euclid(0.25)),
    ("clamp(a^3, -0.1, 1)", |a| a.powi(3).clamp(-0.1, 1.0)),
    ("a^2 * step(a)", |a| a.max(0.0).powi(2)),
    ("if(-1 <= a <= 0, a^2, sin(a))", |a| if a <= 0.0 { a * a } else { a.sin() }),
    ("sum(if([a; -a] >= 0, [a^3; a], 1))", |a| 1.0 + if a >= 0.0 { a.powi(3) } else { a }),
    ("dot([a, 2], [a; a])", |a| a * a + 2.0 * a),
    ("[1, 10, 100] * cross([a; 1; 2], [3; a; 4])", |a| {
        (4.0 - 2.0 * a) + 10.0 * (6.0 - 4.0 * a) + 100.0 * (a * a - 3.0)
    }),
];

#[test]
fn each_function_has_its_value() {
    let outputs: String =
        FUNCTIONS.iter().enumerate().map(|(i, (text, _))| format!("output y{i} = {text};")).collect();
    let log = Log::open_loop(
        &format!(
            "time discrete;  state x;  next(x) = x;  let a = 0.23 * t - 0.9;  {outputs}
             output root = if(a >= 0, sqrt(a), 0);  output edges = sign(t - 2) + 10 * step(t - 2) + 100 * if(t == 2, 1, 0);"
        ),
        "steps 8;",
    );
    for (i, (_, function)) in FUNCTIONS.iter().enumerate() {
        log.assert_follows(&format!("y{i}"), |time| function(0.23 * time - 0.9), 1e-12);
    }
    log.assert_follows("root", |time| (0.23 * time - 0.9).max(0.0).sqrt(), 1e-15);
    assert_eq!(log.column("edges")[..4], [-1.0, -1.0, 110.0, 11.0]);
}

/// With x⁺ = x₀ + p·δx + u and the cost q·δx² + u², LQR's gain K gives p and q away: P = q + pK, and K(1 + P) = pP.
#[test]
fn each_function_has_its_slope_and_curvature() {
    for (text, function) in FUNCTIONS {
        for point in [-0.6, 0.3] {
            let [before, at, after] = [-1e-4, 0.0, 1e-4].map(|step| function(point + step));
            let slope = (after - before) / 2e-4;
            let curvature = (after - 2.0 * at + before) / 1e-8;
            let results = Model::new(&format!(
                "plant P {{ time discrete;  state a;  input u;  let f = {text};  let e = a - ({point});
                     next(a) = a + 0.01 * (f - ({at:?})) + u; }}
                 controller C for P {{ observe a;  linearize a = {point};  minimize 200 * e^2 + f - ({slope:?}) * e + u^2; }}"
            ))
            .results();
            let (gain, cost) = (number(&results["K"]), number(&results["P"]));
            let pole = gain * (1.0 + cost) / cost;
            let found = json!([100.0 * (pole - 1.0), 2.0 * (cost - pole * gain - 200.0)]);
            assert_near(&found, &[slope, curvature], 1e-4);
        }
    }
}

#[test]
fn a_choice_by_the_mode_stays_linear() {
    let results = |gain: &str| {
        Model::new(&format!(
            "plant P {{ time discrete;  state x;  input u;  mode r in {{healthy, weak}} ~ markov([0.9, 0.1; 0.3, 0.7]);
                 next(x) = x + {gain}; }}
             controller C for P {{ observe x, r;  minimize x^2 + u^2; }}"
        ))
        .results()
    };
    assert_eq!(results("if(r == weak, 0.25 * u, u)"), results("{1, 0.25}[r] * u"));
}

#[test]
fn a_models_own_name_hides_a_function() {
    let log = Log::of(
        "const step = 2;  const tf = 3;
         plant P { time discrete;  state sum;  field sign ~ gaussian(7, |a, b| 0);  next(sum) = step * tf + sign(-1); }
         scenario S for P { steps 2; }",
    );
    assert_eq!(log.column("sum"), [0.0, 13.0]);
}
