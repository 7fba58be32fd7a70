//! Generalised inverses, and the null space that they show.

use super::{Matrix, Svd, reciprocals};

impl Matrix {
    /// Of a semidefinite matrix, in which eigenvalues below 10⁻¹² of the largest count as zero.
    pub fn pseudo_inverse(&self) -> Option<Matrix> {
        self.map_eigenvalues(|value, largest| if value > 1e-12 * largest { value.recip() } else { 0.0 })
    }

    /// A generalised inverse of a semidefinite matrix, which the units of its entries do not affect.
    pub fn unitless_inverse(&self) -> Option<Matrix> {
        let scales = reciprocals(&self.diagonal_scales());
        Some(self.scaled(&scales, &scales).pseudo_inverse()?.scaled(&scales, &scales))
    }

    /// The X with the shortest columns such that M X M = M, whatever the sizes of M's rows.
    pub fn right_inverse(&self) -> Option<Matrix> {
        let per_row = Matrix::diagonal(&reciprocals(&(self * self.t()).diagonal_scales()));
        let rows = &per_row * self;
        Some(rows.t() * (&rows * rows.t()).pseudo_inverse()? * per_row)
    }

    /// Orthonormal columns that span what the rows do not, whatever the rows' sizes.
    pub fn null_space(&self) -> Matrix {
        let size = self.cols();
        let spanned = self
            .right_inverse()
            .filter(|_| self.rows() > 0)
            .map_or(Matrix::zeros(size, size), |inverse| inverse * self);
        // A row that is a unit vector leaves exact zeros.
        let (mut rest, mut basis) = (
            (-spanned).shifted(1.0).map(|entry| if entry.abs() < 1e-14 { 0.0 } else { entry }),
            Matrix::zeros(size, 0),
        );
        for _ in 0..rest.trace().round() as usize {
            let widest = (0..size).max_by(|&a, &b| rest[(a, a)].total_cmp(&rest[(b, b)])).unwrap_or(0);
            let column = rest.column_range(widest..widest + 1) * rest[(widest, widest)].sqrt().recip();
            (rest, basis) = (rest - &column * column.t(), basis.beside(&column));
        }
        basis
    }

    /// Orthonormal columns that span these, but for singular values up to `negligible`.
    pub(crate) fn range(&self, negligible: f64) -> Option<Matrix> {
        if self.rows() == 0 || self.cols() == 0 {
            return Some(Matrix::zeros(self.rows(), 0));
        }
        let Svd { u, values, .. } = self.svd()?;
        Some(u.column_range(
            0..values.iter().take(self.rows()).take_while(|&&value| value > negligible).count(),
        ))
    }

    /// Orthonormal columns that are orthogonal to these independent ones, and complete them.
    pub(crate) fn complement(&self) -> Matrix {
        let mut transposed = Matrix::identity(self.rows());
        if self.cols() > 0 {
            self.0.clone().qr().q_tr_mul(&mut transposed.0);
        }
        transposed.row_range(self.cols()..self.rows()).t()
    }

    /// By the measure of [`Self::right_inverse`] and [`Self::null_space`], which drop a row that is nearly dependent.
    pub fn has_independent_rows(&self) -> bool {
        self.rows() + self.null_space().cols() == self.cols()
    }

    /// Each row that is not zero, once.
    pub fn distinct_rows(&self) -> Matrix {
        let mut rows: Vec<Vec<f64>> = Vec::new();
        for row in (0..self.rows()).map(|i| self.row(i)) {
            rows.extend((row.iter().any(|&entry| entry != 0.0) && !rows.contains(&row)).then_some(row));
        }
        Matrix::from_fn(rows.len(), self.cols(), |i, j| rows[i][j])
    }

    /// How many singular values are more than rounding, once the rows and the columns are in even units.
    pub fn rank(&self) -> usize {
        /// Of the largest. An equation that is nearer to singular would be of no use.
        const NEGLIGIBLE: f64 = 1e-8;
        if self.is_zero() {
            return 0;
        }
        let (rows, columns) = self.equilibration();
        let even = self.scaled(&rows, &columns);
        let tall = if even.rows() < even.cols() { even.t() } else { even };
        let values = tall.svd().map_or(Vec::new(), |svd| svd.values);
        values.iter().take_while(|&&value| value > NEGLIGIBLE * values[0]).count()
    }

    /// The shortest X that brings M X nearest to `right`.
    pub fn least_squares(&self, right: &Matrix) -> Option<Matrix> {
        let Svd { u, values, v } = self.svd()?;
        let rank = values.iter().take_while(|&&value| value > 1e-14 * values[0]).count();
        Some(
            v.column_range(0..rank)
                * Matrix::diagonal(&reciprocals(&values[..rank]))
                * (u.column_range(0..rank).t() * right),
        )
    }

    /// X with X M = I, for independent columns, whatever the rows' sizes.
    pub fn left_inverse(&self) -> Option<Matrix> {
        let per_row = Matrix::diagonal(&reciprocals(&(self * self.t()).diagonal_scales()));
        Some((&per_row * self).t().right_inverse()?.t() * per_row)
    }
}
