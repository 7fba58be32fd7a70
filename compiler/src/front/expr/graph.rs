//! The expressions of a whole model. Constants fold as it is built, and each node keeps its place in the source.

use std::collections::{BTreeMap, BTreeSet};

use ctl_dsl::Span;

use super::{Binary, Operation, Slot, Term, Unary};

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub operation: Operation,
    pub span: Span,
}

#[derive(Debug, Default)]
pub struct Graph {
    pub(super) nodes: Vec<Node>,
}

impl Graph {
    fn push(&mut self, operation: Operation, span: Span) -> Term {
        self.nodes.push(Node { operation, span });
        Term::Node(self.nodes.len() - 1)
    }

    pub fn read(&mut self, slot: Slot, span: Span) -> Term {
        self.push(Operation::Read(slot), span)
    }

    /// Where the term is written, unless it is a number.
    pub fn span(&self, term: Term) -> Span {
        term.node().map_or_else(Span::default, |node| self.nodes[node].span)
    }

    /// The slot that the term reads, if it does nothing else.
    pub fn slot_read(&self, term: Term) -> Option<Slot> {
        if let Operation::Read(slot) = self.nodes[term.node()?].operation { Some(slot) } else { None }
    }

    /// The terms that add up to this one, without their factors.
    pub fn summands(&self, term: Term) -> Vec<Term> {
        let mut seen = BTreeSet::new();
        let mut waiting = Vec::from_iter(term.node());
        let mut summands = Vec::new();
        while let Some(node) = waiting.pop() {
            match &self.nodes[node].operation {
                _ if !seen.insert(node) => {}
                Operation::Sum { terms, .. } => waiting.extend(terms.iter().rev().map(|&(_, node)| node)),
                _ => summands.push(Term::Node(node)),
            }
        }
        summands
    }

    /// If the term is a sum with an `atan2` or a `mod` by a constant in it, the size of its jumps.
    pub fn turn(&self, term: Term) -> Option<f64> {
        let mut turns = Vec::new();
        // The largest node first, so that each has its whole factor when it is reached.
        let mut waiting = BTreeMap::from([(term.node()?, 1.0)]);
        while let Some((node, factor)) = waiting.pop_last() {
            match self.nodes[node].operation {
                Operation::Sum { ref terms, .. } => {
                    terms.iter().for_each(|&(own, node)| *waiting.entry(node).or_default() += own * factor)
                }
                Operation::Binary(Binary::Atan2, ..) => turns.push(factor * std::f64::consts::TAU),
                Operation::Binary(Binary::Modulo, _, Term::Number(divisor)) => turns.push(factor * divisor),
                _ => {}
            }
        }
        let turn = turns.first()?.abs();
        (turn > 0.0 && turns.iter().all(|other| other.abs() == turn)).then_some(turn)
    }

    /// Σ factor · term
    pub fn sum(&mut self, parts: impl IntoIterator<Item = (f64, Term)>, span: Span) -> Term {
        let (mut constant, mut terms) = (0.0, Vec::new());
        for (factor, term) in parts {
            match term {
                Term::Number(value) => constant += factor * value,
                Term::Node(_) if factor == 0.0 => {}
                Term::Node(node) => terms.push((factor, node)),
            }
        }
        match terms[..] {
            [] => Term::Number(constant),
            [(1.0, node)] if constant == 0.0 => Term::Node(node),
            _ => self.push(Operation::Sum { constant, terms }, span),
        }
    }

    /// Σ a · b
    pub fn dot(&mut self, pairs: impl IntoIterator<Item = (Term, Term)>, span: Span) -> Term {
        let product = |pair| match pair {
            (Term::Number(factor), term) | (term, Term::Number(factor)) => (factor, term),
            (a, b) => (1.0, self.push(Operation::Binary(Binary::Multiply, a, b), span)),
        };
        let parts: Vec<(f64, Term)> = pairs.into_iter().map(product).collect();
        self.sum(parts, span)
    }

    pub fn unary(&mut self, function: Unary, a: Term, span: Span) -> Term {
        match a {
            Term::Number(a) => Term::Number(function.apply(a)),
            Term::Node(node) => self.push(Operation::Unary(function, node), span),
        }
    }

    pub fn binary(&mut self, function: Binary, a: Term, b: Term, span: Span) -> Term {
        match (function, a, b) {
            (_, Term::Number(a), Term::Number(b)) => Term::Number(function.apply(a, b)),
            (Binary::Multiply, ..) => self.dot([(a, b)], span),
            (Binary::Divide, _, Term::Number(divisor)) => self.sum([(divisor.recip(), a)], span),
            (Binary::Divide, Term::Number(0.0), _) => Term::ZERO,
            (Binary::When | Binary::Unless, Term::Number(margin), _) => {
                self.sum([(function.apply(margin, 1.0), b)], span)
            }
            (Binary::Power, _, Term::Number(0.0)) => Term::Number(1.0),
            (Binary::Power, _, Term::Number(1.0)) => a,
            _ => self.push(Operation::Binary(function, a, b), span),
        }
    }

    pub fn select(&mut self, slot: Slot, choices: Vec<Term>, span: Span) -> Term {
        if choices.iter().all(|choice| *choice == choices[0]) {
            return choices[0];
        }
        self.push(Operation::Select(slot, choices), span)
    }

    /// Whether the term's own numbers, those of its operands apart, are finite.
    pub fn is_finite(&self, term: Term) -> bool {
        let finite = |term: &Term| term.number().is_none_or(f64::is_finite);
        term.node().map_or(finite(&term), |node| match &self.nodes[node].operation {
            Operation::Sum { constant, terms } => {
                constant.is_finite() && terms.iter().all(|(factor, _)| factor.is_finite())
            }
            Operation::Binary(Binary::Min | Binary::Max, ..) | Operation::Read(_) | Operation::Unary(..) => {
                true
            }
            Operation::Binary(_, a, b) => finite(a) && finite(b),
            Operation::Select(_, choices) => choices.iter().all(finite),
        })
    }
}
