//! `Observation`, `Command` and `Mode`, and how they map to the step program's vectors.

use proc_macro2::TokenStream;
use quote::quote;

use super::literals::{number, number_type, size};
use super::names::{field, variants};
use crate::Result;
use crate::model::Port;
use crate::program::{Interface, Observation, Program};

fn port_type(port: &Port, program: &Program) -> TokenStream {
    let (real, length) = (number_type(program.precision), size(port.size));
    if port.is_scalar { real } else { quote!([#real; #length]) }
}

fn member(port: &Port, meaning: &str, kind: TokenStream) -> Result<TokenStream> {
    let (name, doc) = (field(&port.name)?, format!(" `{}`{meaning}", port.name.text));
    Ok(quote!(#[doc = #doc] pub #name: #kind,))
}

pub fn types(interface: &Interface, program: &Program) -> Result<TokenStream> {
    let (mut observed, mut mode_type) = (TokenStream::new(), None);
    for observation in &interface.observations {
        observed.extend(match observation {
            Observation::Signal(port) => member(port, ", in the model's units.", port_type(port, program))?,
            Observation::Mode { port, labels, count } if labels.is_empty() => {
                member(port, &format!(", the mode's number from 1 to {count}."), quote!(usize))?
            }
            Observation::Mode { port, labels, .. } => {
                let (variants, docs) =
                    (variants(labels)?, labels.iter().map(|label| format!(" `{}`", label.text)));
                mode_type = Some(quote! {
                    /// The plant's modes.
                    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
                    pub enum Mode { #(#[doc = #docs] #variants,)* }
                });
                member(port, ", the present mode.", quote!(Mode))?
            }
        });
    }
    let inputs =
        interface.inputs.iter().map(|port| member(port, ", in the model's units.", port_type(port, program)));
    let inputs = inputs.collect::<Result<TokenStream>>()?;
    let period = interface.period.map(|period| {
        let (real, period) = (number_type(program.precision), number(program.precision, period));
        quote! {
            /// The time from one call of [`Controller::step`] to the next, as the design takes it.
            pub const PERIOD: #real = #period;
        }
    });
    Ok(quote! {
        #period
        #mode_type
        /// What the controller is told at each step.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub struct Observation { #observed }
        /// What to apply until the next step.
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[must_use]
        pub struct Command {
            #inputs
            /// How the step went.
            pub status: Status,
        }
    })
}

/// The array of all that is observed, the mode apart.
pub fn stacked_observation(interface: &Interface) -> Result<TokenStream> {
    let mut entries = Vec::new();
    let ports: Vec<&Port> = interface
        .observations
        .iter()
        .filter(|seen| matches!(seen, Observation::Signal(_)))
        .map(Observation::port)
        .collect();
    for port in &ports {
        let name = field(&port.name)?;
        if port.is_scalar {
            entries.push(quote!(observation.#name));
        } else if ports.len() == 1 {
            return Ok(quote!(observation.#name));
        } else {
            entries.extend((0..port.size).map(size).map(|i| quote!(observation.#name[#i])));
        }
    }
    Ok(quote!([#(#entries),*]))
}

/// Statements that reject a mode out of range and, if it `is_used`, bind its index to `mode`.
pub fn mode_index(interface: &Interface, is_used: bool) -> Result<TokenStream> {
    let Some(Observation::Mode { port, labels, count }) =
        interface.observations.iter().find(|seen| matches!(seen, Observation::Mode { .. }))
    else {
        return Ok(TokenStream::new());
    };
    let (name, count) = (field(&port.name)?, size(*count));
    let check =
        labels.is_empty().then(|| quote!(if !(1..=#count).contains(&observation.#name) { return REJECTED; }));
    let index =
        if labels.is_empty() { quote!(observation.#name - 1) } else { quote!(observation.#name as usize) };
    let binding = is_used.then(|| quote!(let mode = #index;));
    Ok(quote!(#check #binding))
}

/// The fields of a `Command`, given each entry of the stacked input.
pub fn input_fields(
    interface: &Interface,
    mut entries: impl Iterator<Item = TokenStream>,
) -> Result<TokenStream> {
    let mut fields = TokenStream::new();
    for port in &interface.inputs {
        let (name, own) = (field(&port.name)?, entries.by_ref().take(port.size));
        fields.extend(if port.is_scalar { quote!(#name: #(#own)*,) } else { quote!(#name: [#(#own),*],) });
    }
    Ok(fields)
}
