//! The statements that shape a predictive controller's plan: `moves`, and `final` limits.

use ctl_dsl::ast::{Expr, ExprKind};
use ctl_dsl::{Code, Diagnostic};

use super::Checker;
use crate::front::expr::{Tape, Term};
use crate::front::model::{Controller, Placed, Plant, Role};
use crate::{Result, capacity, wording};

/// Whether a `final` is about a mean or a covariance, as in a mission.
pub fn is_about_a_moment(condition: &Expr) -> bool {
    let ExprKind::Comparison(first, rest) = &condition.kind else { return false };
    let mut sides = [&**first].into_iter().chain(rest.iter().map(|(_, side)| side));
    sides.any(|side| matches!(side.as_call(), Some(("mean" | "cov", _))))
}

impl Checker<'_> {
    pub fn final_limit(
        &mut self,
        condition: &Expr,
        plant: &Plant,
        controller: &mut Controller,
    ) -> Result<()> {
        let span = condition.span;
        if condition.as_name().is_some_and(|name| name.text == "invariant") {
            return match controller.final_invariant.replace(span) {
                None => Ok(()),
                Some(first) => {
                    Err(Diagnostic::new(Code::Statement, span, "`final invariant` is given twice")
                        .label(first, "first here")
                        .help("remove one"))
                }
            };
        }
        let ExprKind::Comparison(first, rest) = &condition.kind else {
            return Err(Diagnostic::new(Code::Value, span, "this is not a final condition").help(
                "write `final invariant;`, a limit such as `final x == 0;`, or for a mission `final mean(x) == m;`",
            ));
        };
        let rows = self.limit_rows(first, rest, span, None)?;
        let tape = Tape::new(&self.graph, &rows.iter().map(|row| row.excess).collect::<Vec<Term>>());
        if tape.reads(&plant.slots(Role::is_input)).is_some() {
            return Err(Diagnostic::new(Code::Statement, span, "a final limit cannot contain an input")
                .help("there is no input after the last step; limit the state alone"));
        }
        controller.final_limits.push(Placed { value: rows, span });
        Ok(())
    }

    /// The length of each block.
    pub fn blocks(&mut self, moves: &Expr, horizon: Option<Placed<usize>>) -> Result<Placed<Vec<usize>>> {
        let span = moves.span;
        let Some(horizon) = horizon else {
            return Err(Diagnostic::new(Code::Statement, span, "`moves` needs a horizon")
                .help("add one, as in `horizon 20;`"));
        };
        let misfit = |message: String, help: &str| {
            Err(Diagnostic::new(Code::Value, span, message).label(horizon.span, "the horizon").help(help))
        };
        let operand = self.operand(moves)?;
        let lengths = self.constant(&operand)?;
        if operand.value.as_scalar().is_some() && !matches!(moves.kind, ExprKind::Matrix(_)) {
            let count = self.count(moves, &capacity::HORIZON)?;
            if count > horizon.value {
                let message = format!("{count} moves do not fit into {} steps", horizon.value);
                return misfit(message, "take fewer moves, or a longer horizon");
            }
            return Ok(Placed {
                value: [vec![1; count - 1], vec![horizon.value + 1 - count]].concat(),
                span,
            });
        }
        let lengths = lengths.as_slice();
        if !operand.value.is_vector() || lengths.iter().any(|length| length.fract() != 0.0 || *length < 1.0) {
            return Err(Diagnostic::new(
                Code::Value,
                span,
                "each block's length is a whole number of steps, from 1 on",
            )
            .help("write, say, `moves [1, 2, 4, 8];`"));
        }
        let steps: f64 = lengths.iter().sum();
        if steps != horizon.value as f64 {
            let message = format!(
                "these blocks take {} steps, and the horizon has {}",
                wording::number(steps),
                horizon.value
            );
            return misfit(message, "make their lengths sum to the horizon");
        }
        Ok(Placed { value: lengths.iter().map(|&length| length as usize).collect(), span })
    }
}
