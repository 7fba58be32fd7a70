use std::f64::consts::{PI, TAU};

use ctl_numerics::frequency::Response;
use ctl_numerics::margins::{Margins, Sweep};
use ctl_numerics::peak_gain::System;
use ctl_numerics::random::Random;
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Complex, Matrix, Time, hold_inputs};

use crate::{assert_close, matrix};

/// A plant of resonances, some of them unstable, under the regulator of a random cost: A, B and K.
fn random_loop(seed: u64, time: Time) -> [Matrix; 3] {
    let mut random = Random::new(seed, 0);
    let (pairs, inputs) = (1 + random.below(3), 1 + random.below(2));
    let mut a = Matrix::zeros(0, 0);
    for _ in 0..pairs {
        let (frequency, damping) = (10_f64.powf(random.uniform() * 1.5 - 1.0), 0.1 * random.normal() + 0.05);
        a = a.block_diagonal(&(matrix(&[[-damping, 1.0], [-1.0, -damping]]) * frequency));
    }
    let mut b = Matrix::from_fn(2 * pairs, inputs, |_, _| random.normal());
    if time == Time::Discrete {
        (a, b) = hold_inputs(&a, &b, 0.5).unwrap();
    }
    // A cross term takes away the regulator's sure margins.
    let size = a.rows() + inputs;
    let root = Matrix::from_fn(size, size, |_, j| random.normal() * if j < a.rows() { 0.3 } else { 1.0 });
    let (weight, own, rest) = (root.t() * &root, 0..a.rows(), a.rows()..size);
    let [q, s, r] =
        [(&own, &own), (&own, &rest), (&rest, &rest)].map(|(i, j)| weight.block(i.clone(), j.clone()));
    let k = Equation { time, a: a.clone(), b: b.clone(), q, s, r }.solve().unwrap().k;
    [a, b, k]
}

/// L = k (zI − A)⁻¹ b, as the ratio of two characteristic polynomials.
fn dense_sweep(open: &Matrix, closed: &Matrix, time: Time) -> (Margins, usize) {
    const POINTS: i32 = 60_000;
    let [open, closed] = [open, closed].map(|a| a.eigenvalues().unwrap());
    let gain = |frequency: f64| {
        let point = time.drift_at(frequency) + f64::from(time == Time::Discrete);
        closed.iter().zip(&open).map(|(zero, pole)| (point - zero) / (point - pole)).product::<Complex>()
            - 1.0
    };
    let end = if time == Time::Discrete { PI } else { 3e3 };
    let grid = (0..=POINTS).map(|k| end * 1e-7_f64.powf(1.0 - f64::from(k) / f64::from(POINTS)));
    let samples = Vec::from_iter([0.0].into_iter().chain(grid).map(|frequency| (frequency, gain(frequency))));
    let none = f64::INFINITY;
    let peak_sensitivity = samples.iter().map(|(_, l)| (1.0 + l).norm().recip()).fold(0.0, f64::max);
    let mut found = Margins {
        phase: none,
        crossover: none,
        gain_up: none,
        gain_down: 0.0,
        delay: none,
        peak_sensitivity,
    };
    let mut real = vec![samples[0].1];
    real.extend((time == Time::Discrete).then(|| gain(PI)));
    let mut crossovers = 0;
    for pair in samples[1..].windows(2) {
        let root = |distance: fn(Complex) -> f64| {
            let [low, high] = [pair[0].1, pair[1].1].map(distance);
            (low * high < 0.0).then(|| pair[0].0 + (pair[1].0 - pair[0].0) * low / (low - high))
        };
        real.extend(root(|l| (1.0 + l).inv().im).map(gain));
        if let Some(crossover) = root(|l| l.norm() - 1.0) {
            let lead = (-gain(crossover)).arg();
            if lead.abs().to_degrees() < found.phase {
                (found.phase, found.crossover) = (lead.abs().to_degrees(), crossover);
            }
            found.delay = found.delay.min(lead.rem_euclid(TAU) / crossover);
            crossovers += 1;
        }
    }
    for factor in real.into_iter().map(|l| -l.re.recip()).filter(|&factor| factor > 0.0) {
        match factor > 1.0 {
            true => found.gain_up = found.gain_up.min(factor),
            false => found.gain_down = found.gain_down.max(factor),
        }
    }
    (found, crossovers)
}

