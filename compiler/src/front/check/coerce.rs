//! Values in the forms that statements ask for.

use ctl_dsl::ast::{Expr, ExprKind, Name};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::Checker;
use super::expression::Operand;
use crate::capacity::Capacity;
use crate::front::expr::Term;
use crate::front::model::Grid;
use crate::{Result, wording};

pub fn varies(span: Span) -> Diagnostic {
    Diagnostic::new(Code::Value, span, "this must be a constant")
        .help("it cannot depend on a signal, a param, the mode or `t`")
}

impl Checker<'_> {
    /// `terms`, unless one of them is `inf`.
    pub fn bounded(&self, terms: Vec<Term>, span: Span) -> Result<Vec<Term>> {
        if terms.iter().all(|&term| self.graph.is_finite(term)) {
            return Ok(terms);
        }
        Err(Diagnostic::new(Code::Value, span, "this must be finite").help("`inf` serves only as a bound"))
    }

    /// Finite numbers.
    pub fn constant(&self, operand: &Operand) -> Result<Matrix> {
        self.bounded(operand.value.terms.to_vec(), operand.span)?;
        operand.value.numbers().ok_or_else(|| varies(operand.span))
    }

    pub fn scalar(&mut self, expr: &Expr) -> Result<Term> {
        let grid = self.grid(expr)?;
        let term = grid.as_scalar().ok_or_else(|| {
            Diagnostic::new(
                Code::Shape,
                expr.span,
                format!("this is {}, but must be a scalar", grid.describe()),
            )
            .help("pick an entry, or reduce it with `quad(v, 1)`")
        })?;
        Ok(self.bounded(vec![term], expr.span)?[0])
    }

    pub fn number(&mut self, expr: &Expr) -> Result<f64> {
        self.scalar(expr)?.number().ok_or_else(|| varies(expr.span))
    }

    pub fn positive(&mut self, expr: &Expr) -> Result<f64> {
        let number = self.number(expr)?;
        if number > 0.0 {
            return Ok(number);
        }
        Err(Diagnostic::new(Code::Value, expr.span, format!("this is {}", wording::number(number)))
            .help("it must be above 0"))
    }

    /// A whole number that is at least `least`. Rounding is forgiven.
    pub fn whole(&mut self, expr: &Expr, least: u32) -> Result<u64> {
        let number = self.number(expr)?;
        if let Some(whole) = nearly_whole(number).filter(|&whole| whole >= f64::from(least)) {
            return Ok(whole as u64);
        }
        Err(Diagnostic::new(Code::Value, expr.span, format!("this is {number}"))
            .help(format!("it must be a whole number, at least {least}")))
    }

    pub fn count(&mut self, expr: &Expr, capacity: &Capacity) -> Result<usize> {
        let count = usize::try_from(self.whole(expr, 1)?).unwrap_or(usize::MAX);
        capacity.admit(count, expr.span).map(|()| count)
    }

    /// A scalar fills it, and a row will do. An entry may be `inf`.
    pub fn vector(&mut self, expr: &Expr, size: usize) -> Result<Vec<Term>> {
        filled(&self.grid(expr)?, size, expr.span)
    }

    pub fn finite_vector(&mut self, expr: &Expr, size: usize) -> Result<Vec<Term>> {
        let terms = self.vector(expr, size)?;
        self.bounded(terms, expr.span)
    }

    /// A value for the signal with this name. One that is a matrix takes its own shape, or 0.
    pub fn entries(&mut self, signal: &Name, expr: &Expr) -> Result<Vec<Term>> {
        let own = self.grid(&Expr { kind: ExprKind::Name(signal.text.clone()), span: signal.span })?;
        if own.is_vector() {
            return self.finite_vector(expr, own.terms.len());
        }
        match self.grid(expr)? {
            given if given.shape() == own.shape() => self.bounded(given.terms.to_vec(), expr.span),
            given if given.as_scalar() == Some(Term::ZERO) => Ok(vec![Term::ZERO; own.terms.len()]),
            given => Err(Diagnostic::new(
                Code::Shape,
                expr.span,
                format!("this is {}, but `{}` is {}", given.describe(), signal.text, own.describe()),
            )
            .help("give a matrix of that shape")),
        }
    }

    pub fn constant_entries(&mut self, signal: &Name, expr: &Expr) -> Result<Vec<f64>> {
        self.entries(signal, expr)?
            .into_iter()
            .map(|term| term.number().ok_or_else(|| varies(expr.span)))
            .collect()
    }

    pub fn numbers(&mut self, expr: &Expr, size: usize) -> Result<Vec<f64>> {
        self.finite_vector(expr, size)?
            .into_iter()
            .map(|term| term.number().ok_or_else(|| varies(expr.span)))
            .collect()
    }

    /// The lower and the upper ends of a box; they may be infinite.
    pub fn ends(&mut self, lower: &Expr, upper: &Expr, size: usize) -> Result<[Vec<f64>; 2]> {
        let mut end = |expr: &Expr| -> Result<Vec<f64>> {
            self.vector(expr, size)?
                .into_iter()
                .map(|term| term.number().ok_or_else(|| varies(expr.span)))
                .collect()
        };
        let ends = [end(lower)?, end(upper)?];
        ordered(&ends[0], &ends[1], lower.span.to(upper.span)).map(|()| ends)
    }
}

/// The entries of a vector of this size, or of one that a scalar fills.
pub fn filled(grid: &Grid, size: usize, span: Span) -> Result<Vec<Term>> {
    match grid.as_scalar() {
        Some(term) => Ok(vec![term; size]),
        None if grid.is_vector() && grid.terms.len() == size => Ok(grid.terms.to_vec()),
        None => {
            let wanted = wording::count(size, "entry", "entries");
            Err(Diagnostic::new(
                Code::Shape,
                span,
                format!("this is {}, but must have {wanted}", grid.describe()),
            )
            .help("give a vector of that size, or a scalar to fill it"))
        }
    }
}

/// The whole number that this is but for rounding, as in `0.3 / 0.1`.
pub fn nearly_whole(number: f64) -> Option<f64> {
    ((number - number.round()).abs() <= 1e-12 * number.abs().min(1e6)).then(|| number.round())
}

pub fn ordered(lower: &[f64], upper: &[f64], span: Span) -> Result<()> {
    match lower.iter().zip(upper).find(|(low, high)| low > high) {
        None => Ok(()),
        Some((&low, &high)) => {
            let message = format!(
                "the lower end {} lies above the upper end {}",
                wording::number(low),
                wording::number(high)
            );
            Err(Diagnostic::new(Code::Value, span, message).help("put the lower end first"))
        }
    }
}
