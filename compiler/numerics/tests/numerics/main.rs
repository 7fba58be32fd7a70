mod backends;
mod cone;
mod decompositions;
mod elementary;
mod fields;
mod laws;
mod margins;
mod nearest_point;
mod placement;
mod polytopes;
mod riccati;
mod systems;

use ctl_numerics::Matrix;

fn matrix<const N: usize>(rows: &[[f64; N]]) -> Matrix {
    Matrix::from_rows(rows)
}

#[track_caller]
fn assert_close(got: &Matrix, expected: &Matrix, tolerance: f64) {
    let error = (got - expected).largest();
    assert!(error <= tolerance * expected.largest(), "off by {error:e}:\n{got:?}\n{expected:?}");
}
