//! Eigenvalues. Every iteration has a cap; `None` means that it was reached, or that an entry is not finite.

use super::{Matrix, reciprocals};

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
        let mut values = super::francis::eigenvalues(&balanced)?;
        values.sort_by(|a, b| b.re.total_cmp(&a.re).then(b.im.total_cmp(&a.im)));
        Some(values)
    }

    /// An orthogonal Q, and the upper Hessenberg QᵀMQ.
    pub(crate) fn hessenberg(&self) -> (Matrix, Matrix) {
        if self.rows() <= 2 {
            return (Matrix::identity(self.rows()), self.clone());
        }
        let (basis, form) = self.0.clone().hessenberg().unpack();
        (Matrix(basis), Matrix(form))
    }

    /// The largest magnitude of an eigenvalue; NaN if it cannot be had.
    pub fn spectral_radius(&self) -> f64 {
        self.eigenvalues().map_or(f64::NAN, |poles| poles.iter().map(|pole| pole.norm()).fold(0.0, f64::max))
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
        let (values, vectors) = super::tridiagonal::eigen(symmetric)?;
        let mut order: Vec<usize> = (0..self.rows()).collect();
        order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        Some(SymmetricEigen {
            values: order.iter().map(|&i| values[i]).collect(),
            vectors: vectors.select_columns(&order),
        })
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

    /// But for rounding: each entry is judged by the diagonal in its row and its column.
    pub fn is_symmetric(&self) -> bool {
        let scales = self.diagonal_scales();
        let spill = 8.0 * f64::EPSILON * self.largest();
        let is_even =
            |i: usize, j: usize| (self[(i, j)] - self[(j, i)]).abs() <= 1e-9 * scales[i] * scales[j] + spill;
        (0..self.rows()).all(|i| (0..i).all(|j| is_even(i, j)))
    }

    /// Whether a symmetric matrix is positive semidefinite but for rounding.
    pub fn is_semidefinite(&self) -> bool {
        self.definiteness() >= -1e-10
            || self.least_eigenvalue() >= -1e-15 * self.rows() as f64 * self.largest()
    }

    pub fn is_definite(&self) -> bool {
        self.definiteness() > 1e-13
    }

    /// The same eigenvectors, with `function` of each eigenvalue and the largest; of a symmetric matrix.
    pub fn map_eigenvalues(&self, function: impl Fn(f64, f64) -> f64) -> Option<Matrix> {
        let SymmetricEigen { values, vectors } = self.symmetric_eigen()?;
        let largest = Matrix::column(&values).largest();
        let mapped: Vec<f64> = values.iter().map(|&value| function(value, largest)).collect();
        Some((vectors.scaled(&vec![1.0; mapped.len()], &mapped) * vectors.t()).symmetric())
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
