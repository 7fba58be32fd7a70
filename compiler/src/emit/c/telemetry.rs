//! The telemetry and the estimate, from C.

use quote::quote;

use super::functions::Function;
use super::members::{Members, c_number_type};
use crate::emit::literals::{number_type, tokens};
use crate::emit::telemetry::{ITERATIONS, SETS, lengths, nested, remembered};
use crate::program::{Program, Readout};

fn declaration(program: &Program, readout: &Readout) -> String {
    let lengths: String = lengths(program, readout).iter().map(|length| format!("[{length}]")).collect();
    format!("{} {}{lengths}", c_number_type(program.precision), readout.quantity.field().0)
}

/// Of the struct, which has the layout of Rust's.
pub fn members(program: &Program) -> String {
    let member =
        |readout| format!("    {};  // {}\n", declaration(program, readout), readout.quantity.field().1);
    let iterations = program.has_solver().then(|| format!("    uint32_t iterations;  // {ITERATIONS}\n"));
    program.readouts().into_iter().map(member).chain(iterations).collect()
}

pub fn functions(program: &Program, prefix: &str, observation: &Members) -> Vec<Function> {
    let (real, readings) = (number_type(program.precision), &observation.copies);
    let mut functions = Vec::from_iter(program.has_telemetry().then(|| Function {
        name: "step_with_telemetry".to_owned(),
        meaning: "The same step, which also shows its inside. What it did not get to is NaN.".to_owned(),
        result: format!("{prefix}_command"),
        parameters: format!(", const {prefix}_observation *observation, {prefix}_telemetry *telemetry"),
        definition: quote!((
            controller: Option<&mut Controller>,
            given: Option<&Observation>,
            telemetry: Option<&mut core::mem::MaybeUninit<super::Telemetry>>
        ) -> Command {
            let telemetry = telemetry.map(|telemetry| telemetry.write(super::Telemetry::new()));
            let (Some(controller), Some(given), Some(telemetry)) = (controller, given, telemetry) else {
                return reply(super::REJECTED);
            };
            reply(controller.advance(&super::Observation { #readings }, Some(telemetry)))
        }),
    }));
    let Some(access) = &program.estimate else { return functions };
    let kind = |readout: &Readout| nested(&lengths(program, readout), real.clone());
    functions.extend(access.readouts.iter().map(|readout| {
        let (name, kind) = (readout.quantity.field().0, kind(readout));
        let method = tokens(name);
        Function {
            name: name.to_owned(),
            meaning: remembered(readout).to_owned(),
            result: "void".to_owned(),
            parameters: format!(", {}", declaration(program, readout)),
            definition: quote!((controller: Option<&Controller>, result: Option<&mut core::mem::MaybeUninit<#kind>>) {
                if let (Some(controller), Some(result)) = (controller, result) { result.write(controller.#method()); }
            }),
        }
    }));
    let estimate = kind(&access.readouts[0]);
    functions.push(Function {
        name: "set_estimate".to_owned(),
        meaning: SETS.to_owned(),
        result: "int".to_owned(),
        parameters: format!(", const {}", declaration(program, &access.readouts[0])),
        definition: quote!((controller: Option<&mut Controller>, estimate: Option<&#estimate>) -> core::ffi::c_int {
            controller.zip(estimate).is_some_and(|(controller, estimate)| controller.set_estimate(*estimate)).into()
        }),
    });
    functions
}
