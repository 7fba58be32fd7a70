//! `Controller` and its `step`.

use ctl_numerics::Matrix;
use ctl_numerics::nearest_point::Tables;
use ctl_runtime::qp;
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::api;
use super::literals::{array, arrays, number, number_type, size};
use crate::Result;
use crate::program::{Condition, Instruction, Interface, Program, Selector, Table, Vector};

/// A map with more products than this, unless it is mostly zeros, becomes a table and a loop.
const UNROLLED: usize = 100;

struct Emitter<'a> {
    interface: &'a Interface,
    program: &'a Program,
    real: TokenStream,
    tables: Vec<TokenStream>,
    uses_mode: bool,
}

pub fn controller(interface: &Interface, program: &Program) -> Result<TokenStream> {
    let mut emitter = Emitter {
        interface,
        program,
        real: number_type(program.precision),
        tables: Vec::new(),
        uses_mode: false,
    };
    let body = emitter.block(&program.body, true)?;
    let (observed, mode) =
        (api::stacked_observation(interface)?, api::mode_index(interface, emitter.uses_mode)?);
    let safe = api::input_fields(
        interface,
        program.safe_input.iter().map(|&value| number(program.precision, value)),
    )?;
    let (fields, firsts): (Vec<_>, Vec<_>) = emitter
        .state()
        .into_iter()
        .map(|(name, kind, first)| (quote!(#name: #kind), quote!(#name: #first)))
        .unzip();
    let tables = emitter.tables;
    Ok(quote! {
        /// The controller, with all that it remembers between steps.
        #[derive(Clone, Debug)]
        #[non_exhaustive]
        pub struct Controller { #(#fields,)* }

        impl Controller {
            /// The controller at power-on.
            pub const fn new() -> Self {
                Self { #(#firsts,)* }
            }

            /// Forgets every earlier step.
            pub fn reset(&mut self) {
                *self = Self::new();
            }

            /// The input for this observation. It is within its hard limits whatever the status.
            pub fn step(&mut self, observation: &Observation) -> Command {
                #mode
                let observed = #observed;
                #body
            }
        }

        impl Default for Controller {
            fn default() -> Self {
                Self::new()
            }
        }

        const REJECTED: Command = Command { #safe status: Status::InvalidObservation };
        #(#tables)*
    })
}

impl Emitter<'_> {
    /// The name, type and first value of each field.
    fn state(&self) -> Vec<(Ident, TokenStream, TokenStream)> {
        let (program, real) = (self.program, &self.real);
        let mut fields = Vec::new();
        for (index, vector) in program.vectors.iter().enumerate() {
            let Some(first) = &vector.memory else { continue };
            fields.push((
                self.name(Vector(index)),
                self.array_type(first.len()),
                array(program.precision, first),
            ));
        }
        fields.extend((program.counts_to > 0).then(|| (format_ident!("calls"), quote!(usize), quote!(0))));
        for (index, Tables { variables, rows, .. }) in program.problems.iter().enumerate() {
            let (reals, indices) =
                (size(qp::reals(*variables, rows.len())), size(qp::indices(*variables, rows.len())));
            fields.push((format_ident!("reals_{index}"), quote!([#real; #reals]), quote!([0.0; #reals])));
            fields.push((format_ident!("indices_{index}"), quote!([u16; #indices]), quote!([0; #indices])));
        }
        fields
    }

    fn array_type(&self, length: usize) -> TokenStream {
        let (real, length) = (&self.real, size(length));
        quote!([#real; #length])
    }

    fn name(&self, vector: Vector) -> Ident {
        let name = self.program.vectors[vector.0].name;
        match self.program.vectors[..vector.0].iter().filter(|other| other.name == name).count() {
            0 => format_ident!("{name}"),
            earlier => format_ident!("{name}_{}", earlier + 1),
        }
    }

    fn place(&self, vector: Vector) -> TokenStream {
        let name = self.name(vector);
        if self.program.vectors[vector.0].memory.is_some() { quote!(self.#name) } else { quote!(#name) }
    }

    fn constant(&mut self, purpose: &str, kind: TokenStream, value: TokenStream) -> Ident {
        let name = format_ident!("{}_{}", purpose.to_uppercase(), self.tables.len());
        self.tables.push(quote!(static #name: #kind = #value;));
        name
    }

    fn constant_array(&mut self, purpose: &str, values: &[f64]) -> Ident {
        self.constant(purpose, self.array_type(values.len()), array(self.program.precision, values))
    }

    /// A reference to the entry that applies, by columns.
    fn table(&mut self, purpose: &str, table: &Table) -> TokenStream {
        let Some(selector) = table.selector else {
            let name = self.constant_array(purpose, table.entries[0].as_slice());
            return quote!(&#name);
        };
        let (entry, count) = (self.array_type(table.entries[0].as_slice().len()), size(table.entries.len()));
        let name = self.constant(
            purpose,
            quote!([#entry; #count]),
            arrays(self.program.precision, table.entries.iter().map(Matrix::as_slice)),
        );
        self.uses_mode |= selector == Selector::Mode;
        let index = if selector == Selector::Mode { quote!(mode) } else { quote!(self.calls) };
        quote!(runtime::affine::select(&#name, #index))
    }

    fn block(&mut self, instructions: &[Instruction], is_outermost: bool) -> Result<TokenStream> {
        instructions.iter().map(|instruction| self.instruction(instruction, is_outermost)).collect()
    }

    fn instruction(&mut self, instruction: &Instruction, is_outermost: bool) -> Result<TokenStream> {
        let precision = self.program.precision;
        Ok(match instruction {
            Instruction::Affine { target, offset, terms } => self.affine(*target, offset, terms),
            Instruction::Clamp { target, source, lower, upper } => {
                let (target, source, lower, upper) = (
                    self.name(*target),
                    self.place(*source),
                    array(precision, lower),
                    array(precision, upper),
                );
                quote! {
                    let mut #target = #source;
                    runtime::limits::clamp(&mut #target, &#lower, &#upper);
                }
            }
            Instruction::PullInside { target, source, anchor, rows, rooms } => {
                let (target, source, rows) = (
                    self.name(*target),
                    self.place(*source),
                    self.constant_array("coupling", rows.t().as_slice()),
                );
                let (anchor, rooms) = (array(precision, anchor), array(precision, rooms));
                quote! {
                    let mut #target = #source;
                    runtime::limits::pull_inside(&mut #target, &#anchor, &#rows, &#rooms);
                }
            }
            Instruction::Solve { target, parameter, problem } => self.solve(*target, *parameter, *problem),
            Instruction::Guard(vectors) => {
                let places = vectors.iter().map(|vector| self.place(*vector));
                quote!(if #(!runtime::affine::all_finite(&#places))||* { return REJECTED; })
            }
            Instruction::Store { memory, value } => {
                let (memory, value) = (self.place(*memory), self.place(*value));
                quote!(#memory = #value;)
            }
            Instruction::CountCall => quote!(self.calls = self.calls.saturating_add(1);),
            Instruction::If { condition: Condition::CountReached, then } => {
                let (calls, then) = (size(self.program.counts_to), self.block(then, false)?);
                quote!(if self.calls >= #calls { #then })
            }
            Instruction::Reply { input, status } => {
                let place = self.place(*input);
                let inputs = api::input_fields(self.interface, (0..).map(size).map(|i| quote!(#place[#i])))?;
                let status = status
                    .map(|status| format_ident!("{}", format!("{status:?}")))
                    .map(|status| quote!(: Status::#status));
                let command = quote!(Command { #inputs status #status });
                if is_outermost { command } else { quote!(return #command;) }
            }
        })
    }

    fn affine(&mut self, target: Vector, offset: &Table, terms: &[(Table, Vector)]) -> TokenStream {
        let (name, rows) = (self.name(target), offset.entries[0].rows());
        let kind = self.array_type(rows);
        let is_small = |table: &Table| {
            let entries = table.entries[0].as_slice();
            let products = entries.iter().filter(|&&entry| entry != 0.0).count();
            table.selector.is_none() && (products <= UNROLLED || 4 * products <= entries.len())
        };
        // Terms are added in their order in either form, so that the result rounds as in the interpreter.
        let (first, unrolled) = if offset.selector.is_some() {
            let entry = self.table(&format!("{name}_offset"), offset);
            (quote!(*#entry), 0)
        } else {
            let unrolled = terms.iter().take_while(|(table, _)| is_small(table)).count();
            let entries =
                (0..rows).map(|row| self.unrolled(row, offset.entries[0][(row, 0)], &terms[..unrolled]));
            (quote!([#(#entries),*]), unrolled)
        };
        let mutable = (unrolled < terms.len()).then(|| quote!(mut));
        let mut code = quote!(let #mutable #name: #kind = #first;);
        for (table, vector) in &terms[unrolled..] {
            let (table, vector) = (self.table(&format!("{name}_gain"), table), self.place(*vector));
            code.extend(quote!(runtime::affine::accumulate(&mut #name, #table, &#vector);));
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

    fn solve(&mut self, target: Vector, parameter: Vector, index: usize) -> TokenStream {
        let (program, real) = (self.program, self.real.clone());
        let Tables { variables, rows, fixed_rows, normals, shifts, reach, iterations } =
            &program.problems[index];
        let value = |value: f64| number(program.precision, value);
        let entries = rows.iter().map(|row| {
            let (lower, upper, give, start, end) = (
                value(row.lower),
                value(row.upper),
                value(row.give),
                size(row.start as usize),
                size(row.end as usize),
            );
            quote!(runtime::qp::Row::new(#lower, #upper, #give, #start, #end))
        });
        let (row_count, group_count, group) =
            (size(rows.len()), size(normals.len()), self.array_type(qp::LANES));
        let rows =
            self.constant("rows", quote!([runtime::qp::Row<#real>; #row_count]), quote!([#(#entries),*]));
        let normals = self.constant(
            "normals",
            quote!([#group; #group_count]),
            arrays(program.precision, normals.iter().map(|group| &group[..])),
        );
        let shifts = self.constant_array("shifts", shifts);
        let (variables, fixed_rows, reach, iterations) =
            (size(*variables), size(*fixed_rows), value(*reach), size(*iterations as usize));
        let (name, length, parameter) =
            (self.name(target), size(program.vectors[target.0].size), self.place(parameter));
        let (reals, indices) = (format_ident!("reals_{index}"), format_ident!("indices_{index}"));
        quote! {
            let problem = runtime::qp::Problem {
                variables: #variables,
                rows: &#rows,
                fixed_rows: #fixed_rows,
                normals: &#normals,
                shifts: &#shifts,
                reach: #reach,
                iterations: #iterations,
            };
            let mut #name = [0.0; #length];
            let status = runtime::qp::solve(&problem, &#parameter, &mut self.#reals, &mut self.#indices, &mut #name);
        }
    }
}
