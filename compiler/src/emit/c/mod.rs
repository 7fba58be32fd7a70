//! The interface for C: a header, and for each controller the module behind it.

mod functions;
mod members;
mod telemetry;

use std::collections::BTreeSet;

use ctl_dsl::ast::Name;
use heck::ToShoutySnakeCase;
use proc_macro2::TokenStream;
use quote::quote;

use self::functions::Function;
use self::members::{Members, not_for_c};
use super::literals::{size, tokens};
use crate::Result;
use crate::program::{Interface, Observation};
use crate::select::Certified;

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

impl Header {
    pub fn new(library: &str) -> Self {
        Self { library: library.to_owned(), text: String::new(), taken: BTreeSet::new() }
    }

    pub fn finish(self) -> String {
        let guard = format!("CTL_{}_H", self.library.to_uppercase());
        format!(
            "#ifndef {guard}\n#define {guard}\n{PRELUDE}{}\n#ifdef __cplusplus\n}}\n#endif\n#endif\n",
            self.text
        )
    }

    /// Declares the controller. Returns the module that implements it, for the inside of the controller's own.
    pub fn add(&mut self, controller: &Certified, module: &str) -> Result<TokenStream> {
        let (program, interface, owner) =
            (controller.program()?, Interface::of(&controller.task), &controller.task.controller.name);
        let prefix = format!("{}_{module}", self.library);
        self.text += &format!(
            "\n// The {} `{}`, designed by `{}`.\n",
            controller.task.controller.keyword(),
            owner.text,
            controller.method
        );
        self.constants(&interface, &prefix.to_uppercase(), owner)?;

        let bytes = program.footprint().ram_bytes.max(1).next_multiple_of(16);
        let name = self.claim(format!("{prefix}_controller"), owner)?;
        self.text += &format!("typedef struct {{ CTL_ALIGNED unsigned char bytes[{bytes}]; }} {name};\n");
        let observation = Members::of_observation(&interface, program)?;
        let command = Members::of_command(&interface, program, owner)?;
        self.structure(format!("{prefix}_observation"), &observation, owner)?;
        self.structure(format!("{prefix}_command"), &command, owner)?;
        if program.has_telemetry() {
            let name = self.claim(format!("{prefix}_telemetry"), owner)?;
            self.text += &format!("typedef struct {{\n{}}} {name};\n", telemetry::members(program));
        }

        let functions = functions::all(program, &interface, &prefix, &observation).into_iter();
        let functions = functions.chain(telemetry::functions(program, &prefix, &observation));
        let functions = functions
            .map(|function| self.function(&prefix, function, owner))
            .collect::<Result<TokenStream>>()?;
        let (observed, Members { rust: replied, copies, .. }, bytes) =
            (observation.rust, command, size(bytes));
        Ok(quote! {
            // For the names that C links to, and for the memory that it hands over unset.
            #[allow(unsafe_code)]
            mod c {
                use super::Controller;
                const _: () = assert!(size_of::<Controller>() <= #bytes && align_of::<Controller>() <= 16);
                #[repr(C)]
                struct Observation { #observed }
                #[repr(C)]
                struct Command { #replied }
                fn reply(command: super::Command) -> Command { Command { #copies } }
                /// In place, so that it takes no stack. A controller holds only numbers, so zeros make a valid one.
                fn renew(margin: &mut core::mem::MaybeUninit<Controller>) -> &mut Controller {
                    let controller = unsafe {
                        margin.as_mut_ptr().write_bytes(0, 1);
                        margin.assume_init_mut()
                    };
                    controller.reset();
                    controller
                }
                #functions
            }
        })
    }

    fn claim(&mut self, spelling: String, owner: &Name) -> Result<String> {
        match owner.text.is_ascii() && self.taken.insert(spelling.clone()) {
            true => Ok(spelling),
            false => Err(not_for_c(owner, &format!("`{spelling}` is taken, or not ASCII"))),
        }
    }

    /// The period, and each mode's number.
    fn constants(&mut self, interface: &Interface, prefix: &str, owner: &Name) -> Result<()> {
        let mut constants = Vec::from_iter(
            interface.period.map(|period| ("PERIOD".to_owned(), owner, format!("{period:?}"))),
        );
        for observation in &interface.observations {
            let Observation::Index { port, labels, stride, .. } = observation else { continue };
            let mode = stride.map_or(String::new(), |_| port.name.text.to_shouty_snake_case() + "_");
            constants.extend((1..).zip(labels).map(|(number, label)| {
                (format!("MODE_{mode}{}", label.text.to_shouty_snake_case()), label, format!("{number}"))
            }));
        }
        for (name, owner, value) in constants {
            let name = self.claim(format!("{prefix}_{name}"), owner)?;
            self.text += &format!("#define {name} {value}\n");
        }
        Ok(())
    }

    fn structure(&mut self, name: String, members: &Members, owner: &Name) -> Result<()> {
        // A macro of ours would replace the member's name.
        let shouted = format!("{}_", self.library.to_uppercase());
        let is_macro = |member: &&Name| {
            member.text.starts_with(&shouted)
                && (member.text.ends_with("_PERIOD") || member.text.contains("_MODE_"))
        };
        if let Some(member) = members.names.iter().find(is_macro) {
            return Err(not_for_c(member, "the header's constants are named so"));
        }
        let name = self.claim(name, owner)?;
        self.text += &format!("typedef struct {{\n{}}} {name};\n", members.c);
        Ok(())
    }

    fn function(&mut self, prefix: &str, function: Function, owner: &Name) -> Result<TokenStream> {
        let Function { name, meaning, result, parameters, definition } = function;
        let name = self.claim(format!("{prefix}_{name}"), owner)?;
        self.text +=
            &format!("// {meaning}\n{result} {name}({prefix}_controller *controller{parameters});\n");
        let name = tokens(&name);
        Ok(quote!(#[unsafe(no_mangle)] extern "C" fn #name #definition))
    }
}
