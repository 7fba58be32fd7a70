//! Nonlinear terms that are functions of one linear form, with a bounded slope.

use ctl_dsl::Span;

use super::{Binary, Graph, Operation, Slot, Tape, Term, Unary};
use crate::capacity;

/// f(direction · x), where f's slope lies between these two.
#[derive(Clone, Debug)]
pub struct Sector {
    /// Zero for a constant.
    pub direction: Vec<f64>,
    pub slopes: [f64; 2],
}

impl Sector {
    fn times(self, [low, high]: [f64; 2]) -> Self {
        let products = self.slopes.into_iter().flat_map(|slope| [slope * low, slope * high]);
        let slopes = products
            .fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], slope| [low.min(slope), high.max(slope)]);
        Self { slopes, ..self }
    }

    /// Both along one direction, joined by `join`; `None` if they have different ones.
    fn with(self, other: Self, join: fn([f64; 2], [f64; 2]) -> [f64; 2]) -> Option<Self> {
        let Some(lead) = self.direction.iter().position(|&entry| entry != 0.0) else {
            return Some(Self { slopes: join([0.0; 2], other.slopes), ..other });
        };
        let ratio = other.direction[lead] / self.direction[lead];
        let is_parallel = self
            .direction
            .iter()
            .zip(&other.direction)
            .all(|(a, b)| (a * ratio - b).abs() <= 1e-14 * b.abs());
        is_parallel.then(|| Self { slopes: join(self.slopes, other.times([ratio; 2]).slopes), ..self })
    }
}

/// What the sectors are found from.
pub struct Sectors<'a> {
    pub graph: &'a Graph,
    /// The x of a sector.
    pub states: &'a [Slot],
    /// All that a term is to be linear in, and all else that it could read.
    pub variables: &'a [Slot],
    pub slot_count: usize,
    pub declared: &'a [(Term, Sector)],
}

impl Sectors<'_> {
    /// The outermost nonlinear terms that `terms` add up, in groups that are written alike.
    pub fn nonlinear_parts(&self, terms: &[Term]) -> Vec<Vec<Term>> {
        let (mut groups, mut seen) = (Vec::<Vec<Term>>::new(), std::collections::BTreeSet::new());
        let mut waiting: Vec<usize> = terms.iter().rev().filter_map(|term| term.node()).collect();
        while let Some(node) = waiting.pop() {
            let term = Term::Node(node);
            if !seen.insert(node) || Tape::new(self.graph, &[term]).beyond(self.variables, 0..=1).is_none() {
                continue;
            }
            match &self.graph.nodes[node].operation {
                Operation::Sum { terms, .. } if self.declaration(term).is_none() => {
                    waiting.extend(terms.iter().rev().map(|(_, node)| node))
                }
                _ => match groups.iter_mut().find(|group| {
                    Tape::new(self.graph, &group[..1]).is_written_like(&Tape::new(self.graph, &[term]))
                }) {
                    Some(group) => group.push(term),
                    None => groups.push(vec![term]),
                },
            }
        }
        groups
    }

    fn declaration(&self, term: Term) -> Option<&Sector> {
        self.declared.iter().find(|(declared, _)| *declared == term).map(|(_, sector)| sector)
    }

    /// An error is the place of the innermost part without one.
    pub fn of(&self, term: Term) -> Result<Sector, Span> {
        self.within(term, capacity::DEPTH.most, &mut 10_000)
    }

    fn within(&self, term: Term, depth: usize, budget: &mut usize) -> Result<Sector, Span> {
        let constant = Sector { direction: vec![0.0; self.states.len()], slopes: [0.0; 2] };
        let Some(node) = term.node().map(|node| &self.graph.nodes[node]) else { return Ok(constant) };
        let tape = Tape::new(self.graph, &[term]);

        if depth == 0 || *budget == 0 || tape.reads_other_than(self.states).is_some() {
            return Err(node.span);
        } else if tape.beyond(self.states, 0..=1).is_none() {
            let direction = tape.jacobian(&vec![0.0; self.slot_count], self.states)?.row(0);
            return Ok(Sector { direction, slopes: [1.0; 2] });
        } else if let Some(sector) = self.declaration(term) {
            return Ok(sector.clone());
        }
        *budget -= 1;
        let mut inner = |term: Term| self.within(term, depth - 1, budget);
        match node.operation {
            Operation::Unary(Unary::Sin | Unary::Cos | Unary::Abs, a) => {
                Ok(inner(Term::Node(a))?.times([-1.0, 1.0]))
            }
            Operation::Unary(Unary::Tanh | Unary::Atan, a) => Ok(inner(Term::Node(a))?.times([0.0, 1.0])),
            Operation::Binary(Binary::Min | Binary::Max, a, b) => {
                inner(a)?.with(inner(b)?, |a, b| [a[0].min(b[0]), a[1].max(b[1])]).ok_or(node.span)
            }
            Operation::Sum { ref terms, .. } => terms.iter().try_fold(constant, |sum, &(factor, part)| {
                sum.with(inner(Term::Node(part))?.times([factor; 2]), |a, b| [a[0] + b[0], a[1] + b[1]])
                    .ok_or(node.span)
            }),
            _ => Err(node.span),
        }
    }
}
