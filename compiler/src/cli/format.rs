//! `ctlc fmt`

use std::io::Write;
use std::path::PathBuf;

use ctl_dsl::{Code, Diagnostic};

use super::Outcome;
use super::output::{cannot_write, write_file};
use crate::front::input::Files;
use crate::wording;

/// No file is written unless all of them parse.
pub fn rewrite(paths: &[PathBuf], only_checks: bool, files: &mut Files, out: &mut dyn Write) -> Outcome {
    let mut changed = Vec::new();
    for path in paths {
        let file = files.add_file(path, None)?;
        let text = ctl_dsl::format(files.sources.text(file), file)?;
        changed.extend((text != files.sources.text(file)).then_some((path, text)));
    }
    if only_checks && !changed.is_empty() {
        let names = wording::names(changed.iter().map(|(path, _)| path.display().to_string()));
        return Err(Diagnostic::unplaced(Code::File, format!("not formatted: {names}"))
            .help("run `ctlc fmt` without `--check`")
            .into());
    }
    for (path, text) in changed {
        write_file(path, |file| file.write_all(text.as_bytes()))
            .map_err(|error| cannot_write(path, &error))?;
        writeln!(out, "formatted {}", path.display())?;
    }
    Ok(())
}
