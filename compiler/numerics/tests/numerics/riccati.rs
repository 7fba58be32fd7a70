use ctl_numerics::random::Random;
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};

use crate::{assert_close, matrix};

const TIMES: [Time; 2] = [Time::Discrete, Time::Continuous];

fn scalar(time: Time, a: f64, b: f64, q: f64, r: f64) -> Equation {
    Equation::new(time, Matrix::scalar(a), Matrix::scalar(b), Matrix::scalar(q), Matrix::scalar(r))
}

/// The positive root of a p² + b p + c, without cancellation.
fn positive_root(a: f64, b: f64, c: f64) -> f64 {
    let root = (b * b - 4.0 * a * c).sqrt();
    if b > 0.0 { -2.0 * c / (b + root) } else { (root - b) / (2.0 * a) }
}

fn scalar_solution(time: Time, a: f64, b: f64, q: f64, r: f64) -> f64 {
    match time {
        Time::Discrete => positive_root(b * b, r * (1.0 - a) * (1.0 + a) - q * b * b, -q * r),
        Time::Continuous => positive_root(b * b / r, -2.0 * a, -q),
    }
}

/// Every entry to 1e-8 of the size that the diagonal allows it.
#[track_caller]
fn assert_solves(equation: &Equation, expected: &Matrix) {
    let got = equation.solve().unwrap_or_else(|| panic!("no solution of {equation:?}")).p;
    let scales: Vec<f64> = expected.diagonal_scales().iter().map(|scale| scale.recip()).collect();
    let error = (&got - expected).scaled(&scales, &scales).largest();
    assert!(error <= 1e-8, "off by {error:e}: {equation:?}\n{got:?}\n{expected:?}");
}

#[test]
fn scalar_plants_from_barely_reachable_to_barely_stable() {
    let sizes = [1e-6, 1e-3, 1.0, 1e3, 1e6];
    for time in TIMES {
        let boundary = if time == Time::Discrete { 1.0 } else { 0.0 };
        for a in [-3.0, -1e-8, 0.0, 1e-8, 0.5, 100.0].map(|offset| boundary + offset) {
            for (b, q, r) in (0..125).map(|k| (sizes[k % 5], sizes[k / 5 % 5], sizes[k / 25])) {
                assert_solves(&scalar(time, a, b, q, r), &Matrix::scalar(scalar_solution(time, a, b, q, r)));
            }
        }
    }
}

/// Independent scalar plants, mixed by an integer matrix of determinant 1 and given wild units.
/// All data are short binary fractions, so the mixed problem is exact and so is its solution.
#[test]
fn mixed_and_badly_scaled_plants() {
    let mut random = Random::new(4, 0);
    let mut power =
        |low: i32, high: i32| 2_f64.powi(low + (random.uniform() * f64::from(high - low + 1)) as i32);
    for trial in 0..400 {
        let (time, n) = (TIMES[trial % 2], 2 + trial / 2 % 5);
        let boundary = if time == Time::Discrete { 1.0 } else { 0.0 };
        let mut draw = |low, high| (0..n).map(|_| power(low, high)).collect::<Vec<f64>>();
        let a: Vec<f64> = draw(-20, 0)
            .iter()
            .enumerate()
            .map(|(i, gap)| boundary + if i % 2 == 0 { *gap } else { -gap })
            .collect();
        let (b, q, r, units) = (draw(-14, 0), draw(-6, 6), draw(-6, 6), draw(-20, 20));
        let p: Vec<f64> = (0..n).map(|i| scalar_solution(time, a[i], b[i], q[i], r[i])).collect();
        let mixing = Matrix::from_fn(n, n, |i, j| f64::from(j == i || j == i + 1))
            * Matrix::from_fn(n, n, |i, j| f64::from(j == i || j + 1 == i));
        let back: Vec<f64> = units.iter().map(|unit| unit.recip()).collect();
        let to_modal = &mixing * Matrix::diagonal(&units);
        let from_modal = Matrix::diagonal(&back) * mixing.inverse().unwrap().map(f64::round);
        let equation = Equation::new(
            time,
            &from_modal * Matrix::diagonal(&a) * &to_modal,
            from_modal * Matrix::diagonal(&b),
            to_modal.quad(&Matrix::diagonal(&q)),
            Matrix::diagonal(&r),
        );
        assert_solves(&equation, &to_modal.quad(&Matrix::diagonal(&p)));
    }
}

