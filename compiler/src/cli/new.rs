//! `ctlc new`

use std::fs;
use std::io::Write;
use std::path::Path;

use ctl_dsl::{Code, Diagnostic};

use super::output::{cannot_write, directory_of};
use super::{Failure, Outcome};
use crate::api;
use crate::emit::package::{self, Language};
use crate::front::input::{Files, Root};

const MODEL: &str = include_str!("../../templates/model.ctl");
const NEXT: &str = "cargo run                                        # close the loop
ctlc simulate model.ctl --report report.html     # judge it under noise
ctlc build model.ctl -o generated                # after each edit of the model";

pub fn start(directory: &Path, out: &mut dyn Write) -> Outcome {
    if directory.symlink_metadata().is_ok() {
        let message = format!("{} already exists", directory.display());
        return Err(Failure::Usage(Diagnostic::unplaced(Code::File, message).help("give a new name")));
    }
    let model = api::load(&Root::Inline { text: MODEL, directory }, &mut Files::default())?;
    let controllers =
        model.tasks().map(|task| api::design(task, &|_| {})).collect::<crate::Result<Vec<_>>>()?;
    let name = package::crate_name(&directory.file_name().unwrap_or_default().to_string_lossy());
    // Cargo keeps some names for its own folders, and two packages cannot share one.
    let name = if ["model", "build", "deps", "examples", "incremental"].contains(&&*name) {
        name + "_app"
    } else {
        name
    };
    let manifest = format!(
        "[package]\nname = \"{name}\"\nversion = \"0.1.0\"\nedition = \"2024\"\n\n[dependencies]\nmodel = {{ path = \"generated\" }}\n\n[workspace]\n"
    );
    let own = [
        ("Cargo.toml", manifest),
        ("model.ctl", MODEL.to_owned()),
        ("src/main.rs", include_str!("../../templates/main.rs.txt").to_owned()),
        ("README.md", format!("# {name}\n\n```sh\n{NEXT}\n```\n")),
        (".gitignore", "/target\n/report.html\n".to_owned()),
    ];
    let generated = package::files("model", &controllers, Language::Rust)?
        .into_iter()
        .map(|(path, text)| (Path::new("generated").join(path), text));
    let write = || {
        let staging = tempfile::tempdir_in(directory_of(directory))?;
        let project = staging.path().join("project");
        for (path, text) in own.into_iter().map(|(path, text)| (path.into(), text)).chain(generated) {
            let path = project.join(path);
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            fs::write(path, text)?;
        }
        fs::rename(project, directory)
    };
    write().map_err(|error| cannot_write(directory, &error))?;
    Ok(writeln!(out, "started {}; in it:\n\n{NEXT}", directory.display())?)
}
