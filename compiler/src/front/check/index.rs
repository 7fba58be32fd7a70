//! Indices: by number, by range, by mode, and by simplex weights.

use std::ops::Range;

use ctl_dsl::ast::{Expr, ExprKind};
use ctl_dsl::{Code, Diagnostic, Span};

use super::Checker;
use super::expression::Operand;
use super::scope::Selector;
use crate::front::expr::Term;
use crate::front::model::{Grid, Placed, Value};
use crate::{Result, wording};

impl Checker<'_> {
    pub fn index(&mut self, base: &Expr, indices: &[Expr], span: Span) -> Result<Value> {
        match (self.value(base)?, indices) {
            (Value::Grid(grid), [rows, cols]) => {
                let (rows, cols) = (self.places(rows, grid.rows)?, self.places(cols, grid.cols)?);
                self.afford((rows.len(), cols.len()), 1, span)?;
                Ok(Value::Grid(Grid::from_fn(rows.len(), cols.len(), |i, j| {
                    grid.at(rows.start + i, cols.start + j)
                })))
            }
            (Value::Grid(grid), [index]) if grid.is_vector() && is_range(index) => {
                let terms = &grid.terms[self.places(index, grid.terms.len())?];
                self.afford((terms.len(), 1), 1, span)?;
                let column = Grid::from_fn(terms.len(), 1, |i, _| terms[i]);
                Ok(Value::Grid(if grid.cols == 1 { column } else { column.transposed() }))
            }
            (Value::Grid(grid), [index]) if grid.is_vector() => {
                self.pick(grid.terms.len(), &|i| Value::Grid(Grid::scalar(grid.terms[i])), index, span)
            }
            (Value::List(items), [index]) if is_range(index) => {
                Ok(Value::List(items[self.places(index, items.len())?].into()))
            }
            (Value::List(items), [index]) => self.pick(items.len(), &|i| items[i].clone(), index, span),
            (value, _) => Err(Diagnostic::new(Code::Shape, span, "wrong number of indices")
                .label(base.span, value.describe())
                .help("a matrix takes two, as in `M[1, 2]`; a vector or list takes one, as in `A[r][p]`")),
        }
    }

    fn pick(
        &mut self,
        length: usize,
        item: &dyn Fn(usize) -> Value,
        index: &Expr,
        span: Span,
    ) -> Result<Value> {
        let weights = self.grid(index)?;
        let Some(&(_, selector)) = self.scope().selectors.iter().find(|(known, _)| *known == weights) else {
            return Ok(item(self.place_of(&Placed { value: weights, span: index.span }, length)?));
        };
        let (count, what) = match selector {
            Selector::Mode { count, .. } => (count, wording::count(count, "mode", "modes")),
            Selector::Simplex => (weights.rows, wording::count(weights.rows, "weight", "weights")),
        };
        if count != length {
            let message = format!(
                "there are {what}, but {} to choose from",
                wording::count(length, "entry", "entries")
            );
            return Err(Diagnostic::new(Code::Shape, span, message).help("give one entry for each"));
        }
        self.combine(&(0..length).map(item).collect::<Vec<_>>(), selector, &weights, span)
    }

    /// Selects or blends, entry by entry, among values of one shape.
    fn combine(&mut self, items: &[Value], selector: Selector, weights: &Grid, span: Span) -> Result<Value> {
        if let Some(other) = items.iter().find(|item| item.describe() != items[0].describe()) {
            let message = format!(
                "the entries of this list differ in shape: {} and {}",
                items[0].describe(),
                other.describe()
            );
            return Err(Diagnostic::new(Code::Shape, span, message).help("give every entry the same shape"));
        }
        let grids: Vec<&Grid> = items
            .iter()
            .filter_map(|item| if let Value::Grid(grid) = item { Some(grid) } else { None })
            .collect();
        match &items[0] {
            Value::List(first) => {
                let inner = |i: usize| {
                    items.iter().filter_map(move |item| {
                        if let Value::List(list) = item { Some(list[i].clone()) } else { None }
                    })
                };
                let combined = (0..first.len())
                    .map(|i| self.combine(&inner(i).collect::<Vec<_>>(), selector, weights, span));
                Ok(Value::List(combined.collect::<Result<_>>()?))
            }
            Value::Transfer(_) => {
                Err(Diagnostic::new(Code::Value, span, "a mode or a param cannot pick a `tf`")
                    .help("pick among their responses, as in `{G1 * u, G2 * u}[r]`"))
            }
            Value::Grid(_) if grids.iter().any(|grid| grid.terms.iter().any(|term| term.is_hole())) => {
                Err(super::expression::misplaced_hole(span))
            }
            Value::Grid(first) => {
                let choices = if let Selector::Mode { total, .. } = selector { total } else { items.len() };
                self.afford(first.shape(), choices * super::expression::work_of(&grids) + 8, span)?;
                let combined = Grid::from_fn(first.rows, first.cols, |i, j| {
                    let choices: Vec<Term> = grids.iter().map(|grid| grid.at(i, j)).collect();
                    match selector {
                        Selector::Mode { slot, count, stride, total } => self.graph.select(
                            slot,
                            (0..total).map(|joint| choices[joint / stride % count]).collect(),
                            span,
                        ),
                        // The weights sum to 1, so what all vertices share does not depend on them.
                        Selector::Simplex if choices.iter().all(|choice| *choice == choices[0]) => choices[0],
                        Selector::Simplex => self.graph.dot(weights.terms.iter().copied().zip(choices), span),
                    }
                });
                Ok(Value::Grid(self.finite(combined, &grids, span)?))
            }
        }
    }

    /// From 0.
    fn place(&mut self, index: &Expr, length: usize) -> Result<usize> {
        let index = self.operand(index)?;
        self.place_of(&index, length)
    }

    fn place_of(&self, index: &Operand, length: usize) -> Result<usize> {
        let number = index.value.as_scalar().and_then(Term::number).ok_or_else(|| {
            Diagnostic::new(Code::Value, index.span, "this cannot be an index")
                .help("an index is a whole number or a range; a list also takes a mode or a simplex param")
        })?;
        if number.fract() == 0.0 && (1.0..=length as f64).contains(&number) {
            return Ok(number as usize - 1);
        }
        Err(Diagnostic::new(
            Code::Shape,
            index.span,
            format!("there is no entry {}", wording::number(number)),
        )
        .help(format!("indices here are whole numbers from 1 to {length}")))
    }

    fn places(&mut self, index: &Expr, length: usize) -> Result<Range<usize>> {
        let ExprKind::Range(first, last) = &index.kind else {
            return self.place(index, length).map(|place| place..place + 1);
        };
        let places = self.place(first, length)?..self.place(last, length)? + 1;
        if places.is_empty() {
            return Err(Diagnostic::new(Code::Shape, index.span, "this range is empty")
                .help("put the smaller end first"));
        }
        Ok(places)
    }
}

fn is_range(index: &Expr) -> bool {
    matches!(index.kind, ExprKind::Range(..))
}
