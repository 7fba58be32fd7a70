//! One of a design's results.

use ctl_numerics::{Complex, Matrix};

#[derive(Clone, Debug)]

pub enum Figure {
    Number(f64),
    Count(usize),
    Vector(Vec<f64>),
    Matrix(Matrix),
    /// One for each mode or step, under its label.
    Each(Vec<(String, Figure)>),
}

impl Figure {
    /// Rows of the real and the imaginary part.
    pub fn poles(poles: &[Complex]) -> Self {
        Figure::Matrix(Matrix::from_fn(poles.len(), 2, |i, j| [poles[i].re, poles[i].im][j]))
    }

    pub fn column(column: &Matrix) -> Self {
        Figure::Vector(column.as_slice().to_vec())
    }

    pub fn per_step(figures: impl IntoIterator<Item = Figure>) -> Self {
        Figure::Each(
            figures.into_iter().enumerate().map(|(step, figure)| (format!("step {step}"), figure)).collect(),
        )
    }

    pub fn per_mode(plant: &crate::model::Plant, figures: impl IntoIterator<Item = Figure>) -> Self {
        let label = |index| plant.mode().map_or_else(|| "1".to_owned(), |(_, mode)| mode.label(index));
        Figure::Each(
            figures
                .into_iter()
                .enumerate()
                .map(|(index, figure)| (format!("mode {}", label(index)), figure))
                .collect(),
        )
    }
}

impl From<&Matrix> for Figure {
    fn from(matrix: &Matrix) -> Self {
        Figure::Matrix(matrix.clone())
    }
}
