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

    /// With only what these outputs need. Its inputs are the vectors that it reads, which are marked.
    pub fn finish(&self, outputs: &[Wire]) -> (Circuit, Vec<bool>) {
        let mut outputs: Vec<usize> = outputs.iter().map(|output| output.node(self)).collect();
        let Record { mut nodes, routines, vectors, .. } = self.0.take();

        // 1. From the outputs back, mark what is needed.
        let mut is_needed = vec![false; nodes.len()];
        let mut is_read = vec![false; vectors];
        outputs.iter().for_each(|&output| is_needed[output] = true);
        for (index, node) in nodes.iter_mut().enumerate().rev() {
            match node {
                _ if !is_needed[index] => {}
                Node::Number(_) => {}
                Node::Input(vector) => is_read[*vector] = true,
                Node::Gate(gate) => gate.visit_operands(|operand| is_needed[*operand] = true),
                Node::Result(call) => is_needed[*call] = true,
            }
        }

        // 2. Give places to the numbers, to the inputs, and to the gates.
        let mut circuit = Circuit::default();
        let mut places = vec![0; nodes.len()];
        for (index, node) in nodes.iter().enumerate() {
            if let (Node::Number(bits), true) = (node, is_needed[index]) {
                places[index] = circuit.numbers.len();
                circuit.numbers.push(f64::from_bits(*bits));
            }
        }
        for (index, node) in nodes.iter().enumerate() {
            if matches!(node, Node::Input(vector) if is_read[*vector]) {
                places[index] = circuit.numbers.len() + circuit.inputs;
                circuit.inputs += 1;
            }
        }
        let mut next = circuit.numbers.len() + circuit.inputs;
        for (index, node) in nodes.into_iter().enumerate().filter(|(index, _)| is_needed[*index]) {
            let Node::Gate(mut gate) = node else { continue };
            gate.visit_operands(|operand| *operand = places[*operand]);
            if let Gate::Call { routine, .. } = &mut gate {
                circuit.routines.push(routines[*routine].clone());
                *routine = circuit.routines.len() - 1;
            }
            (0..gate.results()).for_each(|result| places[index + result] = next + result);
            next += gate.results();
            circuit.gates.push(gate);
        }
        outputs.iter_mut().for_each(|output| *output = places[*output]);
        (Circuit { outputs, ..circuit }, is_read)
    }
}