#[test]
fn margins_are_those_of_a_dense_sweep() {
    let (mut with_lower_gain, mut with_several_crossovers) = (0, 0);
    for seed in 0..std::env::var("CTL_TEST_PROGRAMS").map_or(60, |count| count.parse().unwrap()) {
        let time = if seed % 2 == 0 { Time::Discrete } else { Time::Continuous };
        let [a, b, k] = random_loop(seed, time);
        let closed = System { a: &a - &b * &k, c: -&k, d: Matrix::zeros(b.cols(), b.cols()), b };
        let sweep = Sweep::new(&closed, time, &closed.a.eigenvalues().unwrap()).unwrap();
        for (i, got) in sweep.margins().into_iter().enumerate() {
            let open = &closed.a + closed.b.column_range(i..i + 1) * k.row_range(i..i + 1);
            let (wanted, crossovers) = dense_sweep(&open, &closed.a, time);
            let figures = |own: Margins| {
                [own.phase, own.crossover, own.gain_up, own.gain_down, own.delay, own.peak_sensitivity]
            };
            let is_near = |(a, b): (f64, f64)| a == b || (a / b - 1.0).abs() < 2e-3;
            assert!(figures(got).into_iter().zip(figures(wanted)).all(is_near), "{seed}: {got:?} {wanted:?}");
            with_lower_gain += usize::from(got.gain_down > 0.0);
            with_several_crossovers += usize::from(crossovers > 2);
        }
    }
    assert!(
        with_lower_gain >= 10 && with_several_crossovers >= 10,
        "{with_lower_gain} {with_several_crossovers}"
    );
}

#[test]
fn a_response_is_the_solution_of_the_dense_system_in_any_units() {
    let mut random = Random::new(3, 0);
    let mut draw = |rows, cols| Matrix::from_fn(rows, cols, |_, _| random.normal());
    let (a, b, c, d) = (draw(7, 7), draw(7, 2), draw(3, 7), draw(3, 2));
    let turn = Matrix::identity(7) * 0.8;
    let state = Matrix::blocks(&[&[&-&a, &-&turn], &[&turn, &-&a]]).solve(&b.above(&(&b * 0.0))).unwrap();
    let units = Matrix::diagonal(&[1e-6, 1.0, 1e5, 3.0, 1e-3, 1e7, 1.0]);
    let back = units.inverse().unwrap();
    let system = System { a: &back * a * &units, b: back * b, c: &c * units, d: d.clone() };
    let [real, imaginary] = Response::new(&system, Time::Continuous).at(Complex::new(0.0, 0.8));
    assert_close(&real, &(&c * state.row_range(0..7) + d), 1e-11);
    assert_close(&imaginary, &(c * state.row_range(7..14)), 1e-11);
}

#[test]
fn step_responses_have_the_figures_of_their_closed_forms() {
    let response = |a: Matrix, b: Matrix| {
        let c = Matrix::identity(a.rows()).row_range(0..1);
        let system = System { a, b, c, d: Matrix::scalar(0.0) };
        system.step_responses(Time::Continuous, &[(0, 0)]).unwrap().remove(0)
    };
    let lag = response(Matrix::scalar(-0.5), Matrix::scalar(-3.0));
    assert!((lag.rise_time() - 2.0 * 9_f64.ln()).abs() < 1e-3 && lag.overshoot() == 0.0);
    assert!((lag.settling_time() - 2.0 * 50_f64.ln()).abs() < 1e-3 && lag.last == -6.0);
    let swing = response(matrix(&[[0.0, 1.0], [-1.0, -0.6]]), matrix(&[[0.0], [1.0]]));
    assert!((swing.overshoot() - (-PI * 0.3 / 0.91_f64.sqrt()).exp()).abs() < 1e-4);
}
