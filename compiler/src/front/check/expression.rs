//! Expressions to values.

use ctl_dsl::ast::{Expr, ExprKind, Name, Operator};
use ctl_dsl::{Code, Diagnostic, Span};

use super::Checker;
use crate::front::expr::Term;
use crate::front::model::{Grid, Placed, Value};
use crate::{Result, capacity, wording};

pub type Operand = Placed<Grid>;

/// A term that depends on a signal takes as much time and memory as so many numbers.
const SIGNAL_WORK: usize = 16;

/// The work of forming one term from entries of all these.
pub fn work_of(operands: &[&Grid]) -> usize {
    if operands.iter().all(|operand| operand.is_constant()) { 1 } else { SIGNAL_WORK }
}

impl Checker<'_> {
    pub fn value(&mut self, expr: &Expr) -> Result<Value> {
        capacity::DEPTH.admit(self.depth + 1, expr.span)?;
        self.depth += 1;
        let value = self.evaluate(expr);
        self.depth -= 1;
        value
    }

    fn evaluate(&mut self, expr: &Expr) -> Result<Value> {
        let span = expr.span;
        let misplaced = |what: &str, help: &str| {
            Err(Diagnostic::new(Code::Value, span, format!("{what} is not a value")).help(help))
        };
        Ok(Value::Grid(match &expr.kind {
            ExprKind::Name(text) => return self.lookup(&Name { text: text.clone(), span }),
            ExprKind::List(items) => return self.list(items, span),
            ExprKind::Index(value, indices) => return self.index(value, indices, span),
            ExprKind::Number(value) => Grid::scalar(Term::Number(*value)),
            ExprKind::Matrix(rows) => self.matrix_literal(rows, span)?,
            ExprKind::Call(function, arguments) => return self.call(function, arguments, span),
            ExprKind::Negate(inner) => {
                let value = self.factor(inner)?;
                let Value::Grid(value) = value.value else {
                    let minus = Placed { value: Value::Grid(Grid::scalar(Term::Number(-1.0))), span };
                    return self.transfer_arithmetic(Operator::Multiply, minus, value, span);
                };
                self.afford(value.shape(), work_of(&[&value]), span)?;
                Grid::from_fn(value.rows, value.cols, |i, j| self.graph.sum([(-1.0, value.at(i, j))], span))
            }
            ExprKind::Arithmetic(first, rest) => return self.run(first, rest, span),
            ExprKind::Text(_) => return misplaced("a text", "to read a matrix, write `load(\"file.csv\")`"),
            ExprKind::Hole => Grid::scalar(Term::HOLE),
            ExprKind::Lambda(..) => {
                return misplaced("a function", "`|a| ...` belongs in a field's `gaussian(...)`");
            }
            ExprKind::Range(..) => return misplaced("a range", "a range is an index, as in `x[1..3]`"),
            ExprKind::Comparison(..) => {
                return misplaced(
                    "a comparison",
                    "a comparison belongs after `require` or `check`, or in an `if`",
                );
            }
        }))
    }

    /// Operators of one precedence, from the left.
    fn run(&mut self, first: &Expr, rest: &[(Operator, Expr)], span: Span) -> Result<Value> {
        let mut left = self.factor(first)?;
        for (count, (operator, right)) in (1..).zip(rest) {
            let right = self.factor(right)?;
            let whole = if count == rest.len() { span } else { left.span.to(right.span) };
            let value = match (&left.value, &right.value) {
                (Value::Grid(a), Value::Grid(b)) => {
                    let a = Placed { value: a.clone(), span: left.span };
                    let b = Placed { value: b.clone(), span: right.span };
                    Value::Grid(self.arithmetic(*operator, &a, &b, whole)?)
                }
                _ => self.transfer_arithmetic(*operator, left, right, whole)?,
            };
            left = Placed { value, span: whole };
        }
        Ok(left.value)
    }

    /// A matrix or a transfer function.
    fn factor(&mut self, expr: &Expr) -> Result<Placed<Value>> {
        let value = match self.value(expr)? {
            transfer @ Value::Transfer(_) => transfer,
            other => Value::Grid(self.as_grid(other, expr.span)?),
        };
        Ok(Placed { value, span: expr.span })
    }

    pub fn grid(&mut self, expr: &Expr) -> Result<Grid> {
        let value = self.value(expr)?;
        self.as_grid(value, expr.span)
    }

    pub fn as_grid(&mut self, value: Value, span: Span) -> Result<Grid> {
        let grid = matrix(value, span)?;
        // Even to look through it takes time.
        self.afford((grid.terms.len() / 4, 1), 1, span)?;
        if grid.terms.iter().any(|term| term.is_hole()) { Err(misplaced_hole(span)) } else { Ok(grid) }
    }

    pub fn grid_with_holes(&mut self, expr: &Expr) -> Result<Grid> {
        matrix(self.value(expr)?, expr.span)
    }

    pub fn operand(&mut self, expr: &Expr) -> Result<Operand> {
        Ok(Placed { value: self.grid(expr)?, span: expr.span })
    }

    /// Counts a value of this shape, whose entries each take `terms` to form, before it is built.
    pub fn afford(&mut self, (rows, cols): (usize, usize), terms: usize, span: Span) -> Result<()> {
        capacity::ENTRIES.admit(rows.saturating_mul(cols), span)?;
        self.work = self.work.saturating_add((rows * cols).saturating_mul(terms));
        capacity::WORK.admit(self.work, span)
    }

    /// `result`, unless a number in it is not finite. An `inf` among the `operands` may pass through.
    pub fn finite(&self, result: Grid, operands: &[&Grid], span: Span) -> Result<Grid> {
        let infinite = |term: &Term| term.number().is_some_and(f64::is_infinite);
        let inherited = operands.iter().any(|operand| operand.terms.iter().any(infinite));
        if result.terms.iter().all(|term| self.graph.is_finite(*term) || (inherited && infinite(term))) {
            return Ok(result);
        }
        let help = if inherited {
            "`inf` serves only as a bound"
        } else {
            "look for a division by zero, an overflow, or a root or logarithm of a negative number"
        };
        Err(Diagnostic::new(Code::Value, span, "this is not a finite number").help(help))
    }

    fn list(&mut self, items: &[Expr], span: Span) -> Result<Value> {
        if items.is_empty() {
            return Err(
                Diagnostic::new(Code::Shape, span, "this list is empty").help("give it at least one entry")
            );
        }
        let list = Value::List(items.iter().map(|item| self.value(item)).collect::<Result<_>>()?);
        let depth = std::iter::successors(Some(vec![&list]), |level| {
            let inner = level
                .iter()
                .filter_map(|value| if let Value::List(items) = value { Some(items.iter()) } else { None });
            Some(inner.flatten().take(capacity::ENTRIES.most + 1).collect::<Vec<_>>())
                .filter(|level| !level.is_empty())
        });
        for (depth, level) in depth.enumerate() {
            capacity::DEPTH.admit(depth, span)?;
            self.afford((level.len(), 1), 1, span)?;
        }
        Ok(list)
    }

    fn matrix_literal(&mut self, rows: &[Vec<Expr>], span: Span) -> Result<Grid> {
        let mut bands: Vec<Operand> = Vec::new();
        for row in rows {
            let block = |block: &Expr| Ok(Placed { value: self.grid_with_holes(block)?, span: block.span });
            let blocks = row.iter().map(block).collect::<Result<Vec<_>>>()?;
            let span = row[0].span.to(row[row.len() - 1].span);
            bands.push(Placed { value: self.beside(&blocks, span)?.transposed(), span });
        }
        let Some(first) = bands.first() else {
            return Err(
                Diagnostic::new(Code::Shape, span, "this matrix is empty").help("give it at least one entry")
            );
        };
        if let Some(other) = bands.iter().find(|band| band.value.rows != first.value.rows) {
            let width = |band: &Operand| wording::count(band.value.rows, "column", "columns");
            return Err(Diagnostic::new(Code::Shape, other.span, "the rows of this matrix differ in length")
                .label(other.span, width(other))
                .label(first.span, width(first))
                .help(
                    "space separates entries, so `[a -b]` has two and `[a - b]` one; a line break ends a row",
                ));
        }
        Ok(self.beside(&bands, span)?.transposed())
    }

    fn beside(&mut self, blocks: &[Operand], span: Span) -> Result<Grid> {
        let rows = blocks[0].value.rows;
        if let Some(other) = blocks.iter().find(|block| block.value.rows != rows) {
            return Err(mismatch("blocks side by side need the same number of rows", other, &blocks[0])
                .help("a scalar does not fill a block: write `zeros(m, n)` or `ones(m, n)`"));
        }
        let cols = blocks.iter().map(|block| block.value.cols).sum();
        self.afford((rows, cols), 1, span)?;
        Ok(Grid {
            rows,
            cols,
            terms: blocks.iter().flat_map(|block| block.value.terms.iter().copied()).collect(),
        })
    }
}

fn matrix(value: Value, span: Span) -> Result<Grid> {
    let help = match value {
        Value::Grid(grid) => return Ok(grid),
        Value::List(_) => "pick an entry, as in `A[r]` or `A[1]`",
        Value::Transfer(_) => "apply it to a signal, as in `G * u`",
    };
    Err(Diagnostic::new(Code::Shape, span, format!("this is {}, not a matrix", value.describe())).help(help))
}

pub fn misplaced_hole(span: Span) -> Diagnostic {
    Diagnostic::new(Code::Value, span, "this has an unknown entry `?`, so nothing can be computed from it")
        .help("`?` stands for a probability in a matrix that goes straight into `markov`, or for an entry that `linearize` solves for")
}

/// An error that shows the shapes of both operands.
pub fn mismatch(message: impl Into<String>, first: &Operand, second: &Operand) -> Diagnostic {
    Diagnostic::new(Code::Shape, first.span, message)
        .label(first.span, first.value.describe())
        .label(second.span, second.value.describe())
}
