//! A scan before parsing, which bounds the parser's recursion and finds unclosed comments.

use super::Result;
use crate::{Code, Diagnostic, FileId, Span};

pub const DEEPEST: usize = 64;

pub fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::new(Code::Limit, span, format!("this is nested more than {DEEPEST} levels deep"))
        .help("name the inner parts with `const` or `let`")
}

pub fn check(text: &str, file: FileId) -> Result<()> {
    let bytes = text.as_bytes();
    let span = |start: usize, length: usize| Span { file, start, end: start + length };
    let (mut brackets, mut bars, mut comments) = (0_usize, 0, Vec::new());
    let mut at = 0;
    while at < bytes.len() {
        let until = |ends: &[u8]| bytes[at + 1..].iter().take_while(|byte| !ends.contains(byte)).count() + 1;
        let mut length = 1;
        match &bytes[at..] {
            [b'/', b'*', ..] => {
                comments.push(at);
                length = 2;
            }
            [b'*', b'/', ..] if !comments.is_empty() => {
                comments.pop();
                length = 2;
            }
            _ if !comments.is_empty() => {}
            [b'/', b'/', ..] => length = until(b"\r\n"),
            [b'"', ..] => length = until(b"\"\r\n") + 1,
            [b'(' | b'[' | b'{', ..] => brackets += 1,
            [b')' | b']' | b'}', ..] => brackets = brackets.saturating_sub(1),
            // A field's `|a|` opens a level that lasts to the end of its statement.
            [b'|', ..] => bars += 1,
            [b';', ..] if brackets <= 1 => bars = 0,
            _ => {}
        }
        if brackets + bars / 2 + comments.len() > DEEPEST {
            return Err(too_deep(span(at, 1)));
        }
        at += length;
    }
    match comments.first() {
        Some(&start) => Err(Diagnostic::new(Code::Syntax, span(start, 2), "this comment is never closed")
            .help("end it with `*/`")),
        None => Ok(()),
    }
}
