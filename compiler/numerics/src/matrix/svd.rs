//! The singular value decomposition by one-sided Jacobi rotations. nalgebra's is wrong on some singular matrices.

use super::Matrix;

/// M = U diag(values) Vᵀ, with the values descending. U has a zero column for each zero value.
pub struct Svd {
    pub u: Matrix,
    pub values: Vec<f64>,
    pub v: Matrix,
}

impl Matrix {
    /// V is square, so it spans the null space too.
    pub fn svd(&self) -> Option<Svd> {
        let scale = super::nearest_power_of_two(self.largest());
        let mut work = Some(self * scale.recip()).filter(Matrix::is_finite)?;
        let mut v = Matrix::identity(self.cols());
        (0..60).find(|_| !work.sweep(&mut v))?;
        let lengths: Vec<f64> = work.0.column_iter().map(|column| column.norm()).collect();
        let mut order: Vec<usize> = (0..self.cols()).collect();
        order.sort_by(|&a, &b| lengths[b].total_cmp(&lengths[a]));
        let unit =
            |i, j: usize| if lengths[order[j]] > 0.0 { work[(i, order[j])] / lengths[order[j]] } else { 0.0 };
        Some(Svd {
            u: Matrix::from_fn(self.rows(), self.cols(), unit),
            values: order.iter().map(|&j| lengths[j] * scale).collect(),
            v: v.select_columns(&order),
        })
    }

    /// The 2-norm; NaN if an entry is not finite.
    pub fn spectral_norm(&self) -> f64 {
        let tall = if self.rows() < self.cols() { self.t() } else { self.clone() };
        tall.svd().map_or(f64::NAN, |svd| svd.values.first().copied().unwrap_or(0.0))
    }

    /// Makes each pair of columns orthogonal in turn. Returns whether any needed it.
    fn sweep(&mut self, v: &mut Matrix) -> bool {
        let tolerance = f64::EPSILON * (self.rows() as f64).sqrt().max(2.0);
        let mut rotated = false;
        for q in 0..self.cols() {
            for p in 0..q {
                let (left, right) = (self.0.column(p), self.0.column(q));
                let (alpha, beta, gamma) = (left.norm_squared(), right.norm_squared(), left.dot(&right));
                // A column in the null space shrinks with every sweep, and never turns orthogonal.
                if alpha.min(beta) < 1e-100 || gamma.abs() <= tolerance * (alpha * beta).sqrt() {
                    continue;
                }
                let zeta = (beta - alpha) / (2.0 * gamma);
                let tangent = zeta.signum() / (zeta.abs() + zeta.hypot(1.0));
                let cosine = tangent.hypot(1.0).recip();
                self.rotate_columns(p, q, cosine, cosine * tangent);
                v.rotate_columns(p, q, cosine, cosine * tangent);
                rotated = true;
            }
        }
        rotated
    }

    pub(super) fn rotate_columns(&mut self, p: usize, q: usize, cosine: f64, sine: f64) {
        let rows = self.rows();
        let (left, right) = self.0.as_mut_slice().split_at_mut(q * rows);
        for (a, b) in left[p * rows..][..rows].iter_mut().zip(right) {
            (*a, *b) = (cosine * *a - sine * *b, sine * *a + cosine * *b);
        }
    }
}
