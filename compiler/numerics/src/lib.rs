//! ctlc's numerical work, behind an interface without type parameters, so that all hot code is compiled here.
//!
//! This crate is a part of ctlc and has no stable interface of its own. Users name it only to optimise it:
//!
//! ```toml
//! [profile.dev.package.ctl-numerics]
//! opt-level = 3
//! ```
#![doc(hidden)]

pub mod circuit;
pub mod cone;
mod double;
mod extended;
pub mod field;
pub mod formula;
pub mod frequency;
pub mod hinf;
pub mod integrate;
pub mod lyapunov;
pub mod margins;
mod matrix;
pub mod moments;
pub mod nearest_point;
pub mod peak_gain;
pub mod placement;
pub mod polytope;
pub mod random;
pub mod reach;
pub mod regression;
pub mod riccati;
pub mod roots;
pub mod stagewise;
pub mod step_response;
pub mod stochastic;
pub mod subspace;
mod time;
mod zeros;

pub use matrix::{Complex, Matrix, Svd, SymmetricEigen, reciprocals};
pub use time::{Time, hold_inputs, integrate_noise};
