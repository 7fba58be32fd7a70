use ctl_numerics::peak_gain::System;
use ctl_numerics::placement::{mismatch, place};
use ctl_numerics::random::Random;
use ctl_numerics::{Complex, Matrix, Time};

use crate::{assert_close, matrix};

fn real(poles: &[f64]) -> Vec<Complex> {
    poles.iter().map(|&pole| pole.into()).collect()
}

#[test]
fn a_chain_of_integrators_gets_the_polynomials_coefficients() {
    let a = Matrix::from_fn(4, 4, |i, j| f64::from(j == i + 1));
    for pace in [1e-3, 1.0, 1e4] {
        let k =
            place(Time::Continuous, &a, &Matrix::column(&[0.0, 0.0, 0.0, 1.0]), &real(&[-pace; 4])).unwrap();
        let powers = [4, 3, 2, 1].map(|power| pace.powi(-power));
        assert_close(&k.scaled(&[1.0], &powers), &matrix(&[[1.0, 4.0, 6.0, 4.0]]), 1e-11);
    }
}

#[test]
fn the_eigenvectors_are_as_well_conditioned_as_a_second_solvers() {
    // The chemical reactor of Kautsky, Nichols and Van Dooren, for which SciPy's `place_poles` reaches 4.51.
    let a = matrix(&[
        [1.38, -0.2077, 6.715, -5.676],
        [-0.5814, -4.29, 0.0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ]);
    let b = matrix(&[[0.0, 0.0], [5.679, 0.0], [1.136, -3.146], [1.136, 0.0]]);
    let poles = [-0.2, -0.5, -5.0566, -8.6659];
    let closed = &a - &b * place(Time::Continuous, &a, &b, &real(&poles)).unwrap();
    let vectors = poles.map(|pole| closed.shifted(-pole).svd().unwrap().v.column_range(3..4));
    let values = vectors.into_iter().reduce(|all, own| all.beside(&own)).unwrap().svd().unwrap().values;
    assert!(values[0] / values[3] < 1.05 * 4.51, "{values:?}");
}

#[test]
fn random_poles_are_placed_in_any_units_however_they_repeat() {
    for seed in 0..200 {
        let mut random = Random::new(seed, 0);
        let (states, inputs) = (2 + random.below(6), 1 + random.below(3));
        let time = if seed % 2 == 0 { Time::Discrete } else { Time::Continuous };
        let mut poles: Vec<Complex> = Vec::new();
        while poles.len() < states {
            let [re, im] = [-0.2 - 0.3 * random.below(3) as f64, 0.3 * random.below(2) as f64];
            let pair = [Complex::new(re, im), Complex::new(re, -im)];
            poles.extend(if poles.len() + 2 <= states && im > 0.0 { pair.to_vec() } else { vec![re.into()] });
        }
        let [a, b] = [states, inputs].map(|cols| Matrix::from_fn(states, cols, |_, _| 0.5 * random.normal()));
        let units = Matrix::diagonal(&Vec::from_iter(
            (0..states).map(|_| 10_f64.powf(random.normal() * (seed % 3) as f64 * 2.0)),
        ));
        let back = units.inverse().unwrap();
        let k = place(time, &(&back * &a * &units), &(&back * &b), &poles).unwrap() * back;
        // By Cayley and Hamilton.
        let closed = a - b * k;
        let factor = |pole: &Complex| match pole.im {
            0.0 => closed.shifted(-pole.re),
            im if im > 0.0 => (&closed * closed.shifted(-2.0 * pole.re)).shifted(pole.norm_sqr()),
            _ => Matrix::identity(states),
        };
        let product = poles.iter().fold(Matrix::identity(states), |all, pole| all * factor(pole));
        assert!(
            product.largest() < 1e-7 * closed.largest().max(1.0).powi(2),
            "{seed}: {}",
            product.largest()
        );
        assert!(mismatch(time, &closed.eigenvalues().unwrap(), &poles) < 1e-6, "{seed}");
        poles[0] *= 1.001;
        assert!(mismatch(time, &closed.eigenvalues().unwrap(), &poles) > 1e-5, "{seed}");
    }
}

#[test]
fn zeros_are_the_poles_under_ever_higher_gain() {
    for seed in 0..40 {
        let mut random = Random::new(seed, 0);
        let (states, ports) = (3 + random.below(4), 1 + random.below(2));
        let mut draw = |rows, cols| Matrix::from_fn(rows, cols, |_, _| random.normal());
        let (a, b, c) = (draw(states, states), draw(states, ports), draw(ports, states));
        let poles = (&a - &b * &c * 1e9).eigenvalues().unwrap();
        let system = System { a, b: b * 1e-6, c: c * 1e3, d: Matrix::zeros(ports, ports) };
        let zeros = system.zeros(Time::Continuous).unwrap();
        assert_eq!(zeros.len(), states - ports);
        assert!(
            zeros
                .iter()
                .all(|zero| poles.iter().any(|pole| (pole - zero).norm() < 1e-3 * (1.0 + zero.norm()))),
            "{seed}"
        );
        // One more output leaves none.
        let tall =
            System { c: system.c.above(&draw(1, states)), d: Matrix::zeros(ports + 1, ports), ..system };
        assert_eq!(tall.zeros(Time::Continuous).unwrap(), []);
    }
}
