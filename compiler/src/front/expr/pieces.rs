//! Takes `abs`, `max` and `min` out of a limit, where they bend it the convex way, and finds them in a cost.

use std::collections::BTreeSet;

use ctl_dsl::Span;

use super::{Binary, Graph, Operation, Tape, Term, Unary};
use crate::{Result, capacity};

pub(super) fn is_kink(operation: &Operation) -> bool {
    matches!(operation, Operation::Unary(Unary::Abs, _) | Operation::Binary(Binary::Max | Binary::Min, ..))
}

impl Tape {
    pub fn has_kink(&self) -> bool {
        self.nodes.iter().any(is_kink)
    }
}

impl Graph {
    /// The kinks that vary and that are added to `term`, with factors that do not vary.
    pub fn added_kinks(&self, term: Term, varies: &dyn Fn(Term) -> bool) -> Vec<Term> {
        let (mut waiting, mut kinks) = (BTreeSet::from_iter(term.node()), Vec::new());
        while let Some(node) = waiting.pop_last() {
            match self.nodes[node].operation {
                ref own if is_kink(own) => kinks.extend(Some(Term::Node(node)).filter(|&kink| varies(kink))),
                Operation::Sum { ref terms, .. } => waiting.extend(terms.iter().map(|&(_, node)| node)),
                Operation::Select(_, ref choices) => {
                    waiting.extend(choices.iter().filter_map(|own| own.node()))
                }
                Operation::Binary(Binary::Multiply | Binary::Divide, a, b) if !varies(b) => {
                    waiting.extend(a.node())
                }
                Operation::Binary(Binary::Multiply, a, b) if !varies(a) => waiting.extend(b.node()),
                _ => {}
            }
        }
        kinks.reverse();
        kinks
    }

    /// Of a kink: 1 if it is the larger of two terms, or −1 if the smaller; and those, each with its factor.
    pub fn branches(&self, kink: Term) -> (f64, [(f64, Term); 2]) {
        match kink.node().map(|node| &self.nodes[node].operation) {
            Some(&Operation::Unary(Unary::Abs, a)) => (1.0, [(1.0, Term::Node(a)), (-1.0, Term::Node(a))]),
            Some(&Operation::Binary(Binary::Max, a, b)) => (1.0, [(1.0, a), (1.0, b)]),
            Some(&Operation::Binary(Binary::Min, a, b)) => (-1.0, [(1.0, a), (1.0, b)]),
            _ => (1.0, [(1.0, kink); 2]),
        }
    }

    /// Terms whose largest is `term`. For `abs(e)` they are e, then −e.
    pub fn pieces(&mut self, term: Term, span: Span) -> Result<Vec<Term>> {
        let mut budget = 64 * capacity::PIECES.most;
        Ok(self.split(1.0, term, capacity::DEPTH.most, &mut budget, span)?.unwrap_or_else(|| vec![term]))
    }

    /// The pieces of `sign · term`, or `None` if it is one piece. Past its depth or budget, a term stays whole.
    fn split(
        &mut self,
        sign: f64,
        term: Term,
        depth: usize,
        budget: &mut usize,
        span: Span,
    ) -> Result<Option<Vec<Term>>> {
        let Some(node) = term.node().filter(|_| depth > 0 && *budget > 0) else { return Ok(None) };
        *budget -= 1;
        let branches = match self.nodes[node].operation.clone() {
            own if is_kink(&own) && self.branches(term).0 * sign > 0.0 => {
                self.branches(term).1.map(|(factor, branch)| (factor * sign, branch))
            }
            Operation::Sum { constant, terms } => {
                let (mut whole, mut bent) = (vec![(sign, Term::Number(constant))], Vec::new());
                for (factor, operand) in terms {
                    match self.split(sign * factor, Term::Node(operand), depth - 1, budget, span)? {
                        Some(pieces) => bent.push(pieces),
                        None => whole.push((sign * factor, Term::Node(operand))),
                    }
                }
                return if bent.is_empty() { Ok(None) } else { self.every_sum(whole, &bent, span).map(Some) };
            }
            _ => return Ok(None),
        };
        // A bound that only moves with time is one row, and takes one share of a risk.
        if Tape::new(self, &[term]).depends_only_on_time() {
            return Ok(None);
        }
        let mut pieces = Vec::new();
        for (sign, branch) in branches {
            let split = self.split(sign, branch, depth - 1, budget, span)?;
            pieces.extend(split.unwrap_or_else(|| vec![self.sum([(sign, branch)], span)]));
        }
        capacity::PIECES.admit(pieces.len(), span)?;
        Ok(Some(pieces))
    }

    /// `whole` plus one piece of each of `bent`, in every way.
    fn every_sum(&mut self, whole: Vec<(f64, Term)>, bent: &[Vec<Term>], span: Span) -> Result<Vec<Term>> {
        let mut sums = vec![self.sum(whole, span)];
        for pieces in bent {
            capacity::PIECES.admit(sums.len() * pieces.len(), span)?;
            let pairs =
                sums.iter().flat_map(|&sum| pieces.iter().map(move |&piece| [(1.0, sum), (1.0, piece)]));
            sums = pairs.map(|pair| self.sum(pair, span)).collect();
        }
        Ok(sums)
    }
}
