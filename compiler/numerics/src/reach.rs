//! Which motions of a plant its inputs cannot reach. By duality, which its outputs cannot see.

use crate::matrix::Basis;
use crate::matrix::reciprocals;
use crate::{Complex, Matrix, Time};

pub struct Motion {
    pub pole: Complex,
    /// The states that take part, from 0.
    pub states: Vec<usize>,
}

/// The least stable pole of A that B does not reach, among those that `matters` accepts by their decay.
pub fn unreached(time: Time, a: &Matrix, b: &Matrix, matters: &dyn Fn(f64) -> bool) -> Option<Motion> {
    let scales = a.balancing();
    let back = reciprocals(&scales);
    let a = a.scaled(&back, &scales);
    let mut basis = Basis(Vec::new());
    let b = b.scaled(&back, &vec![1.0; b.cols()]);
    for j in 0..b.cols() {
        let column = b.column_range(j..j + 1);
        basis.extend(&column, 1e-10 * column.norm());
    }
    let drift = time.drift(&a);
    let mut next = 0;
    while let Some(vector) = basis.0.get(next) {
        basis.extend(&(&drift * vector), 1e-10 * drift.norm());
        next += 1;
    }
    let reached = basis.0.len();
    let identity = Matrix::identity(a.rows());
    for j in 0..a.rows() {
        basis.extend(&identity.column_range(j..j + 1), 0.5 / (a.rows() as f64).sqrt());
    }
    let rest = Matrix::from_fn(a.rows(), basis.0.len() - reached, |i, j| basis.0[reached + j][(i, 0)]);
    let hidden = rest.t() * &a * &rest;
    let poles = hidden.eigenvalues()?.into_iter().filter(|&pole| matters(time.decay(pole)));
    let pole = poles.min_by(|&p, &q| time.decay(p).total_cmp(&time.decay(q)))?;

    // The left eigenvector is the combination of states that moves on its own.

    let shares = (&rest * left_eigenvector(&hidden, pole)?).map(f64::abs);
    let states =
        (0..a.rows()).filter(|&i| shares[(i, 0)].max(shares[(i, 1)]) > 1e-4 * shares.largest()).collect();
    Some(Motion { pole, states })
}

/// Its real and imaginary parts, side by side.
fn left_eigenvector(a: &Matrix, pole: Complex) -> Option<Matrix> {
    let n = a.rows();
    let (real, imaginary) = (a.t().shifted(-pole.re), Matrix::identity(n) * pole.im);
    let null = Matrix::blocks(&[&[&real, &imaginary], &[&-&imaginary, &real]])
        .svd()?
        .v
        .column_range(2 * n - 1..2 * n);
    Some(Matrix::from_columns(n, 2, null.as_slice().to_vec()))
}
