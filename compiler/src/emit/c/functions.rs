//! The functions that C calls.

use proc_macro2::TokenStream;
use quote::quote;

use super::members::{Members, c_number_type, rejection};
use crate::emit::literals::{number_type, size, tokens};
use crate::emit::names;
use crate::program::{Interface, Learner, Lesson, Program};

pub struct Function {
    /// After the prefix of the model and the controller.
    pub name: &'static str,
    pub meaning: &'static str,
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
            name: "init",
            meaning: "Call this first, and again to forget every earlier step.",
            result: "void".to_owned(),
            parameters: String::new(),
            definition: quote!((controller: #fresh) {
                if let Some(controller) = controller { renew(controller); }
            }),
        },
        Function {
            name: "step",
            meaning: match interface.is_estimator {
                true => "If the status is a failure, the estimate is the last one.",
                false => "The input is within its hard limits whatever the status.",
            },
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
            name: "init_with_estimate",
            meaning: "With a prior estimate of the stacked state.",
            result: "void".to_owned(),
            parameters: format!(", const {} estimate[{length}]", c_number_type(program.precision)),
            definition: quote!((controller: #fresh, estimate: Option<&[#real; #length]>) {
                if let (Some(controller), Some(estimate)) = (controller.map(renew), estimate) {
                    controller.#field = *estimate;
                }
            }),
        }
    }));
    functions.extend(program.learner.iter().flat_map(of_learner));
    functions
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
        name,
        meaning: "What has been learned so far.",
        result: "void".to_owned(),
        parameters: format!(", double {name}[{outer}][{inner}]"),
        definition: quote!((controller: Option<&Controller>, policy: Option<&mut core::mem::MaybeUninit<[[f64; #inner]; #outer]>>) {
            if let (Some(controller), Some(policy)) = (controller, policy) { policy.write(controller.#method()); }
        }),
    }];
    functions.extend(matches!(learner.lesson, Lesson::Trials(..)).then(|| Function {
        name: "finish_trial",
        meaning: "Ends the trial with this cost, and returns the next one's status.",
        result: "uint32_t".to_owned(),
        parameters: ", double cost".to_owned(),
        definition: quote!((controller: Option<&mut Controller>, cost: f64) -> u32 {
            controller.map_or(super::Status::InvalidObservation, |controller| controller.finish_trial(cost)) as u32
        }),
    }));
    functions
}
