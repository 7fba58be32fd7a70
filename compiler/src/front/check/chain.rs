//! Modes and delays: their values, transitions and starts.

use ctl_dsl::ast::{self, Expr, ExprKind, Name};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::{Matrix, Time};

use super::{Checker, distinct, find};
use crate::front::expr::{Tape, Term};
use crate::front::model::{Chain, Grid, Plant, Point, Role, fault_in_row, vertices};
use crate::{Result, capacity};

impl<'a> Checker<'a> {
    /// The number of modes, and their labels if they have any.
    pub fn mode_labels(&mut self, values: &Expr) -> Result<(usize, Vec<Name>)> {
        let wrong = |span| {
            Diagnostic::new(Code::Value, span, "modes are labels, or numbers from 1")
                .help("write `{a, b}` or `1..3`")
        };
        match &values.kind {
            ExprKind::Range(first, last) if self.number(first)? == 1.0 => {
                Ok((self.count(last, &capacity::MODES)?, Vec::new()))
            }
            ExprKind::List(items) if !items.is_empty() => {
                capacity::MODES.admit(items.len(), values.span)?;
                let labels = items
                    .iter()
                    .map(|item| item.as_name().ok_or_else(|| wrong(item.span)))
                    .collect::<Result<Vec<_>>>()?;
                distinct(&labels).map(|()| (labels.len(), labels))
            }
            _ => Err(wrong(values.span)),
        }
    }

    /// Its transitions are filled in by [`Self::settle_chains`], once the params are known.
    pub fn chain(&mut self, chain: &ast::Chain, is_delay: bool) -> Result<Chain> {
        if is_delay && self.scope().time == Some(Time::Continuous) {
            return Err(super::past::needs_steps(chain.name.span));
        }
        let (first, (count, labels)) = if is_delay {
            self.lags(&chain.values, true).map(|lags| (lags.start, (lags.len(), Vec::new())))?
        } else {
            (1, self.mode_labels(&chain.values)?)
        };
        let (grid, span) = match chain.law.as_call() {
            Some(("markov", [matrix])) => (self.grid_with_holes(matrix)?, matrix.span),
            Some(("independent", [chances])) => {
                if self.scope().time == Some(Time::Continuous) {
                    return Err(Diagnostic::new(
                        Code::Statement,
                        chain.law.span,
                        "`independent` draws once in each step, so it needs discrete time",
                    )
                    .help("give the rates of leaving each mode, as in `markov([-1, 1; 4, -4])`"));
                }
                let row = self.finite_vector(chances, count)?;
                (Grid::from_fn(count, count, |_, j| row[j]), chances.span)
            }
            Some(("given", [source, chances])) if !is_delay => {
                return Ok(Chain { labels, ..self.detector(source, chances, count)? });
            }
            Some(("random_walk", [stride])) if is_delay => {
                let stride = usize::try_from(self.whole(stride, 0)?).unwrap_or(usize::MAX);
                let choices = |i: usize| (0..count).filter(|j| i.abs_diff(*j) <= stride).count() as f64;
                (
                    Grid::from_fn(count, count, |i, j| {
                        Term::Number(f64::from(i.abs_diff(j) <= stride) / choices(i))
                    }),
                    chain.law.span,
                )
            }
            _ => {
                let help = if is_delay {
                    "write `markov(P)`, `independent(p)` or `random_walk(1)`"
                } else {
                    "write `markov(P)`, `independent(p)` or `given(r, D)`"
                };
                return Err(
                    Diagnostic::new(Code::Value, chain.law.span, "this is not a Markov chain").help(help)
                );
            }
        };
        if grid.shape() != (count, count) {
            let message = format!("this is {}, but {count} values need {count}×{count}", grid.describe());
            return Err(
                Diagnostic::new(Code::Shape, span, message).help("row i holds the transitions from the i-th")
            );
        }
        let unknown = (0..count).map(|i| (0..count).filter(|&j| grid.at(i, j).is_hole()).collect()).collect();
        let terms = self.bounded(
            grid.terms.iter().map(|&term| if term.is_hole() { Term::ZERO } else { term }).collect(),
            span,
        )?;
        let is_independent = matches!(chain.law.as_call(), Some(("independent", _)));
        Ok(Chain { labels, first, terms, unknown, is_independent, ..Chain::single(span) })
    }

    /// Evaluates and checks the transitions of the plant's mode and delay.
    pub fn settle_chains(
        &mut self,
        plant: &mut Plant,
        statements: &'a [ast::Statement<ast::PlantStatement>],
    ) -> Result<()> {
        for statement in statements {
            let (ast::PlantStatement::Mode(syntax) | ast::PlantStatement::Delay(syntax)) = &statement.kind
            else {
                continue;
            };
            let position = plant
                .signals
                .iter()
                .position(|signal| signal.port.name.text == syntax.name.text)
                .expect("it is declared");
            let chain = plant.signals[position].role.chain().expect("it is a chain");
            if chain.detector.is_some() {
                continue;
            }
            let (nominal, corners) = self.transitions(plant, chain, syntax, &statement.keyword.text)?;
            if let Role::Mode(chain) | Role::Delay(chain) = &mut plant.signals[position].role {
                (chain.transitions, chain.vertices) = (chain.shared_out(&nominal), corners);
            }
        }
        Ok(())
    }

