//! The built-in functions.

use std::ops::RangeInclusive;

use ctl_dsl::ast::{Expr, ExprKind, Name};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;

use super::Checker;
use super::arithmetic::square;
use super::coerce::ordered;
use super::expression::{Operand, mismatch, work_of};
use super::limit::paired;
use crate::front::expr::{Binary, Term, Unary};
use crate::front::model::{Grid, Placed, Value};
use crate::{Result, capacity};

const ANY: usize = usize::MAX;

/// How each is called, and how many arguments it takes.
const FORMS: [(&str, RangeInclusive<usize>); 29] = [
    ("average(x)", 1..=1),
    ("var(e)", 1..=1),
    ("delta(u)", 1..=1),
    ("past(x, d)", 2..=2),
    ("min(a, b)", 2..=2),
    ("max(a, b)", 2..=2),
    ("atan2(y, x)", 2..=2),
    ("mod(a, b)", 2..=2),
    ("sign(a)", 1..=1),
    ("step(a)", 1..=1),
    ("clamp(a, lower, upper)", 3..=3),
    ("if(a <= b, x, y)", 3..=3),
    ("sum(v)", 1..=1),
    ("dot(a, b)", 2..=2),
    ("cross(a, b)", 2..=2),
    ("tf(num, den)", 2..=3),
    ("pid(kp, ki, kd, filter_time)", 2..=4),
    ("eye(n)", 1..=1),
    ("zeros(m, n)", 2..=2),
    ("ones(m, n)", 2..=2),
    ("diag(a, b, ...)", 1..=ANY),
    ("blkdiag(A, B, ...)", 1..=ANY),
    ("kron(A, B)", 2..=2),
    ("transpose(A)", 1..=1),
    ("inv(A)", 1..=1),
    ("expm(A)", 1..=1),
    ("norm(A)", 1..=1),
    ("quad(v, M)", 2..=2),
    ("load(\"A.csv\")", 1..=2),
];

/// What is written like a function but has no value, and how it is used.
const CLAUSES: [(&str, &str); 8] = [
    ("prob", "`require prob(x <= 1) >= 0.9;`"),
    ("always", "`require prob(always(x <= 1)) >= 0.9;`"),
    ("preview", "`observe preview(d);`, and use `d` itself in costs and limits"),
    ("gain", "`minimize gain(d, z);` or `require gain(d, z) <= 5;`"),
    ("mean", "`final mean(x) == m;`"),
    ("cov", "`final cov(x) <= S;`"),
    ("quantile", "`terminal quantile(e, 0.99);`, with any factor inside it"),
    ("estimate", "`initial estimate(x) ~ normal(m, S);` and `initial x ~ normal(estimate(x), P);`"),
];

/// The functions that give way to a name of the model's own, since models had these names before them.
const YIELDING: [&str; 17] = [
    "asin", "acos", "atan", "atan2", "sinh", "cosh", "floor", "mod", "sign", "step", "clamp", "if", "sum",
    "dot", "cross", "tf", "pid",
];

fn function_names() -> impl Iterator<Item = &'static str> {
    Unary::NAMED.into_iter().map(|(name, _)| name).chain(FORMS.map(|(form, _)| form_name(form)))
}

pub fn is_reserved(name: &str) -> bool {
    !YIELDING.contains(&name)
        && function_names().chain(CLAUSES.map(|(name, _)| name)).any(|known| known == name)
}

fn form_name(form: &str) -> &str {
    form.split('(').next().unwrap_or(form)
}

/// The error for a call with the wrong number of arguments.
pub fn wrong_arguments(form: &str, span: Span) -> Diagnostic {
    Diagnostic::new(Code::Shape, span, format!("`{}` has the wrong number of arguments", form_name(form)))
        .help(format!("write `{form}`"))
}

