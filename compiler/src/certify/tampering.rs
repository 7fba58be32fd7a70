//! Spoils designs, to show that every claim can fail and that its failure stops the build.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use std::path::{Path, PathBuf};

use ctl_dsl::Code;
use ctl_numerics::Matrix;

use super::Claim;
use crate::compile;
use crate::input::{Files, Root};

const NONLINEAR: &str = "plant P { time continuous;  state x;  input u;  disturbance d;  der(x) = 0.5 * sin(x) + u + d;  output y = x; }
    controller C for P { observe y;  require gain(d, x) <= 2;  sample 0.01; }";
/// Its period spoils it.
const SLOW: &str = "plant P { time continuous;  state x;  input u;  disturbance d;  der(x) = u + d; }
    controller C for P { observe x;  require gain(d, [x; u]) <= 1.5;  sample 1.2; }";

/// The model, or its path from the project's root; one of its controllers; the part to spoil; and a factor and a shift for each of its numbers.
const SPOILT: &[(&str, &str, &str, [f64; 2])] = &[
    ("examples/models/arm.ctl", "Balance", "P", [-1.0, 0.0]),
    ("examples/models/cart.ctl", "Park", "tables", [1.02, 0.0]),
    ("examples/models/conveyor.ctl", "Home", "ellipsoids", [0.5, 0.0]),
    ("examples/models/conveyor.ctl", "Home", "tightenings", [0.5, 0.0]),
    ("examples/models/docking.ctl", "Dock", "cost", [1.01, 0.0]),
    ("examples/models/docking.ctl", "Dock", "tables", [1.02, 0.0]),
    ("examples/models/dryer.ctl", "Settle", "K", [-30.0, 0.0]),
    ("examples/models/dryer.ctl", "Settle", "regressors", [0.0, 1.0]),
    ("examples/models/duct.ctl", "Hush", "tables", [-1.0, 0.0]),
    ("examples/models/failing_drive.ctl", "Hold", "P", [-1.0, 0.0]),
    ("examples/models/failing_drive.ctl", "Hold", "tables", [30.0, 0.0]),
    ("examples/models/ferry.ctl", "Cross", "means", [1.3, 0.0]),
    ("examples/models/gantry.ctl", "Position", "sets", [0.9, 0.0]),
    ("examples/models/greenhouse.ctl", "Warm", "K", [0.5, 0.0]),
    ("examples/models/greenhouse.ctl", "Warm", "terminal set", [1.1, 0.0]),
    ("examples/models/heaters.ctl", "Heat", "epsilon", [2.0, 0.0]),
    ("examples/models/heaters.ctl", "Heat", "rounded gains", [-30.0, 0.0]),
    ("examples/models/heaters.ctl", "Heat", "tables", [30.0, 0.0]),
    ("examples/models/lander.ctl", "Descend", "tables", [1.02, 0.0]),
    ("examples/models/lane.ctl", "Keep", "K", [0.5, 0.0]),
    ("examples/models/lane.ctl", "Keep", "tables", [0.3, 0.0]),
    ("examples/models/lift.ctl", "Raise", "bound", [0.5, 0.0]),
    ("examples/models/mast.ctl", "Damp", "tables", [0.1, 0.0]),
    ("examples/models/mast.ctl", "Damp", "tables", [0.5, 0.0]),
    ("examples/models/oven.ctl", "Bake", "tables", [1.02, 0.0]),
    ("examples/models/pendulum.ctl", "Balance", "tables", [0.1, 0.0]),
    ("examples/models/picker.ctl", "Move", "Q", [2.0, 0.0]),
    ("examples/models/recycle.ctl", "Regulate", "K", [0.0, 0.0]),
    ("examples/models/shaker.ctl", "Calm", "C", [1.01, 0.0]),
    ("examples/models/shaker.ctl", "Calm", "regressors", [0.0, 1.0]),
    ("examples/models/shaker.ctl", "Calm", "P", [1.01, 0.0]),
    ("examples/models/spring.ctl", "Damp", "P", [-1.0, 0.0]),
    ("examples/models/steering.ctl", "Share", "tables", [1.02, 0.0]),
    ("examples/models/suspension.ctl", "Ride", "tables", [5.0, 0.0]),
    ("examples/models/trolley.ctl", "Dock", "first-step set", [1.1, 0.0]),
    ("examples/models/trolley.ctl", "Dock", "margins", [0.5, 0.0]),
    ("examples/models/trolley.ctl", "Dock", "regressors", [0.0, 1.0]),
    ("examples/models/trolley.ctl", "Dock", "tables", [1.02, 0.0]),
    ("examples/models/trolley.ctl", "Dock", "terminal set", [1.1, 0.0]),
    ("examples/models/winder.ctl", "Hold", "P", [-1.0, 0.0]),
    ("examples/models/winder.ctl", "Hold", "tables", [1.2, 0.0]),
    ("tests/cases/covariance_steering/open_field.ctl", "Steer", "tables", [1.02, 0.0]),
    ("tests/cases/faults/adp_two_zones.ctl", "Hold", "P", [1.01, 0.0]),
    ("tests/cases/faults/adp_two_zones.ctl", "Hold", "tables", [30.0, 0.0]),
    ("tests/cases/inverse_game/from_data.ctl", "Newton", "regressors", [0.0, 1.0]),
    ("tests/cases/jump_lqr/example1.ctl", "Optimal", "tables", [30.0, 0.0]),
    ("tests/cases/mean_field_game/coupled_from_data.ctl", "Member", "K", [1.1, 0.0]),
    ("tests/cases/mean_field_game/coupled_from_data.ctl", "Member", "regressors", [0.0, 1.0]),
    ("tests/cases/stochastic_adp/from_log.ctl", "Learned", "P", [-1.0, 0.0]),
    ("tests/cases/stochastic_adp/from_log.ctl", "Learned", "regressors", [0.0, 1.0]),
    ("tests/models/chances.ctl", "Restarting", "K", [1.0, 0.01]),
    ("tests/models/online.ctl", "Online", "K", [3.0, 0.0]),
    ("tests/models/online.ctl", "Scheduled", "K", [3.0, 0.0]),
    ("tests/models/online.ctl", "Scheduled", "tables", [1.02, 0.0]),
    ("tests/models/shapes.ctl", "Shared", "tables", [-1.0, 0.0]),
    (NONLINEAR, "C", "P", [-1.0, 0.0]),
    (NONLINEAR, "C", "gain", [0.1, 0.0]),
    (SLOW, "C", "", [1.0, 0.0]),
];

