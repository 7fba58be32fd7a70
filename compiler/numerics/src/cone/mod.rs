//! The modelling layer: linear, quadratic and semidefinite programs, written as matrix expressions.

mod clarabel;
mod expression;
#[cfg(feature = "clarabel-sdp")]
mod lapack;

use std::fmt;

use crate::Matrix;
pub use expression::Expr;
use expression::Form;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Cone {
    Zero,
    Nonnegative,
    Semidefinite,
}

/// Minimise a linear objective plus sums of squares, with each constraint's expression in its cone.
#[derive(Clone, Default)]
pub struct Problem {
    unknowns: usize,
    objective: Form,
    squares: Vec<Expr>,
    constraints: Vec<(Cone, Expr)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Infeasible,
    Unbounded,
    Numerical,
    /// This build has no solver for one of the cones.
    Unavailable,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Failure::Infeasible => "the conditions have no solution",
            Failure::Unbounded => "the objective has no lower bound",
            Failure::Numerical => "the solver did not converge",
            Failure::Unavailable => "ctlc was built without the feature `clarabel-sdp`",
        })
    }
}

/// What the solver returned. It meets the constraints only to the solver's tolerance, and certifies nothing.
pub struct Solution(Vec<f64>);

impl Solution {
    pub fn value(&self, expression: &Expr) -> Matrix {
        expression.evaluate(&self.0)
    }

    pub fn scalar(&self, expression: &Expr) -> f64 {
        self.value(expression)[(0, 0)]
    }
}

impl Problem {
    pub fn scalar(&mut self) -> Expr {
        self.matrix(1, 1)
    }

    pub fn matrix(&mut self, rows: usize, cols: usize) -> Expr {
        let first = self.allocate(rows * cols);
        Expr::from_fn(rows, cols, |i, j| Form::unknown(first + j * rows + i))
    }

    pub fn symmetric(&mut self, size: usize) -> Expr {
        let first = self.allocate(size * (size + 1) / 2);
        Expr::from_fn(size, size, |i, j| Form::unknown(first + i.max(j) * (i.max(j) + 1) / 2 + i.min(j)))
    }

    fn allocate(&mut self, count: usize) -> usize {
        self.unknowns += count;
        self.unknowns - count
    }

    pub fn require_zero(&mut self, expression: Expr) {
        self.constraints.push((Cone::Zero, expression));
    }

    /// Entry by entry.
    pub fn require_nonnegative(&mut self, expression: Expr) {
        self.constraints.push((Cone::Nonnegative, expression));
    }

    /// Of the symmetric part.
    pub fn require_semidefinite(&mut self, expression: Expr) {
        let cone = if expression.shape() == (1, 1) { Cone::Nonnegative } else { Cone::Semidefinite };
        self.constraints.push((cone, (&expression + expression.t()) * 0.5));
    }

    /// S ⪰ Σ Mᵀ D⁻¹ M over the pairs (M, D), as its Schur complement.
    pub fn require_dominates(&mut self, s: Expr, terms: &[(Expr, Expr)]) {
        let mut lower = vec![vec![s]];
        for (index, (m, d)) in terms.iter().enumerate() {
            let zeros =
                terms[..index].iter().map(|(other, _)| Expr::from(Matrix::zeros(m.rows(), other.rows())));
            lower.push([m.clone()].into_iter().chain(zeros).chain([d.clone()]).collect());
        }
        self.require_semidefinite(Expr::symmetric_blocks(&lower));
    }

    /// Adds a scalar to the objective.
    pub fn minimize(&mut self, expression: Expr) {
        assert_eq!(expression.shape(), (1, 1), "an objective is a scalar");
        self.objective = Form::combine([(1.0, &self.objective), (1.0, expression.entry(0, 0))]);
    }

    /// Adds the sum of the squares of the entries to the objective.
    pub fn minimize_squares(&mut self, expression: Expr) {
        self.squares.push(expression);
    }

    pub fn solve(&self) -> Result<Solution, Failure> {
        clarabel::solve(self).map(Solution)
    }

    pub fn objective_at(&self, solution: &Solution) -> f64 {
        let squares: f64 =
            self.squares.iter().map(|expression| solution.value(expression).norm().powi(2)).sum();
        self.objective.evaluate(&solution.0) + squares
    }
}
