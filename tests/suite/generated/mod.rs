//! Generated code, compiled and held against `ctlc run`.

mod cortex_m4;
mod host;
mod hostile;
mod observations;
mod subject;
