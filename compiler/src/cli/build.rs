//! `ctlc build`

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use ctl_dsl::{Code, Diagnostic};

use super::Outcome;
use super::output::{cannot_write, staged};
use crate::compile::Certified;
use crate::emit::package::{self, Language, MARK};

pub fn write(
    controllers: &[Certified],
    model: &Path,
    directory: &Path,
    language: Language,
    out: &mut dyn Write,
) -> Outcome {
    let name = package::crate_name(&model.file_stem().unwrap_or_default().to_string_lossy());
    let files: Vec<(PathBuf, String)> = package::files(&name, controllers, language)?
        .into_iter()
        .map(|(path, text)| (directory.join(path), text))
        .collect();
    if let Some((path, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok() && !is_ours(path))
    {
        let message = format!("{} exists, and ctlc did not write it", path.display());
        return Err(Diagnostic::unplaced(Code::File, message)
            .help("give the crate a directory of its own")
            .into());
    }
    replace(&files)
        .and_then(|()| {
            ["src", "include"]
                .map(|folder| directory.join(folder))
                .iter()
                .filter(|folder| folder.is_dir())
                .try_for_each(|folder| remove_stale(folder, &files))
        })
        .map_err(|error| cannot_write(directory, &error))?;
    writeln!(out, "wrote the crate `{name}` to {}", directory.display())?;

    if language == Language::C {
        return Ok(writeln!(
            out,
            "include include/{name}.h; `cargo build --release` there makes lib{name}.a"
        )?);
    }
    let (manifest, text) = files.last().expect("the manifest comes last");
    if is_stranded(manifest) {
        replace(&[(manifest.clone(), format!("{text}\n[workspace]\n"))])
            .map_err(|error| cannot_write(manifest, &error))?;
        writeln!(
            out,
            "it stands apart from the workspace around it; to join that, list it in `members` and build again"
        )?;
    }
    Ok(())
}

fn is_ours(path: &Path) -> bool {
    path.is_file()
        && fs::read_to_string(path)
            .is_ok_and(|text| text.lines().next().is_some_and(|first| first.ends_with(MARK)))
}

/// Nothing is replaced until everything is written. Files that are already right keep their dates.
fn replace(files: &[(PathBuf, String)]) -> io::Result<()> {
    let mut ready = Vec::new();
    for (path, text) in
        files.iter().filter(|(path, text)| fs::read(path).ok().as_deref() != Some(text.as_bytes()))
    {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        ready.push((staged(path, |out| out.write_all(text.as_bytes()))?, path));
    }
    ready
        .into_iter()
        .try_for_each(|(file, path)| file.persist(path).map(drop).map_err(|failure| failure.error))
}

/// Removes what an earlier build wrote and this one did not.
fn remove_stale(directory: &Path, files: &[(PathBuf, String)]) -> io::Result<()> {
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        let path = entry.path();
        if entry.file_type()?.is_dir() && files.iter().any(|(kept, _)| kept.starts_with(&path)) {
            remove_stale(&path, files)?;
        } else if files.iter().all(|(kept, _)| *kept != path) && is_ours(&path) {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}

/// Whether Cargo refuses the crate for lying inside a workspace that does not list it. Only Cargo knows all the rules.
fn is_stranded(manifest: &Path) -> bool {
    let mut cargo = Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));

    let answer = cargo
        .args(["metadata", "--no-deps", "--offline", "--format-version=1", "--manifest-path"])
        .arg(manifest)
        .output();
    answer
        .is_ok_and(|answer| String::from_utf8_lossy(&answer.stderr).contains("believes it's in a workspace"))
}
