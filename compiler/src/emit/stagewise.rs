//! The stagewise solver's parts, tables and calls, and the method `prepare`.

use std::collections::BTreeMap;

use ctl_numerics::stagewise::{Code, WRITTEN};
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::literals::{array, number, size, tokens};
use super::step::Emitter;
use super::{api, circuit};
use crate::Result;
use crate::program::{Given, Interface, Memo, Observation, Stagewise, Vector};

pub const PREPARES: &str = "Does the part of the next step that needs no state, so that the step replies sooner. Give it what that step is expected to observe; it changes no result.";

/// Of each slice that a part may use.
const SLICES: [&str; WRITTEN + 2] =
    ["constants", "once", "scheduled", "previewed", "plan", "record", "first", "second"];
/// A part with more operations than this is a function of its own, so that its code exists once.
const LONGEST_INLINED: usize = 150;

impl Emitter<'_> {
    /// A statement that calls the solver. It leaves a status, unless it only prepares.
    pub fn stagewise(&mut self, target: &Ident, given: Given) -> TokenStream {
        let own = self.program.stagewise.as_ref().expect("the builder adds both");
        let [problem, workspace] = match &self.stagewise {
            Some(known) => known.clone(),
            None => self.stagewise_tables(own),
        };
        let slice = |vector: Vector| {
            let place = self.place(vector);
            quote!(&#place)
        };
        let [constants, scheduled] = [given.constants, given.scheduled].map(slice);
        let [once, previewed] = given.present.map_or([quote!(&[]), quote!(&[])], |both| both.map(slice));
        let horizon = size(own.tables.sizes.horizon);
        let steps = given
            .steps
            .map(|steps| self.place(steps))
            .map_or(quote!(#horizon), |steps| quote!(#steps[0] as usize));
        let told = quote!(runtime::stagewise::Given {
            constants: #constants, once: #once, scheduled: #scheduled, previewed: #previewed, steps: #steps
        });
        match given.present {
            Some(_) => quote! {
                let status = runtime::stagewise::solve(&mut Stages, &#problem, #told, #workspace, &mut #target, &mut iterations);
            },
            None => quote!(runtime::stagewise::prepare(&mut Stages, &#problem, #told, #workspace);),
        }
    }

    fn stagewise_tables(&mut self, Stagewise { tables, parts, plan, .. }: &Stagewise) -> [TokenStream; 2] {
        let (precision, real) = (self.program.precision, self.real.clone());
        let rows = tables.rows.iter().map(|row| {
            let [weight, softness] = [row.relaxation_weight, row.softness].map(|value| number(precision, value));
            let slopes = tokens(&format!("{:?}", row.slopes));
            quote!(runtime::stagewise::Row { relaxation_weight: #weight, softness: #softness, slopes: #slopes })
        });
        let slopes = tables.slopes.iter().map(|slope| {
            let [entry, stored] = [slope.entry, slope.stored].map(|index| size(index.into()));
            let value = number(precision, slope.value);
            quote!(runtime::stagewise::Slope { entry: #entry, stored: #stored, value: #value })
        });
        let late_rows = tokens(&format!("{:?}", tables.late_rows));
        let [centre, scales] = [&tables.centre, &tables.scales].map(|values| array(precision, values));
        let problem = quote!(runtime::stagewise::Problem {
            rows: &[#(#rows),*], slopes: &[#(#slopes),*], late_rows: &#late_rows, centre: &#centre, scales: &#scales
        });
        let problem = self.constant("problem", quote!(runtime::stagewise::Problem<#real>), problem);

        let sizes = tokens(&format!("{:?}", tables.sizes));
        let (arms, functions): (TokenStream, TokenStream) = parts.iter().map(|code| self.part(code)).unzip();
        let others = (!parts.iter().any(|code| code.part == ctl_runtime::stagewise::Part::Merit))
            .then(|| quote!(_ => None,));
        self.tables.push(quote! {
            /// The algebra of one stage of the horizon.
            struct Stages;

            impl runtime::stagewise::Stages<#real> for Stages {
                #[inline(always)]
                fn sizes(&self) -> runtime::stagewise::Sizes {
                    runtime::stagewise::#sizes
                }

                #[inline(always)]
                fn run(
                    &mut self,
                    part: runtime::stagewise::Part,
                    read: runtime::stagewise::Reading<#real>,
                    [first, second]: [&mut [#real]; 2],
                ) -> Option<#real> {
                    match part { #arms #others }
                }
            }

            #functions
        });
        let (groups, plan) = (self.groups(tables.sizes.groups()), self.place(*plan));
        let places = self.workspace("places", quote!([u16; 2]), quote!([0; 2]), tables.sizes.places());
        let workspace =
            quote!(runtime::stagewise::Workspace { plan: &mut #plan, groups: #groups, places: #places });
        self.stagewise.insert([quote!(#problem), workspace]).clone()
    }

    /// Its arm of the `match`, and its function, which takes an array for each slice that it uses.
    fn part(&self, Code { part, circuit, reads, writes }: &Code) -> (TokenStream, TokenStream) {
        let (real, variant) = (&self.real, format_ident!("{part:?}"));
        let name = format_ident!("stage_{}", heck::AsSnakeCase(variant.to_string()).to_string());
        let mut lengths = BTreeMap::new();
        for &[slice, entry] in reads.iter().chain(writes) {
            lengths.entry(slice).and_modify(|most: &mut usize| *most = entry.max(*most)).or_insert(entry);
        }
        let local = |slice: usize| format_ident!("{}", SLICES[slice]);
        let (parameters, arguments): (Vec<_>, Vec<_>) = lengths
            .into_iter()
            .map(|(slice, last)| {
                let (local, kind, index) = (local(slice), self.array_type(last + 1), size(slice));
                match slice {
                    _ if writes.iter().any(|write| write[0] == slice) => {
                        (quote!(#local: &mut #kind), quote!(#local.first_chunk_mut()?))
                    }
                    WRITTEN.. => (quote!(#local: &#kind), quote!(#local.first_chunk()?)),
                    _ => (quote!(#local: &#kind), quote!(read[#index].first_chunk()?)),
                }
            })
            .unzip();
        let entry = |&[slice, entry]: &[usize; 2]| {
            let (local, entry) = (local(slice), size(entry));
            quote!(#local[#entry])
        };
        let body = circuit::storing(circuit, self.program.precision, (reads, writes), entry);
        let inlining = if circuit.length() > LONGEST_INLINED { quote!(never) } else { quote!(always) };
        let many = (parameters.len() > 7).then(|| quote!(#[allow(clippy::too_many_arguments)]));
        (
            quote!(runtime::stagewise::Part::#variant => Some(#name(#(#arguments),*)),),
            quote!(#[inline(#inlining)] #many fn #name(#(#parameters),*) -> #real { #body }),
        )
    }

    pub fn recall(
        &mut self,
        target: Vector,
        Memo { circuit, key, value }: &Memo,
        input: Vector,
    ) -> TokenStream {
        let name = format_ident!("compute_{}", self.name(*value));
        if !self.functions.contains(&name) {
            let entries = (0..circuit.inputs).map(size).map(|i| quote!(given[#i])).collect();
            let code = circuit::block(circuit, self.program.precision, entries, "g");
            let code = super::step::without_braces(code);
            let [given, result] =
                [circuit.inputs, circuit.outputs.len()].map(|length| self.array_type(length));
            self.tables.push(quote!(fn #name(given: &#given) -> #result { #code }));
            self.functions.push(name.clone());
        }
        let (target, [key, value, input]) =
            (self.name(target), [*key, *value, input].map(|own| self.place(own)));
        quote! {
            if !runtime::affine::remember(&mut #key, &#input) { #value = #name(&#input); }
            let #target = #value;
        }
    }

    pub fn preparation(&mut self, interface: &Interface) -> Result<TokenStream> {
        let program = self.program;
        let Some(Stagewise { preparation, .. }) = &program.stagewise else { return Ok(TokenStream::new()) };
        let selectors = std::mem::take(&mut self.selectors);
        let body = self.block(preparation, false)?;
        let used = std::mem::replace(&mut self.selectors, selectors);
        let indices = (!used.is_empty()).then(|| api::indices(interface, &used, &quote!())).transpose()?;
        let is_read = crate::program::reads(preparation, Vector::OBSERVED);
        let signals = interface.observations.iter().filter(|seen| !matches!(seen, Observation::Applied(_)));
        let observed = api::stacked(signals, program)?;
        let observed = is_read.then(|| quote!(let observed = #observed;));
        let name = if is_read || indices.is_some() { quote!(observation) } else { quote!(_observation) };
        let doc = format!(" {PREPARES}");
        Ok(
            quote!(#[doc = #doc] #[inline] pub fn prepare(&mut self, #name: &Observation) { #indices #observed #body }),
        )
    }
}
