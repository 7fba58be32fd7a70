//! The path from text to a certified step program.

use ctl_dsl::{Code, Diagnostic};

use crate::front::check;
use crate::front::input::{Files, Root};
use crate::front::model::{Model, Task};
use crate::program::Interface;
pub use crate::select::{choose, design};
use crate::{Result, emit};

/// Parses and checks, and finds each controller a method that fits. Solves nothing, and fits no log.
pub fn load(root: &Root, files: &mut Files) -> Result<Model> {
    let items = files.parse(root)?;
    fitted(check::check(&items, files)?)
}

/// The second half of [`load`].
pub fn fitted(model: Model) -> Result<Model> {
    for task in model.tasks() {
        let extras = if task.controller.has_logs() { &[] } else { choose(task)?.method.extras };
        emit::check_names(&Interface::of(&task), extras)?;
    }
    emit::module_names(model.controllers.iter().map(|controller| &controller.name))?;
    Ok(model)
}

/// The model's controllers; there must be one.
pub fn tasks(model: &Model) -> Result<Vec<Task<'_>>> {
    if model.controllers.is_empty() { Err(no_controller(model)) } else { Ok(model.tasks().collect()) }
}

fn no_controller(model: &Model) -> Diagnostic {
    let plant = model.plants.first().map(|plant| &plant.name);
    let example = format!(
        "add one, as in `controller Hold for {} {{ observe x; minimize quad(x, 1) + quad(u, 1); }}`",
        plant.map_or("Plant", |name| &name.text)
    );
    let diagnostic = Diagnostic::unplaced(Code::Statement, "the model has no controller").help(example);
    plant
        .into_iter()
        .fold(diagnostic, |diagnostic, name| diagnostic.label(name.span, "nothing controls this plant"))
}
