//! One binary, so that the compiler is linked once.

mod arrays;
mod build;
mod capacity;
mod cases;
mod command_line;
mod diagnostics;
mod estimators;
mod firmware;
mod first_steps;
mod from_c;
mod generated;
mod in_rust;
mod language;
mod layering;
mod layout;
mod log_warnings;
mod logs;
mod lowering;
mod manual;
mod methods;
mod mutants;
mod report;
mod sensors;
mod simulation;
mod support;
