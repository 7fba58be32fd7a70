//! [`controller!`] designs a ctlc controller while your crate compiles.

mod layout;
mod messages;

use std::path::{Path, PathBuf};

use ctl_compiler::Expansion;
use proc_macro2::TokenStream;
use quote::quote;

use layout::Layout;

/// Expands a model to one module for each of its controllers. The crate must depend on `ctl-runtime`.
///
/// The model is written inline, in a raw string, or in a file: `controller!("models/cart.ctl")`. Paths are relative to
/// the crate's `Cargo.toml`. A design is solved again only when the model or a file that it reads has changed.
///
/// ```
/// ctl_macros::controller! {
///     plant Tank {
///         time discrete(0.1);
///         state level;
///         input flow;
///         next(level) = level + 0.1 * flow;
///     }
///     controller Fill for Tank {
///         observe level;
///         minimize level^2 + flow^2;
///         horizon 10;
///         require abs(flow) <= 1;
///     }
/// }
///
/// let mut controller = fill::Controller::new();
/// let command = controller.step(&fill::Observation { level: -0.5 });
/// assert!(command.status == fill::Status::Optimal && command.flow > 0.0);
/// ```
#[proc_macro]
pub fn controller(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    let directory = PathBuf::from(std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default());
    let cache = Path::new(env!("OUT_DIR")).join("designs");
    let (expansion, layout) = match syn::parse::<syn::LitStr>(input.clone()) {
        Ok(string) => {
            let layout = Layout::of_string(string.value(), string.span());
            // A model has statements, and a path has no use for their semicolons.
            if layout.text.contains(';') {
                (ctl_compiler::expand_text(&layout.text, &directory, &cache), layout)
            } else {
                (ctl_compiler::expand_file(&directory.join(&layout.text), &cache), layout)
            }
        }
        Err(_) => match Layout::of_tokens(input) {
            Ok(layout) => (ctl_compiler::expand_text(&layout.text, &directory, &cache), layout),
            Err(span) => return messages::scattered(span).into(),
        },
    };
    tokens(&expansion, &layout).into()
}

fn tokens(Expansion { outcome, files }: &Expansion, layout: &Layout) -> TokenStream {
    // Cargo watches what the crate includes. Within a function that is never called, the bytes are not kept.
    let paths = files.iter().filter_map(|file| file.to_str());
    let mut tokens = quote!(#(const _: fn() = || { let _ = include_bytes!(#paths); };)*);
    match outcome {
        Ok(generated) => {
            tokens.extend(generated.warnings.iter().map(|warning| messages::warning(warning, layout)));
            tokens.extend(generated.code.parse::<TokenStream>().expect("the compiler writes valid Rust"));
        }
        Err(error) => tokens.extend(messages::error(error, layout)),
    }
    tokens
}
