//! Numbers as tokens.

use proc_macro2::{Literal, TokenStream};

use crate::front::model::Precision;

pub fn tokens(text: &str) -> TokenStream {
    text.parse().expect("numbers and brackets are tokens")
}

pub fn size(value: usize) -> Literal {
    Literal::usize_unsuffixed(value)
}

pub fn number_type(precision: Precision) -> TokenStream {
    tokens(precision.name())
}

/// The shortest text that reads back exactly. The largest number stands for all beyond it.
fn text(precision: Precision, value: f64) -> String {
    if value.abs() >= precision.largest() {
        format!("{}::{}", precision.name(), if value > 0.0 { "MAX" } else { "MIN" })
    } else if precision == Precision::F32 {
        format!("{:?}", value as f32 + 0.0)
    } else {
        // Adding zero turns −0 into 0.
        format!("{:?}", value + 0.0)
    }
}

fn list(precision: Precision, values: &[f64]) -> String {
    format!("[{}]", values.iter().map(|&value| text(precision, value)).collect::<Vec<_>>().join(","))
}

pub fn number(precision: Precision, value: f64) -> TokenStream {
    tokens(&text(precision, value))
}

pub fn array(precision: Precision, values: &[f64]) -> TokenStream {
    tokens(&list(precision, values))
}

pub fn arrays<'v>(precision: Precision, rows: impl Iterator<Item = &'v [f64]>) -> TokenStream {
    tokens(&format!("[{}]", rows.map(|row| list(precision, row)).collect::<Vec<_>>().join(",")))
}
