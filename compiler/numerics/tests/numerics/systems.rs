use ctl_numerics::peak_gain::System;
use ctl_numerics::random::Random;
use ctl_numerics::{Matrix, Time, hold_inputs, lyapunov, moments, reach};

use crate::{assert_close, matrix};

#[test]
fn lyapunov_solves_stable_systems_only() {
    let f = matrix(&[[-0.5, 30.0], [0.0, -0.001]]);
    for time in [Time::Discrete, Time::Continuous] {
        let x = lyapunov::solve(time, &f, &Matrix::identity(2)).unwrap();
        assert_close(&-time.change(&f, &x), &Matrix::identity(2), 1e-9);
        assert!(lyapunov::solve(time, &Matrix::diagonal(&[-0.5, 1.0]), &Matrix::identity(2)).is_none());
    }
}

#[test]
fn a_held_input_drives_a_double_integrator_exactly() {
    let (a, b) = hold_inputs(&matrix(&[[0.0, 1.0], [0.0, 0.0]]), &matrix(&[[0.0], [1e9]]), 0.5).unwrap();
    assert_close(&a, &matrix(&[[1.0, 0.5], [0.0, 1.0]]), 1e-15);
    assert_close(&b, &matrix(&[[0.125e9], [0.5e9]]), 1e-15);
}

#[test]
fn peak_gain_of_a_resonance_and_of_a_lag() {
    for damping in [0.5_f64, 1e-2, 1e-5] {
        let a = matrix(&[[0.0, 1.0], [-9.0, -6.0 * damping]]);
        let system =
            System { a, b: matrix(&[[0.0], [9.0]]), c: matrix(&[[1.0, 0.0]]), d: Matrix::scalar(0.0) };
        let expected = 1.0 / (2.0 * damping * (1.0 - damping * damping).sqrt());
        assert!((system.peak_gain(Time::Continuous).unwrap() / expected - 1.0).abs() < 1e-8);
    }
    let lag = |a| System {
        a: Matrix::scalar(a),
        b: Matrix::scalar(1.0),
        c: Matrix::scalar(1.0),
        d: Matrix::scalar(-1.0),
    };
    assert!((lag(-0.8).peak_gain(Time::Discrete).unwrap() - 6.0).abs() < 1e-9);
    assert!(lag(1.0).peak_gain(Time::Discrete).is_none());
}

#[test]
fn growth_rate_matches_the_kronecker_form() {
    let mut random = Random::new(6, 0);
    // The last size needs restarts.
    for (n, modes) in [(1, 2), (3, 3), (9, 6)] {
        for time in [Time::Discrete, Time::Continuous] {
            let loops: Vec<Matrix> = (0..modes).map(|_| random.normal_matrix(n, n) * 0.3).collect();
            let cycle = Matrix::from_fn(modes, modes, |i, j| f64::from(j == (i + 1) % modes));
            let transitions = if time == Time::Discrete { cycle } else { cycle.shifted(-1.0) };
            let size = n * n;
            let full = Matrix::from_fn(modes * size, modes * size, |row, col| {
                let ((to, a, b), (from, c, d)) =
                    ((row / size, row % size / n, row % n), (col / size, col % size / n, col % n));
                let (f, same) = (&loops[from], |i: usize, j: usize| f64::from(i == j));
                match time {
                    Time::Discrete => transitions[(from, to)] * f[(a, c)] * f[(b, d)],
                    Time::Continuous => {
                        same(from, to) * (f[(a, c)] * same(b, d) + same(a, c) * f[(b, d)])
                            + transitions[(from, to)] * same(a, c) * same(b, d)
                    }
                }
            });
            let expected = full.eigenvalues().unwrap()[0].re;
            let got = moments::growth_rate(time, &loops, &transitions).unwrap();
            assert!((got - expected).abs() < 1e-8, "{time:?} {n}: {got} against {expected}");
        }
    }
}

#[test]
fn a_stationary_law_exists_only_with_one_closed_class() {
    let law = moments::stationary_law(Time::Continuous, &matrix(&[[-2.0, 2.0], [1.0, -1.0]])).unwrap();
    assert_close(&Matrix::column(&law), &Matrix::column(&[1.0 / 3.0, 2.0 / 3.0]), 1e-15);
    let split = matrix(&[[0.5, 0.2, 0.3], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]);
    assert!(moments::stationary_law(Time::Discrete, &split).is_none());
}

