//! The part of a graph that some terms need, in the order of evaluation.

use std::collections::BTreeMap;

use ctl_dsl::Span;

use super::graph::{Node, Operation};
use super::{Graph, Slot, Term};

#[derive(Clone, Debug)]
pub struct Tape {
    pub(super) nodes: Vec<Node>,
    pub(super) outputs: Vec<Term>,
}

impl Tape {
    pub fn new(graph: &Graph, outputs: &[Term]) -> Self {
        let mut needed = BTreeMap::new();
        let mut waiting: Vec<usize> = outputs.iter().filter_map(|term| term.node()).collect();
        while let Some(index) = waiting.pop() {
            needed.entry(index).or_insert_with(|| {
                let mut node = graph.nodes[index].clone();
                node.operation.visit_operands(|operand| waiting.push(*operand));
                node
            });
        }
        let (indices, mut nodes): (Vec<usize>, Vec<Node>) = needed.into_iter().unzip();
        let local = |index: usize| indices.partition_point(|&other| other < index);
        for node in &mut nodes {
            node.operation.visit_operands(|operand| *operand = local(*operand));
        }
        let outputs =
            outputs.iter().map(|&term| term.node().map_or(term, |index| Term::Node(local(index)))).collect();
        Self { nodes, outputs }
    }

    /// With the outputs of each in turn.
    pub fn joined(tapes: &[&Tape]) -> Self {
        let mut whole = Tape { nodes: Vec::new(), outputs: Vec::new() };
        for tape in tapes {
            let offset = whole.nodes.len();
            whole.nodes.extend_from_slice(&tape.nodes);
            whole.nodes[offset..]
                .iter_mut()
                .for_each(|node| node.operation.visit_operands(|operand| *operand += offset));
            whole.outputs.extend(
                tape.outputs.iter().map(|&term| term.node().map_or(term, |node| Term::Node(node + offset))),
            );
        }
        whole
    }

    /// The outputs at `point`. `values` is scratch space, left holding each node's value.
    pub fn evaluate<'a>(
        &'a self,
        point: &[f64],
        values: &'a mut Vec<f64>,
    ) -> impl Iterator<Item = f64> + use<'a> {
        values.clear();
        for node in &self.nodes {
            let value = match &node.operation {
                Operation::Read(slot) => point[*slot],
                Operation::Sum { constant, terms } => {
                    terms.iter().fold(*constant, |sum, &(factor, operand)| sum + factor * values[operand])
                }
                Operation::Unary(function, a) => function.apply(values[*a]),
                Operation::Binary(function, a, b) => {
                    function.apply(value_of(*a, values), value_of(*b, values))
                }
                Operation::Select(slot, choices) => value_of(chosen(choices, point[*slot]), values),
            };
            values.push(value);
        }
        self.outputs.iter().map(|&output| value_of(output, values))
    }

    pub fn at(&self, point: &[f64]) -> Vec<f64> {
        self.evaluate(point, &mut Vec::new()).collect()
    }

    /// Where one of `slots` is first used.
    pub fn reads(&self, slots: &[Slot]) -> Option<Span> {
        let reads = |node: &&Node| matches!(&node.operation, Operation::Read(slot) | Operation::Select(slot, _) if slots.contains(slot));
        self.nodes.iter().find(reads).map(|node| node.span)
    }
}

pub(super) fn value_of(term: Term, values: &[f64]) -> f64 {
    match term {
        Term::Number(value) => value,
        Term::Node(node) => values[node],
    }
}

pub(super) fn chosen(choices: &[Term], number: f64) -> Term {
    choices[number as usize - 1]
}
