//! Matrices whose entries are affine in a problem's unknowns.

use std::ops::{Add, Mul, Neg, Range, Sub};

use crate::Matrix;
use crate::matrix::triangle;
use crate::matrix::{by_value_too, scaling_too};

/// constant + Σ coefficient · unknown, with the unknowns ascending.
#[derive(Clone, Debug, Default)]
pub(super) struct Form {
    pub constant: f64,
    pub terms: Vec<(usize, f64)>,
}

impl Form {
    pub fn unknown(index: usize) -> Self {
        Self { constant: 0.0, terms: vec![(index, 1.0)] }
    }

    pub fn combine<'a>(parts: impl IntoIterator<Item = (f64, &'a Form)>) -> Self {
        let mut sum = Form::default();
        for (factor, part) in parts.into_iter().filter(|(factor, _)| *factor != 0.0) {
            sum.constant += factor * part.constant;
            sum.terms.extend(part.terms.iter().map(|&(index, coefficient)| (index, factor * coefficient)));
        }
        sum.terms.sort_by_key(|&(index, _)| index);
        sum.terms.dedup_by(|later, kept| {
            let same = later.0 == kept.0;
            if same {
                kept.1 += later.1;
            }
            same
        });
        sum.terms.retain(|&(_, coefficient)| coefficient != 0.0);
        sum
    }

    /// With each unknown replaced by its form.
    pub fn substituted(&self, forms: &[Form]) -> Self {
        let mut sum =
            Self::combine(self.terms.iter().map(|&(index, coefficient)| (coefficient, &forms[index])));
        sum.constant += self.constant;
        sum
    }

    pub fn coefficient(&self, unknown: usize) -> f64 {
        self.terms
            .binary_search_by_key(&unknown, |&(index, _)| index)
            .map_or(0.0, |position| self.terms[position].1)
    }

    /// The largest magnitude of a coefficient.
    pub fn steepest(&self) -> f64 {
        self.terms.iter().fold(0.0, |largest, (_, coefficient)| coefficient.abs().max(largest))
    }

    pub fn evaluate(&self, unknowns: &[f64]) -> f64 {
        self.terms
            .iter()
            .fold(self.constant, |sum, &(index, coefficient)| sum + coefficient * unknowns[index])
    }
}

#[derive(Clone, Debug)]
pub struct Expr {
    rows: usize,
    cols: usize,
    /// By columns.
    pub(super) entries: Vec<Form>,
}

impl Expr {
    pub(super) fn from_fn(rows: usize, cols: usize, entry: impl Fn(usize, usize) -> Form) -> Self {
        Self { rows, cols, entries: (0..rows * cols).map(|k| entry(k % rows, k / rows)).collect() }
    }

    pub(super) fn entry(&self, i: usize, j: usize) -> &Form {
        &self.entries[j * self.rows + i]
    }

    pub(super) fn evaluate(&self, unknowns: &[f64]) -> Matrix {
        Matrix::from_fn(self.rows, self.cols, |i, j| self.entry(i, j).evaluate(unknowns))
    }

    pub fn identity(size: usize) -> Self {
        Matrix::identity(size).into()
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    /// The value at which every unknown is zero.
    pub fn constant(&self) -> Matrix {
        Matrix::from_fn(self.rows, self.cols, |i, j| self.entry(i, j).constant)
    }

    /// The largest magnitude of a coefficient.
    pub fn steepest(&self) -> f64 {
        self.entries.iter().map(Form::steepest).fold(0.0, f64::max)
    }

    pub fn t(&self) -> Self {
        Self::from_fn(self.cols, self.rows, |i, j| self.entry(j, i).clone())
    }

    pub fn block(&self, rows: Range<usize>, cols: Range<usize>) -> Self {
        Self::from_fn(rows.len(), cols.len(), |i, j| self.entry(rows.start + i, cols.start + j).clone())
    }

    /// The entries on and above the diagonal, as a column.
    pub fn triangle(&self) -> Self {
        let entries: Vec<Form> = triangle(self.rows).map(|(i, j)| self.entry(i, j).clone()).collect();
        Self { rows: entries.len(), cols: 1, entries }
    }

    /// Whether it has no unknown in it.
    pub fn is_constant(&self) -> bool {
        self.entries.iter().all(|form| form.terms.is_empty())
    }

    /// The entries, by columns, of each in turn.
    pub fn column_of<'a>(parts: impl IntoIterator<Item = &'a Expr>) -> Self {
        let entries: Vec<Form> = parts.into_iter().flat_map(|part| part.entries.iter().cloned()).collect();
        Self { rows: entries.len(), cols: 1, entries }
    }

