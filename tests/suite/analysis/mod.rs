//! Margins, laws that the model gives, and a plant's structure.

mod given;
mod margins;
mod structure;
