//! One trace as several circuits. What depends only on symbols that seldom change is computed by an earlier circuit, and
//! read by the later ones: partial evaluation.

use ctl_numerics::circuit::{Circuit, Evaluate};

use super::Wire;
use super::tracer::Tracer;

impl Tracer {
    /// Whether each of these symbols has a part in the outputs.
    pub fn are_read<'t>(&self, symbols: &[Wire<'t>], outputs: &[Wire<'t>]) -> Vec<bool> {
        // Naming a number may add its node, so all are named first.
        let [symbols, outputs] = [symbols, outputs].map(|own| self.nodes_of(own));
        let is_needed = self.needed(&outputs, &|_| false);
        symbols.into_iter().map(|node| is_needed[node]).collect()
    }

    /// The last values on the way to the outputs that depend on no symbols but `early` and `earlier` ones; without those that
    /// need none of the `early` ones.
    pub fn frontier<'t>(&self, [earlier, early]: [&[Wire<'t>]; 2], outputs: &[Wire<'t>]) -> Vec<Wire<'_>> {
        let [earlier, early, outputs] = [earlier, early, outputs].map(|own| self.nodes_of(own));
        let is_earlier = self.follows_from(&earlier);
        let is_early = self.follows_from(&[earlier, early].concat());
        let is_needed = self.needed(&outputs, &|node| is_early[node]);
        let is_last = |&node: &usize| is_needed[node] && is_early[node] && !is_earlier[node];
        (0..is_needed.len()).filter(is_last).map(|node| Wire::symbol(self, node)).collect()
    }

    /// A circuit for the outputs whose inputs are whole vectors: those of these that it reads, which are marked.
    pub fn between(&self, vectors: &[&[Wire]], outputs: &[Wire]) -> (Circuit, Vec<bool>) {
        let (outputs, vectors) =
            (self.nodes_of(outputs), Vec::from_iter(vectors.iter().map(|own| self.nodes_of(own))));
        let mut is_leaf = vec![false; self.length()];
        vectors.iter().flatten().for_each(|&node| is_leaf[node] = true);
        let is_needed = self.needed(&outputs, &|node| is_leaf[node]);
        // A value that two vectors have is read from the first.
        let is_read = Vec::from_iter(vectors.iter().map(|own| {
            let is_read = own.iter().any(|&node| is_needed[node] && is_leaf[node]);
            own.iter().for_each(|&node| is_leaf[node] = false);
            is_read
        }));
        let inputs =
            vectors.into_iter().zip(&is_read).filter(|(_, is_read)| **is_read).flat_map(|(own, _)| own);
        (self.circuit(&Vec::from_iter(inputs), &is_needed, outputs), is_read)
    }

    /// A circuit for the outputs from these known values, and the address of each one that it reads.
    pub fn extract<A: Copy>(&self, known: &[(Wire, A)], outputs: &[Wire]) -> (Circuit, Vec<A>) {
        let outputs = self.nodes_of(outputs);
        let leaves =
            Vec::from_iter(known.iter().filter_map(|&(wire, address)| Some((wire.plain_node()?, address))));
        let mut is_leaf = vec![false; self.length()];
        leaves.iter().for_each(|&(node, _)| is_leaf[node] = true);
        let is_needed = self.needed(&outputs, &|node| is_leaf[node]);
        // A value may be known at several addresses.
        let is_first = |&(node, _): &(usize, A)| is_needed[node] && std::mem::take(&mut is_leaf[node]);
        let (inputs, addresses): (Vec<usize>, Vec<A>) = leaves.into_iter().filter(is_first).unzip();
        (self.circuit(&inputs, &is_needed, outputs), addresses)
    }
}

/// A traced function of numbers, which is far quicker than arithmetic on wires.
pub struct Compiled(Circuit);

impl Compiled {
    pub fn new(inputs: usize, compute: impl for<'t> FnOnce(Vec<Wire<'t>>) -> Vec<Wire<'t>>) -> Self {
        let tracer = Tracer::default();
        let symbols = tracer.inputs(inputs);
        let outputs = tracer.nodes_of(&compute(symbols.clone()));
        let is_needed = tracer.needed(&outputs, &|_| false);
        Self(tracer.circuit(&tracer.nodes_of(&symbols), &is_needed, outputs))
    }

    pub fn length(&self) -> usize {
        self.0.length()
    }

    /// The parts are stacked.
    pub fn at(&self, parts: &[&[f64]]) -> Vec<f64> {
        let mut outputs = vec![0.0; self.0.outputs.len()];
        f64::evaluate(&self.0, &parts.concat(), &mut Vec::new(), &mut outputs);
        outputs
    }
}
