//! The powers to which expressions raise a group of slots, read off their structure.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use ctl_dsl::Span;

use super::pieces::is_kink;
use super::{Binary, Operation, Slot, Tape, Term};

/// The lowest and the highest total power; `None` for a function that is no sum of powers.
type Powers = Option<(i32, i32)>;

pub(super) const CONSTANT: Powers = Some((0, 0));

impl Tape {
    /// The term that first takes an output's powers of `slots` outside `allowed`: 0..=1 asks if they are affine.
    pub fn beyond(&self, slots: &[Slot], allowed: RangeInclusive<i32>) -> Option<Span> {
        let powers = self.powers(slots);
        let fits = |node: usize| {
            powers[node].is_some_and(|(low, high)| allowed.contains(&low) && allowed.contains(&high))
        };
        let mut culprit = self.outputs.iter().filter_map(|output| output.node()).find(|&node| !fits(node))?;
        loop {
            let mut deeper = None;
            self.nodes[culprit].clone().visit_operands(|&mut operand| {
                if deeper.is_none() && !fits(operand) && !matches!(self.nodes[operand], Operation::Read(_)) {
                    deeper = Some(operand);
                }
            });
            match deeper {
                Some(operand) => culprit = operand,
                None => return Some(self.spans[culprit]),
            }
        }
    }

    /// The first `abs`, `min` or `max` of these slots that an output has only sums and factors around.
    pub fn kink(&self, slots: &[Slot]) -> Option<Span> {
        let powers = self.powers(slots);
        let varying = |term: Term| term.node().filter(|&node| powers[node] != CONSTANT);
        let mut is_term = vec![false; self.nodes.len()];
        self.outputs.iter().filter_map(|&output| varying(output)).for_each(|node| is_term[node] = true);
        for index in (0..self.nodes.len()).rev() {
            let inner = match self.nodes[index] {
                _ if !is_term[index] => Vec::new(),
                ref own if is_kink(own) => return Some(self.spans[index]),
                Operation::Sum { ref terms, .. } => terms.iter().map(|&(_, node)| Term::Node(node)).collect(),
                Operation::Select(_, ref choices) => choices.clone(),
                Operation::Binary(Binary::Multiply | Binary::Divide, a, b)
                    if varying(a).and(varying(b)).is_none() =>
                {
                    vec![a, b]
                }
                _ => Vec::new(),
            };
            inner.into_iter().filter_map(varying).for_each(|node| is_term[node] = true);
        }
        None
    }

    pub(super) fn powers(&self, slots: &[Slot]) -> Vec<Powers> {
        let slots: BTreeSet<&Slot> = slots.iter().collect();
        let mut powers: Vec<Powers> = Vec::with_capacity(self.nodes.len());
        // The slot of each node that varies with just one. Only the powers of one slot cancel: x² / y is not linear.
        let mut lone: Vec<Option<Slot>> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let of = |term: &Term| term.node().map_or(CONSTANT, |node| powers[node]);
            let common = |nodes: &mut dyn Iterator<Item = usize>| {
                let varying = nodes.filter(|&node| powers[node] != CONSTANT).map(|node| lone[node]);
                varying.reduce(|a, b| a.filter(|_| a == b)).flatten()
            };
            let own = match node {
                Operation::Read(slot) => Some(*slot),
                Operation::Sum { terms, .. } => common(&mut terms.iter().map(|&(_, node)| node)),
                Operation::Select(_, choices) => {
                    common(&mut choices.iter().filter_map(|choice| choice.node()))
                }
                Operation::Binary(_, a, b) => common(&mut a.node().into_iter().chain(b.node())),
                Operation::Unary(..) => None,
            };
            let raised = |base: &Term, exponent: i32| {
                let is_lone = of(base) == CONSTANT || base.node().is_some_and(|node| lone[node].is_some());
                raised(of(base), exponent).filter(|_| exponent >= 0 || is_lone)
            };
            let product = |a: Powers, b: Powers| {
                let may_cancel = |a: Powers, b: Powers| a.zip(b).is_some_and(|(a, b)| a.0 < 0 && b.1 > 0);
                product(a, b).filter(|_| own.is_some() || !(may_cancel(a, b) || may_cancel(b, a)))
            };
            powers.push(match node {
                Operation::Read(slot) if slots.contains(slot) => Some((1, 1)),
                Operation::Read(_) => CONSTANT,
                Operation::Sum { constant, terms } => union(
                    terms.iter().map(|&(_, node)| powers[node]).chain((*constant != 0.0).then_some(CONSTANT)),
                ),
                Operation::Select(slot, _) if slots.contains(slot) => None,
                Operation::Select(_, choices) => {
                    union(choices.iter().filter(|choice| **choice != Term::ZERO).map(of))
                }
                Operation::Binary(Binary::Multiply, a, b) => product(of(a), of(b)),
                Operation::Binary(Binary::Divide, a, b) => product(of(a), raised(b, -1)),
                Operation::Binary(Binary::Power, a, Term::Number(exponent)) if exponent.fract() == 0.0 => {
                    raised(a, *exponent as i32)
                }
                Operation::Binary(Binary::When | Binary::Unless, margin, value) if of(margin) == CONSTANT => {
                    of(value)
                }
                Operation::Binary(_, a, b) => CONSTANT.filter(|_| of(a) == CONSTANT && of(b) == CONSTANT),
                Operation::Unary(_, a) => CONSTANT.filter(|_| powers[*a] == CONSTANT),
            });
            lone.push(own);
        }
        powers
    }
}

fn union(parts: impl Iterator<Item = Powers>) -> Powers {
    parts.reduce(|a, b| Some((a?.0.min(b?.0), a?.1.max(b?.1))))?
}

fn product(a: Powers, b: Powers) -> Powers {
    Some((a?.0.checked_add(b?.0)?, a?.1.checked_add(b?.1)?))
}

fn raised(base: Powers, exponent: i32) -> Powers {
    // Only a single power has a reciprocal that is a power.
    let (low, high) = base.filter(|(low, high)| exponent >= 0 || low == high)?;
    Some((low.checked_mul(exponent)?, high.checked_mul(exponent)?))
}
