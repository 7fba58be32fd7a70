//! How a method says that a model is not for it.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;

use crate::Result;
use crate::front::model::{Precision, Task};

pub fn cannot_honour(method: &str, span: Span, what: &str, help: &str) -> Diagnostic {
    Diagnostic::new(Code::Method, span, format!("`{method}` cannot honour {what}")).help(help)
}

/// For equations or a cost of the wrong form.
pub fn refusal(method: &str, span: Span, message: &str, help: &str) -> Diagnostic {
    Diagnostic::new(Code::Structure, span, format!("for `{method}`, {message}")).help(help)
}

/// For a statement that a method cannot do without.
pub fn needs(task: &Task, method: &str, what: &str, example: &str) -> Diagnostic {
    Diagnostic::new(Code::Method, task.span(), format!("`{method}` needs {what}"))
        .help(format!("add one, as in `{example}`"))
}

pub fn needs_continuous_time(task: &Task, method: &str) -> Result<()> {
    if task.plant.time == Time::Continuous {
        return Ok(());
    }
    let help = "write the plant with `time continuous;` and `der`, and give the controller a `sample`";
    Err(cannot_honour(method, task.plant.name.span, "discrete time", help))
}

/// Whether it is this method's own, and not a fault that any would find.
pub fn is_by(refusal: &Diagnostic, method: &str) -> bool {
    matches!(refusal.code, Code::Method | Code::Structure) && refusal.message.contains(&format!("`{method}`"))
}

/// For a limit that its back-off under the LQR gain leaves no margin. That proves nothing of other gains.
pub fn under_this_gain(refusal: Diagnostic) -> Diagnostic {
    let own = refusal.help.iter().flat_map(|help| [help, "; "]).collect::<String>();
    Diagnostic { code: Code::Numerical, ..refusal }.help(format!(
        "{own}the back-off is that under the LQR gain, so other weights in the cost may also do"
    ))
}

/// Such a message, for a list that has already named the method.
pub fn without_name(message: &str, method: &str) -> String {
    message.replacen(&format!("for `{method}`, "), "", 1).replacen(&format!("`{method}`"), "it", 1)
}

/// `alternative` continues the advice, unless it is empty.
pub fn needs_f64(task: &Task, alternative: &str) -> Result<()> {
    if task.controller.precision == Precision::F64 {
        return Ok(());
    }
    Err(Diagnostic::new(
        Code::Method,
        task.span(),
        "this controller solves a cone program at each step, and cannot keep its guarantees in f32",
    )
    .help(format!("use `precision f64`{}{alternative}", if alternative.is_empty() { "" } else { "; " })))
}
