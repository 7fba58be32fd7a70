use ctl_numerics::Matrix;
use ctl_numerics::random::{Law, Random};

use crate::{assert_close, matrix};

#[test]
fn a_half_normal_has_its_closed_form_moments() {
    let law = Law::normal(vec![1.0], Matrix::scalar(4.0))
        .unwrap()
        .truncated(vec![1.0], vec![f64::INFINITY])
        .unwrap();
    let share = std::f64::consts::FRAC_2_PI;
    assert!((law.mean[0] - 1.0 - 2.0 * share.sqrt()).abs() < 1e-10);
    assert!((law.covariance[(0, 0)] - 4.0 * (1.0 - share)).abs() < 1e-10);
}

#[test]
fn draws_have_the_stated_moments() {
    let normal = |covariance| Law::normal(vec![1.0, -2.0], covariance).unwrap();
    let correlated = matrix(&[[2.0, 1.0], [1.0, 1.0]]);
    for law in [
        normal(correlated.clone()),
        normal(matrix(&[[1.0, 1.0], [1.0, 1.0]])),
        Law::uniform(vec![0.0, -4.0], vec![3.0, -1.0]),
        normal(Matrix::diagonal(&[1.0, 9.0])).truncated(vec![3.0, -3.0], vec![9.0, 1.0]).unwrap(),
        normal(correlated).truncated(vec![0.0, -3.0], vec![3.0, 0.0]).unwrap(),
    ] {
        let (mut random, count) = (Random::new(7, 0), 40_000);
        let mut draws = vec![0.0; 2 * count];
        draws.chunks_mut(2).for_each(|draw| law.draw(&mut random, draw));
        let draws = Matrix::from_columns(2, count, draws);
        let ones = Matrix::column(&vec![1.0; count]);
        let mean = &draws * &ones * (1.0 / count as f64);
        let centred = draws - &mean * ones.t();
        assert_close(&mean, &Matrix::column(&law.mean), 0.01);
        assert_close(&(&centred * centred.t() * (1.0 / count as f64)), &law.covariance, 0.03);
    }
}

#[test]
fn impossible_laws_are_refused() {
    assert!(Law::normal(vec![0.0; 2], matrix(&[[1.0, 2.0], [2.0, 1.0]])).is_none());
    assert!(Law::normal(vec![0.0], Matrix::scalar(1.0)).unwrap().truncated(vec![20.0], vec![30.0]).is_none());
}