#[test]
fn double_integrator_with_any_coupling() {
    for coupling in [1e-6_f64, 1.0, 1e6] {
        let a = matrix(&[[0.0, coupling], [0.0, 0.0]]);
        let equation = Equation::new(
            Time::Continuous,
            a,
            matrix(&[[0.0], [1.0]]),
            Matrix::identity(2),
            Matrix::scalar(1.0),
        );
        let root = (1.0 + 2.0 * coupling).sqrt();
        assert_solves(&equation, &matrix(&[[root / coupling, 1.0], [1.0, root]]));
    }
}

#[test]
fn a_long_delay_line_is_nilpotent() {
    let n = 60;
    let (a, b) =
        (Matrix::from_fn(n, n, |i, j| f64::from(j == i + 1)), Matrix::identity(n).column_range(n - 1..n));
    let expected = Matrix::diagonal(&(1..=n).map(|i| i as f64).collect::<Vec<_>>());
    assert_solves(&Equation::new(Time::Discrete, a, b, Matrix::identity(n), Matrix::scalar(1.0)), &expected);
}

#[test]
fn free_inputs_give_the_deadbeat_law() {
    let a = matrix(&[[1.0, 2.0], [3.0, 4.0]]);
    let equation = Equation::new(
        Time::Discrete,
        a.clone(),
        Matrix::identity(2),
        Matrix::diagonal(&[2.0, 5.0]),
        Matrix::zeros(2, 2),
    );
    assert_solves(&equation, &equation.q);
    assert_close(&equation.solve().unwrap().k, &a, 1e-12);
}

#[test]
fn an_unweighted_unstable_pole_is_mirrored() {
    assert_solves(&scalar(Time::Discrete, 2.0, 1.0, 0.0, 1.0), &Matrix::scalar(3.0));
    assert_solves(&scalar(Time::Continuous, 2.0, 1.0, 0.0, 1.0), &Matrix::scalar(4.0));
}

#[test]
fn a_cross_term_is_a_change_of_input() {
    let mut random = Random::new(5, 0);
    for time in TIMES {
        let plain = Equation::new(
            time,
            random.normal_matrix(4, 4),
            random.normal_matrix(4, 2),
            Matrix::identity(4),
            Matrix::identity(2),
        );
        // u = v + Fx
        let f = random.normal_matrix(2, 4);
        let crossed =
            Equation { a: &plain.a + &plain.b * &f, q: (f.t() * &f).shifted(1.0), s: f.t(), ..plain.clone() };
        assert_solves(&crossed, &plain.solve().unwrap().p);
    }
}

#[test]
fn an_indefinite_input_weight_plays_the_game() {
    // 2p − p²(1 − 1/4) + 1 = 0
    let (one, r) = (Matrix::scalar(1.0), Matrix::diagonal(&[1.0, -4.0]));
    let equation = Equation::new(Time::Continuous, one.clone(), matrix(&[[1.0, 1.0]]), one, r);
    assert_solves(&equation, &Matrix::scalar(positive_root(0.75, -2.0, -1.0)));
}

#[test]
fn no_stabilising_solution_is_reported() {
    let turn = matrix(&[[0.6, 0.8], [-0.8, 0.6]]);
    let b = matrix(&[[0.0], [1.0]]);
    for (time, a, q) in [
        (Time::Discrete, Matrix::diagonal(&[1.2, 0.5]), Matrix::identity(2)),
        (Time::Continuous, Matrix::diagonal(&[0.0, -1.0]), Matrix::identity(2)),
        (Time::Discrete, turn, Matrix::zeros(2, 2)),
        (Time::Discrete, matrix(&[[1.0, 0.1], [0.0, 1.0]]), Matrix::diagonal(&[0.0, 1.0])),
        (Time::Continuous, matrix(&[[0.0, 1.0], [0.0, 0.0]]), Matrix::diagonal(&[0.0, 1.0])),
        (Time::Continuous, matrix(&[[0.0, 1.0], [0.0, 1.0]]), matrix(&[[0.0, 0.0], [0.0, 0.0]])),
        (Time::Continuous, matrix(&[[-1.0, 1.0], [1.0, -1.0]]), matrix(&[[1.0, -1.0], [-1.0, 1.0]])),
    ] {
        let equation = Equation::new(time, a, b.clone(), q, Matrix::scalar(1.0));
        assert!(equation.solve().is_none(), "{equation:?}");
    }
}
