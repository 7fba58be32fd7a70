//! ctlc's runtime.
//!
//! Kernels take slices, and all but the cone solver, the learners and `ud` are inlined: generated code gives them constant sizes, and the
//! interpreter runs the same arithmetic on sizes that it learns from the model.

#[doc(hidden)]
pub mod affine;
#[doc(hidden)]
pub mod cone;
#[doc(hidden)]
pub mod dense;
#[doc(hidden)]
pub mod kalman;
#[doc(hidden)]
pub mod learning;
#[doc(hidden)]
pub mod limits;
#[doc(hidden)]
pub mod lookup;
#[doc(hidden)]
pub mod qp;
#[doc(hidden)]
pub mod readings;
mod real;
#[doc(hidden)]
pub mod riccati;
#[doc(hidden)]
pub mod scalar;
#[doc(hidden)]
pub mod stagewise;
mod status;
#[doc(hidden)]
pub mod telemetry;
#[doc(hidden)]
pub mod ud;

#[doc(hidden)]
pub use real::Real;
pub use status::Status;