    /// The value of a linear map of symmetric matrices, at these symmetric expressions.
    pub fn through(arguments: &[Expr], map: &dyn Fn(&[Matrix]) -> Vec<Matrix>) -> Vec<Self> {
        let mut basis: Vec<Matrix> =
            arguments.iter().map(|each| Matrix::zeros(each.rows, each.cols)).collect();
        let mut images: Vec<(&Form, Vec<Matrix>)> = Vec::new();
        for (index, argument) in arguments.iter().enumerate() {
            for (i, j) in (0..argument.rows).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                [(i, j), (j, i)].into_iter().for_each(|place| basis[index][place] = 1.0);
                images.push((argument.entry(i, j), map(&basis)));
                [(i, j), (j, i)].into_iter().for_each(|place| basis[index][place] = 0.0);
            }
        }
        let value = |(index, shape): (usize, &Matrix)| {
            Self::from_fn(shape.rows(), shape.cols(), |i, j| {
                Form::combine(
                    images.iter().map(|(entry, image)| (image[index][(i.max(j), i.min(j))], *entry)),
                )
            })
        };
        map(&basis).iter().enumerate().map(value).collect()
    }

    pub fn trace(&self) -> Self {
        Self::from_fn(1, 1, |_, _| Form::combine((0..self.rows).map(|i| (1.0, self.entry(i, i)))))
    }

    /// This scalar times the identity.
    pub fn times_identity(&self, size: usize) -> Self {
        assert_eq!(self.shape(), (1, 1), "only a scalar scales the identity");
        Self::from_fn(size, size, |i, j| if i == j { self.entries[0].clone() } else { Form::default() })
    }

    pub fn above(&self, below: &Expr) -> Self {
        assert_eq!(self.cols, below.cols, "stacked expressions need one width");
        let entry = |i: usize, j| {
            if i < self.rows { self.entry(i, j) } else { below.entry(i - self.rows, j) }.clone()
        };
        Self::from_fn(self.rows + below.rows, self.cols, entry)
    }

    pub fn beside(&self, right: &Expr) -> Self {
        assert_eq!(self.rows, right.rows, "expressions side by side need one height");
        Self {
            rows: self.rows,
            cols: self.cols + right.cols,
            entries: [&self.entries[..], &right.entries].concat(),
        }
    }

    /// The symmetric matrix with these rows of blocks on and below its diagonal.
    pub fn symmetric_blocks(lower: &[Vec<Expr>]) -> Self {
        let sizes: Vec<usize> = lower.iter().map(|row| row[0].rows).collect();
        for (i, row) in lower.iter().enumerate() {
            let fits = row.len() == i + 1
                && row.iter().zip(&sizes).all(|(block, &cols)| block.shape() == (sizes[i], cols));
            assert!(fits, "row {i} of the blocks does not fit");
        }
        let places: Vec<(usize, usize)> =
            sizes.iter().enumerate().flat_map(|(block, &size)| (0..size).map(move |i| (block, i))).collect();
        Self::from_fn(places.len(), places.len(), |i, j| {
            let ((row, i), (col, j)) = (places[i], places[j]);
            if row >= col { lower[row][col].entry(i, j) } else { lower[col][row].entry(j, i) }.clone()
        })
    }

    fn plus(&self, factor: f64, other: &Expr) -> Self {
        assert_eq!(self.shape(), other.shape(), "a sum needs equal shapes");
        Self::from_fn(self.rows, self.cols, |i, j| {
            Form::combine([(1.0, self.entry(i, j)), (factor, other.entry(i, j))])
        })
    }
}

impl From<&Matrix> for Expr {
    fn from(matrix: &Matrix) -> Self {
        Self::from_fn(matrix.rows(), matrix.cols(), |i, j| Form {
            constant: matrix[(i, j)],
            terms: Vec::new(),
        })
    }
}

impl From<Matrix> for Expr {
    fn from(matrix: Matrix) -> Self {
        Self::from(&matrix)
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident, |$left:ident: $left_type:ty, $right:ident: $right_type:ty| $body:expr) => {
        impl $trait<&$right_type> for &$left_type {
            type Output = Expr;
            fn $method(self, $right: &$right_type) -> Expr {
                let $left = self;
                $body
            }
        }
        by_value_too!($trait, $method, $left_type, $right_type, Expr);
    };
}

operator!(Add, add, |a: Expr, b: Expr| a.plus(1.0, b));
operator!(Sub, sub, |a: Expr, b: Expr| a.plus(-1.0, b));
operator!(Add, add, |a: Expr, b: Matrix| a.plus(1.0, &b.into()));
operator!(Sub, sub, |a: Expr, b: Matrix| a.plus(-1.0, &b.into()));
operator!(Mul, mul, |a: Matrix, b: Expr| product(a, b));
operator!(Mul, mul, |a: Expr, b: Matrix| product(&b.t(), &a.t()).t());

fn product(left: &Matrix, right: &Expr) -> Expr {
    assert_eq!(left.cols(), right.rows, "a product needs matching sizes");
    Expr::from_fn(left.rows(), right.cols, |i, j| {
        Form::combine((0..right.rows).map(|k| (left[(i, k)], right.entry(k, j))))
    })
}

impl Mul<f64> for Expr {
    type Output = Expr;
    fn mul(self, factor: f64) -> Expr {
        Expr::from_fn(self.rows, self.cols, |i, j| Form::combine([(factor, self.entry(i, j))]))
    }
}
scaling_too!(Expr);
