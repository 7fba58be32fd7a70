//! `--set name=value`

use std::path::Path;

use ctl_dsl::ast::Item;
use ctl_dsl::{Code, Diagnostic};

use crate::front::input::Files;
use crate::{Result, wording};

pub fn apply(setting: &str, items: &mut [Item], files: &mut Files) -> Result<()> {
    let file = files.add_text("--set".to_owned(), format!("const {setting};"), Path::new(""));
    let wrong = || {
        Diagnostic::unplaced(Code::Value, format!("`{setting}` is not a name and a value"))
            .help("write it as in `--set mass=2.5`")
    };
    let parsed =
        if setting.contains('=') { ctl_dsl::parse(files.sources.text(file), file)? } else { Vec::new() };
    let Ok([Item::Constant(given)]) = <[Item; 1]>::try_from(parsed) else { return Err(wrong()) };
    let mut constants: Vec<_> = items
        .iter_mut()
        .filter_map(|item| if let Item::Constant(own) = item { Some(own) } else { None })
        .collect();
    let Some(position) = constants.iter().position(|own| own.name.text == given.name.text) else {
        let names = constants.iter().map(|own| &*own.name.text);
        return Err(Diagnostic::new(
            Code::Name,
            given.name.span,
            format!("the model has no constant named `{}`", given.name.text),
        )
        .help(format!("it has: {}", wording::names(names.clone())))
        .suggest(&given.name.text, names));
    };
    constants[position].value = given.value;
    Ok(())
}
