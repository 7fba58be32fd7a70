//! One binary, so that the compiler is linked once.

mod cases;
mod command_line;
mod diagnostics;
mod firmware;
mod generated;
mod in_rust;
mod logs;
mod manual;
mod methods;
mod simulation;
mod support;
