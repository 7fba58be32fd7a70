//! A circuit as a block of Rust, with a statement for each gate.

use ctl_numerics::circuit::{Circuit, Gate, Routine};
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::literals::{number, number_type, size};
use crate::front::model::Precision;

/// The runtime has each function under its own name.
pub fn function(function: &dyn std::fmt::Debug) -> TokenStream {
    let name = format_ident!("{}", format!("{function:?}").to_lowercase());
    quote!(runtime::scalar::#name)
}

/// Statements, and then the array of its outputs. Its locals are named `prefix` and a number.
pub fn block(circuit: &Circuit, precision: Precision, inputs: Vec<TokenStream>, prefix: &str) -> TokenStream {
    let (code, values) = statements(circuit, precision, inputs, prefix, &mut |_| TokenStream::new());
    let outputs = circuit.outputs.iter().map(|&place| &values[place]);
    if code.is_empty() { quote!([#(#outputs),*]) } else { quote!({ #code [#(#outputs),*] }) }
}

/// Statements that read the inputs and write the outputs at these addresses, and then the value of one more output, or zero.
/// An output is written as soon as it is known, so that it need not wait in a register.
pub fn storing<Address: PartialEq>(
    circuit: &Circuit,
    precision: Precision,
    (reads, writes): (&[Address], &[Address]),
    entry: impl Fn(&Address) -> TokenStream,
) -> TokenStream {
    // What will be overwritten is copied first.
    let mut copies = TokenStream::new();
    let input = |(index, address): (usize, &Address)| {
        let (name, value) = (format_ident!("old{index}"), entry(address));
        if !writes.contains(address) {
            return value;
        }
        copies.extend(quote!(let #name = #value;));
        quote!(#name)
    };
    let inputs = reads.iter().enumerate().map(input).collect();
    let mut waiting = Vec::from_iter(circuit.outputs.iter().zip(writes));
    waiting.sort_by_key(|&(&place, _)| std::cmp::Reverse(place));
    let (code, values) = statements(circuit, precision, inputs, "g", &mut |values| {
        let known = std::iter::from_fn(|| waiting.pop_if(|(place, _)| **place < values.len()));
        let store = |(&place, address): (&usize, &Address)| {
            let (target, value) = (entry(address), &values[place]);
            quote!(#target = #value;)
        };
        known.map(store).collect()
    });
    match circuit.outputs.get(writes.len()).map(|&place| &values[place]) {
        // Lints refuse a `let` whose name is returned at once.
        Some(value) => quote!(#copies #code core::convert::identity(#value)),
        None => quote!(#copies #code 0.0),
    }
}

/// With an expression for each place. `follow` gives what comes before each gate and after the last, from those known so far.
fn statements(
    circuit: &Circuit,
    precision: Precision,
    inputs: Vec<TokenStream>,
    prefix: &str,
    follow: &mut dyn FnMut(&[TokenStream]) -> TokenStream,
) -> (TokenStream, Vec<TokenStream>) {
    let real = number_type(precision);
    let mut values: Vec<TokenStream> =
        circuit.numbers.iter().map(|&value| number(precision, value)).collect();
    values.extend(inputs);
    let mut code = TokenStream::new();
    for (index, gate) in circuit.gates.iter().enumerate() {
        code.extend(follow(&values));
        let name = format_ident!("{prefix}{index}");
        let mut operands = Vec::new();
        gate.clone().visit_operands(|place| operands.push(values[*place].clone()));
        let value = match *gate {
            Gate::Negate(_) => quote!(-#(#operands)*),
            Gate::Add(..) => quote!(#(#operands)+*),
            Gate::Subtract(..) => quote!(#(#operands)-*),
            Gate::Multiply(..) => {
                let (a, b) = (&operands[0], &operands[1]);
                quote!(#a * #b)
            }
            Gate::Divide(..) => quote!(#(#operands)/ *),
            Gate::Unary(own, _) => applied(function(&own), &operands),
            Gate::Binary(own, ..) => applied(function(&own), &operands),
            Gate::Choose(..) => applied(quote!(runtime::scalar::choose), &operands),
            Gate::Pick(..) => {
                let (index, choices) = (&operands[0], &operands[1..]);
                quote!(runtime::affine::select(&[#([#choices]),*], #index as usize)[0])
            }
            Gate::Call { routine, results, .. } => {
                code.extend(call(&circuit.routines[routine], &name, operands, results, precision));
                values.extend((0..results).map(size).map(|i| quote!(#name[#i])));
                continue;
            }
        };
        code.extend(quote!(let #name: #real = #value;));
        values.push(quote!(#name));
    }
    code.extend(follow(&values));
    (code, values)
}

fn applied(function: TokenStream, operands: &[TokenStream]) -> TokenStream {
    quote!(#function(#(#operands),*))
}

fn call(
    routine: &Routine,
    name: &Ident,
    mut arguments: Vec<TokenStream>,
    results: usize,
    precision: Precision,
) -> TokenStream {
    let (real, length) = (number_type(precision), size(results));
    let zeros = quote!([0.0; #length]);
    let (first, work) = match *routine {
        Routine::Repeat { ref body, times } => {
            let carried = (0..results).map(size).map(|i| quote!(#name[#i]));
            let first: Vec<TokenStream> = arguments.splice(..results, carried).collect();
            let (next, times) = (block(body, precision, arguments, &format!("{name}_")), size(times));
            (quote!([#(#first),*]), quote!(for _ in 0..#times { #name = #next; }))
        }
        Routine::Multiply { rows, inner } => {
            let ((left, right), rows) = (arguments.split_at(rows * inner), size(rows));
            (zeros, quote!(runtime::dense::multiply(&mut #name, #rows, &[#(#left),*], &[#(#right),*]);))
        }
        Routine::Divide { order } => {
            let ((matrix, right), order) = (arguments.split_at(order * order), size(order));
            (
                quote!([#(#right),*]),
                quote!(runtime::dense::divide_columns(&mut [#(#matrix),*], &mut #name, #order);),
            )
        }
        Routine::Double { order } => {
            arguments.resize(ctl_runtime::riccati::MATRICES * order * order, quote!(0.0));
            let order = size(order);
            (zeros, quote!(runtime::riccati::double(&mut #name, &mut [#(#arguments),*], #order);))
        }
        Routine::Triangularise { order } => {
            let order = size(order);
            (zeros, quote!(runtime::ud::triangularise(&mut #name, &mut [#(#arguments),*], #order);))
        }
        Routine::Correct { order } => {
            let order = size(order);
            (zeros, quote!(runtime::ud::correct(&mut #name, &mut [#(#arguments),*], #order);))
        }
    };
    quote!(let mut #name: [#real; #length] = #first; #work)
}
