//! Linear systems, triangular factors and the exponential. `None` means singular or not finite.

use super::{Matrix, nearest_power_of_two, reciprocals};

impl Matrix {
    /// M⁻¹ right
    pub fn solve(&self, right: &Matrix) -> Option<Matrix> {
        if self.rows() == 0 {
            return Some(right.clone());
        }
        // Partial pivoting is only as good as the rows' scaling.
        let scales: Vec<f64> =
            self.0.row_iter().map(|row| nearest_power_of_two(row.amax()).recip()).collect();
        let by_rows = |matrix: &Matrix| matrix.scaled(&scales, &vec![1.0; matrix.cols()]).0;
        by_rows(self).lu().solve(&by_rows(right)).map(Matrix).filter(Matrix::is_finite)
    }

    pub fn inverse(&self) -> Option<Matrix> {
        self.solve(&Matrix::identity(self.rows()))
    }

    /// The inverse, unless it would be mostly rounding error under any scaling of the rows and columns.
    pub fn reliable_inverse(&self) -> Option<Matrix> {
        let inverse = self.inverse()?;
        // Bauer's condition number is the spectral radius of |M⁻¹||M|, which the trace bounds from below.
        ((inverse.map(f64::abs) * self.map(f64::abs)).trace() < 1e14).then_some(inverse)
    }

    /// The geometric mean of the eigenvalues' magnitudes.
    pub(crate) fn mean_eigenvalue_size(&self) -> f64 {
        let pivots = Matrix(self.0.clone().lu().u()).diagonal_entries();
        (pivots.iter().map(|pivot| pivot.abs().ln()).sum::<f64>() / pivots.len() as f64).exp()
    }

    /// The lower triangular L with L Lᵀ = M.
    pub fn cholesky(&self) -> Option<Matrix> {
        let factor = Matrix(self.0.clone().cholesky()?.unpack());
        (factor.is_finite() && factor.diagonal_entries().iter().all(|&entry| entry > 0.0)).then_some(factor)
    }

    /// T with Tᵀ M T = I.
    pub fn whitener(&self) -> Option<Matrix> {
        self.cholesky()?.t().inverse()
    }

    /// As [`Self::cholesky`] for a semidefinite matrix, with a zero column for each variable that the earlier ones determine.
    pub fn semidefinite_cholesky(&self) -> Matrix {
        let mut factor = Matrix::zeros(self.rows(), self.rows());
        for j in 0..self.rows() {
            let rest = self.0.column(j) - factor.0.columns(0, j) * factor.0.view((j, 0), (1, j)).transpose();
            if rest[j] > 1e-12 * self[(j, j)] {
                (j..self.rows()).for_each(|i| factor[(i, j)] = rest[i] / rest[j].sqrt());
            }
        }
        factor
    }

    pub fn exp(&self) -> Option<Matrix> {
        let scales = self.balancing();
        let balanced = self.scaled(&reciprocals(&scales), &scales);
        // nalgebra's estimates of the norms of powers overflow beyond this.
        (balanced.largest() < 1e15)
            .then(|| Matrix(balanced.0.exp()).scaled(&scales, &reciprocals(&scales)))
            .filter(Matrix::is_finite)
    }

    /// Powers of two d for which each row of D⁻¹ M D is about as large as its column.
    pub fn balancing(&self) -> Vec<f64> {
        let mut sizes = self.0.abs();
        let mut scales = vec![1.0; self.rows()];
        for _ in 0..100 {
            let mut settled = true;
            for (i, scale) in scales.iter_mut().enumerate() {
                // Counting the diagonal stops a triangular matrix from being scaled without end.
                let (column, row) = (sizes.column(i).sum(), sizes.row(i).sum());
                let factor = nearest_power_of_two((row / column).sqrt());
                if column * factor + row / factor < 0.9 * (column + row) {
                    sizes.column_mut(i).scale_mut(factor);
                    sizes.row_mut(i).unscale_mut(factor);
                    *scale *= factor;
                    settled = false;
                }
            }
            if settled {
                break;
            }
        }
        scales
    }

    /// Factors for the rows and the columns under which each has a largest entry near 1. The scaled matrix is the same,
    /// but for powers of two, whatever their units were.
    pub fn equilibration(&self) -> (Vec<f64>, Vec<f64>) {
        // 1. Least squares on the logarithms of the entries (Curtis and Reid, 1972). The ridge settles a factor that
        // rows and columns could trade.
        let pattern = self.map(|entry| f64::from(entry.is_normal()));
        let logarithms = self.map(|entry| if entry.is_normal() { -entry.abs().log2() } else { 0.0 });
        let sums = |matrix: &Matrix| {
            let ones = |count: usize| Matrix::column(&vec![1.0; count]);
            (matrix * ones(self.cols())).above(&(matrix.t() * ones(self.rows())))
        };
        let mut normal = Matrix::diagonal(sums(&pattern).as_slice()).shifted(1e-9);
        normal.set_block(0, self.rows(), &pattern);
        normal.set_block(self.rows(), 0, &pattern.t());
        let powers = normal.solve(&sums(&logarithms)).unwrap_or(Matrix::zeros(normal.rows(), 1));
        let mut rows = powers.map(|power| power.round().exp2()).as_slice().to_vec();
        let mut cols = rows.split_off(self.rows());

        // 2. Ruiz's iteration, so that a few tiny entries do not make the others huge.
        for _ in 0..10 {
            let scaled = self.scaled(&rows, &cols);
            let even = |part: Matrix| nearest_power_of_two(part.largest().sqrt());
            rows.iter_mut().enumerate().for_each(|(i, row)| *row /= even(scaled.row_range(i..i + 1)));
            cols.iter_mut().enumerate().for_each(|(j, col)| *col /= even(scaled.column_range(j..j + 1)));
        }
        (rows, cols)
    }
}
