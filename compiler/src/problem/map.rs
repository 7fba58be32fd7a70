//! Affine functions of a problem's signals.

use ctl_numerics::Matrix;

/// The constant, plus each slope times the deviation of its signals.
#[derive(Clone)]
pub struct Map {
    pub constant: Matrix,
    pub state: Matrix,
    pub input: Matrix,
    pub exogenous: Matrix,
    pub noise: Matrix,
    /// In the source of a `gain`.
    pub disturbance: Matrix,
}

impl Map {
    pub fn rows(&self) -> usize {
        self.constant.rows()
    }

    /// The constant, beside the slope in the exogenous inputs.
    pub fn forcing(&self) -> Matrix {
        self.constant.beside(&self.exogenous)
    }

    /// As one matrix on the state, the input and the forcing.
    pub fn whole(&self) -> Matrix {
        self.state.beside(&self.input).beside(&self.forcing())
    }

    pub fn zip(&self, other: &Self, join: impl Fn(&Matrix, &Matrix) -> Matrix) -> Self {
        Self {
            constant: join(&self.constant, &other.constant),
            state: join(&self.state, &other.state),
            input: join(&self.input, &other.input),
            exogenous: join(&self.exogenous, &other.exogenous),
            noise: join(&self.noise, &other.noise),
            disturbance: join(&self.disturbance, &other.disturbance),
        }
    }

    pub fn each(&self, change: impl Fn(&Matrix) -> Matrix) -> Self {
        self.zip(self, |part, _| change(part))
    }

    pub fn above(&self, below: &Self) -> Self {
        self.zip(below, Matrix::above)
    }

    pub fn row_range(&self, rows: std::ops::Range<usize>) -> Self {
        self.each(|part| part.row_range(rows.clone()))
    }

    /// So many rows of zeros, on the same signals.
    pub fn zeros(&self, rows: usize) -> Self {
        self.each(|part| Matrix::zeros(rows, part.cols()))
    }
}
