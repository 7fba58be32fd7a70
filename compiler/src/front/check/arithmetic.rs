//! The operators.

use ctl_dsl::ast::Operator;
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::Checker;
use super::expression::{Operand, mismatch, work_of};
use crate::front::expr::{Binary, Term};
use crate::front::model::{Grid, Placed};
use crate::{Result, wording};

impl Checker<'_> {
    pub fn arithmetic(
        &mut self,
        operator: Operator,
        left: &Operand,
        right: &Operand,
        span: Span,
    ) -> Result<Grid> {
        let (a, b) = (&left.value, &right.value);
        let result = match operator {
            Operator::Add | Operator::Subtract => self.sum(operator == Operator::Add, left, right, span)?,
            Operator::Multiply => self.product(left, right, span)?,
            Operator::Divide if b.as_scalar().is_some() => {
                self.entrywise(Binary::Divide, left, right, span)?
            }
            Operator::Divide => {
                return Err(mismatch(format!("cannot divide by a {} matrix", b.describe()), right, left)
                    .help("`/` divides by a scalar; multiply by `inv(M)` instead"));
            }
            Operator::Power => self.power(left, right, span)?,
        };
        self.finite(result, &[a, b], span)
    }

    fn sum(&mut self, adds: bool, left: &Operand, right: &Operand, span: Span) -> Result<Grid> {
        let (a, b) = (&left.value, &right.value);
        if a.shape() != b.shape() {
            let help = if a.as_scalar().or(b.as_scalar()).is_some() {
                "a scalar does not fill a sum: multiply it by `ones(m, n)` or `eye(n)`"
            } else if a.shape() == (b.cols, b.rows) {
                "one is the other's transpose; vectors are columns, written `[1; 2]`"
            } else {
                "both sides need the same shape"
            };
            let message = format!(
                "cannot {} {} and {}",
                if adds { "add" } else { "subtract" },
                a.describe(),
                b.describe()
            );
            return Err(mismatch(message, right, left).help(help));
        }
        self.afford(a.shape(), work_of(&[a, b]), span)?;
        let sign = if adds { 1.0 } else { -1.0 };
        Ok(Grid::from_fn(a.rows, a.cols, |i, j| {
            self.graph.sum([(1.0, a.at(i, j)), (sign, b.at(i, j))], span)
        }))
    }

    pub fn product(&mut self, left: &Operand, right: &Operand, span: Span) -> Result<Grid> {
        let (a, b) = (&left.value, &right.value);
        if a.as_scalar().or(b.as_scalar()).is_some() {
            return self.entrywise(Binary::Multiply, left, right, span);
        }
        if a.cols != b.rows {
            let (columns, rows) =
                (wording::count(a.cols, "column", "columns"), wording::count(b.rows, "row", "rows"));
            return Err(mismatch(
                format!("cannot multiply {} by {}", a.describe(), b.describe()),
                left,
                right,
            )
            .help(format!("the left has {columns} and the right has {rows}; they must be equal")));
        }
        if let (Some(a), Some(b)) = (a.numbers(), b.numbers()) {
            // A product of numbers runs at full speed, and leaves no terms behind.
            self.afford((a.rows(), b.cols()), 1 + a.cols() / 100, span)?;
            return Ok(Grid::from(&(a * b)));
        }
        // Only a signal times a signal is a term of its own.
        self.afford(
            (a.rows, b.cols),
            a.cols * work_of(&[a]).min(work_of(&[b])).max(4) + work_of(&[a, b]),
            span,
        )?;
        Ok(Grid::from_fn(a.rows, b.cols, |i, j| {
            self.graph.dot((0..a.cols).map(|k| (a.at(i, k), b.at(k, j))), span)
        }))
    }

    /// On equal shapes, or a scalar with any.
    pub fn entrywise(
        &mut self,
        function: Binary,
        left: &Operand,
        right: &Operand,
        span: Span,
    ) -> Result<Grid> {
        let (a, b) = (&left.value, &right.value);
        let (rows, cols) = if a.as_scalar().is_some() { b.shape() } else { a.shape() };
        if b.as_scalar().is_none() && b.shape() != (rows, cols) {
            return Err(mismatch("these need equal shapes", right, left).help("either may also be a scalar"));
        }
        self.afford((rows, cols), work_of(&[a, b]), span)?;
        let entry = |grid: &Grid, i, j| grid.as_scalar().unwrap_or_else(|| grid.at(i, j));
        Ok(Grid::from_fn(rows, cols, |i, j| {
            self.graph.binary(function, entry(a, i, j), entry(b, i, j), span)
        }))
    }

    fn power(&mut self, base: &Operand, exponent: &Operand, span: Span) -> Result<Grid> {
        let size = base.value.rows;
        let whole = match (base.value.as_scalar(), exponent.value.as_scalar()) {
            (Some(_), Some(_)) => return self.entrywise(Binary::Power, base, exponent, span),
            (None, Some(Term::Number(whole))) if whole.fract() == 0.0 && base.value.cols == size => whole,
            _ => {
                return Err(mismatch(
                    "`^` takes scalars, or a square matrix and a whole number",
                    base,
                    exponent,
                )
                .help("for a vector's sum of squares, write `quad(v, 1)`"));
            }
        };
        let placed = |value| Placed { value, span };
        let mut square = placed(if whole < 0.0 { self.inverse(base)? } else { base.value.clone() });
        let mut result = placed(Grid::from(&Matrix::identity(size)));
        let mut bits = whole.abs();
        while bits >= 1.0 {
            if bits % 2.0 == 1.0 {
                result.value = self.product(&result, &square, span)?;
            }
            bits = (bits / 2.0).floor();
            if bits >= 1.0 {
                let squared = self.product(&square, &square, span)?;
                square.value = self.finite(squared, &[], span)?;
            }
        }
        Ok(result.value)
    }

    pub fn inverse(&mut self, matrix: &Operand) -> Result<Grid> {
        let (grid, span) = (&matrix.value, matrix.span);
        let size = square(matrix)?;
        self.afford(grid.shape(), 1 + size / 25, span)?;
        let Some(numbers) = grid.numbers() else { return self.symbolic_inverse(matrix) };
        let singular = || {
            Diagnostic::new(Code::Value, span, "this matrix is singular")
                .help("it has no inverse; check its entries")
        };
        Ok(Grid::from(&numbers.reliable_inverse().ok_or_else(singular)?))
    }

    /// The adjugate over the determinant, which needs no pivots and so holds wherever the inverse exists.
    fn symbolic_inverse(&mut self, matrix: &Operand) -> Result<Grid> {
        let (grid, span) = (&matrix.value, matrix.span);
        let size = grid.rows;
        self.afford(grid.shape(), (1..=size).fold(work_of(&[grid]), usize::saturating_mul), span)?;
        let without = |gone: usize| (0..size).filter(|&other| other != gone).collect::<Vec<_>>();
        let all = without(size);
        let determinant = self.determinant(grid, &all, &all, span);
        Ok(Grid::from_fn(size, size, |i, j| {
            let minor = self.determinant(grid, &without(j), &without(i), span);
            let cofactor = self.graph.sum([(if (i + j) % 2 == 0 { 1.0 } else { -1.0 }, minor)], span);
            self.graph.binary(Binary::Divide, cofactor, determinant, span)
        }))
    }

    fn determinant(&mut self, grid: &Grid, rows: &[usize], cols: &[usize], span: Span) -> Term {
        let Some((&row, below)) = rows.split_first() else { return Term::Number(1.0) };
        let mut parts = Vec::new();
        for (position, &col) in cols.iter().enumerate().filter(|&(_, &col)| grid.at(row, col) != Term::ZERO) {
            let minor =
                self.determinant(grid, below, &[&cols[..position], &cols[position + 1..]].concat(), span);
            parts.push((
                if position % 2 == 0 { 1.0 } else { -1.0 },
                self.graph.dot([(grid.at(row, col), minor)], span),
            ));
        }
        self.graph.sum(parts, span)
    }
}

/// The size of a square matrix.
pub fn square(matrix: &Operand) -> Result<usize> {
    let Placed { value, span } = matrix;
    if value.rows == value.cols {
        return Ok(value.rows);
    }
    Err(Diagnostic::new(Code::Shape, *span, format!("this is {}, but must be square", value.describe()))
        .help("give it as many rows as columns"))
}
