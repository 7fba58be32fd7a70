//! A controller's interface for C: its part of the header, and the functions behind it.

use std::collections::BTreeSet;

use ctl_dsl::ast::Name;
use ctl_dsl::{Code, Diagnostic};
use heck::ToShoutySnakeCase;
use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use super::literals::{number_type, size, tokens};
use super::names::{field, variants};
use crate::Result;
use crate::compile::Certified;
use crate::model::Port;
use crate::program::{Interface, Lesson, Observation};

/// The keywords of C and C++, and macros that their usual headers define.
const RESERVED: &str = "alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t char32_t \
    class compl concept const const_cast consteval constexpr constinit continue co_await co_return co_yield decltype default \
    delete do double dynamic_cast else enum errno explicit export extern false float for friend goto if inline int linux long \
    mutable namespace new noexcept not not_eq nullptr operator or or_eq private protected public register reinterpret_cast \
    requires restrict return short signed sizeof static static_assert static_cast stderr stdin stdout struct switch template \
    this thread_local throw true try typedef typeid typename typeof typeof_unqual uint32_t union unix unsigned using virtual \
    void volatile wchar_t while xor xor_eq EOF INFINITY NAN NULL";

/// What all headers share. The statuses are numbered as the runtime declares them.
const PRELUDE: &str = "#include <stdint.h>

#ifndef CTL_STATUSES
#define CTL_STATUSES
enum { CTL_OPTIMAL, CTL_FALLBACK, CTL_LEARNING, CTL_FINISHED, CTL_INFEASIBLE, CTL_ITERATION_LIMIT, CTL_INVALID_OBSERVATION };
// Whether the input is a stopgap, without the design's guarantees.
static inline int ctl_is_failure(uint32_t status) { return status >= CTL_INFEASIBLE; }
#ifdef __cplusplus
#define CTL_ALIGNED alignas(16)
#else
#define CTL_ALIGNED _Alignas(16)
#endif
#endif

#ifdef __cplusplus
extern \"C\" {
#endif
";

pub struct Header {
    library: String,
    text: String,
    taken: BTreeSet<String>,
}

/// A member of a struct, as C and Rust declare it.
struct Member {
    c: String,
    rust: TokenStream,
}

fn not_for_c(name: &Name, cause: &str) -> Diagnostic {
    Diagnostic::new(Code::Name, name.span, format!("`{}` cannot be a name in C: {cause}", name.text))
        .help("choose another name")
}

