//! Which method designs a controller.

use ctl_dsl::ast::Name;
use ctl_dsl::{Code, Diagnostic};

use super::guarantees;
use super::obstacles::{cause, described, labelled, no_method, objection, obstacles};
use super::table::usual_method;
use crate::front::model::Task;
use crate::problem::refusals;
use crate::synth::{self, Method, Options, Synthesis};
use crate::{Result, wording};

pub struct Choice<'a> {
    pub task: Task<'a>,
    pub method: &'static Method,
    /// Completes "chosen because ...".
    pub reason: &'static str,
    pub synthesis: Synthesis<'a>,
    /// What this method does not guarantee, of what the first choice would have.
    pub warning: Option<Diagnostic>,
}

pub fn choose(task: Task<'_>) -> Result<Choice<'_>> {
    if let Some(Err(fault)) = &task.controller.counted {
        return Err(fault.clone());
    }
    let pin = task.controller.method.as_ref();
    let (method, reason) = match pin {
        Some(pin) => (
            synth::methods_for(&task)
                .find(|method| method.name == pin.name.text)
                .ok_or_else(|| missing(&task, &pin.name))?,
            "the model names it",
        ),
        None => usual_method(&task, &Vec::from_iter(task.features().into_iter().map(|(feature, _)| feature))),
    };
    let obstacles = obstacles(&task, method);
    let refusal = if obstacles.is_empty() {
        match (method.fit)(task, &Options::new(method, pin.map_or(&[], |pin| &pin.options))?) {
            Ok(synthesis) => return Ok(Choice { task, method, reason, synthesis, warning: None }),
            Err(refusal) => refusal,
        }
    } else {
        let kinds = described(obstacles.iter().map(|&(feature, _)| feature), "or");
        labelled(format!("`{}` cannot honour {kinds}", method.name), &obstacles)
    };

    // What is missing from a model, or wrong in it, is for the user to mend.
    let is_about_a_statement = !obstacles.is_empty()
        || (refusals::is_by(&refusal, method.name) && refusal.span() != Some(task.span()));
    match (is_about_a_statement.then(|| substitute(task, method)).flatten(), pin) {
        (Some(other), None) => instead(task, method, other, refusal),
        (None, None) if !obstacles.is_empty() => Err(no_method(&task, method)),
        (None, None) => Err(unnamed(refusal, method)),
        (_, Some(_)) if obstacles.is_empty() => Err(refusal),
        (Some(other), Some(pin)) => Err(refusal.label(pin.name.span, "named here").help(format!(
            "{}`method {};` takes these statements",
            cause(method, &obstacles),
            other.name
        ))),
        (None, Some(pin)) => Err(refusal.label(pin.name.span, "named here").help(
            cause(method, &obstacles) + "no other method takes the whole model; leave out what is marked",
        )),
    }
}

/// `other` in the place of the `first` choice, which gave this refusal.
pub fn instead<'a>(
    task: Task<'a>,
    first: &Method,
    other: &'static Method,
    refusal: Diagnostic,
) -> Result<Choice<'a>> {
    let lost = guarantees::lost(first, other);
    let warning = (!lost.is_empty()).then(|| {
        let message = format!(
            "{}, so `{}` is used, which does not guarantee {}",
            refusal.message,
            other.name,
            lost.join(", or ")
        );
        let help = format!(
            "change this statement to get `{}`, or accept that with `method {};`",
            first.name, other.name
        );
        Diagnostic { code: Code::Method, message, ..refusal }.help(help)
    });
    let reason = "it takes every statement, and the usual method for such a model does not";
    Ok(Choice { task, method: other, reason, synthesis: (other.fit)(task, &Options::NONE)?, warning })
}

/// Of the methods that take the model, one that gives up the fewest of the `first` choice's guarantees.
fn substitute(task: Task, first: &Method) -> Option<&'static Method> {
    let fitting = synth::methods_for(&task)
        .filter(|method| method.name != first.name && objection(task, method).is_none());
    fitting.min_by_key(|method| guarantees::lost(first, method).len())
}

/// The user has not asked for this method, so a refusal speaks of the model.
pub fn unnamed(mut refusal: Diagnostic, method: &Method) -> Diagnostic {
    let name = method.name;
    refusal.message = refusal.message.replacen(&format!("for `{name}`, "), "for this kind of model, ", 1);
    refusal.message = refusal.message.replacen(&format!("`{name}`"), "the design for this kind of model", 1);
    refusal
}

fn missing(task: &Task, Name { text: name, span }: &Name) -> Diagnostic {
    let present = Vec::from_iter(synth::methods_for(task).map(|method| method.name));
    let message = match synth::all().any(|method| method.name == name) {
        true => format!("`{name}` is no method for this {}", task.controller.keyword()),
        false => format!("there is no method `{name}`"),
    };
    Diagnostic::new(Code::Method, *span, message)
        .help(format!("the methods are {}", wording::names(&present)))
        .suggest(name, present)
}
