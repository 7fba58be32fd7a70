//! An orthonormal basis that grows by Gram–Schmidt steps.

use super::Matrix;

/// Orthonormal columns.
pub(crate) struct Basis(pub Vec<Matrix>);

impl Basis {
    /// Adds what is new in `vector`, if that is longer than `noise`.
    /// Returns the vector's coordinates, the last being the length of the new part.
    pub fn extend(&mut self, vector: &Matrix, noise: f64) -> Vec<f64> {
        let mut rest = vector.as_slice().to_vec();
        let mut coordinates = vec![0.0; self.0.len()];
        // A second pass removes what rounding left of the first.
        for _ in 0..2 {
            for (coordinate, unit) in coordinates.iter_mut().zip(&self.0) {
                let part = ctl_runtime::affine::dot(unit.as_slice(), &rest);
                ctl_runtime::affine::add_multiple(&mut rest, -part, unit.as_slice());
                *coordinate += part;
            }
        }
        let rest = Matrix::column(&rest);
        let length = rest.norm();
        if length > noise && self.0.len() < rest.rows() {
            self.0.push(rest * length.recip());
        }
        coordinates.push(length);
        coordinates
    }
}
