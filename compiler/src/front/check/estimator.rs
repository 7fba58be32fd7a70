//! What sets an `estimator` apart from a controller.

use ctl_dsl::ast;
use ctl_dsl::{Code, Diagnostic, ESTIMATOR_KEYWORDS};

use crate::front::model::{Controller, Plant, Role};
use crate::{Result, wording};

pub fn has_only_its_statements(estimator: &ast::Controller) -> Result<()> {
    let is_foreign = |statement: &&ast::Statement<_>| {
        !ESTIMATOR_KEYWORDS.split(' ').any(|keyword| keyword == statement.keyword.text)
            || matches!(statement.kind, ast::ControllerStatement::SampleAt(_))
    };
    let Some(statement) = estimator.statements.iter().find(is_foreign) else { return Ok(()) };
    Err(Diagnostic::new(
        Code::Statement,
        statement.span,
        "this statement is for a controller, and not for an estimator",
    )
    .help(format!(
        "remove it, or write `controller`; an estimator takes {}",
        wording::names(ESTIMATOR_KEYWORDS.split(' '))
    )))
}

pub fn complete(estimator: &Controller, plant: &Plant) -> Result<()> {
    let name = &estimator.name;
    let lacks =
        |message: String, help: &str| Err(Diagnostic::new(Code::Statement, name.span, message).help(help));
    if plant.declared_entries(Role::is_state).is_empty() {
        return lacks(
            format!("`{}` declares no state to estimate", plant.name.text),
            "the states of a `tf` are hidden; write those that you want with `state`",
        );
    }
    let is_reading = |name: &str| plant.signal(name).is_none_or(|signal| signal.role.is_state());
    if !estimator.aims.observed.iter().any(|observed| is_reading(&observed.port.name.text)) {
        return lacks(
            format!("`{}` has no reading to correct its estimate with", name.text),
            "observe an output or a state, as in `observe y;`",
        );
    }
    Ok(())
}
