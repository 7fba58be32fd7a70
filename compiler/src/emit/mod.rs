//! Step programs as Rust.

mod api;
#[cfg(feature = "cli")]
mod c;
mod learner;
mod literals;
mod names;
mod operations;
#[cfg(feature = "cli")]
pub mod package;
mod solvers;
mod step;

use proc_macro2::TokenStream;
use quote::quote;

use crate::Result;

use crate::compile::Certified;
use crate::program::Interface;
pub use names::{check_names, module_names};

/// The items of a controller's module, which finds the runtime at `runtime`.
fn module_items(controller: &Certified, runtime: &TokenStream) -> Result<TokenStream> {
    let (program, interface) = (controller.program()?, Interface::of(&controller.task));
    let api = api::types(&interface, program)?;
    let controller_type = step::controller(&interface, program)?;
    Ok(quote! {
        use #runtime as runtime;
        pub use runtime::Status;
        #api
        #controller_type
    })
}

/// The lines of a module's documentation.
fn summary(controller: &Certified) -> Vec<String> {
    let task = &controller.task;
    let mut lines = vec![
        format!(
            " The controller `{}` for `{}`, designed by `{}`.",
            task.controller.name.text, task.plant.name.text, controller.method
        ),
        String::new(),
    ];
    lines.extend(
        controller.design.claims.iter().map(|claim| format!(" - {}: {}", claim.basis.name(), claim.text)),
    );
    lines
}

/// The lints that the model's own names and numbers may set off.
fn allowed_lints() -> TokenStream {
    quote!(allow(
        dead_code,
        non_snake_case,
        non_camel_case_types,
        clippy::approx_constant,
        clippy::enum_variant_names,
        clippy::upper_case_acronyms
    ))
}

/// One module for each controller, for a crate that depends on `ctl-runtime`.
pub fn modules(controllers: &[Certified]) -> Result<TokenStream> {
    let names = module_names(controllers.iter().map(|controller| &controller.task.controller.name))?;
    let module = |(controller, name)| {
        let (items, summary, lints) =
            (module_items(controller, &quote!(::ctl_runtime))?, summary(controller), allowed_lints());
        Ok(quote! {
            #(#[doc = #summary])*
            #[#lints]
            // A macro's tokens have no layout, which misleads some lints. `ctlc build` writes the same code without this.
            #[allow(clippy::all, clippy::pedantic, clippy::nursery)]
            pub mod #name { #items }
        })
    };
    controllers.iter().zip(names).map(module).collect()
}

pub fn formatted(tokens: TokenStream) -> String {
    prettyplease::unparse(&syn::parse2(tokens).expect("the emitter writes valid Rust"))
}
