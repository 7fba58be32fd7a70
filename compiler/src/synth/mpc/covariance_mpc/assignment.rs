//! The gain whose steady covariance is nearest to a target.

use ctl_numerics::cone::{Expr, Problem};
use ctl_numerics::{Matrix, reciprocals};

use crate::synth::mpc::chance::ChancePlant;

/// The distance is measured with the states in these units.
pub fn gain(plant: &ChancePlant, target: &Matrix, units: &[f64]) -> Option<Matrix> {
    let per_unit = reciprocals(units);
    let ones = vec![1.0; plant.rest_input.rows()];
    let a = &plant.equation.a.scaled(&per_unit, units);
    let b = &plant.equation.b.scaled(&per_unit, &ones);
    let [w, target] = [&plant.w, target].map(|covariance| covariance.scaled(&per_unit, &per_unit));
    let states = target.rows();
    let unit = w.symmetric_norm();
    let w = w * unit.recip();
    let unreached = b.t().null_space();
    let mut problem = Problem::default();
    let spread = problem.symmetric(states);
    problem.require_semidefinite(&spread - &w);
    // What the input cannot touch must be at rest by itself.
    let change = unreached.t() * (&spread - a * &spread * a.t() - &w) * &unreached;
    for column in 0..unreached.cols() {
        let picker = Matrix::identity(unreached.cols());
        problem.require_zero(
            picker.row_range(column..picker.rows()) * &change * picker.column_range(column..column + 1),
        );
    }
    problem.minimize_squares(Expr::column_of([&(&spread - target * unit.recip())]));
    let spread = problem.solve().ok()?.value(&spread);

    // A − BK = M T S⁻¹ for an orthogonal T. The rows that the input cannot touch fix a part of T; the rest is chosen
    // for the least cost of the input.
    let root = |matrix: &Matrix| matrix.map_eigenvalues(|value, _| value.max(0.0).sqrt());
    let (s, m, fixed) = (root(&spread)?, root(&(&spread - w))?, unreached.cols());
    let inverse = b.t().right_inverse()?.t();
    let (u, v) = singular_bases(&(&m * &unreached * unreached.t() * a * &s))?;
    let (u_free, v_free) = (u.column_range(fixed..states), v.column_range(fixed..states));
    let (left, right) =
        singular_bases(&(u_free.t() * &m * inverse.quad(&plant.equation.r) * a * &s * &v_free))?;
    let turn =
        u.column_range(0..fixed) * v.column_range(0..fixed).t() + u_free * left * right.t() * v_free.t();
    Some((inverse * (a - m * turn * s.pseudo_inverse()?)).scaled(&ones, &per_unit))
}

/// U and V of a square matrix, both orthogonal even if it is singular.
fn singular_bases(matrix: &Matrix) -> Option<(Matrix, Matrix)> {
    let svd = matrix.svd()?;
    let used =
        svd.u.column_range(0..svd.values.iter().filter(|&&value| value > 1e-12 * svd.values[0]).count());
    Some((used.beside(&used.t().null_space()), svd.v))
}
