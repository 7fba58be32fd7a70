//! The compiler's messages as rustc's errors and warnings.

use ctl_compiler::Message;
use proc_macro2::{Span, TokenStream};
use quote::quote_spanned;

use crate::layout::Layout;

/// rustc cannot underline a part of a string, so the line is quoted instead.
fn text(message: &Message, layout: &Layout) -> String {
    let Some(place) = message.place.as_ref().filter(|_| layout.is_string) else {
        return message.text.clone();
    };
    let line = layout.text[..place.start].matches('\n').count();
    format!(
        "{}\non line {} of the string: {}",
        message.text,
        line + 1,
        layout.text.lines().nth(line).unwrap_or("").trim()
    )
}

/// rustc underlines from the macro's name to its braces.
fn error_at(text: &str, [first, last]: [Span; 2]) -> TokenStream {
    let braces = quote_spanned!(last=> { #text });
    quote_spanned!(first=> ::core::compile_error! #braces)
}

pub fn error(message: &Message, layout: &Layout) -> TokenStream {
    error_at(&text(message, layout), layout.spans(message.place.as_ref()))
}

/// Stable Rust lets a macro warn only by using something deprecated.
pub fn warning(message: &Message, layout: &Layout) -> TokenStream {
    let (text, [span, _]) = (text(message, layout), layout.spans(message.place.as_ref()));
    quote_spanned! {span=>
        const _: () = {
            #[deprecated(note = #text)]
            const CTL_WARNING: () = ();
            CTL_WARNING
        };
    }
}

pub fn scattered(span: Span) -> TokenStream {
    let text = "this token comes from elsewhere, so the spacing that matrices depend on is lost [ctl::syntax]\n\
                help: write the model in one piece, in a raw string, or in a file";
    error_at(text, [span; 2])
}
