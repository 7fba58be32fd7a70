//! Spoils designs, to show that every claim can fail and that its failure stops the build.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use ctl_dsl::Code;

use crate::api;
use crate::certify::{Basis, Claim, FAILED};
use crate::front::input::{Files, Root};
use crate::tamper::TARGET;

const NONLINEAR: &str = "plant P { time continuous;  state x;  input u;  disturbance d;  der(x) = 0.5 * sin(x) + u + d;  output y = x; }
    controller C for P { observe y;  require gain(d, x) <= 2;  sample 0.01; }";
/// Its period leaves no margin on the sampled gain.
const SLOW: &str = "plant P { time continuous;  state x;  input u;  disturbance d;  der(x) = u + d; }
    controller C for P { observe x;  require gain(d, [x; u]) <= 1.5;  sample 0.5; }";
const MIXED: &str = "plant P { time continuous;  state x;  input u;  noise w ~ normal(0, 1);  der(x) = u + w; }
    controller C for P { observe x;  minimize x^2 + u^2 + delta(u)^2;  require gain(w, [x; u]) <= 2;  sample 0.1; }";
const DUCT: &str = "plant P { time discrete;  unknown A[2, 2], B[2, 1], H[1, 2];  state x[2];  input speaker;
        next(x) = A * x + B * speaker;  output sound = H * x; }
    controller C for P { observe sound;  data \"examples/models/duct.csv\";  track sound == 1;  minimize sound^2 + speaker^2; }";
const DRYER: &str = "plant P { time discrete;  unknown Phi[1, 3];  state last_u, last_y[2];  input u;  noise w ~ normal(0, 0.0004);
        output y = Phi * [last_u; last_y] + w;  next(last_u) = u;  next(last_y) = [last_y[2]; y]; }
    controller C for P { observe last_u, last_y;  data \"examples/models/dryer.csv\";  reference goal;
        minimize (y - goal)^2 + u^2;  horizon 6;  require prob(abs(y) <= 1) >= 0.9; }";

const LATE_PARAM: &str = "plant P { time discrete;  state x;  input u;  disturbance d;  param b in [0.8, 1.2];  next(x) = x + b * past(u, 1) + d; }
    controller Cost for P { observe x;  track x == 1;  minimize x^2 + u^2; }
    controller Mission for P { observe x;  horizon 3;  minimize x^2 + u^2; }
    controller Gain for P { observe x;  minimize gain(d, [x; u]); }";

const HIDDEN: &str = "plant P { time continuous;  state x;  input u;  disturbance d;  mode r in 1..2 ~ markov([-1, 1; 2, -2]);  der(x) = x + u / r + d; }
    controller Track for P { observe x;  track x == 1;  minimize x^2 + u^2;  sample 0.1; }
    controller Gain for P { observe x, r;  require gain(d, [x; u]) <= 4;  sample 0.1; }
    controller Whole for P { observe x, r;  require gain(d, [x; u; delta(u)]) <= 4;  sample 0.1; }";

const TREE: &str = "plant P { time discrete;  state x;  input u;  mode r in 1..2 ~ markov([0.9, 0.1; 0.5, 0.5]);  next(x) = 1.1 * x + u / r; }
    plant Q { time discrete;  state x;  input u;  param a in [1, 1.1];  next(x) = a * x + u; }
    controller Safe for P { observe x, r;  horizon 3;  minimize x^2 + u^2;  require abs(u) <= 1;  require abs(x) <= 9; }
    controller Robust for Q { observe x;  horizon 3;  minimize x^2 + u^2;  require abs(u) <= 1; }";

const CURVED: &str = "plant P { time discrete;  state x;  input u;  next(x) = x + 0.1 * sin(x) + 0.2 * u; }
    controller C for P { observe x;  track x == 0.5;  minimize (x - 0.5)^2 + delta(u)^2;  require abs(u) <= 2;  horizon 5; }
    controller Timed for P { observe x;  minimize (x - 0.1 * sin(t))^2 + u^2;  require abs(u) <= 2;  require abs(x) <= 3;  horizon 5; }";

