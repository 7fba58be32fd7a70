//! The record of a computation, and the circuit that is left of it.

use std::cell::RefCell;
use std::collections::HashMap;

use ctl_numerics::circuit::{Circuit, Gate, Routine};

use super::Wire;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Node {
    /// Its bits.
    Number(u64),
    /// An entry of the vector with this number.
    Input(usize),
    /// Its operands are earlier nodes.
    Gate(Gate),
    /// A further result of the call at this node.
    Result(usize),
}

#[derive(Default)]
pub struct Tracer(RefCell<Record>);

#[derive(Default)]
struct Record {
    nodes: Vec<Node>,
    known: HashMap<Node, usize>,
    routines: Vec<Routine>,
    vectors: usize,
}

impl Tracer {
    /// A new vector of symbols.
    pub fn inputs(&self, count: usize) -> Vec<Wire<'_>> {
        let mut record = self.0.borrow_mut();
        let (first, input) = (record.nodes.len(), Node::Input(record.vectors));
        record.vectors += 1;
        record.nodes.resize(first + count, input);
        (first..first + count).map(|node| Wire::symbol(self, node)).collect()
    }

    /// An equal node is shared.
    pub fn node(&self, node: Node) -> usize {
        let Record { nodes, known, .. } = &mut *self.0.borrow_mut();
        *known.entry(node).or_insert_with_key(|node| {
            nodes.push(node.clone());
            nodes.len() - 1
        })
    }

    pub fn gate(&self, gate: Gate) -> Wire<'_> {
        Wire::symbol(self, self.node(Node::Gate(gate)))
    }

    pub fn call(&self, routine: Routine, arguments: &[Wire], results: usize) -> Vec<Wire<'_>> {
        let arguments = arguments.iter().map(|argument| argument.node(self)).collect();
        let Record { nodes, routines, .. } = &mut *self.0.borrow_mut();
        let first = nodes.len();
        nodes.push(Node::Gate(Gate::Call { routine: routines.len(), arguments, results }));
        nodes.resize(first + results, Node::Result(first));
        routines.push(routine);
        (first..first + results).map(|node| Wire::symbol(self, node)).collect()
    }

    pub(super) fn length(&self) -> usize {
        self.0.borrow().nodes.len()
    }

    pub(super) fn nodes_of(&self, wires: &[Wire]) -> Vec<usize> {
        wires.iter().map(|wire| wire.node(self)).collect()
    }

    /// For each node, whether the outputs need it. What only a leaf needs does not count.
    pub(super) fn needed(&self, outputs: &[usize], is_leaf: &dyn Fn(usize) -> bool) -> Vec<bool> {
        let nodes = &mut self.0.borrow_mut().nodes;
        let mut is_needed = vec![false; nodes.len()];
        outputs.iter().for_each(|&output| is_needed[output] = true);
        for (index, node) in nodes.iter_mut().enumerate().rev() {
            match node {
                _ if !is_needed[index] || is_leaf(index) => {}
                Node::Number(_) | Node::Input(_) => {}
                Node::Gate(gate) => gate.visit_operands(|operand| is_needed[*operand] = true),
                Node::Result(call) => is_needed[*call] = true,
            }
        }
        is_needed
    }

    /// For each node, whether it depends on no other inputs than these.
    pub(super) fn follows_from(&self, inputs: &[usize]) -> Vec<bool> {
        let nodes = &mut self.0.borrow_mut().nodes;
        let mut follows = vec![false; nodes.len()];
        inputs.iter().for_each(|&input| follows[input] = true);
        for (index, node) in nodes.iter_mut().enumerate() {
            match node {
                Node::Number(_) => follows[index] = true,
                Node::Input(_) => {}
                Node::Gate(gate) => {
                    let mut all = true;
                    gate.visit_operands(|operand| all &= follows[*operand]);
                    follows[index] = all;
                }
                Node::Result(call) => follows[index] = follows[*call],
            }
        }
        follows
    }

    /// With only what these outputs need. Its inputs are the vectors that it reads, which are marked.
    pub fn finish(&self, outputs: &[Wire]) -> (Circuit, Vec<bool>) {
        let outputs = self.nodes_of(outputs);
        let is_needed = self.needed(&outputs, &|_| false);
        let record = self.0.borrow();
        let entries = record.nodes.iter().enumerate().filter_map(|(index, node)| match node {
            Node::Input(vector) => Some((index, *vector)),
            _ => None,
        });
        let mut is_read = vec![false; record.vectors];
        entries.clone().for_each(|(index, vector)| is_read[vector] |= is_needed[index]);
        let inputs = Vec::from_iter(entries.filter(|&(_, vector)| is_read[vector]).map(|(index, _)| index));
        (self.circuit(&inputs, &is_needed, outputs), is_read)
    }

    /// Gives places to the numbers, to these inputs, and to the other nodes that are needed.
    pub(super) fn circuit(&self, inputs: &[usize], is_needed: &[bool], mut outputs: Vec<usize>) -> Circuit {
        let Record { nodes, routines, .. } = &*self.0.borrow();
        let mut circuit = Circuit { inputs: inputs.len(), ..Circuit::default() };
        let mut places = vec![None; nodes.len()];
        let needed = || nodes.iter().zip(is_needed).enumerate().filter(|(_, (_, is_needed))| **is_needed);
        for (index, (node, _)) in needed() {
            if let Node::Number(bits) = node {
                places[index] = Some(circuit.numbers.len());
                circuit.numbers.push(f64::from_bits(*bits));
            }
        }
        inputs
            .iter()
            .zip(circuit.numbers.len()..)
            .for_each(|(&input, place)| places[input] = places[input].or(Some(place)));
        let mut next = circuit.numbers.len() + circuit.inputs;
        let place = |places: &[Option<usize>], node: usize| places[node].expect("each symbol is an input");
        for (index, (node, _)) in needed() {
            let (Node::Gate(gate), None) = (node, places[index]) else { continue };
            let mut gate = gate.clone();
            gate.visit_operands(|operand| *operand = place(&places, *operand));
            if let Gate::Call { routine, .. } = &mut gate {
                circuit.routines.push(routines[*routine].clone());
                *routine = circuit.routines.len() - 1;
            }
            (0..gate.results()).for_each(|result| places[index + result] = Some(next + result));
            next += gate.results();
            circuit.gates.push(gate);
        }
        outputs.iter_mut().for_each(|output| *output = place(&places, *output));
        Circuit { outputs, ..circuit }
    }
}
