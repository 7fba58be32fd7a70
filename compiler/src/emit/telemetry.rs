//! `Telemetry`, the step that fills it, and the methods that read and set the estimate.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::literals::{number, number_type, size};
use super::step::Emitter;
use crate::Result;
use crate::program::{Program, Quantity, Readout};

pub const ITERATIONS: &str = "Of all the solvers that the step ran.";

/// Its array's lengths, the outer one first.
pub fn lengths(program: &Program, readout: &Readout) -> Vec<usize> {
    let whole = program.vectors[readout.value.0].size;
    readout.width.map_or(vec![whole], |width| vec![whole / width, width])
}

/// Nested arrays of this entry: their type if it is one, and else their value.
pub fn nested(lengths: &[usize], entry: TokenStream) -> TokenStream {
    lengths.iter().rev().map(|&length| size(length)).fold(entry, |inner, length| quote!([#inner; #length]))
}

fn name(readout: &Readout) -> Ident {
    format_ident!("{}", readout.quantity.field().0)
}

/// What the method of a readout of the memory returns.
pub fn remembered(readout: &Readout) -> &'static str {
    match readout.quantity {
        Quantity::Estimate => "The estimate of the stacked state that the next step starts from.",
        _ => "The covariance of that estimate's error, by the filter's model.",
    }
}

pub const SETS: &str = "Replaces that estimate, and leaves its covariance. It is refused if an entry is not finite, or out of range.";

pub fn structure(program: &Program) -> Option<TokenStream> {
    let real = number_type(program.precision);
    let field = |readout: &Readout| {
        let (name, lengths) = (name(readout), lengths(program, readout));
        let doc = format!(" {}", readout.quantity.field().1);
        let (kind, first) = (nested(&lengths, real.clone()), nested(&lengths, quote!(#real::NAN)));
        (quote!(#[doc = #doc] pub #name: #kind,), quote!(#name: #first,))
    };
    let (mut fields, mut firsts): (TokenStream, TokenStream) =
        program.readouts().into_iter().map(field).unzip();
    if program.has_solver() {
        let doc = format!(" {ITERATIONS}");
        fields.extend(quote!(#[doc = #doc] pub iterations: u32,));
        firsts.extend(quote!(iterations: 0,));
    }
    program.has_telemetry().then(|| {
        quote! {
            /// The inside of one step, in the model's units. What the step did not get to is NaN.
            #[derive(Clone, Debug, PartialEq)]
            #[non_exhaustive]
            #[repr(C)]
            pub struct Telemetry { #fields }

            impl Telemetry {
                /// Before any step.
                pub const fn new() -> Self {
                    Self { #firsts }
                }
            }

            impl Default for Telemetry {
                fn default() -> Self {
                    Self::new()
                }
            }
        }
    })
}

/// `step`, given its doc and its statements. Those may read `telemetry`, and what does is compiled out of `step` itself.
pub fn steps(program: &Program, doc: &str, statements: TokenStream) -> TokenStream {
    if !program.has_telemetry() {
        return quote!(#[doc = #doc] pub fn step(&mut self, observation: &Observation) -> Command { #statements });
    }
    quote! {
        #[doc = #doc]
        pub fn step(&mut self, observation: &Observation) -> Command {
            self.advance(observation, None)
        }

        /// The same step, which also shows its inside.
        #[inline]
        pub fn step_with_telemetry(&mut self, observation: &Observation, telemetry: &mut Telemetry) -> Command {
            *telemetry = Telemetry::new();
            self.advance(observation, Some(telemetry))
        }

        #[inline(always)]
        fn advance(&mut self, observation: &Observation, mut telemetry: Option<&mut Telemetry>) -> Command {
            #statements
        }
    }
}

impl Emitter<'_> {
    /// Statements that compute it into `array`.
    fn read_out(&mut self, readout: &Readout, array: TokenStream) -> Result<TokenStream> {
        let (body, value) = (self.block(&readout.body, false)?, self.place(readout.value));
        let entries =
            if readout.width.is_some() { quote!(#array.as_flattened_mut()) } else { quote!(&mut #array) };
        Ok(quote!(#body runtime::affine::slice(#entries, &#value, 0);))
    }

    pub fn report(&mut self, readout: &Readout) -> Result<TokenStream> {
        let name = name(readout);
        let statements = self.read_out(readout, quote!(telemetry.#name))?;
        Ok(quote!(if let Some(telemetry) = &mut telemetry { #statements }))
    }

    /// A statement that calls a solver, which leaves its count in `iterations`.
    pub fn counted(statement: TokenStream) -> TokenStream {
        quote! {
            let mut iterations = 0;
            #statement
            if let Some(telemetry) = &mut telemetry {
                telemetry.iterations = telemetry.iterations.saturating_add(iterations);
            }
        }
    }

    pub fn estimate_access(&mut self) -> Result<TokenStream> {
        let program = self.program;
        let Some(access) = &program.estimate else { return Ok(TokenStream::new()) };
        let mut methods = TokenStream::new();
        for readout in &access.readouts {
            let (name, doc, lengths) =
                (name(readout), format!(" {}", remembered(readout)), lengths(program, readout));
            let (kind, zeros) = (nested(&lengths, self.real.clone()), nested(&lengths, quote!(0.0)));
            let statements = self.read_out(readout, quote!(result))?;
            methods.extend(quote! {
                #[doc = #doc]
                #[inline]
                pub fn #name(&self) -> #kind {
                    let mut result = #zeros;
                    #statements
                    result
                }
            });
        }
        let (given, kind) = (self.name(access.given), self.array_type(program.vectors[access.given.0].size));
        let (setter, doc) = (self.block(&access.setter, false)?, format!(" {SETS}"));
        let bound = number(program.precision, program.precision.largest_reading());
        Ok(quote! {
            #methods
            #[doc = #doc]
            #[inline]
            #[must_use = "the estimate may have been refused"]
            pub fn set_estimate(&mut self, #given: #kind) -> bool {
                if !runtime::limits::within(&#given, #bound) {
                    return false;
                }
                #setter
                true
            }
        })
    }
}
