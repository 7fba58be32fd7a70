//! The modelling layer: linear, quadratic, second-order and semidefinite programs, written as matrix expressions.

mod backend;
mod clarabel;
mod equalities;
mod expression;
#[cfg(feature = "clarabel-sdp")]
mod lapack;
mod ordering;
mod precise;
mod tables;

use std::collections::BTreeMap;
use std::fmt;

use crate::Matrix;
use crate::matrix::place_in_triangle;
pub use backend::Backend;
pub use expression::Expr;
use expression::Form;
pub use tables::Tables;

/// Entries by (column, row).
type Sparse = BTreeMap<(usize, usize), f64>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Cone {
    Zero,
    Nonnegative,
    SecondOrder,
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
    /// For the solver's indices.
    TooLarge,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Failure::Infeasible => "the conditions have no solution",
            Failure::Unbounded => "the objective has no lower bound",
            Failure::Numerical => "the solver did not converge",
            Failure::TooLarge => "the problem is too large",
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
        Expr::from_fn(size, size, |i, j| Form::unknown(first + place_in_triangle(i, j)))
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

    /// Of a column and a scalar.
    pub fn require_norm_at_most(&mut self, column: Expr, bound: Expr) {
        self.constraints.push((Cone::SecondOrder, bound.above(&column)));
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

    /// The objective as ½xᵀPx + qᵀx: P's upper triangle, and q.
    fn quadratic(&self) -> (Sparse, Vec<f64>) {
        let (mut p, mut q) = (Sparse::new(), vec![0.0; self.unknowns]);
        for &(unknown, coefficient) in &self.objective.terms {
            q[unknown] = coefficient;
        }
        for expression in &self.squares {
            // Many entries on the same unknowns are summed densely, and enter the sparse matrix once.
            let terms = expression.entries.iter().flat_map(|form| &form.terms);
            let unknowns =
                Vec::from_iter(terms.map(|&(unknown, _)| unknown).collect::<std::collections::BTreeSet<_>>());
            let mut block = Matrix::zeros(unknowns.len(), unknowns.len());
            for form in &expression.entries {
                let places: Vec<usize> =
                    form.terms.iter().map(|(own, _)| unknowns.partition_point(|other| other < own)).collect();
                for (position, &(column, right)) in form.terms.iter().enumerate() {
                    q[column] += 2.0 * form.constant * right;
                    for (&row, &(_, left)) in places.iter().zip(&form.terms[..=position]) {
                        block[(row, places[position])] += 2.0 * left * right;
                    }
                }
            }
            for (j, &column) in unknowns.iter().enumerate() {
                for (i, &row) in unknowns[..=j].iter().enumerate().filter(|&(i, _)| block[(i, j)] != 0.0) {
                    *p.entry((column, row)).or_default() += block[(i, j)];
                }
            }
        }
        (p, q)
    }

    pub fn unknowns(&self) -> usize {
        self.unknowns
    }

    /// The terms in all constraints.
    pub fn coefficients(&self) -> usize {
        self.constraints
            .iter()
            .flat_map(|(_, expression)| &expression.entries)
            .map(|form| 1 + form.terms.len())
            .sum()
    }

    /// Of all constraints.
    pub fn entries(&self) -> usize {
        self.constraints.iter().map(|(_, expression)| expression.entries.len()).sum()
    }

    pub fn objective_at(&self, solution: &Solution) -> f64 {
        let squares: f64 =
            self.squares.iter().map(|expression| solution.value(expression).norm().powi(2)).sum();
        self.objective.evaluate(&solution.0) + squares
    }
}
