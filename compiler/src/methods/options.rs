//! The options in `method NAME { ... }`.

use ctl_dsl::{Code, Diagnostic};

use super::Method;
use crate::model::{MethodOption, Value};
use crate::{Result, wording};

pub struct Options<'a>(&'a [MethodOption]);

impl<'a> Options<'a> {
    pub fn new(method: &Method, given: &'a [MethodOption]) -> Result<Self> {
        let Some(MethodOption { name, .. }) =
            given.iter().find(|option| !method.options.contains(&&*option.name.text))
        else {
            return Ok(Self(given));
        };
        Err(Diagnostic::new(
            Code::Method,
            name.span,
            format!("`{}` has no option `{}`", method.name, name.text),
        )
        .help(format!("its options are: {}", wording::names(method.options)))
        .suggest(&name.text, method.options.iter().copied()))
    }

    fn given(&self, name: &str) -> Option<&'a MethodOption> {
        self.0.iter().find(|option| option.name.text == name)
    }

    /// The meaning of the word given; that of the first by default.
    pub fn word<T: Copy>(&self, name: &str, words: &[(&str, T)]) -> Result<T> {
        let Some(option) = self.given(name) else { return Ok(words[0].1) };
        let given = option.word.as_deref().unwrap_or("");
        let spellings = || words.iter().map(|(word, _)| *word);
        words.iter().find(|(word, _)| *word == given).map(|(_, meaning)| *meaning).ok_or_else(|| {
            Diagnostic::new(Code::Value, option.span, format!("this is not a choice for `{name}`"))
                .help(format!("the choices are {}", wording::names(spellings())))
                .suggest(given, spellings())
        })
    }

    /// A number that is `valid`, which `wanted` describes.
    pub fn number(&self, name: &str, wanted: &str, valid: impl Fn(f64) -> bool) -> Result<Option<f64>> {
        let Some(option) = self.given(name) else { return Ok(None) };
        let number = match option.value.clone()? {
            Value::Grid(grid) => grid.as_scalar().and_then(|term| term.number()),
            Value::List(_) => None,
        };
        let wrong = || {
            Diagnostic::new(Code::Value, option.span, format!("this is not a value for `{name}`"))
                .help(format!("give {wanted}"))
        };
        number.filter(|&number| number.is_finite() && valid(number)).ok_or_else(wrong).map(Some)
    }

    pub fn count(&self, name: &str, most: usize) -> Result<Option<usize>> {
        let valid = |number: f64| number.fract() == 0.0 && (1.0..=most as f64).contains(&number);
        Ok(self
            .number(name, &format!("a whole number from 1 to {most}"), valid)?
            .map(|number| number as usize))
    }
}