thread_local! {
    static TARGET: Cell<Option<(&'static str, [f64; 2])>> = const { Cell::new(None) };
    /// Where in the source each claim that failed was made.
    static FAILED: RefCell<BTreeSet<(PathBuf, u32)>> = const { RefCell::new(BTreeSet::new()) };
}

pub trait Numbers {
    fn change(&mut self, change: impl Fn(f64) -> f64);
}

impl Numbers for f64 {
    fn change(&mut self, change: impl Fn(f64) -> f64) {
        *self = change(*self);
    }
}

impl Numbers for Matrix {
    fn change(&mut self, change: impl Fn(f64) -> f64) {
        *self = self.map(change);
    }
}

pub fn tamper<'a, T: 'a + Numbers>(part: &str, values: impl IntoIterator<Item = &'a mut T>) {
    if let Some((_, [factor, shift])) = TARGET.get().filter(|(target, _)| *target == part) {
        values.into_iter().for_each(|value| value.change(|entry| factor * entry + shift));
    }
}

pub fn note(claim: &Claim, holds: bool) {
    FAILED.with_borrow_mut(|failed| {
        failed.extend((!holds).then(|| (root().join(claim.origin.file()), claim.origin.line())))
    });
}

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

fn refusal(path: &str, controller: &str, part: &'static str, change: [f64; 2]) -> Option<Code> {
    let file = root().join(path);
    let source =
        if file.is_file() { Root::File(&file) } else { Root::Inline { text: path, directory: root() } };
    let model = compile::load(&source, &mut Files::default()).unwrap();
    let task = model.tasks().find(|task| task.controller.name.text == controller).unwrap();
    TARGET.set(Some((part, change)));
    compile::design(task, &|_| {}).err().map(|error| error.code)
}

#[test]
fn every_claim_refuses_some_spoilt_design() {
    for &(path, controller, part, change) in SPOILT {
        // `hinf` tries several laws, and blames the numbers if none holds.
        let code = refusal(path, controller, part, change);
        assert!(matches!(code, Some(Code::Certificate | Code::Numerical)), "{controller}, {part}: {code:?}");
    }
    let (all, failed) = (origins(&root().join("compiler/src")), FAILED.take());
    assert!(all == failed, "never failed: {:#?}", all.symmetric_difference(&failed));
}
