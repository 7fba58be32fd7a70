//! The statements that compute one vector.

use ctl_runtime::lookup::Sizes;
use proc_macro2::TokenStream;
use quote::quote;

use super::circuit;
use super::literals::{array, number, size};
use super::step::Emitter;
use crate::program::{Form, Operation, Selector, Table, Vector};

impl Emitter<'_> {
    pub fn operation(&mut self, target: Vector, operation: &Operation) -> TokenStream {
        let (name, precision) = (self.name(target), self.program.precision);
        let length = size(self.program.vectors[target.0].size);
        let zeros = quote!([0.0; #length]);
        let (first, update) = match *operation {
            Operation::Affine { ref offset, ref terms } => return self.affine(target, offset, terms),
            Operation::Norm(source) => {
                let source = self.place(source);
                return quote!(let #name = [runtime::dense::norm(&#source)];);
            }
            Operation::Unary(function, a) => return self.scalar_function(target, &function, &[a]),
            Operation::Binary(function, a, b) => return self.scalar_function(target, &function, &[a, b]),
            Operation::Circuit { ref circuit, ref inputs } => {
                let entries = |&input: &Vector| {
                    let place = self.place(input);
                    (0..self.program.vectors[input.0].size).map(size).map(move |i| quote!(#place[#i]))
                };
                let code = circuit::block(circuit, precision, inputs.iter().flat_map(entries).collect(), "g");
                let kind = self.array_type(circuit.outputs.len());
                return quote!(let #name: #kind = #code;);
            }
            Operation::Root(source) => {
                let source = self.place(source);
                return quote!(let #name = #source.map(runtime::dense::root););
            }
            Operation::Choose { condition, then, otherwise } => {
                let (condition, then, otherwise) =
                    (self.condition(condition), self.place(then), self.place(otherwise));
                return quote!(let #name = if #condition { #then } else { #otherwise };);
            }
            Operation::Cholesky(source) => {
                let order = size(self.program.vectors[source.0].size.isqrt());
                (self.place(source), quote!(runtime::dense::cholesky(&mut #name, #order);))
            }
            Operation::Kalman { signals, factor, innovation } => {
                let states = size(self.program.vectors[factor.0].size.isqrt());
                let [signals, factor, innovation] =
                    [signals, factor, innovation].map(|part| self.place(part));
                let operands = quote!(&mut { #signals }, &#factor, &#innovation, #states);
                (zeros, quote!(runtime::kalman::update(&mut #name, #operands);))
            }
            Operation::Usable(source, bound) => {
                let bound = number(precision, bound);
                (self.place(source), quote!(runtime::readings::flag_usable(&mut #name, #bound);))
            }
            Operation::Mask { source, flags, length } => {
                let (flags, length) = (self.place(flags), size(length));
                (self.place(source), quote!(runtime::readings::mask(&mut #name, &#flags, #length);))
            }
            Operation::Gate { record, ref gates, update, length } => {
                let sizes = [self.program.vectors[update[1].0].size.isqrt(), length].map(size);
                let (gates, update) = (array(precision, gates), update.map(|part| self.place(part)));
                let operands = quote!(&#gates, [#(&#update),*], [#(#sizes),*]);
                (self.place(record), quote!(runtime::readings::gate(&mut #name, #operands);))
            }
            Operation::Lookup { sizes, maps, rules, ref table, starts } => {
                let Sizes { states, inputs, modes, observed, hidden, corners, has_ellipsoids } = sizes;
                let [states, inputs, modes, observed, hidden, corners] =
                    [states, inputs, modes, observed, hidden, corners].map(size);
                let sizes = quote!(runtime::lookup::Sizes {
                    states: #states, inputs: #inputs, modes: #modes, observed: #observed, hidden: #hidden,
                    corners: #corners, has_ellipsoids: #has_ellipsoids
                });
                let table = self.constant_array("entries", table);
                let [maps, rules, starts] = [maps, rules, starts].map(|part| self.place(part));
                (
                    zeros,
                    quote!(runtime::lookup::search(&mut #name, #sizes, &#maps, &#rules, &#table, &#starts);),
                )
            }
            Operation::Clamp { source, ref lower, ref upper } => {
                let (lower, upper) = (array(precision, lower), array(precision, upper));
                (self.place(source), quote!(runtime::limits::clamp(&mut #name, &#lower, &#upper);))
            }
            Operation::PullInside { source, anchor, ref rows, margins } => {
                let rows = self.constant_array("coupling", rows.t().as_slice());
                let (anchor, margins) = (self.place(anchor), self.place(margins));
                (
                    self.place(source),
                    quote!(runtime::limits::pull_inside(&mut #name, &#anchor, &#rows, &#margins);),
                )
            }
            Operation::Product { left, rows, right } => {
                let (left, rows, right) = (self.place(left), size(rows), self.place(right));
                (zeros, quote!(runtime::dense::multiply(&mut #name, #rows, &#left, &#right);))
            }
            Operation::Divide { matrix, source } => {
                let matrix = self.place(matrix);
                (self.place(source), quote!(runtime::dense::divide(&mut { #matrix }, &mut #name);))
            }
            Operation::Slice { source, start, stride } => {
                let (source, mode) = (self.place(source), (stride > 0).then(|| self.index(Selector::Mode)));
                let scale = (stride > 1).then(|| size(stride)).map(|stride| quote!(#stride *));
                let start = (start > 0 || stride == 0).then(|| size(start)).map(|start| quote!(#start));
                let parts = start.into_iter().chain(mode.map(|mode| quote!(#scale #mode)));
                (zeros, quote!(runtime::affine::slice(&mut #name, &#source, #(#parts)+*);))
            }
            Operation::NearestPoint { parameter, problem, is_status_read, .. } => {
                let (status, call) = (
                    is_status_read.then(|| quote!(let status =)),
                    self.nearest_point(&name, parameter, problem),
                );
                (zeros, Self::counted(quote!(#status #call;)))
            }
            Operation::Solution { problem } => (zeros, self.read_solution(&name, problem)),
            Operation::RollOut { ref steps, start, variables, inputs, states, shown } => {
                let (steps, [start, variables]) =
                    (self.table("steps", steps), [start, variables].map(|part| self.place(part)));
                let [inputs, states, shown] = [inputs, states, shown].map(size);
                let operands =
                    quote!([&mut { #start }, &mut [0.0; #states]], [#steps, &#variables], [#inputs, #shown]);
                (zeros, quote!(runtime::telemetry::roll_out(&mut #name, #operands);))
            }
            Operation::Gram { factor, rows } => {
                let sizes = [rows, self.program.vectors[target.0].size.isqrt()].map(size);
                let factor = self.place(factor);
                (zeros, quote!(runtime::telemetry::add_gram(&mut #name, &#factor, [#(#sizes),*]);))
            }
            Operation::Cone { varying, problem, only_if } => {
                let call = self.cone_program(&name, varying, problem);
                (
                    zeros,
                    Self::counted(match only_if.map(|condition| self.condition(condition)) {
                        Some(condition) => {
                            quote!(let status = if #condition { #call } else { Status::Infeasible };)
                        }
                        None => quote!(let status = #call;),
                    }),
                )
            }
            Operation::Stagewise(given) if given.present.is_none() => return self.stagewise(&name, given),
            Operation::Stagewise(given) => (zeros, Self::counted(self.stagewise(&name, given))),
            Operation::Recall(ref memo, input) => return self.recall(target, memo, input),
            Operation::Learn(state) => return self.learn(target, state),
        };
        quote!(let mut #name = #first; #update)
    }

    fn scalar_function(
        &self,
        target: Vector,
        function: &dyn std::fmt::Debug,
        operands: &[Vector],
    ) -> TokenStream {
        let (name, function) = (self.name(target), circuit::function(function));
        let (operands, kind) = (operands.iter().map(|&operand| self.place(operand)), self.array_type(1));
        quote!(let #name: #kind = [#function(#(#operands[0]),*)];)
    }

    fn affine(&mut self, target: Vector, offset: &Table, terms: &[(Table, Vector)]) -> TokenStream {
        let (name, rows) = (self.name(target), offset.entries[0].rows());
        let kind = self.array_type(rows);

        // Terms are added in their order in either form, so that the result rounds as in the interpreter.
        let unrolled = terms.iter().take_while(|(table, _)| table.form() == Form::Written).count();
        let (first, unrolled) = if offset.axes.is_empty() && (unrolled > 0 || rows <= 100) {
            let entries =
                (0..rows).map(|row| self.unrolled(row, offset.entries[0][(row, 0)], &terms[..unrolled]));
            (quote!([#(#entries),*]), unrolled)
        } else if offset.axes.is_empty() {
            let entry = self.constant_array(&format!("{name}_offset"), offset.entries[0].as_slice());
            (quote!(#entry), 0)
        } else {
            let entry = self.table(&format!("{name}_offset"), offset);
            (quote!(*#entry), 0)
        };
        let mutable = (unrolled < terms.len()).then(|| quote!(mut));
        let mut code = quote!(let #mutable #name: #kind = #first;);
        for (table, vector) in &terms[unrolled..] {
            let (purpose, vector) = (format!("{name}_gain"), self.place(*vector));
            code.extend(if table.form() == Form::Sparse {
                let kept = table.entries[0].as_slice().iter().enumerate().filter(|(_, entry)| **entry != 0.0);
                let (places, entries): (Vec<_>, Vec<f64>) =
                    kept.map(|(i, entry)| ([i % rows, i / rows], entry)).unzip();
                let (places, entries) = (
                    self.printed(&format!("{name}_places"), quote!([u32; 2]), &places),
                    self.constant_array(&purpose, &entries),
                );
                quote!(runtime::affine::accumulate_sparse(&mut #name, &#places, &#entries, &#vector);)
            } else {
                let table = self.table(&purpose, table);
                quote!(runtime::affine::accumulate(&mut #name, #table, &#vector);)
            });
        }
        code
    }

    /// One entry as a sum, without products by 0 or 1.
    fn unrolled(&self, row: usize, offset: f64, terms: &[(Table, Vector)]) -> TokenStream {
        let precision = self.program.precision;
        let mut sum = if offset == 0.0 { TokenStream::new() } else { number(precision, offset) };
        for (table, vector) in terms {
            for (column, factor) in
                table.entries[0].row(row).into_iter().enumerate().filter(|(_, factor)| *factor != 0.0)
            {
                let sign = if factor < 0.0 { Some(quote!(-)) } else { (!sum.is_empty()).then(|| quote!(+)) };
                let scale = (factor.abs() != 1.0)
                    .then(|| number(precision, factor.abs()))
                    .map(|scale| quote!(#scale *));
                let (place, column) = (self.place(*vector), size(column));
                sum.extend(quote!(#sign #scale #place[#column]));
            }
        }
        if sum.is_empty() { quote!(0.0) } else { sum }
    }
}
