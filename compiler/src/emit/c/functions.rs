//! The functions that C calls.

use proc_macro2::TokenStream;
use quote::quote;

use super::members::{Members, c_number_type, rejection};
use crate::emit::literals::{number_type, size, tokens};
use crate::emit::stagewise::PREPARES;
use crate::emit::{names, tuning};
use crate::program::{Interface, Learner, Lesson, Program, Setting};

pub struct Function {
    /// After the prefix of the model and the controller.
    pub name: String,
    pub meaning: String,
    /// In C: its result, and its parameters after the controller.
    pub result: String,
    pub parameters: String,
    /// In Rust, from the parameters on.
    pub definition: TokenStream,
}

pub fn all(program: &Program, interface: &Interface, prefix: &str, observation: &Members) -> Vec<Function> {
    let (fresh, readings) = (quote!(Option<&mut core::mem::MaybeUninit<Controller>>), &observation.copies);
    let rejection = rejection(program);
    let mut functions = vec![
        Function {
            name: "init".to_owned(),
            meaning: "Call this first, and again to forget every earlier step.".to_owned(),
            result: "void".to_owned(),
            parameters: String::new(),
            definition: quote!((controller: #fresh) {
                if let Some(controller) = controller { renew(controller); }
            }),
        },
        Function {
            name: "step".to_owned(),
            meaning: match interface.is_estimator {
                true => "If the status is a failure, the estimate is the last one.",
                false => "The input is within its hard limits whatever the status.",
            }
            .to_owned(),
            result: format!("{prefix}_command"),
            parameters: format!(", const {prefix}_observation *observation"),
            definition: quote!((controller: Option<&mut Controller>, given: Option<&Observation>) -> Command {
                let Some(controller) = controller else { return reply(super::REJECTED) };
                let Some(given) = given else { return reply(#rejection) };
                reply(controller.step(&super::Observation { #readings }))
            }),
        },
    ];
    let real = number_type(program.precision);
    functions.extend(program.prior.map(|prior| {
        let (field, length) = (names::vector(program, prior), size(program.vectors[prior.0].size));
        Function {
            name: "init_with_estimate".to_owned(),
            meaning: "With a prior estimate of the stacked state.".to_owned(),
            result: "void".to_owned(),
            parameters: format!(", const {} estimate[{length}]", c_number_type(program.precision)),
            definition: quote!((controller: #fresh, estimate: Option<&[#real; #length]>) {
                if let (Some(controller), Some(estimate)) = (controller.map(renew), estimate) {
                    controller.#field = *estimate;
                }
            }),
        }
    }));
    functions.extend(program.stagewise.is_some().then(|| Function {
        name: "prepare".to_owned(),
        meaning: PREPARES.to_owned(),
        result: "void".to_owned(),
        parameters: format!(", const {prefix}_observation *observation"),
        definition: quote!((controller: Option<&mut Controller>, given: Option<&Observation>) {
            if let (Some(controller), Some(given)) = (controller, given) {
                controller.prepare(&super::Observation { #readings });
            }
        }),
    }));
    let settings = program.tuning.iter().flat_map(|tuning| &tuning.settings);
    functions.extend(settings.map(|setting| setter(program, setting)));
    functions.extend(program.learner.iter().flat_map(of_learner));
    functions
}

fn setter(program: &Program, setting: &Setting) -> Function {
    let (method, length) = (tuning::setter(setting), size(setting.port.size));
    let (real, in_c) = (number_type(program.precision), c_number_type(program.precision));
    let (parameters, definition) = match setting.port.is_scalar {
        true => (
            format!(", {in_c} value"),
            quote!((controller: Option<&mut Controller>, value: #real) -> core::ffi::c_int {
                controller.is_some_and(|controller| controller.#method(value)).into()
            }),
        ),
        false => (
            format!(", const {in_c} value[{length}]"),
            quote!((controller: Option<&mut Controller>, value: Option<&[#real; #length]>) -> core::ffi::c_int {
                controller.zip(value).is_some_and(|(controller, value)| controller.#method(*value)).into()
            }),
        ),
    };
    let meaning = tuning::meaning(setting, program.precision.pick(false, true)) + " Returns 0 if it is.";
    Function { name: method.to_string(), meaning, result: "int".to_owned(), parameters, definition }
}

fn of_learner(learner: &Learner) -> Vec<Function> {
    let (rows, cols) = learner.first_policy.shape();
    let (name, [outer, inner]) = if learner.is_gain() {
        ("gain", [rows, cols].map(size))
    } else {
        ("feedforward", [cols, rows].map(size))
    };
    let method = tokens(name);
    let mut functions = vec![Function {
        name: name.to_owned(),
        meaning: "What has been learned so far.".to_owned(),
        result: "void".to_owned(),
        parameters: format!(", double {name}[{outer}][{inner}]"),
        definition: quote!((controller: Option<&Controller>, policy: Option<&mut core::mem::MaybeUninit<[[f64; #inner]; #outer]>>) {
            if let (Some(controller), Some(policy)) = (controller, policy) { policy.write(controller.#method()); }
        }),
    }];
    functions.extend(matches!(learner.lesson, Lesson::Trials(..)).then(|| Function {
        name: "finish_trial".to_owned(),
        meaning: "Ends the trial with this cost, and returns the next one's status.".to_owned(),
        result: "uint32_t".to_owned(),
        parameters: ", double cost".to_owned(),
        definition: quote!((controller: Option<&mut Controller>, cost: f64) -> u32 {
            controller.map_or(super::Status::InvalidObservation, |controller| controller.finish_trial(cost)) as u32
        }),
    }));
    functions
}