    /// At the nominal params, and at each of their vertices.
    fn transitions(
        &mut self,
        plant: &Plant,
        chain: &Chain,
        syntax: &'a ast::Chain,
        noun: &str,
    ) -> Result<(Matrix, Vec<Matrix>)> {
        if self.is_counted(plant, chain) {
            return self.countable(plant, chain).map(|guess| (guess.clone(), vec![guess]));
        }
        let (tape, params) = (Tape::new(&self.graph, &chain.terms), plant.slots(Role::is_param));
        if tape.reads_other_than(&params).is_some() {
            return Err(Diagnostic::new(Code::Value, chain.span, "transitions can depend on params only")
                .help("for a set of matrices, write `markov(P[q])` with `param q in simplex(n);`"));
        }
        if plant.time == Time::Continuous && chain.has_unknowns() {
            return Err(Diagnostic::new(
                Code::Unsupported,
                chain.span,
                "no method can honour a rate that is `?`",
            )
            .help("give every rate, or write the plant in discrete time"));
        }
        let vertices = self.chain_vertices(plant, chain)?;
        for (point, matrix) in &vertices {
            let fault =
                |i: usize| Some((i, fault_in_row(matrix, i, plant.time, !chain.unknown[i].is_empty())?));
            let Some((i, (fault, help))) = (0..chain.count()).find_map(fault) else { continue };
            let scope = if vertices.len() > 1 { "at an extreme of the params, " } else { "" };
            let (subject, written) = match syntax.law.as_call().filter(|_| !chain.is_independent) {
                Some((_, arguments)) => (
                    format!("the row of {noun} {}", chain.label(i)),
                    self.row_span(&arguments[0], i, chain.count(), point),
                ),
                None => ("this".to_owned(), None),
            };
            let message = format!("{scope}{subject} {fault}");
            return Err(Diagnostic::new(Code::Value, written.unwrap_or(chain.span), message).help(help));
        }
        let nominal = Matrix::from_columns(chain.count(), chain.count(), tape.at(&plant.rest_point()));
        Ok((nominal, vertices.into_iter().map(|(_, matrix)| matrix).collect()))
    }

    /// Each vertex of the params that the chain depends on, with its known transitions there.
    pub fn chain_vertices(&self, plant: &Plant, chain: &Chain) -> Result<Vec<(Point, Matrix)>> {
        let tape = Tape::new(&self.graph, &chain.terms);
        let points = vertices(&plant.rest_point(), &plant.param_groups(&tape)?);
        capacity::TABLE.admit(points.len() * chain.terms.len(), chain.span)?;
        let at = |point: Point| {
            let matrix = Matrix::from_columns(chain.count(), chain.count(), tape.at(&point));
            (point, matrix)
        };
        Ok(points.into_iter().map(at).collect())
    }

    /// Where row `i` of the matrix that `expr` means at `point` is written out, if it is.
    fn row_span(&mut self, expr: &'a Expr, i: usize, count: usize, point: &Point) -> Option<Span> {
        match &self.written(expr, point)?.kind {
            ExprKind::Matrix(rows) if rows.len() == count => {
                Some(rows[i].first()?.span.to(rows[i].last()?.span))
            }
            _ => None,
        }
    }

    /// Follows names and list indices to the expression behind them.
    fn written(&mut self, expr: &'a Expr, point: &Point) -> Option<&'a Expr> {
        match &expr.kind {
            ExprKind::Name(name) => {
                self.definition(name).and_then(|definition| self.written(definition, point))
            }
            ExprKind::Index(list, indices) => {
                let (ExprKind::List(items), [index]) = (&self.written(list, point)?.kind, &indices[..])
                else {
                    return None;
                };
                let terms = self.grid(index).ok()?.terms;
                let position = match Tape::new(&self.graph, &terms).at(point)[..] {
                    [number] => number as usize - 1,
                    ref weights => weights.iter().position(|&weight| weight == 1.0)?,
                };
                self.written(items.get(position)?, point)
            }
            _ => Some(expr),
        }
    }

    /// The position, from 1, of the value that a label or a number names.
    pub fn position_in(&mut self, expr: &Expr, chain: &Chain) -> Result<f64> {
        if let Some(name) = expr.as_name().filter(|_| !chain.labels.is_empty()) {
            let position = find(&name, "mode", chain.labels.iter());
            if position.is_ok() || self.lookup(&name).is_err() {
                return Ok(position? as f64 + 1.0);
            }
        }
        let (number, first, last) =
            (self.whole(expr, 0)?, chain.first as u64, (chain.first + chain.count() - 1) as u64);
        if (first..=last).contains(&number) {
            return Ok((number - first + 1) as f64);
        }
        Err(Diagnostic::new(Code::Value, expr.span, format!("{number} is not one of its values"))
            .help(format!("they run from {first} to {last}")))
    }

    pub fn chances(&mut self, expr: &Expr, chain: &Chain) -> Result<Vec<f64>> {
        let chances = self.numbers(expr, chain.count())?;
        match fault_in_row(&Matrix::from_rows(&[&chances]), 0, Time::Discrete, false) {
            Some((fault, help)) => {
                Err(Diagnostic::new(Code::Value, expr.span, format!("this {fault}")).help(help))
            }
            None => Ok(chances),
        }
    }
}
