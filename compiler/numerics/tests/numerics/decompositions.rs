use ctl_numerics::random::Random;
use ctl_numerics::{Complex, Matrix};

use crate::{assert_close, matrix};

fn small_integers(random: &mut Random, rows: usize, cols: usize) -> Matrix {
    Matrix::from_fn(rows, cols, |_, _| (3.0 * random.uniform()).floor() - 1.0)
}

#[test]
fn svd_recomposes_singular_matrices() {
    let mut random = Random::new(1, 0);
    let mut matrices =
        vec![matrix(&[[1.0, 2.0, 2.0], [2.0, -1.0, -1.0], [2.0, 1.0, -1.0]]), Matrix::zeros(2, 3)];
    for k in 0..400 {
        let (rows, cols) = (1 + k % 9, 1 + k / 9 % 9);
        matrices.push(Matrix::from_fn(rows, cols, |_, _| 1.0));
        matrices.push(random.normal_matrix(rows, 1) * random.normal_matrix(1, cols));
        matrices.push(small_integers(&mut random, rows, cols));
    }
    for m in matrices {
        let svd = m.svd().unwrap();
        assert_close(&(&svd.u * Matrix::diagonal(&svd.values) * svd.v.t()), &m, 1e-13);
        assert_close(&(svd.v.t() * &svd.v), &Matrix::identity(m.cols()), 1e-13);
        assert!(svd.values.is_sorted_by(|a, b| a >= b));
    }
}

#[test]
fn cyclic_shifts_have_the_roots_of_unity() {
    for n in 2..=12 {
        let values = Matrix::from_fn(n, n, |i, j| f64::from((i + 1) % n == j)).eigenvalues().unwrap();
        for k in 0..n {
            let root = Complex::from_polar(1.0, std::f64::consts::TAU * k as f64 / n as f64);
            assert!(values.iter().any(|value| (value - root).norm() < 1e-12), "{n}: {values:?}");
        }
    }
}

#[test]
fn eigenvalues_give_the_traces_of_powers() {
    let mut random = Random::new(2, 0);
    for k in 0..6000 {
        let n = 1 + k % 8;
        let pattern = small_integers(&mut random, n, n);
        let m = if k % 3 == 0 { (pattern * 1e-9).shifted(1.0) } else { pattern };
        let values = m.eigenvalues().unwrap_or_else(|| panic!("no eigenvalues of {m:?}"));
        let mut power = Matrix::identity(n);
        for exponent in 1..=3 {
            power = power * &m;
            let sum: Complex = values.iter().map(|value| value.powi(exponent)).sum();
            assert!((sum - power.trace()).norm() < 1e-10, "{m:?}");
        }
    }
}

#[test]
fn symmetric_eigen_recomposes() {
    let mut random = Random::new(3, 0);
    for k in 0..3000 {
        let n = 1 + k % 8;
        let scales: Vec<f64> =
            (0..n).map(|_| 10_f64.powf(if k % 2 == 0 { 3.0 * random.normal() } else { 0.0 })).collect();
        let m = small_integers(&mut random, n, n).symmetric().scaled(&scales, &scales);
        let eigen = m.symmetric_eigen().unwrap();
        assert_close(&eigen.vectors.t().quad(&Matrix::diagonal(&eigen.values)), &m, 1e-13);
    }
}

#[test]
fn definiteness_ignores_units_and_rounding() {
    assert!(Matrix::diagonal(&[1e12, 1e-12]).is_definite());
    assert!(!matrix(&[[1e6, 2.0], [2.0, 1e-6]]).is_semidefinite());
    assert!(!Matrix::diagonal(&[1e6, -1e-6]).is_semidefinite());
    let row = matrix(&[[-70.3, 1.1, 0.1]]);
    let rank_one = row.t() * &row;
    assert!(rank_one.is_semidefinite() && !rank_one.is_definite());
    assert_eq!(rank_one.root().unwrap().cols(), 1);
}

#[test]
fn singular_matrices_have_no_reliable_inverse() {
    assert!(matrix(&[[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.8, 0.9]]).reliable_inverse().is_none());
    assert!(matrix(&[[1e-20, 1.0], [0.0, 1e20]]).reliable_inverse().is_some());
}

#[test]
fn clustered_and_defective_eigenvalues_are_found() {
    for size in 3..30 {
        let mut random = Random::new(size as u64, 0);
        let cluster =
            Matrix::from_fn(size, size, |_, _| 0.03).shifted(0.3) + random.normal_matrix(size, size) * 1e-16;
        let values = cluster.eigenvalues().unwrap();
        assert!((values[0] - 0.3 - 0.03 * size as f64).norm() < 1e-13);
        assert!(values[1..].iter().all(|value| (value - 0.3).norm() < 1e-13), "{values:?}");
        let shift = Matrix::from_fn(size, size, |i, j| f64::from(i == j + 1));
        assert!(shift.eigenvalues().unwrap().iter().all(|value| value.norm() < 1e-13));
    }
}

#[test]
fn a_symmetric_matrix_recomposes_even_if_graded_or_nearly_diagonal() {
    for seed in 0..400 {
        let (mut random, size) = (Random::new(seed, 0), 1 + seed as usize % 12);
        let grades: Vec<f64> = (0..size).map(|_| (seed as f64 / 60.0 * random.normal()).exp()).collect();
        let coupling = random.normal_matrix(size, size).symmetric() * 0.1f64.powi(seed as i32 % 13);
        let matrix =
            (Matrix::diagonal(random.normal_matrix(size, 1).as_slice()) + coupling).scaled(&grades, &grades);
        assert_close(&matrix.map_eigenvalues(|value, _| value).unwrap(), &matrix, 1e-14 * size as f64);
    }
}
