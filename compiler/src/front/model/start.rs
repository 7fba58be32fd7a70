//! Where a signal starts.

use ctl_dsl::ast::Name;
use ctl_numerics::Matrix;
use ctl_numerics::random::Law;

/// The value, or the law, that a signal starts with.
#[derive(Clone)]
pub struct Start {
    pub name: Name,
    pub value: Draw,
    /// Whether it is certain, or has a normal law.
    pub is_normal: bool,
}

#[derive(Clone)]
pub enum Draw {
    Fixed(Vec<f64>),
    Random(Law),
    /// The sum of two draws: a prior estimate, which the controller is told, and its error.
    Estimated(Box<[Law; 2]>),
    /// The probability of each mode or delay.
    Chances(Vec<f64>),
}

impl Draw {
    pub fn size(&self) -> usize {
        match self {
            Draw::Fixed(values) => values.len(),
            Draw::Random(law) => law.mean.len(),
            Draw::Estimated(laws) => laws[0].mean.len(),
            Draw::Chances(_) => 1,
        }
    }

    /// The mean and the covariance; `None` for a mode's law.
    pub fn moments(&self) -> Option<(Matrix, Matrix)> {
        match self {
            Draw::Fixed(values) => Some((Matrix::column(values), Matrix::zeros(values.len(), values.len()))),
            Draw::Random(law) => Some((Matrix::column(&law.mean), law.covariance.clone())),
            Draw::Estimated(laws) => {
                Some((Matrix::column(&laws[0].mean), &laws[0].covariance + &laws[1].covariance))
            }
            Draw::Chances(_) => None,
        }
    }
}
