//! Matrices in twice the working precision, for residuals whose terms cancel.

use crate::Matrix;

/// The unevaluated sum `high + low`.
pub struct Extended {
    high: Matrix,
    low: Matrix,
}

impl From<&Matrix> for Extended {
    fn from(matrix: &Matrix) -> Self {
        Self { high: matrix.clone(), low: Matrix::zeros(matrix.rows(), matrix.cols()) }
    }
}

impl Extended {
    pub fn product(left: &Matrix, right: &Matrix) -> Self {
        let rows = left.rows();
        let (heads, tails): (Vec<f64>, Vec<f64>) = left.as_slice().iter().map(|&entry| split(entry)).unzip();
        let mut high = vec![0.0; rows * right.cols()];
        let mut low = high.clone();
        for j in 0..right.cols() {
            let (high, low) = (&mut high[j * rows..][..rows], &mut low[j * rows..][..rows]);
            for k in (0..left.cols()).filter(|&k| right[(k, j)] != 0.0) {
                let factor = right[(k, j)];
                let (head, tail) = split(factor);
                let (heads, tails) = (&heads[k * rows..][..rows], &tails[k * rows..][..rows]);
                for i in 0..rows {
                    // Dekker's exact product.
                    let product = (heads[i] + tails[i]) * factor;
                    let error =
                        (heads[i] * head - product) + heads[i] * tail + tails[i] * head + tails[i] * tail;
                    let (sum, carry) = two_sum(high[i], product);
                    high[i] = sum;
                    low[i] += carry + error;
                }
            }
        }
        let matrix = |entries| Matrix::from_columns(rows, right.cols(), entries);
        Self { high: matrix(high), low: matrix(low) }
    }

    pub fn times(&self, right: &Extended) -> Self {
        let mut product = Self::product(&self.high, &right.high);
        product.low = product.low + &self.high * &right.low + &self.low * (&right.high + &right.low);
        product
    }

    pub fn plus(&self, other: &Extended) -> Self {
        let (rows, cols) = self.high.shape();
        let carries = Matrix::from_fn(rows, cols, |i, j| two_sum(self.high[(i, j)], other.high[(i, j)]).1);
        Self { high: &self.high + &other.high, low: carries + &self.low + &other.low }
    }

    pub fn t(&self) -> Self {
        Self { high: self.high.t(), low: self.low.t() }
    }

    pub fn rounded(&self) -> Matrix {
        &self.high + &self.low
    }
}

/// Two halves of 26 bits each.
#[inline]
pub fn split(value: f64) -> (f64, f64) {
    let spread = 134_217_729.0 * value;
    let head = spread - (spread - value);
    (head, value - head)
}

/// The rounded sum, and what rounding took from it.
#[inline]
pub fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let part = sum - a;
    (sum, (a - (sum - part)) + (b - part))
}