/// `sizes` go from the outermost in.
fn member(name: &Name, c_type: &str, rust_type: &TokenStream, sizes: &[usize]) -> Result<Member> {
    let text = &name.text;
    let is_private = text.starts_with("CTL_")
        || text
            .strip_prefix('_')
            .is_some_and(|rest| rest.starts_with(|c: char| c == '_' || c.is_uppercase()));
    if !text.is_ascii() || is_private || RESERVED.split(' ').any(|word| word == text) {
        return Err(not_for_c(name, "it is reserved there, or not ASCII"));
    }
    let (own, kind) = (
        field(name)?,
        sizes
            .iter()
            .rev()
            .map(|&length| size(length))
            .fold(rust_type.clone(), |inner, length| quote!([#inner; #length])),
    );
    let brackets: String = sizes.iter().map(|length| format!("[{length}]")).collect();
    Ok(Member { c: format!("    {c_type} {text}{brackets};\n"), rust: quote!(#own: #kind,) })
}

impl Header {
    pub fn new(library: &str) -> Self {
        Self { library: library.to_owned(), text: String::new(), taken: BTreeSet::new() }
    }

    pub fn finish(self, mark: &str) -> String {
        let guard = format!("CTL_{}_H", self.library.to_uppercase());
        format!(
            "// {mark}\n#ifndef {guard}\n#define {guard}\n{PRELUDE}{}\n#ifdef __cplusplus\n}}\n#endif\n#endif\n",
            self.text
        )
    }

    fn claim(&mut self, spelling: String, owner: &Name) -> Result<String> {
        match owner.text.is_ascii() && self.taken.insert(spelling.clone()) {
            true => Ok(spelling),
            false => Err(not_for_c(owner, &format!("`{spelling}` is taken, or not ASCII"))),
        }
    }

    /// Declares the controller. Returns the module that implements it, for the inside of the controller's own.
    pub fn add(&mut self, controller: &Certified, module: &str) -> Result<TokenStream> {
        let (program, interface, owner) =
            (controller.program()?, Interface::of(&controller.task), &controller.task.controller.name);
        let (prefix, precision) = (format!("{}_{module}", self.library), program.precision);
        let (c_real, real, whole, shouted) =
            (precision.pick("double", "float"), number_type(precision), quote!(u32), prefix.to_uppercase());
        let signal = |port: &Port, steps: Option<usize>| {
            member(
                &port.name,
                c_real,
                &real,
                &Vec::from_iter(steps.into_iter().chain((!port.is_scalar).then_some(port.size))),
            )
        };
        let mut text =
            format!("\n// The controller `{}`, designed by `{}`.\n", owner.text, controller.method);
        if let Some(period) = interface.period {
            text += &format!("#define {} {period:?}\n", self.claim(format!("{shouted}_PERIOD"), owner)?);
        }

        let (mut observed, mut readings, mut checks) = (Vec::new(), TokenStream::new(), TokenStream::new());
        for observation in &interface.observations {
            let name = field(&observation.port().name)?;
            match observation {
                Observation::Signal(port, steps) => {
                    observed.push(signal(port, *steps)?);
                    readings.extend(quote!(#name: given.#name,));
                }
                Observation::Index { port, labels, .. } => {
                    observed.push(member(&port.name, "uint32_t", &whole, &[])?);
                    readings.extend(if labels.is_empty() {
                        quote!(#name: given.#name as usize,)
                    } else {
                        quote!(#name: mode,)
                    });
                    for (number, label) in (1..).zip(labels) {
                        text += &format!(
                            "#define {} {number}\n",
                            self.claim(
                                format!("{shouted}_MODE_{}", label.text.to_shouty_snake_case()),
                                label
                            )?
                        );
                    }
                    let (numbers, variants) = ((1..=labels.len()).map(size), variants(labels)?);
                    checks.extend((!labels.is_empty()).then(|| quote!(let mode = match given.#name { #(#numbers => super::Mode::#variants,)* _ => return reply(super::REJECTED) };)));
                }
            }
        }
        let own = |text: &str| Name { text: text.to_owned(), span: owner.span };
        let mut replied =
            interface.inputs.iter().map(|port| signal(port, None)).collect::<Result<Vec<_>>>()?;
        let inputs = interface.inputs.iter().map(|port| field(&port.name)).collect::<Result<Vec<_>>>()?;
        let mut copies = quote!(#(#inputs: command.#inputs,)* status: command.status as u32,);
        replied.push(member(&own("status"), "uint32_t", &whole, &[])?);
        for extra in &program.extras {
            let name = format_ident!("{}", extra.name);
            replied.push(if extra.is_count {
                member(&own(extra.name), "uint32_t", &whole, &[])
            } else {
                member(&own(extra.name), c_real, &real, &[])
            }?);
            copies.extend(if extra.is_count {
                quote!(#name: command.#name as u32,)
            } else {
                quote!(#name: command.#name,)
            });
        }

        let bytes = program.footprint().ram_bytes.max(1).next_multiple_of(16);
        text += &format!(
            "typedef struct {{ CTL_ALIGNED unsigned char bytes[{bytes}]; }} {};\n",
            self.claim(format!("{prefix}_controller"), owner)?
        );
        for (kind, members) in [("observation", &observed), ("command", &replied)] {
            let members: String = members.iter().map(|member| &*member.c).collect();
            text += &format!(
                "typedef struct {{\n{members}}} {};\n",
                self.claim(format!("{prefix}_{kind}"), owner)?
            );
        }
        let mut functions = TokenStream::new();
        // `signature` is C's, with @ for the name and the controller; `rest` is Rust's from the arguments on.
        let mut function = |name: &str, meaning: &str, signature: &str, rest: TokenStream| {
            let name = self.claim(format!("{prefix}_{name}"), owner)?;
            text += &format!(
                "// {meaning}\n{};\n",
                signature.replace('@', &format!("{name}({prefix}_controller *controller"))
            );
            let name = tokens(&name);
            functions.extend(quote!(#[unsafe(no_mangle)] extern "C" fn #name #rest));
            Ok(())
        };
        let fresh = quote!(Option<&mut core::mem::MaybeUninit<Controller>>);
        function(
            "init",
            "Call this first, and again to forget every earlier step.",
            "void @)",
            quote!((controller: #fresh) {
                if let Some(controller) = controller { controller.write(Controller::new()); }
            }),
        )?;
        function(
            "step",
            "The input is within its hard limits whatever the status.",
            &format!("{prefix}_command @, const {prefix}_observation *observation)"),
            quote!(
                (controller: Option<&mut Controller>, given: Option<&Observation>) -> Command {
                    let (Some(controller), Some(given)) = (controller, given) else { return reply(super::REJECTED) };
                    #checks
                    reply(controller.step(&super::Observation { #readings }))
                }
            ),
        )?;
        if let Some(length) = program.prior.map(|prior| size(program.vectors[prior.0].size)) {
            function(
                "init_with_estimate",
                "With a prior estimate of the stacked state.",
                &format!("void @, const {c_real} estimate[{length}])"),
                quote!(
                    (controller: #fresh, estimate: Option<&[#real; #length]>) {
                        if let Some(controller) = controller { controller.write(estimate.map_or(Controller::new(), |estimate| Controller::with_estimate(*estimate))); }
                    }
                ),
            )?;
        }
        if let Some(learner) = &program.learner {
            let (rows, cols) = learner.first_policy.shape();
            let (name, [outer, inner]) = if learner.is_gain() {
                ("gain", [rows, cols].map(size))
            } else {
                ("feedforward", [cols, rows].map(size))
            };
            let method = tokens(name);
            function(
                name,
                "What has been learned so far.",
                &format!("void @, double {name}[{outer}][{inner}])"),
                quote!(
                    (controller: Option<&Controller>, policy: Option<&mut core::mem::MaybeUninit<[[f64; #inner]; #outer]>>) {
                        if let (Some(controller), Some(policy)) = (controller, policy) { policy.write(controller.#method()); }
                    }
                ),
            )?;
            if matches!(learner.lesson, Lesson::Trials(..)) {
                function(
                    "finish_trial",
                    "Ends the trial with this cost, and returns the next one's status.",
                    "uint32_t @, double cost)",
                    quote!(
                        (controller: Option<&mut Controller>, cost: f64) -> u32 {
                            controller.map_or(super::Status::InvalidObservation, |controller| controller.finish_trial(cost)) as u32
                        }
                    ),
                )?;
            }
        }
        self.text += &text;
        let ([observed, replied], bytes) =
            ([observed, replied].map(|members| members.into_iter().map(|member| member.rust)), size(bytes));
        Ok(quote! {
            // Only the names that C links to count as unsafe.
            #[allow(unsafe_code)]
            mod c {
                use super::Controller;
                const _: () = assert!(size_of::<Controller>() <= #bytes && align_of::<Controller>() <= 16);
                #[repr(C)]
                struct Observation { #(#observed)* }
                #[repr(C)]
                struct Command { #(#replied)* }
                fn reply(command: super::Command) -> Command {
                    Command { #copies }
                }
                #functions
            }
        })
    }
}
