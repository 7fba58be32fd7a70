//! Modes: their labels, transitions and starts.

use ctl_dsl::ast::{Chain, Expr, ExprKind, Name};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::{Matrix, Time};

use super::{Checker, distinct, find, unsupported};
use crate::model::Mode;
use crate::{Result, capacity, wording};

/// How far a sum of probabilities may be from 1, so that thirds typed to nine digits pass.
const SUM_TOLERANCE: f64 = 1e-8;

impl Checker<'_> {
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

    pub fn mode(&mut self, chain: &Chain, time: Time) -> Result<Mode> {
        let (count, labels) = self.mode_labels(&chain.values)?;
        let Some(("markov", [matrix])) = chain.law.as_call() else {
            return Err(Diagnostic::new(Code::Value, chain.law.span, "a mode follows a Markov chain")
                .help("write `markov(P)`"));
        };
        let operand = self.operand(matrix)?;
        if operand.value.shape() != (count, count) {
            let message =
                format!("this is {}, but {count} modes need {count}×{count}", operand.value.describe());
            return Err(Diagnostic::new(Code::Shape, matrix.span, message)
                .help("row i holds the transitions from mode i"));
        }
        if operand.value.numbers().is_none() {
            return Err(unsupported(matrix.span, "transitions that are not constant"));
        }
        let mode = Mode { labels, transitions: self.constant(&operand)? };
        for i in 0..count {
            let place = match &matrix.kind {
                ExprKind::Matrix(rows) if rows.len() == count => {
                    rows[i][0].span.to(rows[i][rows[i].len() - 1].span)
                }
                _ => matrix.span,
            };
            check_row(&mode.transitions, i, time, &format!("the row of mode {}", mode.label(i)), place)?;
        }
        Ok(mode)
    }

    /// The number, from 1, of the mode that a label or a number names.
    pub fn mode_number(&mut self, expr: &Expr, mode: &Mode) -> Result<f64> {
        if let Some(name) = expr.as_name().filter(|_| !mode.labels.is_empty()) {
            let position = find(&name, "mode", mode.labels.iter());
            if position.is_ok() || self.lookup(&name).is_err() {
                return Ok(position? as f64 + 1.0);
            }
        }
        let number = self.whole(expr, 1)?;
        if number <= mode.count() as u64 {
            return Ok(number as f64);
        }
        Err(Diagnostic::new(Code::Value, expr.span, format!("there is no mode {number}"))
            .help(format!("modes run from 1 to {}", mode.count())))
    }

    pub fn mode_chances(&mut self, expr: &Expr, mode: &Mode) -> Result<Vec<f64>> {
        let chances = self.numbers(expr, mode.count())?;
        check_row(&Matrix::from_rows(&[&chances]), 0, Time::Discrete, "this", expr.span).map(|()| chances)
    }
}

fn check_row(transitions: &Matrix, i: usize, time: Time, subject: &str, span: Span) -> Result<()> {
    let row = transitions.row(i);
    let (total, scale, kind, help) = match time {
        Time::Discrete => (
            1.0,
            1.0,
            "a probability distribution",
            "probabilities are at least 0 and sum to 1 along each row",
        ),
        Time::Continuous => (
            0.0,
            row[i].abs(),
            "a row of rates",
            "in continuous time the entries are rates: at least 0 off the diagonal, and summing to 0 along each row",
        ),
    };
    let sum: f64 = row.iter().sum();
    let negative = row
        .iter()
        .enumerate()
        .find(|&(j, &entry)| entry < -1e-14 * scale && (time == Time::Discrete || j != i));
    let cause = match negative {
        Some((j, &entry)) => format!("its entry {} is {}", j + 1, wording::number(entry)),
        None if (sum - total).abs() > SUM_TOLERANCE * scale => {
            format!("it sums to {}", (sum * 1e12).round() / 1e12)
        }
        None => return Ok(()),
    };
    Err(Diagnostic::new(Code::Value, span, format!("{subject} is not {kind}: {cause}")).help(help))
}
