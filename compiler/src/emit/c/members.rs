//! The structs that pass between C and a controller.

use ctl_dsl::ast::Name;
use ctl_dsl::{Code, Diagnostic};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use crate::Result;
use crate::emit::literals::{number_type, size};
use crate::emit::names::{field, mode_type, variants};
use crate::front::model::{Port, Precision};
use crate::program::{Interface, Observation, Program};

/// The keywords of C and C++, and macros that their usual headers define.
const RESERVED: &str = "alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t char32_t \
    class compl complex concept const const_cast consteval constexpr constinit continue co_await co_return co_yield decltype default \
    delete do double dynamic_cast else enum errno explicit export extern false float for friend goto if inline int linux long \
    mutable namespace new noexcept not not_eq nullptr operator or or_eq private protected public register reinterpret_cast \
    requires restrict return short signed sizeof static static_assert static_cast stderr stdin stdout struct switch template \
    this thread_local throw true try typedef typeid typename typeof typeof_unqual uint32_t union unix unsigned using virtual \
    void volatile wchar_t while xor xor_eq EOF INFINITY NAN NULL";
/// How the limits in `stdint.h` begin.
const LIMITS: [&str; 7] = ["INT", "UINT", "PTRDIFF_", "SIG_ATOMIC_", "SIZE_", "WCHAR_", "WINT_"];

/// A struct's members as C and Rust declare them, and the fields that convert it to or from the controller's own type.
#[derive(Default)]
pub struct Members {
    pub names: Vec<Name>,
    pub c: String,
    pub rust: TokenStream,
    pub copies: TokenStream,
}

pub fn not_for_c(name: &Name, cause: &str) -> Diagnostic {
    Diagnostic::new(Code::Name, name.span, format!("`{}` cannot be a name in C: {cause}", name.text))
        .help("choose another name")
}

fn is_reserved(name: &str) -> bool {
    let is_limit = LIMITS.iter().any(|start| name.starts_with(start))
        && ["_MIN", "_MAX", "_WIDTH"].iter().any(|end| name.ends_with(end));
    let is_private =
        name.strip_prefix('_').is_some_and(|rest| rest.starts_with(|c: char| c == '_' || c.is_uppercase()));
    is_limit || is_private || name.starts_with("CTL_") || RESERVED.split(' ').any(|word| word == name)
}

pub fn c_number_type(precision: Precision) -> &'static str {
    precision.pick("double", "float")
}

/// The reply of `controller` to what cannot be made an observation.
pub fn rejection(program: &Program) -> TokenStream {
    program.held_input.map_or(quote!(super::REJECTED), |_| quote!(controller.rejected()))
}

impl Members {
    /// Its `copies` read `given`, and leave the function if a mode has no label.
    pub fn of_observation(interface: &Interface, program: &Program) -> Result<Self> {
        let (mut members, precision, rejection) = (Self::default(), program.precision, rejection(program));
        for observation in &interface.observations {
            let name = field(&observation.port().name)?;
            let value = match observation {
                Observation::Signal(port, steps) => {
                    members.add_signal(port, *steps, precision).map(|()| quote!(given.#name))?
                }
                // The step takes NaN for a missing reading.
                Observation::Optional(port) => {
                    members.c += "    // NaN if there is no reading.\n";
                    members.add_signal(port, None, precision).map(|()| quote!(Some(given.#name)))?
                }
                Observation::Applied(port) => {
                    members.c += "    // As it really acted since the last call.\n";
                    members.add_signal(port, None, precision).map(|()| quote!(given.#name))?
                }
                Observation::Index { port, labels, stride, .. } => {
                    members.add_whole(&port.name)?;
                    let (numbers, variants) = ((1..=labels.len()).map(size), variants(labels)?);
                    match labels.is_empty() {
                        true => quote!(given.#name as usize),
                        false => {
                            let kind = mode_type(port, *stride)?;
                            quote!(match given.#name { #(#numbers => super::#kind::#variants,)* _ => return reply(#rejection) })
                        }
                    }
                }
            };
            members.copies.extend(quote!(#name: #value,));
        }
        Ok(members)
    }

    /// Its `copies` read `command`.
    pub fn of_command(interface: &Interface, program: &Program, owner: &Name) -> Result<Self> {
        let mut members = Self::default();
        for port in &interface.inputs {
            let name = field(&port.name)?;
            members.add_signal(port, None, program.precision)?;
            members.copies.extend(quote!(#name: command.#name,));
        }
        let extras = program.extras.iter().map(|extra| (extra.name, extra.is_count));
        for (text, is_whole) in [("status", true)].into_iter().chain(extras) {
            let (own, name) = (Name { text: text.to_owned(), span: owner.span }, format_ident!("{text}"));
            match is_whole {
                true => members.add_whole(&own),
                false => {
                    members.add_signal(&Port { name: own, size: 1, is_scalar: true }, None, program.precision)
                }
            }?;
            let cast = is_whole.then(|| quote!(as u32));
            members.copies.extend(quote!(#name: command.#name #cast,));
        }
        Ok(members)
    }

    fn add_whole(&mut self, name: &Name) -> Result<()> {
        self.add(name, "uint32_t", quote!(u32), &[])
    }

    fn add_signal(&mut self, port: &Port, steps: Option<usize>, precision: Precision) -> Result<()> {
        let sizes = Vec::from_iter(steps.into_iter().chain((!port.is_scalar).then_some(port.size)));
        self.add(&port.name, c_number_type(precision), number_type(precision), &sizes)
    }

    /// `sizes` go from the outermost in.
    fn add(&mut self, name: &Name, c_type: &str, rust_type: TokenStream, sizes: &[usize]) -> Result<()> {
        if !name.text.is_ascii() || is_reserved(&name.text) {
            return Err(not_for_c(name, "it is reserved there, or not ASCII"));
        }
        let lengths = sizes.iter().rev().map(|&length| size(length));
        let (own, kind) = (field(name)?, lengths.fold(rust_type, |inner, length| quote!([#inner; #length])));
        let brackets: String = sizes.iter().map(|length| format!("[{length}]")).collect();
        self.c += &format!("    {c_type} {}{brackets};\n", name.text);
        self.rust.extend(quote!(#own: #kind,));
        self.names.push(name.clone());
        Ok(())
    }
}
