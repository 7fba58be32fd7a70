//! `Controller` and its `step`.

use ctl_numerics::Matrix;
use proc_macro2::{Delimiter, Ident, TokenStream, TokenTree};
use quote::{format_ident, quote};

use super::literals::{array, arrays, number, number_type, size};
use super::{api, names, telemetry};
use crate::Result;
use crate::program::{
    Condition, Instruction, Interface, Observation, Program, Reply, Selector, Table, Vector,
};

pub struct Emitter<'a> {
    interface: &'a Interface,
    pub program: &'a Program,
    pub real: TokenStream,
    /// The private items that follow the controller.
    pub tables: Vec<TokenStream>,
    /// The names of the functions among those.
    pub functions: Vec<Ident>,
    pub imports: TokenStream,
    /// Of the controller, beside those that every one has.
    pub methods: TokenStream,
    /// The name, type and first value of each of the controller's fields.
    pub fields: Vec<(Ident, TokenStream, TokenStream)>,
    pub selectors: Vec<Selector>,
    /// The problem and the workspace of each QP and cone program that has been emitted.
    pub qps: Vec<[TokenStream; 2]>,
    pub cones: Vec<[TokenStream; 2]>,
    pub stagewise: Option<[TokenStream; 2]>,
}

pub fn controller(interface: &Interface, program: &Program) -> Result<TokenStream> {
    let real = number_type(program.precision);
    let mut emitter = Emitter {
        interface,
        program,
        real,
        tables: Vec::new(),
        imports: TokenStream::new(),
        methods: TokenStream::new(),
        fields: Vec::new(),
        selectors: Vec::new(),
        qps: Vec::new(),
        cones: Vec::new(),
        stagewise: None,
        functions: Vec::new(),
    };
    emitter.declare_memory();
    let body = emitter.block(&program.body, true)?;
    let rejection = emitter.rejection();
    let indices = api::indices(interface, &emitter.selectors, &rejection)?;
    let is_applied = |seen: &&Observation| matches!(seen, Observation::Applied(_));
    let observed = api::stacked(interface.observations.iter().filter(|seen| !is_applied(seen)), program)?;
    let applied = api::stacked(interface.observations.iter().filter(is_applied), program)?;
    let applied =
        program.applied.map(|vector| emitter.name(vector)).map(|name| quote!(let #name = #applied;));
    let cluster = api::cluster(interface, program, &rejection);
    let safe = program.safe_input.iter().map(|&value| number(program.precision, value));
    let (safe, extras) = (api::input_fields(interface, safe)?, api::extra_fields(program, &[]));
    let (fields, firsts): (Vec<_>, Vec<_>) = emitter
        .fields
        .iter()
        .map(|(name, kind, first)| (quote!(#name: #kind), quote!(#name: #first)))
        .unzip();
    let renewals: TokenStream = emitter.fields.iter().map(|(name, _, first)| renewal(name, first)).collect();
    let with_estimate = program.prior.map(|prior| {
        let (name, kind) = (emitter.name(prior), emitter.array_type(program.vectors[prior.0].size));
        quote! {
            /// The controller at power-on, with a prior estimate of the stacked state in place of its mean.
            pub const fn with_estimate(estimate: #kind) -> Self {
                Self { #name: estimate, ..Self::new() }
            }
        }
    });
    let (restart, holding) = (emitter.restart(), emitter.holding()?);
    let reply = match interface.is_estimator {
        true => " The estimate after this observation. If the status is a failure, it is the last one.",
        false => " The input for this observation. It is within its hard limits whatever the status.",
    };
    let access = [emitter.preparation(interface)?, emitter.setters()?, emitter.estimate_access()?];
    let structure = telemetry::structure(program);
    let statements = quote!(#indices let observed = #observed; #applied #cluster #body);
    let steps = telemetry::steps(program, reply, statements);
    let Emitter { tables, imports, methods, .. } = emitter;
    Ok(quote! {
        #imports
        #structure
        /// The controller, with all that it remembers between steps.
        #[derive(Clone, Debug)]
        #[non_exhaustive]
        pub struct Controller { #(#fields,)* }

        impl Controller {
            /// The controller at power-on.
            pub const fn new() -> Self {
                Self { #(#firsts,)* }
            }

            #with_estimate
            /// Forgets every earlier step.
            pub fn reset(&mut self) {
                #renewals
            }

            #steps
            #(#access)*
            #restart
            #holding
            #methods
        }

        impl Default for Controller {
            fn default() -> Self {
                Self::new()
            }
        }

        const REJECTED: Command = Command { #safe status: Status::InvalidObservation, #extras };

        #(#tables)*
    })
}

/// The statements of a block; any other expression as it is.
pub fn without_braces(code: TokenStream) -> TokenStream {
    match code.clone().into_iter().next() {
        Some(TokenTree::Group(block)) if block.delimiter() == Delimiter::Brace => block.stream(),
        _ => code,
    }
}

/// Gives a field its first value in place. A struct would be built on the stack, and then copied.
fn renewal(name: &Ident, first: &TokenStream) -> TokenStream {
    match first.clone().into_iter().last() {
        Some(TokenTree::Group(wrapped)) if wrapped.delimiter() == Delimiter::Parenthesis => {
            let array = wrapped.stream();
            quote!(self.#name.0 = #array;)
        }
        _ => quote!(self.#name = #first;),
    }
}

impl Emitter<'_> {
    fn declare_memory(&mut self) {
        for (index, vector) in self.program.vectors.iter().enumerate() {
            let Some(first) = &vector.memory else { continue };
            self.fields.push((
                self.name(Vector(index)),
                self.array_type(first.len()),
                self.first_value(first),
            ));
        }
        self.fields
            .extend((self.program.counts_to > 0).then(|| (format_ident!("calls"), quote!(usize), quote!(0))));
    }

    fn first_value(&self, values: &[f64]) -> TokenStream {
        /// More zeros than this are not written out.
        const SHORT: usize = 32;
        let length = size(values.len());
        let is_blank = values.len() > SHORT && values.iter().all(|&value| value == 0.0);
        if is_blank { quote!([0.0; #length]) } else { array(self.program.precision, values) }
    }

    pub fn array_type(&self, length: usize) -> TokenStream {
        let (real, length) = (&self.real, size(length));
        quote!([#real; #length])
    }

    pub fn name(&self, vector: Vector) -> Ident {
        names::vector(self.program, vector)
    }

    pub fn place(&self, vector: Vector) -> TokenStream {
        let name = self.name(vector);
        if self.program.vectors[vector.0].memory.is_some() { quote!(self.#name) } else { quote!(#name) }
    }

    pub fn constant(&mut self, purpose: &str, kind: TokenStream, value: TokenStream) -> Ident {
        let name = format_ident!("{}_{}", purpose.to_uppercase(), self.tables.len());
        self.tables.push(quote!(static #name: #kind = #value;));
        name
    }

    pub fn constant_array(&mut self, purpose: &str, values: &[f64]) -> Ident {
        self.constant(purpose, self.array_type(values.len()), array(self.program.precision, values))
    }

    /// The selector's value, from 0.
    pub fn index(&mut self, selector: Selector) -> TokenStream {
        self.selectors.push(selector);
        api::index_name(selector)
    }

    /// A reference to the entry that applies, by columns.
    pub fn table(&mut self, purpose: &str, table: &Table) -> TokenStream {
        if table.axes.is_empty() {
            let name = self.constant_array(purpose, table.entries[0].as_slice());
            return quote!(&#name);
        }
        let (entry, count) = (self.array_type(table.entries[0].as_slice().len()), size(table.entries.len()));
        let entries = arrays(self.program.precision, table.entries.iter().map(Matrix::as_slice));
        let name = self.constant(purpose, quote!([#entry; #count]), entries);
        let position = self.position(&table.axes);
        quote!(runtime::affine::select(&#name, #position))
    }

    /// Of the entry that applies, in a table with these axes.
    pub fn position(&mut self, axes: &[(Selector, usize)]) -> TokenStream {
        if let [(selector, _)] = *axes {
            return self.index(selector);
        }
        let (indices, lengths): (Vec<_>, Vec<_>) =
            axes.iter().map(|&(selector, length)| (self.index(selector), size(length))).unzip();
        quote!(runtime::affine::position([#((#indices, #lengths)),*]))
    }

    pub fn block(&mut self, instructions: &[Instruction], is_outermost: bool) -> Result<TokenStream> {
        instructions.iter().map(|instruction| self.instruction(instruction, is_outermost)).collect()
    }

    fn instruction(&mut self, instruction: &Instruction, is_outermost: bool) -> Result<TokenStream> {
        Ok(match instruction {
            Instruction::Compute(target, operation) => self.operation(*target, operation),
            Instruction::Guard(vectors) => {
                let places = vectors.iter().map(|vector| self.place(*vector));
                let stopgap = if self.program.restarted().next().is_some() {
                    quote!(self.restart())
                } else {
                    self.rejection()
                };
                quote!(if #(!runtime::affine::all_finite(&#places))||* { return #stopgap; })
            }
            Instruction::Store { memory: Vector::OBSERVED, value } => {
                let value = self.place(*value);
                quote!(let observed = #value;)
            }
            Instruction::Store { memory, value } => {
                let (memory, value) = (self.place(*memory), self.place(*value));
                quote!(#memory = #value;)
            }
            Instruction::Amend(change) => {
                let widen = self.program.precision.pick(None, Some(quote!(.map(f64::from))));
                let change = self.place(*change);
                quote!(self.learner().amend(&#change #widen);)
            }
            Instruction::Report(readout) => self.report(readout)?,
            Instruction::CountCall => quote!(self.calls = self.calls.saturating_add(1);),
            Instruction::If { condition, then } => {
                let (condition, then) = (self.condition(*condition), self.block(then, false)?);
                quote!(if #condition { #then })
            }
            Instruction::Reply(reply) if is_outermost => self.command(reply)?,
            Instruction::Reply(reply) => self.command(reply).map(|command| quote!(return #command;))?,
            Instruction::Reject => {
                let command = self.rejection();
                quote!(return #command;)
            }
        })
    }

    fn rejection(&self) -> TokenStream {
        self.program.held_input.map_or(quote!(REJECTED), |_| quote!(self.rejected()))
    }

    /// The method that a rejection calls, if that holds the input.
    fn holding(&self) -> Result<Option<TokenStream>> {
        let Some(held) = self.program.held_input.map(|held| self.place(held)) else { return Ok(None) };
        let inputs = api::input_fields(self.interface, (0..).map(size).map(|i| quote!(#held[#i])))?;
        Ok(Some(quote! {
            /// Repeats the last reply, which keeps any limit on an input's rate.
            fn rejected(&self) -> Command {
                Command { #inputs ..REJECTED }
            }
        }))
    }

    /// The method that a failed guard calls, if there is a memory to restart.
    fn restart(&self) -> Option<TokenStream> {
        let (memories, firsts): (Vec<_>, Vec<_>) = self
            .program
            .restarted()
            .map(|(memory, first)| (self.place(memory), self.first_value(first)))
            .unzip();
        let rejection = self.rejection();
        (!memories.is_empty()).then(|| {
            quote! {
                /// A step has overflowed. If the memory is the cause, every later step would too.
                #[cold]
                fn restart(&mut self) -> Command {
                    #(#memories = #firsts;)*
                    Command { status: Status::Infeasible, ..#rejection }
                }
            }
        })
    }

    pub fn condition(&mut self, condition: Condition) -> TokenStream {
        match condition {
            Condition::CountReached => {
                let calls = size(self.program.counts_to);
                quote!(self.calls >= #calls)
            }
            Condition::SolverFailed => quote!(status.is_failure()),
            Condition::SolverSucceeded => quote!(!status.is_failure()),
            Condition::Positive(vector) => {
                let place = self.place(vector);
                quote!(runtime::limits::positive(&#place))
            }
            Condition::InMode(index) => {
                let (mode, index) = (self.index(Selector::Mode), size(index));
                quote!(#mode == #index)
            }
            Condition::Within(vector, bound) | Condition::Beyond(vector, bound) => {
                let (place, bound) = (self.place(vector), number(self.program.precision, bound));
                let not = matches!(condition, Condition::Beyond(..)).then(|| quote!(!));
                quote!(#not runtime::limits::within(&#place, #bound))
            }
        }
    }

    fn command(&self, Reply { input, status, extras }: &Reply) -> Result<TokenStream> {
        let place = self.place(*input);
        let inputs = api::input_fields(self.interface, (0..).map(size).map(|i| quote!(#place[#i])))?;
        let status = status
            .map(|status| format_ident!("{}", format!("{status:?}")))
            .map(|status| quote!(: Status::#status));
        let extras = api::extra_fields(
            self.program,
            &extras.iter().map(|&extra| self.place(extra)).collect::<Vec<_>>(),
        );
        Ok(quote!(Command { #inputs status #status, #extras }))
    }
}
