//! Tokens back to text, with the spaces and line breaks that matrices depend on.
//!
//! `TokenStream::to_string` loses those, so each token is placed by its line and column.

use std::ops::Range;

use proc_macro::{Delimiter, TokenStream, TokenTree};
use proc_macro2::Span;

pub struct Layout {
    pub text: String,
    /// Each token's bytes in `text`.
    tokens: Vec<(Range<usize>, Span)>,
    pub is_string: bool,
}

impl Layout {
    pub fn of_string(text: String, span: Span) -> Self {
        Self { tokens: vec![(0..text.len(), span)], text, is_string: true }
    }

    /// The error is a token that does not follow the one before it in the source.
    pub fn of_tokens(stream: TokenStream) -> Result<Self, Span> {
        let mut flat = Vec::new();
        flatten(stream, &mut flat)?;
        let mut layout = Self { text: String::new(), tokens: Vec::new(), is_string: false };
        let place = |span: proc_macro::Span| (span.line(), span.column());
        let mut previous: Option<proc_macro::Span> = None;
        for (text, span) in flat {
            if let Some(previous) = previous {
                let (end, start) = (place(previous.end()), place(span));
                if start < end || start == place(previous) || span.file() != previous.file() {
                    return Err(span.into());
                }
                layout.text.push_str(if start.0 > end.0 {
                    "\n"
                } else if start > end {
                    " "
                } else {
                    ""
                });
            }
            let start = layout.text.len();
            layout.text.push_str(&text);
            layout.tokens.push((start..layout.text.len(), span.into()));
            previous = Some(span);
        }
        Ok(layout)
    }

    /// The first and the last token of `place`; without one, the whole input.
    pub fn spans(&self, place: Option<&Range<usize>>) -> [Span; 2] {
        let token = |index: usize| {
            self.tokens.get(index).or(self.tokens.last()).map_or_else(Span::call_site, |(_, span)| *span)
        };
        let Some(place) = place else {
            return [if self.is_string { token(0) } else { Span::call_site() }; 2];
        };
        let first = self.tokens.partition_point(|(bytes, _)| bytes.end <= place.start);
        let last = self.tokens.partition_point(|(bytes, _)| bytes.end < place.end);
        [token(first), token(last.max(first))]
    }
}

fn flatten(stream: TokenStream, flat: &mut Vec<(String, proc_macro::Span)>) -> Result<(), Span> {
    for tree in stream {
        // A `///` comment arrives as the tokens of an attribute.
        let is_comment =
            |text: String| ["///", "//!", "/**", "/*!"].iter().any(|mark| text.starts_with(mark));
        let may_be_comment = matches!(&tree, TokenTree::Punct(mark) if *mark == '#' || *mark == '!')
            || matches!(&tree, TokenTree::Group(group) if group.stream().into_iter().next().is_some_and(|first| first.to_string() == "doc"));
        if may_be_comment && tree.span().source_text().is_some_and(is_comment) {
            continue;
        }
        let TokenTree::Group(group) = &tree else {
            flat.push((tree.to_string(), tree.span()));
            continue;
        };
        let [open, close] = match group.delimiter() {
            Delimiter::Parenthesis => ["(", ")"],
            Delimiter::Bracket => ["[", "]"],
            Delimiter::Brace => ["{", "}"],
            Delimiter::None => return Err(group.span().into()),
        };
        flat.push((open.to_owned(), group.span_open()));
        flatten(group.stream(), flat)?;
        flat.push((close.to_owned(), group.span_close()));
    }
    Ok(())
}
