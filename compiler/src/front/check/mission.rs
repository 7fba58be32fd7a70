//! The statements of a finite mission: `sample at`, `final`, a prior `estimate`, and costs on a spread.

use ctl_dsl::ast::{Binding, Expr, ExprKind, Name, Relation};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;
use ctl_numerics::random::Law;

use super::functions::wrong_arguments;
use super::{Checker, given_once};
use crate::front::expr::{TIME, Tape, Term};
use crate::front::model::{Draw, Final, Goal, Grid, Plant, Quantile, Role, Spread, Start, Variance};
use crate::{Result, capacity};

/// The `x` of `estimate(x)`.
pub fn estimated(expr: &Expr) -> Option<Name> {
    if let Some(("estimate", [state])) = expr.as_call() { state.as_name() } else { None }
}

impl Checker<'_> {
    pub fn decision_times(&mut self, list: &Expr) -> Result<Vec<f64>> {
        let operand = self.operand(list)?;
        let times = self.constant(&operand)?.as_slice().to_vec();
        capacity::HORIZON.admit(times.len() - 1, list.span)?;
        if operand.value.is_vector() && times.len() > 1 && times[0] == 0.0 && times.is_sorted_by(|a, b| a < b)
        {
            return Ok(times);
        }
        Err(Diagnostic::new(Code::Value, list.span, "these times must rise from 0")
            .help("list each decision's time, and then the mission's end, as in `sample at [0, 50, 400];`"))
    }

    pub fn final_condition(&mut self, condition: &Expr, plant: &Plant) -> Result<Final> {
        let wrong = || {
            Diagnostic::new(Code::Value, condition.span, "this is not a final condition")
                .help("write `final mean(x) == m;`, `final cov(x) <= S;` or `final cov(x) == S;`")
        };
        let ExprKind::Comparison(first, rest) = &condition.kind else { return Err(wrong()) };
        let [(relation, second)] = &rest[..] else { return Err(wrong()) };
        let is_moment = |side: &Expr| matches!(side.as_call(), Some(("mean" | "cov", _)));
        let (moment, target, is_bound) = match is_moment(first) {
            true => (&**first, second, *relation == Relation::AtMost),
            false => (second, &**first, *relation == Relation::AtLeast),
        };
        let (Some((name @ ("mean" | "cov"), [subject])), is_exact) =
            (moment.as_call(), *relation == Relation::Equal)
        else {
            return Err(wrong());
        };
        let grid = self.grid(subject)?;
        let terms = self.bounded(grid.terms.to_vec(), subject.span)?;
        let (tape, states) = (Tape::new(&self.graph, &terms), plant.slots(Role::is_state));

        if !grid.is_vector()
            || tape.reads(&states).is_none()
            || tape
                .reads_other_than(&[&[TIME], &states[..]].concat())
                .or(tape.beyond(&states, 0..=1))
                .is_some()
        {
            return Err(Diagnostic::new(
                Code::Structure,
                subject.span,
                "a final condition is on a vector that is linear in the state",
            )
            .help("write, say, `x`, `x[1..2]` or `C * x`, without inputs or noise"));
        }
        let goal = match name {
            "mean" if is_exact => Goal::Mean(Matrix::column(&self.numbers(target, terms.len())?)),
            "cov" if is_exact || is_bound => {
                let bound = self.covariance(target, terms.len())?;
                if !bound.is_definite() {
                    return Err(Diagnostic::new(Code::Value, target.span, "a final covariance must be positive definite")
                        .help("allow each entry some variance; to leave one free, leave it out, as in `cov(x[1..2])`"));
                }
                Goal::Covariance { bound, is_exact }
            }
            _ => return Err(wrong()),
        };
        Ok(Final { terms, goal, text: self.files.sources.quote(condition.span), span: condition.span })
    }

    /// For each state with a prior estimate, its start, from the two bindings that give it.
    pub fn estimated_starts(&mut self, bindings: &[&Binding], plant: &Plant) -> Result<Vec<Start>> {
        let priors: Vec<(Name, &Binding)> =
            bindings.iter().filter_map(|&binding| Some((estimated(&binding.target)?, binding))).collect();
        given_once(priors.iter().map(|(name, _)| name))?;
        let unpaired = |span: Span, name: &str| {
            Diagnostic::new(Code::Statement, span, "a prior estimate needs both its own law and that of its error")
                .help(format!("write `initial estimate({name}) ~ normal(m, S);` and `initial {name} ~ normal(estimate({name}), P);`"))
        };
        let mut starts: Vec<Start> = Vec::new();
        for (binding, (own, covariance)) in
            bindings.iter().filter_map(|binding| Some((binding, about_estimate(binding)?)))
        {
            let name = self.target(binding)?;
            let prior = priors.iter().find(|(other, _)| other.text == name.text && own.text == name.text);
            let (_, prior) = prior.ok_or_else(|| unpaired(binding.value.span, &name.text))?;
            let port = &self.signal(&name, plant, Role::is_state, "states")?.port;
            let (prior, is_normal) = if prior.drawn {
                let noise = self.law(&prior.value, port)?;
                (noise.law, matches!(noise.spread, Spread::Normal))
            } else {
                (Law::certain(self.numbers(&prior.value, port.size)?), true)
            };
            let error = self.normal(vec![0.0; port.size], covariance)?;
            starts.push(Start { name, value: Draw::Estimated(Box::new([prior, error])), is_normal });
        }
        match priors.iter().find(|(name, _)| starts.iter().all(|start| start.name.text != name.text)) {
            Some((name, binding)) => Err(unpaired(binding.target.span, &name.text)),
            None => Ok(starts),
        }
    }

    /// A scalar in which `var` may stand.
    pub fn cost(&mut self, cost: &Expr) -> Result<Term> {
        self.is_in_cost = true;
        let term = self.scalar(cost);
        self.is_in_cost = false;
        term
    }

    /// `var(e)`
    pub fn variance(&mut self, subject: &Expr, span: Span) -> Result<Grid> {
        if !std::mem::take(&mut self.is_in_cost) {
            return Err(Diagnostic::new(
                Code::Statement,
                span,
                "`var` belongs in a cost, and not inside another `var`",
            )
            .help(
                "write, say, `minimize u^2 + var(x[1]);`; to bound a variance, use `final cov` or `prob`",
            ));
        }
        let (subject, slot) = (self.scalar(subject)?, self.fresh_slots(1, span)?.start);
        self.is_in_cost = true;
        self.scope().additions.variances.push(Variance { slot, subject });
        Ok(Grid::scalar(self.graph.read(slot, span)))
    }

    /// `quantile(e, p)`
    pub fn quantile(&mut self, call: &Expr, plant: &Plant) -> Result<Quantile> {
        let Some((_, [subject, probability])) = call.as_call() else {
            return Err(wrong_arguments("quantile(e, 0.99)", call.span));
        };
        let term = self.scalar(subject)?;
        self.after_last_step(&[term], subject.span, plant)?;
        let (branches, probability) =
            (self.graph.pieces(term, subject.span)?, self.probability(probability)?);
        Ok(Quantile { subject: term, branches, probability, span: call.span })
    }
}

/// The `x` and the `P` of `... ~ normal(estimate(x), P)`.
pub fn about_estimate(binding: &Binding) -> Option<(Name, &Expr)> {
    match binding.value.as_call() {
        Some(("normal", [mean, covariance])) if binding.drawn => Some((estimated(mean)?, covariance)),
        _ => None,
    }
}
