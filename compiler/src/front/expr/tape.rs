//! The part of a graph that some terms need, in the order of evaluation.

use std::collections::{BTreeMap, BTreeSet};

use ctl_dsl::Span;

use ctl_numerics::formula::{self, value_of};

use super::{Graph, Operation, Slot, TIME, Term};

#[derive(Clone, Debug)]
pub struct Tape {
    pub(super) nodes: Vec<Operation>,
    /// Where each node is written.
    pub(super) spans: Vec<Span>,
    pub(super) outputs: Vec<Term>,
}

impl Tape {
    pub fn new(graph: &Graph, outputs: &[Term]) -> Self {
        Self::cut(graph, outputs, &[])
    }

    /// With each of these terms read from a slot instead.
    pub fn cut(graph: &Graph, outputs: &[Term], cuts: &[(Term, Slot)]) -> Self {
        let mut needed = BTreeMap::new();
        let mut waiting: Vec<usize> = outputs.iter().filter_map(|term| term.node()).collect();
        while let Some(index) = waiting.pop() {
            needed.entry(index).or_insert_with(|| {
                let mut node = graph.nodes[index].clone();
                if let Some(&(_, slot)) = cuts.iter().find(|(term, _)| *term == Term::Node(index)) {
                    node.operation = Operation::Read(slot);
                }
                node.operation.visit_operands(|operand| waiting.push(*operand));
                node
            });
        }
        let (indices, spans): (Vec<usize>, Vec<Span>) =
            needed.iter().map(|(&index, node)| (index, node.span)).unzip();
        let mut nodes: Vec<Operation> = needed.into_values().map(|node| node.operation).collect();
        let local = |index: usize| indices.partition_point(|&other| other < index);
        for node in &mut nodes {
            node.visit_operands(|operand| *operand = local(*operand));
        }
        let outputs =
            outputs.iter().map(|&term| term.node().map_or(term, |index| Term::Node(local(index)))).collect();
        Self { nodes, spans, outputs }
    }

    /// With the outputs of each in turn.
    pub fn joined(tapes: &[&Tape]) -> Self {
        let mut whole = Tape { nodes: Vec::new(), spans: Vec::new(), outputs: Vec::new() };
        for tape in tapes {
            let offset = whole.nodes.len();
            whole.nodes.extend_from_slice(&tape.nodes);
            whole.spans.extend_from_slice(&tape.spans);
            whole.nodes[offset..]
                .iter_mut()
                .for_each(|node| node.visit_operands(|operand| *operand += offset));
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
        formula::evaluate(&self.nodes, point, values);
        self.outputs.iter().map(|&output| value_of(output, values))
    }

    /// The same for an inner loop: it is quick even where this crate is not optimised.
    pub fn evaluate_into(&self, point: &[f64], values: &mut Vec<f64>, outputs: &mut [f64]) {
        formula::evaluate(&self.nodes, point, values);
        formula::gather(&self.outputs, values, outputs);
    }

    pub fn at(&self, point: &[f64]) -> Vec<f64> {
        self.evaluate(point, &mut Vec::new()).collect()
    }

    pub fn operations(&self) -> &[Operation] {
        &self.nodes
    }

    pub fn outputs(&self) -> &[Term] {
        &self.outputs
    }

    pub fn is_written_like(&self, other: &Tape) -> bool {
        self.nodes == other.nodes && self.outputs == other.outputs
    }

    pub fn depends_only_on_time(&self) -> bool {
        !self
            .nodes
            .iter()
            .any(|node| matches!(node, Operation::Read(slot) | Operation::Select(slot, _) if *slot != TIME))
    }

    /// In ascending order.
    pub fn slots_read(&self) -> Vec<Slot> {
        let read = |node: &Operation| match *node {
            Operation::Read(slot) | Operation::Select(slot, _) => Some(slot),
            _ => None,
        };
        Vec::from_iter(BTreeSet::from_iter(self.nodes.iter().filter_map(read)))
    }

    /// Where one of `slots` is first used.
    pub fn reads(&self, slots: &[Slot]) -> Option<Span> {
        self.first_read(|slot| slots.contains(slot))
    }

    pub fn reads_other_than(&self, slots: &[Slot]) -> Option<Span> {
        self.first_read(|slot| !slots.contains(slot))
    }

    fn first_read(&self, counts: impl Fn(&Slot) -> bool) -> Option<Span> {
        let reads = |node: &Operation| matches!(node, Operation::Read(slot) | Operation::Select(slot, _) if counts(slot));
        self.nodes.iter().position(reads).map(|node| self.spans[node])
    }
}
