//! The methods that set what is `tunable`.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::literals::{number, size};
use super::step::Emitter;
use crate::Result;
use crate::program::Setting;

pub fn setter(setting: &Setting) -> Ident {
    format_ident!("set_{}", setting.port.name.text)
}

pub fn meaning(Setting { port, range: [lower, upper], .. }: &Setting, is_single: bool) -> String {
    let [lower, upper] =
        [lower, upper].map(|&end| if is_single { (end as f32).to_string() } else { end.to_string() });
    format!(
        "Sets `{}` for all later steps. A value outside [{lower}, {upper}] is refused, and changes nothing.",
        port.name.text
    )
}

impl Emitter<'_> {
    pub fn setters(&mut self) -> Result<TokenStream> {
        let (program, mut methods) = (self.program, TokenStream::new());
        let Some(tuning) = &program.tuning else { return Ok(methods) };
        let (memory, follow) = (self.place(tuning.memory), self.block(&tuning.follow, false)?);
        for setting @ Setting { port, entries, range } in &tuning.settings {
            let (name, doc) =
                (setter(setting), format!(" {}", meaning(setting, program.precision.pick(false, true))));
            let [lower, upper] = range.map(|end| number(program.precision, end));
            let [start, end] = [entries.start, entries.end].map(size);
            let (kind, is_outside, store) = match port.is_scalar {
                true => (
                    self.real.clone(),
                    quote!(!(#lower..=#upper).contains(&value)),
                    quote!(#memory[#start] = value;),
                ),
                false => (
                    self.array_type(port.size),
                    quote!(!value.iter().all(|entry| (#lower..=#upper).contains(entry))),
                    quote!(#memory[#start..#end].copy_from_slice(&value);),
                ),
            };
            methods.extend(quote! {
                #[doc = #doc]
                #[must_use = "the value may have been refused"]
                pub fn #name(&mut self, value: #kind) -> bool {
                    if #is_outside {
                        return false;
                    }
                    #store
                    #follow
                    true
                }
            });
        }
        Ok(methods)
    }
}
