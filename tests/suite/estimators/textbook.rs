//! The Kalman filter in its covariance form.

use ctl_numerics::Matrix;

#[derive(Clone)]
pub struct Textbook {
    pub x: Matrix,
    pub p: Matrix,
}

impl Textbook {
    pub fn predict(&mut self, x: Matrix, f: &Matrix, q: &Matrix) {
        *self = Self { x, p: f * &self.p * f.t() + q };
    }

    /// Returns the innovation's density, but for a constant.
    pub fn correct(&mut self, innovation: &Matrix, h: &Matrix, r: &Matrix) -> f64 {
        let s = h * &self.p * h.t() + r;
        let weights = s.inverse().unwrap();
        let k = &self.p * h.t() * &weights;
        *self = Self { x: &self.x + &k * innovation, p: (&self.p - &k * &s * k.t()).symmetric() };
        let root: f64 = s.cholesky().unwrap().diagonal_entries().iter().product();
        (-0.5 * innovation.quad(&weights)[(0, 0)]).exp() / root
    }
}
