//! The call of a learner, and the methods that it adds to a controller.

use proc_macro2::TokenStream;
use quote::quote;

use super::literals::{array, size, tokens};
use super::step::Emitter;
use crate::front::model::Precision;
use crate::program::{Lesson, Vector};

impl Emitter<'_> {
    pub fn learn(&mut self, target: Vector, state: Vector) -> TokenStream {
        let learner = self.program.learner.as_ref().expect("the builder adds both");
        let (module, problem) = match &learner.lesson {
            Lesson::Adp(problem, _) => (quote!(runtime::learning::adp), format!("{problem:?}")),
            Lesson::Trials(problem, _) => (quote!(runtime::learning::trials), format!("{problem:?}")),
        };
        let mut constant = |purpose: &str, values: &[f64]| {
            let length = size(values.len());
            self.constant(purpose, quote!([f64; #length]), array(Precision::F64, values))
        };
        let tables: Vec<_> = learner.lesson.tables().iter().map(|table| constant("lesson", table)).collect();
        let first = constant("first_policy", learner.first_policy.as_slice());
        let (problem, memory_size) = (tokens(&problem), size(learner.memory_size()));
        self.fields.push((
            quote::format_ident!("learned"),
            quote!([f64; #memory_size]),
            quote!([0.0; #memory_size]),
        ));
        let [inputs, width] = [learner.first_policy.rows(), learner.first_policy.cols()].map(size);
        self.methods = quote! {
            fn learner(&mut self) -> #module::Learner<'_> {
                #module::Learner::new(#module::#problem, [#(&#tables),*], &mut self.learned)
            }
        };
        let policy = quote!(let policy = runtime::learning::policy(&self.learned, &#first););
        self.methods.extend(match learner.is_gain() {
            true => quote! {
                /// K of u = −Kx, by rows, as far as it has been learned.
                pub fn gain(&self) -> [[f64; #width]; #inputs] {
                    #policy
                    core::array::from_fn(|i| runtime::learning::entries(&policy, i, #inputs))
                }
            },
            false => quote! {
                /// The stacked inputs of each step of a trial, as far as they have been learned.
                pub fn feedforward(&self) -> [[f64; #inputs]; #width] {
                    #policy
                    core::array::from_fn(|step| runtime::learning::entries(&policy, step.saturating_mul(#inputs), 1))
                }
            },
        });
        if matches!(learner.lesson, Lesson::Trials(..)) {
            self.methods.extend(quote! {
                /// Ends the trial with a cost that was measured elsewhere, in place of its last call of
                /// [`Controller::step`]. One that is not finite marks a trial that failed. Returns the next trial's status.
                pub fn finish_trial(&mut self, cost: f64) -> Status {
                    self.learner().finish_trial(cost)
                }
            });
        }
        let (name, state) = (self.name(target), self.place(state));
        let [widen, narrow] = self.program.precision.pick(
            [None, None],
            [Some(quote!(.map(f64::from))), Some(quote!(let #name = #name.map(|entry| entry as f32);))],
        );
        quote! {
            let mut #name = [0.0; #inputs];
            let status = self.learner().step(&#state #widen, &mut #name);
            #narrow
        }
    }
}
