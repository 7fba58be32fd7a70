use ctl_numerics::Matrix;
use ctl_numerics::field::{Fault, Table, covariance};
use ctl_numerics::random::Random;

fn distance(a: &[f64], b: &[f64]) -> f64 {
    (Matrix::column(a) - Matrix::column(b)).norm()
}

#[test]
fn draws_have_the_kernels_covariance_between_the_nodes() {
    type Kernel = fn(&[f64], &[f64]) -> f64;
    let smooth: Kernel = |a, b| (-distance(a, b).powi(2)).exp();
    // The last has no variance below zero, where its box begins.
    let kernels: [(Kernel, usize); 5] = [
        (smooth, 1),
        (smooth, 2),
        (smooth, 3),
        (|a, b| (-distance(a, b)).exp(), 1),
        (|a, b| a[0].min(b[0]), 1),
    ];
    for (mut kernel, coordinates) in kernels {
        let table = Table::new(&vec![[-0.1, 1.3]; coordinates], &mut kernel);
        let positions: Vec<Vec<f64>> = [[0.13, 1.1, 0.4], [0.71, 0.52, 0.5], [0.97, 0.8, 0.0]]
            .map(|all| all[..coordinates].to_vec())
            .to_vec();
        let (mut random, mut sum, mut values) = (Random::new(1, 0), Matrix::zeros(3, 3), [0.0; 3]);
        for _ in 0..5000 {
            table.interpolate(&table.draw(&mut random), &positions.concat(), &mut values);
            sum = sum + Matrix::column(&values) * Matrix::column(&values).t();
        }
        let error = (sum * 2e-4 - covariance(&positions, &mut kernel).unwrap()).largest();
        assert!(error < 0.07 && table.missed < 0.02, "{coordinates} coordinates: {error}, {}", table.missed);
    }
}

#[test]
fn each_fault_of_a_kernel_is_named() {
    let positions = [vec![0.0], vec![1.0], vec![2.0]];
    let fault =
        |kernel: fn(f64, f64) -> f64| covariance(&positions, &mut |a, b| kernel(a[0], b[0])).unwrap_err();
    assert_eq!(fault(|a, b| (a * b).ln()), Fault::NotFinite([vec![0.0], vec![0.0]]));
    assert_eq!(fault(|a, b| (b - a).exp()), Fault::Asymmetric([vec![0.0], vec![1.0]]));
    assert_eq!(fault(|a, b| 1.0 - a * b), Fault::NegativeVariance(vec![2.0]));
    assert_eq!(fault(|a, b| 1.0 + (a - b).abs()), Fault::TooAlike([vec![0.0], vec![2.0]], 3.0));
    // Every pair is sound, but the three together are not.
    assert_eq!(fault(|a, b| f64::from((a - b).abs() < 1.5)), Fault::Indefinite);
}
