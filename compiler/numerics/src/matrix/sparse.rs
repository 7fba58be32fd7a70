//! Products that skip the zeros of their right factor, such as a delay line's shift.

use ctl_runtime::affine::add_multiple;

use super::Matrix;

impl Matrix {
    pub fn add_multiple(&mut self, factor: f64, other: &Matrix) {
        assert_eq!(self.shape(), other.shape(), "a sum needs one shape");
        add_multiple(self.0.as_mut_slice(), factor, other.as_slice());
    }

    /// M + `left` · `right`
    pub fn plus_product(mut self, left: &Matrix, right: &Matrix) -> Self {
        assert_eq!(
            (left.rows(), left.cols(), right.cols()),
            (self.rows(), right.rows(), self.cols()),
            "shapes of a product"
        );
        let rows = self.rows().max(1);
        for (sum, factors) in
            self.0.as_mut_slice().chunks_mut(rows).zip(right.as_slice().chunks(right.rows().max(1)))
        {
            for (index, &factor) in factors.iter().enumerate() {
                if factor != 0.0 {
                    add_multiple(sum, factor, &left.as_slice()[index * rows..][..rows]);
                }
            }
        }
        self
    }

    /// A matrix of this width, to whose column `places[j]` the j-th has been added.
    pub fn scattered(&self, places: &[Option<usize>], width: usize) -> Self {
        self.times_sparse(&Self::from_fn(self.cols(), width, |j, place| f64::from(places[j] == Some(place))))
    }

    pub fn times_sparse(&self, right: &Matrix) -> Self {
        Self::zeros(self.rows(), right.cols()).plus_product(self, right)
    }

    /// M + FᵀWF, exactly symmetric, for a symmetric M and W.
    pub fn plus_quad(self, f: &Matrix, weight: &Matrix) -> Self {
        let mut sum = self.plus_product(&weight.times_sparse(f).t(), f);
        sum.0.fill_upper_triangle_with_lower_triangle();
        sum
    }
}