const HIDDEN_TARGET: &str =
    "plant P { time discrete;  state a, b;  input u;  disturbance d;  noise w[2] ~ normal(0, 1);
        next(a) = 0.5 * a + u + d + w[1];  next(b) = 0.5 * b + a;  output y = b + w[2]; }
    controller C for P { observe y;  track a == 1;  minimize a^2 + u^2; }";

const GIVEN: &str = "plant P { time continuous;  state x;  input u;  param a in [0, 2];  der(x) = a * x + u; }
    plant Q { time discrete;  state x;  input u;  disturbance d;  next(x) = 0.5 * x + u + d; }
    controller Plain for P { observe x;  law u = -3 * x; }
    controller Sampled for P { observe x;  law u = -pid(3, 1) * x;  sample 0.1; }
    controller Clamped for Q { observe x;  law u = -pid(0.3, 0.1) * x;  require abs(u) <= 1;  require gain(d, x) <= 1.5; }";

const PLACED: &str = "plant P { time continuous;  state x;  input u;  der(x) = x + u; }
    controller Exact for P { observe x;  require poles == -1;  sample 0.1;  method placement { design = continuous; } }
    controller Disk for P { observe x;  require poles in disk(-2, 1); }";

/// The model, or its path from the project's root; one of its controllers; the part to spoil; and a factor and a shift for each of its numbers.
const SPOILT: &[(&str, &str, &str, [f64; 2])] = &[
    ("examples/models/altimeter.ctl", "Height", "L", [30.0, 0.0]),
    ("examples/models/altimeter.ctl", "Height", "tables", [30.0, 0.0]),
    ("examples/models/arm.ctl", "Balance", "P", [-1.0, 0.0]),
    ("examples/models/battery.ctl", "Trade", "tables", [0.5, 0.0]),
    ("examples/models/beacon.ctl", "Locate", "tables", [0.5, 0.0]),
    ("tests/models/economic.ctl", "Chancy", "tightenings", [0.5, 0.0]),
    ("examples/models/conveyor.ctl", "Home", "Riccati", [1.02, 0.0]),
    ("examples/models/conveyor.ctl", "Home", "ellipsoids", [0.5, 0.0]),
    ("examples/models/conveyor.ctl", "Home", "tables", [30.0, 0.0]),
    ("examples/models/conveyor.ctl", "Home", "terminal set", [1.02, 0.0]),
    ("examples/models/conveyor.ctl", "Home", "tightenings", [0.5, 0.0]),
    ("examples/models/docking.ctl", "Dock", "tables", [1000000.0, 0.0]),
    ("examples/models/dryer.ctl", "Settle", "K", [-1.0, 0.0]),
    ("examples/models/dryer.ctl", "Settle", "estimates", [1.02, 0.0]),
    ("examples/models/dryer.ctl", "Settle", "regressors", [0.0, 1.0]),
    ("examples/models/duct.ctl", "Hush", "tables", [-1.0, 0.0]),
    ("examples/models/economy.ctl", "Spend", "K", [30.0, 0.0]),
    ("examples/models/economy.ctl", "Spend", "tables", [1.02, 0.0]),
    ("examples/models/economy_table.ctl", "Spend", "entries", [30.0, 0.0]),
    ("examples/models/economy_table.ctl", "Spend", "tables", [1.02, 0.0]),
    ("examples/models/failing_drive.ctl", "Hold", "tables", [-1.0, 0.0]),
    ("examples/models/fault_tolerant.ctl", "Place", "Riccati", [1.02, 0.0]),
    ("examples/models/fault_tolerant.ctl", "Place", "tables", [1.02, 0.0]),
    ("examples/models/fault_tolerant.ctl", "Place", "tables", [30.0, 0.0]),
    ("examples/models/ferry.ctl", "Cross", "means", [0.5, 0.0]),
    ("examples/models/ferry.ctl", "Cross", "plan", [1.0, 0.01]),
    ("examples/models/ferry.ctl", "Cross", "runs", [1.0, 1.0]),
    ("examples/models/ferry.ctl", "Cross", "spread", [30.0, 0.0]),
    ("examples/models/ferry.ctl", "Cross", "tables", [0.5, 0.0]),
    ("examples/models/gantry.ctl", "Position", "P", [-1.0, 0.0]),
    ("examples/models/gantry.ctl", "Position", "sets", [0.5, 0.0]),
    ("examples/models/greenhouse.ctl", "Warm", "K", [0.5, 0.0]),
    ("examples/models/greenhouse.ctl", "Warm", "Riccati", [1.02, 0.0]),
    ("examples/models/greenhouse.ctl", "Warm", "terminal set", [1.02, 0.0]),
    ("examples/models/heaters.ctl", "Heat", "P", [1.02, 0.0]),
    ("examples/models/hoist.ctl", "Ride", "terminal set", [1.02, 0.0]),
    ("examples/models/lander.ctl", "Descend", "tables", [1.02, 0.0]),
    ("examples/models/lane.ctl", "Keep", "K", [1000000.0, 0.0]),
    ("examples/models/lane.ctl", "Keep", "terminal set", [1.02, 0.0]),
    ("examples/models/lossy_sensor.ctl", "Hoist", "L", [30.0, 0.0]),
    ("examples/models/lossy_sensor.ctl", "Hoist", "filter", [1.02, 0.0]),
    ("examples/models/lossy_sensor.ctl", "Hoist", "recursion", [1.02, 0.0]),
    ("examples/models/lossy_sensor.ctl", "Hoist", "tables", [1.02, 0.0]),
    ("examples/models/mast.ctl", "Damp", "P", [-1.0, 0.0]),
    ("examples/models/mast.ctl", "Damp", "tables", [0.0, 1.0]),
    ("examples/models/mill.ctl", "Roll", "K", [0.0, 1.0]),
    ("examples/models/mill.ctl", "Roll", "Riccati", [1.02, 0.0]),
    ("examples/models/mill.ctl", "Roll", "tables", [1.02, 0.0]),
    ("examples/models/oven.ctl", "Bake", "Riccati", [1.02, 0.0]),
    ("examples/models/oven.ctl", "Bake", "filter", [1.02, 0.0]),
    ("examples/models/oven.ctl", "Bake", "tables", [1000000.0, 0.0]),
    ("examples/models/pendulum.ctl", "Balance", "Riccati", [1.02, 0.0]),
    ("examples/models/pendulum.ctl", "Balance", "tables", [0.5, 0.0]),
    ("examples/models/picker.ctl", "Move", "Q", [0.5, 0.0]),
    ("examples/models/pump.ctl", "Diagnose", "tables", [0.5, 0.0]),
    ("examples/models/radio.ctl", "Balance", "P", [1.02, 0.0]),
    ("examples/models/radio.ctl", "Balance", "tables", [30.0, 0.0]),
    ("examples/models/recycle.ctl", "Regulate", "K", [-1.0, 0.0]),
    ("examples/models/servo.ctl", "Steady", "Riccati", [1.02, 0.0]),
    ("examples/models/servo.ctl", "Steady", "filter", [1.02, 0.0]),
    ("examples/models/servo.ctl", "Steady", "tables", [-1.0, 0.0]),
    ("examples/models/shaker.ctl", "Calm", "C", [-1.0, 0.0]),
    ("examples/models/shaker.ctl", "Calm", "K", [-1.0, 0.0]),
    ("examples/models/shaker.ctl", "Calm", "P", [1.02, 0.0]),
    ("examples/models/shaker.ctl", "Calm", "regressors", [0.0, 1.0]),
    ("examples/models/spring.ctl", "Damp", "P", [-1.0, 0.0]),
    ("examples/models/suspension.ctl", "Ride", "tables", [-1.0, 0.0]),
    ("examples/models/thruster.ctl", "Station", "K", [-1.0, 0.0]),
    ("examples/models/thruster.ctl", "Station", "P", [1.02, 0.0]),
    ("examples/models/thruster.ctl", "Station", "tables", [-1.0, 0.0]),
    ("examples/models/thruster.ctl", "Station", "errors", [30.0, 0.0]),
    ("examples/models/trolley.ctl", "Dock", "Riccati", [1.02, 0.0]),
    ("examples/models/trolley.ctl", "Dock", "estimates", [1.02, 0.0]),
    ("examples/models/trolley.ctl", "Dock", "first-step set", [0.0, 1.0]),
    ("examples/models/trolley.ctl", "Dock", "margins", [0.5, 0.0]),
    ("examples/models/trolley.ctl", "Dock", "regressors", [0.0, 1.0]),
    ("examples/models/trolley.ctl", "Dock", "tables", [30.0, 0.0]),
    ("examples/models/trolley.ctl", "Dock", "terminal set", [1.02, 0.0]),
    ("examples/models/winder.ctl", "Hold", "P", [-1.0, 0.0]),
    ("examples/models/winder.ctl", "Hold", "tables", [0.5, 0.0]),
    ("tests/cases/covariance_steering/open_field.ctl", "Steer", "tables", [1.02, 0.0]),
    ("tests/cases/faults/adp_two_zones.ctl", "Hold", "P", [1.02, 0.0]),
    ("tests/cases/faults/adp_two_zones.ctl", "Hold", "regressors", [0.0, 1.0]),
    ("tests/cases/faults/adp_two_zones.ctl", "Hold", "tables", [30.0, 0.0]),
    ("tests/cases/inverse_game/from_data.ctl", "Newton", "regressors", [0.0, 1.0]),
    ("tests/cases/inverse_game/from_data.ctl", "Newton", "tables", [0.5, 0.0]),
    ("tests/cases/jump_lqr/example1.ctl", "Optimal", "P", [-1.0, 0.0]),
    ("tests/cases/jump_lqr/example1.ctl", "Optimal", "tables", [0.5, 0.0]),
    ("tests/cases/lqr/pendulum.ctl", "C", "tables", [0.5, 0.0]),
    ("tests/cases/mean_field_game/coupled_from_data.ctl", "Member", "K", [30.0, 0.0]),
    ("tests/cases/mean_field_game/coupled_from_data.ctl", "Member", "epsilon", [1.02, 0.0]),
    ("tests/cases/mean_field_game/coupled_from_data.ctl", "Member", "regressors", [0.0, 1.0]),
    ("tests/cases/mean_field_game/coupled_from_data.ctl", "Member", "rounded gains", [-1.0, 0.0]),
    ("tests/cases/stochastic_adp/from_log.ctl", "Learned", "P", [-1.0, 0.0]),
    ("tests/models/chances.ctl", "Restarting", "K", [1.0, 0.01]),
    ("tests/models/chances.ctl", "Restarting", "filter", [1.02, 0.0]),
    ("tests/models/chances.ctl", "Restarting", "loop", [3.0, 0.0]),
    ("tests/models/chances.ctl", "Restarting", "terminal set", [1.02, 0.0]),
    ("tests/models/estimators.ctl", "Steady", "filter", [1.02, 0.0]),
    ("tests/models/estimators.ctl", "Steady", "tables", [1.5, 0.0]),
    ("tests/models/estimators.ctl", "Fill", "L", [0.5, 0.0]),
    ("tests/models/estimators.ctl", "Fill", "errors", [30.0, 0.0]),
    ("tests/models/estimators.ctl", "Hold", "L", [0.5, 0.0]),
    ("tests/models/estimators.ctl", "Hold", "errors", [30.0, 0.0]),
    ("tests/models/filters.ctl", "Robust", "storage", [0.5, 0.0]),
    ("tests/models/filters.ctl", "Robust", "tables", [1.02, 0.0]),
    ("tests/models/hidden_modes.ctl", "Wary", "tables", [30.0, 0.0]),
    ("tests/models/hidden_modes.ctl", "Wary", "P", [1.02, 0.0]),
    ("tests/models/lowered.ctl", "Mission", "Riccati", [1.02, 0.0]),
    ("tests/models/online.ctl", "Online", "K", [-1.0, 0.0]),
    ("tests/models/online.ctl", "Online", "tables", [1.02, 0.0]),
    ("tests/models/sensors.ctl", "Fed", "feedthrough", [0.5, 0.0]),
    ("tests/models/sensors.ctl", "Fed", "recursion", [1.02, 0.0]),
    ("tests/models/sensors.ctl", "Fed", "tables", [-1.0, 0.0]),
    ("tests/models/sensors.ctl", "Fed", "tables", [30.0, 0.0]),
    ("tests/models/sensors.ctl", "Biased", "recursion", [1.02, 0.0]),
    ("tests/models/sensors.ctl", "Mission", "recursion", [1.02, 0.0]),
    ("tests/models/shapes.ctl", "Shared", "tables", [1.0, 0.01]),
    (CURVED, "C", "tables", [1.02, 0.0]),
    (CURVED, "C", "tables", [30.0, 0.0]),
    (CURVED, "C", "tables", [-1.0, 0.0]),
    (CURVED, "C", "tables", [0.5, 0.0]),
    (CURVED, "Timed", "tables", [1.0, 5.0]),
    (DRYER, "C", "Riccati", [1.02, 0.0]),
    (DRYER, "C", "tables", [30.0, 0.0]),
    (DRYER, "C", "terminal set", [1.02, 0.0]),
    (DRYER, "C", "tightenings", [0.5, 0.0]),
    (DUCT, "C", "tables", [-1.0, 0.0]),
    ("examples/models/stage.ctl", "Position", "compensator", [0.5, 0.0]),
    (GIVEN, "Plain", "P", [-1.0, 0.0]),
    (GIVEN, "Plain", "law", [0.1, 0.0]),
    (GIVEN, "Plain", "law", [0.5, 0.0]),
    (GIVEN, "Sampled", "law", [0.1, 0.0]),
    (GIVEN, "Sampled", "law", [0.5, 0.0]),
    (GIVEN, "Sampled", "storage", [0.5, 0.0]),
    (GIVEN, "Clamped", "anti-windup", [-1.0, 0.0]),
    (GIVEN, "Clamped", "law", [0.1, 0.0]),
    (GIVEN, "Clamped", "law", [30.0, 0.0]),
    (GIVEN, "Clamped", "limits", [1.02, 0.0]),
    (HIDDEN, "Track", "tables", [1.02, 0.0]),
    (HIDDEN, "Track", "tables", [30.0, 0.0]),
    (HIDDEN, "Gain", "tables", [0.3, 0.0]),
    (HIDDEN, "Whole", "tables", [0.3, 0.0]),
    (HIDDEN_TARGET, "C", "tables", [1.02, 0.0]),
    (MIXED, "C", "tables", [30.0, 0.0]),
    (TREE, "Safe", "sets", [1.02, 0.0]),
    (TREE, "Safe", "Riccati", [-1.0, 0.0]),
    (TREE, "Safe", "tables", [-1.0, 0.0]),
    (TREE, "Safe", "tables", [1e6, 100.0]),
    (TREE, "Robust", "storage", [0.5, 0.0]),
    (TREE, "Robust", "tables", [30.0, 0.0]),
    (LATE_PARAM, "Cost", "storage", [0.5, 0.0]),
    (LATE_PARAM, "Cost", "tables", [1.02, 0.0]),
    (LATE_PARAM, "Gain", "tables", [1.02, 0.0]),
    (LATE_PARAM, "Mission", "P", [0.5, 0.0]),
    (NONLINEAR, "C", "P", [-1.0, 0.0]),
    (NONLINEAR, "C", "gain", [-1.0, 0.0]),
    (NONLINEAR, "C", "tables", [0.5, 0.0]),
    (PLACED, "Exact", "tables", [0.5, 0.0]),
    (PLACED, "Exact", "tables", [-1.0, 0.0]),
    (PLACED, "Disk", "tables", [0.5, 0.0]),
    (SLOW, "C", "tables", [0.5, 0.0]),
    (SLOW, "C", "tables", [30.0, 0.0]),
];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Where each claim that can fail is made, in and below `path`.
fn origins(path: &Path) -> BTreeSet<(PathBuf, u32)> {
    if let Ok(entries) = std::fs::read_dir(path) {
        return entries.flat_map(|entry| origins(&entry.unwrap().path())).collect();
    }
    let (text, call) = (std::fs::read_to_string(path).unwrap(), concat!("Claim::", "proved("));
    (1..)
        .zip(text.lines())
        .filter(|(_, line)| line.contains(call))
        .map(|(line, _)| (path.to_owned(), line))
        .collect()
}

