//! A measure of error in a quadratic form that units do not affect.

use crate::Matrix;

/// The diagonal of a quadratic form's terms, in magnitude. It measures an error in that form state by state, so that
/// neither the units nor a heavier loop beside it can hide one.
pub struct Yardstick {
    roots: Vec<f64>,
    /// The roots of what rounding may spill into each state from the others.
    spills: Vec<f64>,
}

impl Yardstick {
    /// `units` are those in which the form was solved for.
    pub fn new(sizes: &Matrix, units: &[f64]) -> Self {
        let balanced = sizes.diagonal_entries().into_iter().zip(units).map(|(size, unit)| size * unit * unit);
        let spill = (8.0 * f64::EPSILON * Matrix::column(&Vec::from_iter(balanced)).largest()).sqrt();
        let spills: Vec<f64> = units.iter().map(|unit| spill / unit).collect();
        let roots = sizes.diagonal_entries().into_iter().zip(&spills);
        Self { roots: roots.map(|(size, spill)| size.abs().sqrt().max(*spill)).collect(), spills }
    }

    pub fn roots(&self) -> &[f64] {
        &self.roots
    }

    /// Of a form, once each state's size is 1. Where no state has a size, only zero is not negative.
    pub fn least_eigenvalue(&self, form: &Matrix) -> f64 {
        // A state that is only rounding beside the others is judged by their rounding.
        let scale = |(root, spill): (&f64, &f64)| root.max(1e4 * spill).max(1e-150).recip();
        let scales: Vec<f64> = self.roots.iter().zip(&self.spills).map(scale).collect();
        form.scaled(&scales, &scales).least_eigenvalue()
    }

    /// The largest share that an entry of `error` has of its size; NaN if one is not finite.
    pub fn measure(&self, error: &Matrix) -> f64 {
        let share = |i: usize, j: usize| {
            let excess = error[(i, j)].abs() - self.spills[i] * self.spills[j];
            if excess <= 0.0 { 0.0 } else { excess / (self.roots[i] * self.roots[j]) }
        };
        Matrix::from_fn(error.rows(), error.cols(), share).largest()
    }
}
