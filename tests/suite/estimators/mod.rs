//! Estimators, and the laws behind them, against filters that are written out here.

mod behind;
mod extended;
mod kalman;
mod modes;
mod textbook;

use ctl_numerics::Matrix;
use ctl_numerics::random::Random;
use serde_json::Value;

use crate::support::{Model, numbers};

fn estimator(plant: &str, statements: &str) -> Model {
    Model::new(&format!("plant P {{ {plant} }}\nestimator E for P {{ {statements} }}"))
}

fn with_scenario(plant: &str, statements: &str, scenario: &str) -> Model {
    Model::new(&format!(
        "plant P {{ {plant} }}\nestimator E for P {{ {statements} }}\nscenario S for E {{ {scenario} }}"
    ))
}

fn drawn(random: &mut Random, rows: usize, cols: usize) -> Matrix {
    Matrix::from_fn(rows, cols, |_, _| random.normal())
}

/// That two lists of replies agree in these fields.
#[track_caller]
fn assert_alike(one: &[Value], other: &[Value], fields: &[&str], tolerance: f64) {
    assert_eq!(one.len(), other.len());
    for (step, (one, other)) in one.iter().zip(other).enumerate() {
        for field in fields {
            let mut pairs = numbers(&one[field]).into_iter().zip(numbers(&other[field]));
            assert!(pairs.all(|(a, b)| (a - b).abs() <= tolerance), "step {step}: {one} and {other}");
        }
    }
}
