//! Scalar arithmetic on symbols, which is recorded as straight-line code.
//!
//! Numbers fold, products by 0 and 1 vanish, and what is computed twice is shared. So dense algebra on [`Wire`]s gives
//! code for just the entries that a model has; and on wires that are all numbers, it gives the numbers.

mod derivatives;
mod integrator;
mod routines;
mod tracer;
mod wire;

use super::{Builder, Operation, Vector};
pub use derivatives::Linearised;
pub use integrator::runge_kutta;
pub use routines::{Rows, call, product};
use tracer::Tracer;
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
        let (mut circuit, is_read) = tracer.finish(&outputs.concat());
        circuit.visit_numbers(&mut |numbers| *numbers = self.rounded_values(numbers));
        self.traced += circuit.length();
        let inputs = inputs.into_iter().zip(is_read).filter(|(_, is_read)| *is_read);
        let inputs = inputs.map(|(input, _)| input).collect();
        let name = if OUTPUTS == 1 { names[0] } else { "traced" };
        let whole = self.compute(name, circuit.outputs.len(), Operation::Circuit { circuit, inputs });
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
}

/// What `study` finds with so many symbols at hand, such as which derivatives are always zero.
pub fn with_symbols<T>(count: usize, study: impl for<'t> FnOnce(Vec<Wire<'t>>) -> T) -> T {
    study(Tracer::default().inputs(count))
}