/// A claim's words, without the figures, the names and the consequences that differ from model to model.
fn kind(claim: &Claim) -> String {
    let text = claim.text.trim_start_matches("for the plant estimated from the log, ");
    let unquoted: String = text.split('`').step_by(2).collect();
    let head = unquoted.split([';', ':']).flat_map(|part| part.split(", so ")).next().unwrap_or("");
    let is_word = |word: &&str| word.contains(char::is_alphabetic) && !word.contains(char::is_numeric);
    let words = head.split([' ', ',']).filter(is_word);
    words.collect::<Vec<_>>().join(" ")
}

/// The method and the claims of a design; or else the code of its refusal.
fn design(
    path: &str,
    controller: &str,
    target: Option<(&'static str, [f64; 2])>,
) -> Result<(&'static str, Vec<Claim>), Code> {
    let file = root().join(path);
    let source =
        if file.is_file() { Root::File(&file) } else { Root::Inline { text: path, directory: root() } };
    let model = api::load(&source, &mut Files::default()).unwrap();
    let task = model.tasks().find(|task| task.controller.name.text == controller).unwrap();
    TARGET.set(target);
    FAILED.take();
    let certified = api::design(task, &|_| {}).map_err(|error| error.code)?;
    Ok((certified.method, certified.design.claims))
}

#[test]
fn under_every_method_every_claim_refuses_some_spoilt_design() {
    let mut made = BTreeSet::new();
    let mut failed = BTreeSet::new();
    let mut sites = BTreeSet::new();
    for rows in SPOILT.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
        let (path, controller, ..) = rows[0];
        let (method, claims) = design(path, controller, None).unwrap();
        let checked = claims.iter().filter(|claim| claim.basis != Basis::Assumed);
        made.extend(checked.map(|claim| (method, kind(claim))));
        for &(.., part, change) in rows {
            let spoilt = design(path, controller, Some((part, change)));
            let failures = FAILED.take();
            match spoilt {
                // `hinf` tries several laws, and blames the numbers if none holds.
                Err(code) => assert!(matches!(code, Code::Certificate | Code::Numerical), "{path}, {part}"),
                // A claim may give way to a weaker one.
                Ok((_, claims)) => {
                    let is_withdrawn =
                        |failure: &Claim| claims.iter().all(|claim| kind(claim) != kind(failure));
                    assert!(!failures.is_empty() && failures.iter().all(is_withdrawn), "{path}, {part}");
                }
            }
            for claim in failures {
                failed.insert((method, kind(&claim)));
                sites.insert((root().join(claim.origin.file()), claim.origin.line()));
            }
        }
    }
    assert!(made.is_subset(&failed), "never failed: {:#?}", made.difference(&failed).collect::<Vec<_>>());
    for method in crate::synth::all() {
        assert!(made.iter().any(|(name, _)| *name == method.name), "`{}` is never spoilt", method.name);
    }
    // A claim that none of these models makes would otherwise go unnoticed.
    let all = origins(&root().join("compiler/src"));
    assert!(all == sites, "never failed: {:#?}", all.symmetric_difference(&sites));
}
