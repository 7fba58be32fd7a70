//! Comparisons that are evaluated, and never enforced: those of `if` and of a scenario's `check`.

use ctl_dsl::ast::{Expr, ExprKind, Name, Relation};
use ctl_dsl::{Code, Diagnostic, Span};

use super::Checker;
use super::expression::{Operand, mismatch, work_of};
use super::limit::paired;
use crate::Result;
use crate::front::expr::{Binary, Term, Unary};
use crate::front::model::{Grid, Placed};

/// Two neighbouring sides of a comparison.
pub type Link = (Operand, Relation, Operand);

impl Checker<'_> {
    /// Runs `read` with each label standing for its number.
    pub fn with_labels<T>(
        &mut self,
        labels: &[Name],
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = self.arguments.len();
        let number = |(position, label): (u32, &Name)| {
            (label.text.clone(), Grid::scalar(Term::Number(position.into())))
        };
        self.arguments.extend((1..).zip(labels).map(number));
        let result = read(self);
        self.arguments.truncate(outer);
        result
    }

    /// Each link of `a <= b <= c`. What is compared with a mode may be one of its labels.
    pub fn links(&mut self, first: &Expr, rest: &[(Relation, Expr)]) -> Result<Vec<Link>> {
        let mut links = Vec::new();
        let mut left = first;
        for (relation, right) in rest {
            links.push((self.side(left, right)?, *relation, self.side(right, left)?));
            left = right;
        }
        Ok(links)
    }

    fn side(&mut self, own: &Expr, other: &Expr) -> Result<Operand> {
        let name = other.as_name().map(|name| name.text);
        let mode =
            self.scope().modes.declared.iter().find(|mode| Some(&mode.name.text) == name.as_ref()).copied();
        let labels =
            mode.map_or(Ok(Vec::new()), |mode| self.mode_labels(&mode.values).map(|(_, labels)| labels))?;
        self.with_labels(&labels, |checker| checker.operand(own))
    }

    /// `if(condition, then, otherwise)`, entry by entry. The branch that is not taken need have no value.
    pub fn choice(&mut self, condition: &Expr, then: &Expr, otherwise: &Expr, span: Span) -> Result<Grid> {
        let margin = self.margin(condition)?;
        if let Some(Term::Number(margin)) = margin.value.as_scalar() {
            return self.grid(if margin >= 0.0 { then } else { otherwise });
        }
        let operands = [margin, self.operand(then)?, self.operand(otherwise)?];
        let widest =
            operands.iter().find(|operand| operand.value.as_scalar().is_none()).unwrap_or(&operands[0]);
        let (rows, cols) = widest.value.shape();
        if let Some(other) = operands.iter().find(|own| ![(1, 1), (rows, cols)].contains(&own.value.shape()))
        {
            return Err(
                mismatch("these need equal shapes", other, widest).help("either may also be a scalar")
            );
        }
        for operand in &operands {
            self.bounded(operand.value.terms.to_vec(), operand.span)?;
        }
        self.afford((rows, cols), 3 * work_of(&operands.each_ref().map(|operand| &operand.value)), span)?;
        Ok(Grid::from_fn(rows, cols, |i, j| {
            let [margin, then, otherwise] = operands
                .each_ref()
                .map(|Placed { value, .. }| value.as_scalar().unwrap_or_else(|| value.at(i, j)));
            let parts = [(Binary::When, then), (Binary::Unless, otherwise)];
            let parts = parts.map(|(gate, value)| (1.0, self.graph.binary(gate, margin, value, span)));
            self.graph.sum(parts, span)
        }))
    }

    /// What is at least 0 just where the condition holds.
    fn margin(&mut self, condition: &Expr) -> Result<Operand> {
        let span = condition.span;
        let ExprKind::Comparison(first, rest) = &condition.kind else {
            return Err(Diagnostic::new(Code::Value, span, "`if` takes a comparison first")
                .help("write, say, `if(t <= 1, 0, 2)`"));
        };
        let mut least: Option<Operand> = None;
        for (left, relation, right) in self.links(first, rest)? {
            let shape = if left.value.as_scalar().is_some() { &right.value } else { &left.value };
            self.afford(shape.shape(), 3 * work_of(&[&left.value, &right.value]), span)?;
            let margin = |(a, b)| {
                let rise = self.graph.sum([(1.0, b), (-1.0, a)], span);
                let shortfall = match relation {
                    Relation::AtMost => return rise,
                    Relation::AtLeast => rise,
                    Relation::Equal => self.graph.unary(Unary::Abs, rise, span),
                };
                self.graph.sum([(-1.0, shortfall)], span)
            };
            let margins = Grid { terms: paired(&left, &right)?.into_iter().map(margin).collect(), ..*shape };
            let mut own = Placed { value: self.finite(margins, &[&left.value, &right.value], span)?, span };
            if let Some(earlier) = &least {
                own.value = self.entrywise(Binary::Min, earlier, &own, span)?;
            }
            least = Some(own);
        }
        Ok(least.expect("a comparison has a link"))
    }
}