impl Checker<'_> {
    pub fn call(&mut self, function: &Name, arguments: &[Expr], span: Span) -> Result<Value> {
        let name = &*function.text;
        if function_names().all(|known| known != name) || (YIELDING.contains(&name) && self.is_declared(name))
        {
            let reading = self.read_field(function, arguments, span)?;
            reading.map(Value::Grid).ok_or_else(|| self.unknown_function(function, span))
        } else if name == "tf" {
            self.transfer(arguments, span)
        } else if name == "pid" {
            self.pid(arguments, span)
        } else {
            self.built_in(name, arguments, span).map(Value::Grid)
        }
    }

    fn built_in(&mut self, name: &str, arguments: &[Expr], span: Span) -> Result<Grid> {
        if let Some(&(_, unary)) = Unary::NAMED.iter().find(|(known, _)| *known == name) {
            let [argument] = arguments else { return Err(wrong_arguments(&format!("{name}(a)"), span)) };
            let a = self.grid(argument)?;
            self.afford(a.shape(), work_of(&[&a]), span)?;
            let result = Grid::from_fn(a.rows, a.cols, |i, j| self.graph.unary(unary, a.at(i, j), span));
            return self.finite(result, &[&a], span);
        }
        if let Some((form, counts)) = FORMS.iter().find(|(form, _)| form_name(form) == name)
            && !counts.contains(&arguments.len())
        {
            return Err(wrong_arguments(form, span));
        }
        match name {
            "eye" | "zeros" | "ones" => {
                let rows = self.count(&arguments[0], &capacity::ENTRIES)?;
                let cols = self.count(&arguments[arguments.len() - 1], &capacity::ENTRIES)?;
                self.afford((rows, cols), 1, span)?;
                Ok(Grid::from_fn(rows, cols, |i, j| {
                    Term::Number(f64::from(name == "ones" || (name == "eye" && i == j)))
                }))
            }
            "average" => self.average(&arguments[0], span),
            "quad" if matches!(arguments[1].kind, ExprKind::Hole) => {
                let (vector, hole) = (self.operand(&arguments[0])?, arguments[1].span);
                let weight = Placed { value: self.open_weight(vector.value.terms.len(), hole)?, span: hole };
                self.quad(&vector, &weight, span)
            }
            "if" => self.choice(&arguments[0], &arguments[1], &arguments[2], span),
            "load" => self.load(arguments, span),
            "var" => self.variance(&arguments[0], span),
            "delta" => self.delta(&arguments[0], span),
            "past" if self.scope().law_filters.is_some() => {
                self.past_in_law(&arguments[0], &arguments[1], span)
            }
            "past" => self.past(&arguments[0], &arguments[1], span),
            _ => {
                let operands =
                    arguments.iter().map(|argument| self.operand(argument)).collect::<Result<Vec<_>>>()?;
                let result = self.apply(name, &operands, span)?;
                self.finite(result, &operands.iter().map(|operand| &operand.value).collect::<Vec<_>>(), span)
            }
        }
    }

    fn apply(&mut self, name: &str, operands: &[Operand], span: Span) -> Result<Grid> {
        let first = &operands[0];
        match name {
            "min" => self.entrywise(Binary::Min, first, &operands[1], span),
            "max" => self.entrywise(Binary::Max, first, &operands[1], span),
            "atan2" => self.entrywise(Binary::Atan2, first, &operands[1], span),
            "mod" => self.entrywise(Binary::Modulo, first, &operands[1], span),
            "step" | "sign" => {
                self.afford(first.value.shape(), 4 * work_of(&[&first.value]), span)?;
                Ok(Grid::from_fn(first.value.rows, first.value.cols, |i, j| {
                    let mut step = |side: f64| {
                        let margin = self.graph.sum([(side, first.value.at(i, j))], span);
                        (side, self.graph.binary(Binary::When, margin, Term::Number(1.0), span))
                    };
                    let steps = if name == "sign" { vec![step(1.0), step(-1.0)] } else { vec![step(1.0)] };
                    self.graph.sum(steps, span)
                }))
            }
            "clamp" => self.clamp(first, &operands[1], &operands[2], span),
            "sum" | "dot" | "cross" => self.of_vectors(name, operands, span),
            "diag" => self.diagonal(operands, span),
            "blkdiag" => self.block_diagonal(
                &operands.iter().map(|operand| operand.value.clone()).collect::<Vec<_>>(),
                span,
            ),
            "kron" => {
                let (a, b) = (&first.value, &operands[1].value);
                let (rows, cols) = (a.rows * b.rows, a.cols * b.cols);
                self.afford((rows, cols), 2 * work_of(&[a, b]), span)?;
                let pair = |i: usize, j: usize| (a.at(i / b.rows, j / b.cols), b.at(i % b.rows, j % b.cols));
                Ok(Grid::from_fn(rows, cols, |i, j| self.graph.dot([pair(i, j)], span)))
            }
            "transpose" => self.afford(first.value.shape(), 1, span).map(|()| first.value.transposed()),
            "inv" => self.inverse(first),
            "expm" => {
                self.afford(first.value.shape(), 1 + square(first)? / 5, span)?;
                let overflow = || {
                    Diagnostic::new(Code::Value, span, "this exponential overflows")
                        .help("check the matrix's units")
                };
                Ok(Grid::from(&self.constant(first)?.exp().ok_or_else(overflow)?))
            }
            "norm" if first.value.is_vector() => {
                self.afford(first.value.shape(), 2 * work_of(&[&first.value]), span)?;
                let squares = self.graph.dot(first.value.terms.iter().map(|&term| (term, term)), span);
                Ok(Grid::scalar(self.graph.unary(Unary::Sqrt, squares, span)))
            }
            "norm" => {
                self.afford(first.value.shape(), first.value.rows.min(first.value.cols), span)?;
                Ok(Grid::scalar(Term::Number(self.constant(first)?.spectral_norm())))
            }
            _ => self.quad(first, &operands[1], span),
        }
    }

    fn clamp(&mut self, value: &Operand, lower: &Operand, upper: &Operand, span: Span) -> Result<Grid> {
        for (low, high) in paired(lower, upper)? {
            ordered(low.number().as_slice(), high.number().as_slice(), lower.span.to(upper.span))?;
        }
        let raised = Placed { value: self.entrywise(Binary::Max, value, lower, span)?, span: value.span };
        self.entrywise(Binary::Min, &raised, upper, span)
    }

    /// `sum`, `dot` and `cross`.
    fn of_vectors(&mut self, name: &str, operands: &[Operand], span: Span) -> Result<Grid> {
        let size = if name == "cross" { 3 } else { operands[0].value.terms.len() };
        if let Some(other) =
            operands.iter().find(|own| !own.value.is_vector() || own.value.terms.len() != size)
        {
            let help = match name {
                "sum" => "give a vector; `ones(1, m) * M` sums a matrix's columns",
                "dot" => "give two vectors of one size",
                _ => "give two vectors of 3 entries",
            };
            let message = format!("`{name}` cannot take this, which is {}", other.value.describe());
            return Err(Diagnostic::new(Code::Shape, other.span, message).help(help));
        }
        let [a, b] = [&operands[0].value, &operands[operands.len() - 1].value];
        self.afford((size, 1), 2 * work_of(&[a, b]), span)?;
        Ok(match name {
            "sum" => Grid::scalar(self.graph.sum(a.terms.iter().map(|&term| (1.0, term)), span)),
            "dot" => Grid::scalar(self.graph.dot(a.terms.iter().copied().zip(b.terms.iter().copied()), span)),
            _ => Grid::from_fn(3, 1, |i, _| {
                let parts = [(1.0, 1, 2), (-1.0, 2, 1)].map(|(sign, j, k)| {
                    (sign, self.graph.dot([(a.terms[(i + j) % 3], b.terms[(i + k) % 3])], span))
                });
                self.graph.sum(parts, span)
            }),
        })
    }

    fn quad(&mut self, vector: &Operand, weight: &Operand, span: Span) -> Result<Grid> {
        let size = vector.value.terms.len();
        if !vector.value.is_vector()
            || (weight.value.as_scalar().is_none() && weight.value.shape() != (size, size))
        {
            let help = if weight.value.is_vector() {
                "for one weight on each entry, write `diag(...)`"
            } else {
                "the weight is a scalar, or square and as large as the vector"
            };
            return Err(mismatch("the weight does not fit the vector", weight, vector).help(help));
        }
        let column =
            Placed { value: Grid { rows: size, cols: 1, ..vector.value.clone() }, span: vector.span };
        let weighted = self.product(weight, &column, span)?;
        let weighted = self.finite(weighted, &[], weight.span)?;
        Ok(Grid::scalar(
            self.graph.dot(column.value.terms.iter().copied().zip(weighted.terms.iter().copied()), span),
        ))
    }

    fn diagonal(&mut self, operands: &[Operand], span: Span) -> Result<Grid> {
        if let Some(matrix) = operands.iter().find(|operand| !operand.value.is_vector()) {
            let message =
                format!("`diag` takes scalars and vectors, but this is {}", matrix.value.describe());
            return Err(Diagnostic::new(Code::Shape, matrix.span, message).help("for blocks, use `blkdiag`"));
        }
        let size = operands.iter().map(|operand| operand.value.terms.len()).sum::<usize>();
        capacity::ENTRIES.admit(size.saturating_mul(size), span)?;
        let entries: Vec<Grid> = operands
            .iter()
            .flat_map(|operand| operand.value.terms.iter().map(|&term| Grid::scalar(term)))
            .collect();
        self.block_diagonal(&entries, span)
    }

    fn block_diagonal(&mut self, blocks: &[Grid], span: Span) -> Result<Grid> {
        self.afford(
            (blocks.iter().map(|block| block.rows).sum(), blocks.iter().map(|block| block.cols).sum()),
            1,
            span,
        )?;
        let places = |size: fn(&Grid) -> usize| -> Vec<(usize, usize)> {
            blocks
                .iter()
                .enumerate()
                .flat_map(|(block, grid)| (0..size(grid)).map(move |i| (block, i)))
                .collect()
        };
        let (rows, cols) = (places(|grid| grid.rows), places(|grid| grid.cols));

        Ok(Grid::from_fn(rows.len(), cols.len(), |i, j| {
            if rows[i].0 == cols[j].0 { blocks[rows[i].0].at(rows[i].1, cols[j].1) } else { Term::ZERO }
        }))
    }

    fn load(&mut self, arguments: &[Expr], span: Span) -> Result<Grid> {
        let text = |argument: &Expr| match &argument.kind {
            ExprKind::Text(text) => Ok(Name { text: text.clone(), span: argument.span }),
            _ => Err(Diagnostic::new(
                Code::Value,
                argument.span,
                "`load` takes a file's name, and a variable's, in quotes",
            )
            .help("write `load(\"A.csv\")` or `load(\"plant.mat\", \"A\")`")),
        };
        let matrix: Matrix = self
            .files
            .load_matrix(&text(&arguments[0])?, arguments.get(1).map(text).transpose()?.as_ref())?;
        self.afford(matrix.shape(), 1, span)?;
        Ok(Grid::from(&matrix))
    }

    fn unknown_function(&mut self, function: &Name, span: Span) -> Diagnostic {
        let name = &*function.text;

        if let Some((_, usage)) = CLAUSES.iter().find(|(clause, _)| *clause == name) {
            let article = if name.starts_with(['a', 'e']) { "an" } else { "a" };
            return Diagnostic::new(Code::Value, span, format!("{article} `{name}` is not a value"))
                .help(format!("write {usage}"));
        }
        let diagnostic = Diagnostic::new(Code::Name, function.span, format!("there is no function `{name}`"));
        if YIELDING.contains(&name) {
            return diagnostic.help(format!("the model's own `{name}` hides the function: rename that, index it with brackets, or multiply with `*`"));
        } else if self.lookup(function).is_ok() {
            return diagnostic.help(format!("index with brackets, as in `{name}[1]`, or multiply with `*`"));
        }
        diagnostic
            .help(format!("the functions are {}", function_names().collect::<Vec<_>>().join(", ")))
            .suggest(name, function_names())
    }
}