#[test]
fn the_unreached_motion_names_its_states() {
    let a =
        matrix(&[[0.5, 1.0, 0.0, 0.0], [0.0, 1.0, 1.0, 0.0], [0.0, -1.0, 1.0, 0.0], [0.0, 0.0, 0.0, 0.2]]);
    let motion = reach::unreached(Time::Discrete, &a, &Matrix::column(&[1.0, 0.0, 0.0, 0.0]), &|decay, _| {
        decay <= 0.0
    })
    .unwrap();
    assert!((motion.pole.norm() - 2_f64.sqrt()).abs() < 1e-12);
    assert_eq!(motion.states, [1, 2]);
    assert!(
        reach::unreached(Time::Discrete, &a, &Matrix::column(&[0.0, 1.0, 0.0, 0.0]), &|decay, _| decay
            <= 0.0)
        .is_none()
    );
}

#[test]
fn a_long_ring_with_unstable_modes_gets_an_upper_bound_that_shows_stability() {
    let modes = 400;
    let halves: Vec<f64> = (0..modes).map(|i| 0.38 + 0.14 * i as f64 / modes as f64).collect();
    let loops: Vec<Matrix> = halves.iter().map(|half| Matrix::scalar((2.0 * half).sqrt())).collect();
    let transitions = Matrix::from_fn(modes, modes, |i, j| 0.5 * f64::from(j == i || j == (i + 1) % modes));
    // The rate is the root of Π(r − h) = Πh beyond every h.
    let excess = |rate: f64| halves.iter().map(|half| (rate / half - 1.0).ln()).sum::<f64>();
    let got = moments::growth_rate(Time::Discrete, &loops, &transitions).unwrap();
    assert!(excess(got + 1e-9) > 0.0 && got < 1.0, "{got}");
}

#[test]
fn the_noise_of_a_period_has_its_closed_form() {
    // A double integrator, beside a pole so fast that Van Loan's own exponential would overflow.
    let a = Matrix::from_rows(&[[0.0, 1.0, 0.0], [0.0, 0.0, 0.0], [0.0, 0.0, -1e6]]);
    let got = ctl_numerics::integrate_noise(&a, &Matrix::diagonal(&[0.0, 1.0, 2e6]), 2.0).unwrap();
    let wanted = Matrix::from_rows(&[[8.0 / 3.0, 2.0, 0.0], [2.0, 2.0, 0.0], [0.0, 0.0, 1.0]]);
    assert!((got - wanted).largest() < 1e-9);
}

#[test]
fn the_flow_of_moments_and_its_integral_have_their_closed_forms() {
    // Mode 1 decays at a and leaves at λ for mode 2, where nothing moves. The larger size goes without the matrix.
    for (size, leaving) in [(1, 3.0), (1, 3e4), (30, 3.0)] {
        let drifts = vec![Matrix::identity(size) * -0.5, Matrix::zeros(size, size)];
        let flow =
            moments::Flow::new(drifts, &Matrix::from_rows(&[[-leaving, leaving], [0.0, 0.0]]), 0.7).unwrap();
        let forms = vec![Matrix::identity(size); 2];
        let rate: f64 = 1.0 + leaving;
        let fading = (-0.7 * rate).exp();
        assert!((flow.expected(&forms)[0][(0, 0)] - (leaving + fading) / rate).abs() < 1e-10);
        assert!(
            (flow.integral(&forms)[0][(0, 0)] - (0.7 * leaving + (1.0 - fading) / rate) / rate).abs() < 1e-10
        );
    }
}

#[test]
fn equilibration_undoes_any_units() {
    let plain = Matrix::from_rows(&[[1.0, 0.5, 0.0, 0.0], [0.0, 1.0, 0.7, 0.0], [0.0, 0.0, 0.3, 0.0]]);
    let odd = plain.scaled(&[1e9, 1.0, 1e-12], &[1e-7, 1e11, 3.0, 1.0]);
    let (rows, cols) = odd.equilibration();
    assert!(
        odd.scaled(&rows, &cols).as_slice().iter().all(|&entry| entry == 0.0 || (0.1..4.0).contains(&entry))
    );
}
