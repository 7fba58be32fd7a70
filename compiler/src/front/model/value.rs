//! What an expression stands for: a matrix of terms, a list, or a transfer function.

use std::rc::Rc;

use ctl_numerics::Matrix;

use super::Transfer;
use crate::front::expr::Term;
use crate::wording;

#[derive(Clone, Debug)]
pub enum Value {
    Grid(Grid),
    List(Rc<[Value]>),
    Transfer(Rc<Transfer>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    pub rows: usize,
    pub cols: usize,
    /// By columns.
    pub terms: Rc<[Term]>,
}

impl Grid {
    pub fn from_fn(rows: usize, cols: usize, mut term: impl FnMut(usize, usize) -> Term) -> Self {
        Self { rows, cols, terms: (0..rows * cols).map(|k| term(k % rows, k / rows)).collect() }
    }

    pub fn scalar(term: Term) -> Self {
        Self::from_fn(1, 1, |_, _| term)
    }

    pub fn at(&self, i: usize, j: usize) -> Term {
        self.terms[j * self.rows + i]
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    pub fn as_scalar(&self) -> Option<Term> {
        (self.shape() == (1, 1)).then(|| self.terms[0])
    }

    pub fn is_vector(&self) -> bool {
        self.rows == 1 || self.cols == 1
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.cols, self.rows, |i, j| self.at(j, i))
    }

    pub fn is_constant(&self) -> bool {
        self.terms.iter().all(|term| term.node().is_none())
    }

    /// If no entry depends on a signal.
    pub fn numbers(&self) -> Option<Matrix> {
        let entries = self.terms.iter().map(|term| term.number()).collect::<Option<_>>()?;
        Some(Matrix::from_columns(self.rows, self.cols, entries))
    }

    pub fn describe(&self) -> String {
        wording::shape(self.shape())
    }
}

impl From<&Matrix> for Grid {
    fn from(matrix: &Matrix) -> Self {
        Self::from_fn(matrix.rows(), matrix.cols(), |i, j| Term::Number(matrix[(i, j)]))
    }
}

impl Value {
    pub fn describe(&self) -> String {
        match self {
            Value::Grid(grid) => grid.describe(),
            Value::List(items) => format!("a list of {}", items.len()),
            Value::Transfer(_) => "a `tf`".to_owned(),
        }
    }
}
