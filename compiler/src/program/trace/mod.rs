//! Scalar arithmetic on symbols, which is recorded as straight-line code.
//!
//! Numbers fold, products by 0 and 1 vanish, and what is computed twice is shared. So dense algebra on [`Wire`]s gives
//! code for just the entries that a model has; and on wires that are all numbers, it gives the numbers.

pub mod algebra;
mod curvature;
mod derivatives;
mod implicit;
mod integrator;
mod routines;
mod staging;
mod tracer;
mod wire;

use ctl_numerics::circuit::Circuit;

use super::{Builder, Operation, Vector};
pub use curvature::Expansion;
pub use derivatives::Linearised;
pub use implicit::{Series, exponential, radau};
pub use integrator::{Rate, runge_kutta};
pub use routines::{Rows, call, product, repeat};
pub use staging::Compiled;
pub use tracer::Tracer;
pub use wire::{Wire, dot, numbers, wires};

impl Builder {
    /// What `compute` makes of these vectors' entries, under these names.
    pub fn trace<const INPUTS: usize, const OUTPUTS: usize>(
        &mut self,
        inputs: [Vector; INPUTS],
        names: [&'static str; OUTPUTS],
        compute: impl for<'t> FnOnce([Vec<Wire<'t>>; INPUTS]) -> [Vec<Wire<'t>>; OUTPUTS],
    ) -> [Vector; OUTPUTS] {
        let tracer = Tracer::default();
        let outputs = compute(inputs.map(|input| tracer.inputs(self.size(input))));
        let (circuit, is_read) = tracer.finish(&outputs.concat());
        let inputs = inputs.into_iter().zip(is_read).filter(|(_, is_read)| *is_read);
        let name = if OUTPUTS == 1 { names[0] } else { "traced" };
        let whole = self.circuit(name, circuit, inputs.map(|(input, _)| input).collect());
        let mut end = 0;
        std::array::from_fn(|i| {
            let entries = end..end + outputs[i].len();
            end = entries.end;
            match entries.len() {
                0 => self.constant(names[i], &[]),
                _ if OUTPUTS == 1 => whole,
                _ => self.slice(names[i], whole, entries, 0),
            }
        })
    }

    /// The outputs of a circuit whose inputs are all entries of these vectors.
    pub fn circuit(&mut self, name: &'static str, mut circuit: Circuit, inputs: Vec<Vector>) -> Vector {
        self.admit_circuit(&mut circuit);
        self.compute(name, circuit.outputs.len(), Operation::Circuit { circuit, inputs })
    }

    pub(super) fn admit_circuit(&mut self, circuit: &mut Circuit) {
        circuit.visit_numbers(&mut |numbers| *numbers = self.rounded_values(numbers));
        self.traced += circuit.length();
    }
}

/// What `study` finds with so many symbols at hand, such as which derivatives are always zero.
pub fn with_symbols<T>(count: usize, study: impl for<'t> FnOnce(Vec<Wire<'t>>) -> T) -> T {
    study(Tracer::default().inputs(count))
}
