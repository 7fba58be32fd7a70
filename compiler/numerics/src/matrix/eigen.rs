//! Eigenvalues. Every iteration has a cap; `None` means that it was reached, or that an entry is not finite.

use super::{Matrix, reciprocals};
use crate::random::Random;

pub type Complex = nalgebra::Complex<f64>;

/// M = V diag(values) Vᵀ, with the values ascending.
pub struct SymmetricEigen {
    pub values: Vec<f64>,
    pub vectors: Matrix,
}

impl Matrix {
    /// In descending order of the real part.
    pub fn eigenvalues(&self) -> Option<Vec<Complex>> {
        if !self.is_finite() {
            return None;
        }
        let scales = self.balancing();
        let balanced = self.scaled(&reciprocals(&scales), &scales);
        // The QR iteration can stall on permutations and tight clusters. A shift and a rotation break the symmetry.
        let disguised = |attempt: u64| {
            let size = self.rows();
            let mean = balanced.trace() / size as f64;
            let shift = mean - 0.37 * (attempt - 1) as f64 * balanced.shifted(-mean).largest();
            let rotation = Matrix(Random::new(attempt, 0).normal_matrix(size, size).0.qr().q());
            let values =
                (rotation.t() * balanced.shifted(-shift) * rotation).schur_values(8.0 * f64::EPSILON)?;
            Some(values.into_iter().map(|value| value + shift).collect())
        };
        let mut values: Vec<Complex> =
            balanced.schur_values(f64::EPSILON).or_else(|| (1..=6).find_map(disguised))?;
        values.sort_by(|a, b| b.re.total_cmp(&a.re).then(b.im.total_cmp(&a.im)));
        Some(values)
    }

    fn schur_values(&self, tolerance: f64) -> Option<Vec<Complex>> {
        let size = self.rows();
        // nalgebra's path for two rows panics on some defective matrices.
        let triangle = if size <= 2 {
            self.0.clone()
        } else {
            self.0.clone().try_schur(tolerance, 30 * size)?.unpack().1
        };
        let mut values = Vec::with_capacity(size);
        while values.len() < size {
            let i = values.len();
            if i + 1 == size || triangle[(i + 1, i)] == 0.0 {
                values.push(triangle[(i, i)].into());
            } else {
                values.extend(pair(
                    triangle[(i, i)],
                    triangle[(i, i + 1)],
                    triangle[(i + 1, i)],
                    triangle[(i + 1, i + 1)],
                ));
            }
        }
        values.iter().all(|value| value.is_finite()).then_some(values)
    }

    /// Of the symmetric part.
    pub fn symmetric_eigen(&self) -> Option<SymmetricEigen> {
        if self.is_zero() {
            return Some(SymmetricEigen {
                values: vec![0.0; self.rows()],
                vectors: Matrix::identity(self.rows()),
            });
        }
        let symmetric = Some(self.symmetric()).filter(Matrix::is_finite)?;
        let eigen = symmetric.0.try_symmetric_eigen(f64::EPSILON, 100 * self.rows())?;
        let mut order: Vec<usize> = (0..self.rows()).collect();
        order.sort_by(|&a, &b| eigen.eigenvalues[a].total_cmp(&eigen.eigenvalues[b]));
        let values = order.iter().map(|&i| eigen.eigenvalues[i]).collect();
        Some(SymmetricEigen { values, vectors: Matrix(eigen.eigenvectors).select_columns(&order) })
    }

    /// Of a symmetric matrix; NaN, which passes no test, if it cannot be had.
    pub fn least_eigenvalue(&self) -> f64 {
        self.symmetric_eigen()
            .map_or(f64::NAN, |eigen| eigen.values.first().copied().unwrap_or(f64::INFINITY))
    }

    /// The 2-norm of a symmetric matrix.
    pub fn symmetric_norm(&self) -> f64 {
        self.symmetric_eigen().map_or(f64::NAN, |eigen| Matrix::column(&eigen.values).largest())
    }

    /// The square roots of the diagonal, with the largest standing in for any that is mere rounding.
    pub fn diagonal_scales(&self) -> Vec<f64> {
        let largest = if self.is_zero() { 1.0 } else { self.largest() };
        let root =
            |entry: &f64| if entry.abs() > 1e-30 * largest { entry.abs().sqrt() } else { largest.sqrt() };
        self.diagonal_entries().iter().map(root).collect()
    }

    /// The least eigenvalue after scaling to a unit diagonal: a measure of definiteness that units do not affect.
    pub fn definiteness(&self) -> f64 {
        let scales = reciprocals(&self.diagonal_scales());
        self.scaled(&scales, &scales).least_eigenvalue()
    }

    /// Whether a symmetric matrix is positive semidefinite but for rounding.
    pub fn is_semidefinite(&self) -> bool {
        self.definiteness() >= -1e-10
            || self.least_eigenvalue() >= -1e-15 * self.rows() as f64 * self.largest()
    }

    pub fn is_definite(&self) -> bool {
        self.definiteness() > 1e-13
    }

    /// F with F Fᵀ = M and as few columns as M's rank, for a semidefinite M.
    pub fn root(&self) -> Option<Matrix> {
        let scales = self.diagonal_scales();
        let inverse = reciprocals(&scales);
        let SymmetricEigen { values, vectors } = self.scaled(&inverse, &inverse).symmetric_eigen()?;
        let kept: Vec<usize> = (0..values.len()).filter(|&i| values[i] > 1e-14).collect();
        let roots: Vec<f64> = kept.iter().map(|&i| values[i].sqrt()).collect();
        Some(vectors.select_columns(&kept).scaled(&scales, &roots))
    }
}

/// The eigenvalues of [a b; c d].
fn pair(a: f64, b: f64, c: f64, d: f64) -> [Complex; 2] {
    let half_gap = 0.5 * (a - d);
    let discriminant = half_gap * half_gap + b * c;
    if discriminant < 0.0 {
        let value = Complex::new(d + half_gap, (-discriminant).sqrt());
        return [value, value.conj()];
    }
    let far = half_gap + discriminant.sqrt().copysign(half_gap);
    let near = if far == 0.0 { 0.0 } else { b * c / far };
    [(a + near).into(), (d - near).into()]
}
