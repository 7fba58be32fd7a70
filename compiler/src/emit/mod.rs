//! Step programs as Rust.

mod api;
#[cfg(feature = "cli")]
mod c;
mod circuit;
mod learner;
mod literals;
mod names;
mod operations;
#[cfg(feature = "cli")]
pub mod package;
mod solvers;
mod stagewise;
mod step;
mod telemetry;
mod tuning;

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use crate::Result;
use crate::program::Interface;
use crate::select::Certified;

pub use names::{check_names, module_names};

/// A controller's module, which finds the runtime at `runtime`. `more` goes inside it.
fn module(
    controller: &Certified,
    name: &Ident,
    runtime: &TokenStream,
    attributes: TokenStream,
    more: Option<TokenStream>,
) -> Result<TokenStream> {
    let (task, program) = (&controller.task, controller.program()?);
    let interface = Interface::of(task);
    let (api, controller_type) = (api::types(&interface, program)?, step::controller(&interface, program)?);
    let title = format!(
        " The {} `{}` for `{}`, designed by `{}`.",
        task.controller.keyword(),
        task.controller.name.text,
        task.plant.name.text,
        controller.method
    );
    let claims =
        controller.design.claims.iter().map(|claim| format!(" - {}: {}", claim.basis.name(), claim.text));
    Ok(quote! {
        #[doc = #title]
        #[doc = ""]
        #(#[doc = #claims])*
        // The model's own names and numbers may set these off.
        #[allow(dead_code, non_snake_case, non_camel_case_types, clippy::approx_constant, clippy::enum_variant_names, clippy::upper_case_acronyms)]
        #attributes
        pub mod #name {
            use #runtime as runtime;
            pub use runtime::Status;
            #api
            #controller_type
            #more
        }
    })
}

/// One module for each controller, for a crate that depends on `ctl-runtime`.
pub fn modules(controllers: &[Certified]) -> Result<TokenStream> {
    let names = module_names(controllers.iter().map(|controller| &controller.task.controller.name))?;
    // A macro's tokens have no layout, which misleads some lints. `ctlc build` writes the same code without this.
    let lints = quote!(#[allow(clippy::all, clippy::pedantic, clippy::nursery)]);
    let each = controllers.iter().zip(names);
    each.map(|(controller, name)| module(controller, &name, &quote!(::ctl_runtime), lints.clone(), None))
        .collect()
}

pub fn formatted(tokens: TokenStream) -> String {
    prettyplease::unparse(&syn::parse2(tokens).expect("the emitter writes valid Rust"))
}
