//! The grammar and syntax tree of the `.ctl` language.
//!
//! This crate is a part of ctlc and has no stable interface of its own: use `ctl-compiler` or `ctl-macros`.

#[doc(hidden)]
pub mod ast;
mod diagnostic;
mod parse;
mod source;

#[doc(hidden)]
pub use {
    diagnostic::{Code, Diagnostic, Report, closest},
    parse::{ESTIMATOR_KEYWORDS, format, parse},
    source::{FileId, Sources, Span},
};
