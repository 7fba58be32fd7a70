//! `Observation`, `Command` and `Mode`, and how they map to the step program's vectors.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use super::literals::{array, number, number_type, size};
use super::names::{field, mode_type, variants};
use crate::Result;
use crate::front::model::{Clusters, Port};
use crate::program::{Extra, Interface, Observation, Program, Selector};

const LATE: &str = ", as it was at the last call; at the first call, the best guess";

fn port_type(port: &Port, program: &Program) -> TokenStream {
    let (real, length) = (number_type(program.precision), size(port.size));
    if port.is_scalar { real } else { quote!([#real; #length]) }
}

fn member(port: &Port, meaning: &str, kind: TokenStream) -> Result<TokenStream> {
    let (name, doc) = (field(&port.name)?, format!(" `{}`{meaning}", port.name.text));
    Ok(quote!(#[doc = #doc] pub #name: #kind,))
}

pub fn types(interface: &Interface, program: &Program) -> Result<TokenStream> {
    let mut observed = TokenStream::new();
    let mut mode_types = TokenStream::new();
    for observation in &interface.observations {
        observed.extend(match observation {
            Observation::Signal(port, None) => {
                member(port, ", in the model's units.", port_type(port, program))?
            }
            Observation::Optional(port) => {
                let kind = port_type(port, program);
                member(port, ", in the model's units, if there is a reading.", quote!(Option<#kind>))?
            }
            Observation::Applied(port) => {
                member(port, ", as it really acted since the last call.", port_type(port, program))?
            }
            Observation::Signal(port, Some(steps)) => {
                let (one, steps) = (port_type(port, program), size(*steps));
                member(port, " at each step of the horizon, the present one first.", quote!([#one; #steps]))?
            }
            Observation::Index { port, selector, labels, first, count, is_late, .. } if labels.is_empty() => {
                let meaning =
                    if *selector == Selector::Mode { "the mode's number" } else { "the delay in steps" };
                let when = if *is_late { LATE } else { "" };
                member(
                    port,
                    &format!(", {meaning} from {first} to {}{when}.", first + count - 1),
                    quote!(usize),
                )?
            }
            Observation::Index { port, labels, stride, is_late, .. } => {
                let (variants, docs) =
                    (variants(labels)?, labels.iter().map(|label| format!(" `{}`", label.text)));
                let name = mode_type(port, *stride)?;
                let doc = stride.map_or(" The plant's modes.".to_owned(), |_| {
                    format!(" The values of `{}`.", port.name.text)
                });
                mode_types.extend(quote! {
                    #[doc = #doc]
                    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
                    pub enum #name { #(#[doc = #docs] #variants,)* }
                });
                let meaning =
                    if *is_late { format!(", the mode{LATE}.") } else { ", the present mode.".to_owned() };
                member(port, &meaning, quote!(#name))?
            }
        });
    }
    let (meaning, reply) = match interface.is_estimator {
        true => {
            (": a state in the model's units, or the probability of each value of a mode.", " The estimate.")
        }
        false => (", in the model's units.", " What to apply until the next step."),
    };
    let inputs = interface.inputs.iter().map(|port| member(port, meaning, port_type(port, program)));
    let inputs = inputs.collect::<Result<TokenStream>>()?;
    let extras = program.extras.iter().map(|Extra { name, meaning, is_count }| {
        let (name, doc) = (format_ident!("{name}"), format!(" {meaning}"));
        let kind = if *is_count { quote!(usize) } else { number_type(program.precision) };
        quote!(#[doc = #doc] pub #name: #kind,)
    });
    let period = interface.period.map(|period| {
        let (real, period) = (number_type(program.precision), number(program.precision, period));
        quote! {
            /// The time from one call of [`Controller::step`] to the next, as the design takes it.
            pub const PERIOD: #real = #period;
        }
    });
    let times = interface.times.as_ref().map(|times| {
        let (real, count, times) =
            (number_type(program.precision), size(times.len()), array(program.precision, times));
        quote! {
            /// The time of each call of [`Controller::step`], as the design takes it, and then the mission's end.
            pub const TIMES: [#real; #count] = #times;
        }
    });
    Ok(quote! {
        #period
        #times
        #mode_types
        /// What the controller is told at each step.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub struct Observation { #observed }
        #[doc = #reply]
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[must_use]
        pub struct Command {
            #inputs
            /// How the step went.
            pub status: Status,
            #(#extras)*
        }
    })
}

/// The array of these observations, the mode and the delay apart. A missing reading is NaN.
pub fn stacked<'i>(
    observations: impl Iterator<Item = &'i Observation>,
    program: &Program,
) -> Result<TokenStream> {
    let signals: Vec<_> = observations.filter(|seen| !matches!(seen, Observation::Index { .. })).collect();
    let (mut entries, real) = (Vec::new(), number_type(program.precision));
    for observation in &signals {
        let port = observation.port();
        let (name, length) = (field(&port.name)?, size(port.size));
        let values: Vec<TokenStream> = match observation {
            Observation::Signal(_, Some(steps)) => {
                (0..*steps).map(size).map(|step| quote!(observation.#name[#step])).collect()
            }
            Observation::Optional(_) if port.is_scalar => {
                vec![quote!(observation.#name.unwrap_or(#real::NAN))]
            }
            Observation::Optional(_) => vec![quote!(observation.#name.unwrap_or([#real::NAN; #length]))],
            _ => vec![quote!(observation.#name)],
        };
        if signals.len() == 1 && !port.is_scalar && !matches!(observation, Observation::Signal(_, Some(_))) {
            return Ok(values[0].clone());
        }
        for value in values {
            entries.extend(
                (0..port.size)
                    .map(size)
                    .map(|i| if port.is_scalar { value.clone() } else { quote!(#value[#i]) }),
            );
        }
    }
    Ok(quote!([#(#entries),*]))
}

pub fn index_name(selector: Selector) -> TokenStream {
    match selector {
        Selector::Mode => quote!(mode),
        Selector::Delay => quote!(delay),
        Selector::Step => quote!(self.calls),
    }
}

/// Statements that reject a mode or a delay out of range and, if it is `used`, bind its index.
pub fn indices(interface: &Interface, used: &[Selector], rejection: &TokenStream) -> Result<TokenStream> {
    let mut code = TokenStream::new();
    let mut factors = Vec::new();
    for observation in &interface.observations {
        let Observation::Index { port, selector, labels, first, count, stride, .. } = observation else {
            continue;
        };
        let (name, local, low, high) =
            (field(&port.name)?, index_name(*selector), size(*first), size(first + count - 1));
        code.extend(
            labels
                .is_empty()
                .then(|| quote!(if !(#low..=#high).contains(&observation.#name) { return #rejection; })),
        );
        let index =
            if labels.is_empty() { (*first > 0).then(|| quote!(- #low)) } else { Some(quote!(as usize)) };
        match stride {
            _ if !used.contains(selector) => {}
            None => code.extend(quote!(let #local = observation.#name #index;)),
            Some(stride) => factors.push((*stride, *count, quote!(observation.#name #index))),
        }
    }
    if !factors.is_empty() {
        factors.sort_by_key(|&(stride, ..)| std::cmp::Reverse(stride));
        let pairs = factors.iter().map(|(_, count, index)| {
            let count = size(*count);
            quote!((#index, #count))
        });
        let local = index_name(Selector::Mode);
        code.extend(quote!(let #local = runtime::affine::position([#(#pairs),*]);));
    }
    Ok(code)
}

/// Statements that reject readings which fit no cluster, and take the cluster into the mode's index. `observed` is in scope.
pub fn cluster(interface: &Interface, program: &Program, rejection: &TokenStream) -> TokenStream {
    let Some(Clusters { entries, ranges }) = &program.clusters else { return TokenStream::new() };
    let entries = entries.iter().map(|&entry| size(entry));
    let each = ranges.iter().map(|own| {
        let ranges = own.iter().map(|range| array(program.precision, range));
        quote!([#(#ranges),*])
    });
    let is_mode = |seen: &Observation| matches!(seen, Observation::Index { selector: Selector::Mode, .. });
    let (local, count) = (index_name(Selector::Mode), size(ranges.len()));
    let slower = interface.observations.iter().any(is_mode).then(|| quote!(#local * #count +));
    let real = number_type(program.precision);
    quote! {
        let readings = [#(observed[#entries]),*];
        let fits = |([low, high], reading): ([#real; 2], #real)| (low..=high).contains(&reading);
        let #local = match [#(#each),*].into_iter().position(|ranges| ranges.into_iter().zip(readings).all(fits)) {
            Some(cluster) => #slower cluster,
            None => return #rejection,
        };
    }
}

/// The fields of a `Command` after its status, given the vector of each, or of none.
pub fn extra_fields(program: &Program, places: &[TokenStream]) -> TokenStream {
    let real = number_type(program.precision);
    let field = |(index, extra): (usize, &Extra)| {
        let name = format_ident!("{}", extra.name);
        match (places.get(index), extra.is_count) {
            (Some(place), true) => quote!(#name: #place[0] as usize,),
            (Some(place), false) => quote!(#name: #place[0],),
            (None, true) => quote!(#name: 0,),
            (None, false) => quote!(#name: #real::INFINITY,),
        }
    };
    program.extras.iter().enumerate().map(field).collect()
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
