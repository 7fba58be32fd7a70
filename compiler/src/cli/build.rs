//! `ctlc build`

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use ctl_dsl::{Code, Diagnostic};

use super::Outcome;
use super::output::cannot_write;
use crate::compile::Certified;
use crate::emit::package::{self, Language, MARK};

/// Where files are written before they take their places. The next build clears what a killed one leaves there.
const STAGING: &str = ".ctlc-staging";
const MANIFEST: &str = "Cargo.toml";
const APART: &str = "\n[workspace]\n";

/// Each file's path within the crate, and its text.
type Files = [(PathBuf, String)];

pub fn write(
    controllers: &[Certified],
    model: &Path,
    directory: &Path,
    language: Language,
    out: &mut dyn Write,
) -> Outcome {
    let name = package::crate_name(&model.file_stem().unwrap_or_default().to_string_lossy());
    let files = package::files(&name, controllers, language)?;
    let _lock = lock(directory).map_err(|error| cannot_write(directory, &error))?;
    let mut paths = files.iter().map(|(path, _)| directory.join(path));
    if let Some(path) = paths.find(|path| path.symlink_metadata().is_ok() && !is_ours(path)) {
        let message = format!("{} exists, and ctlc did not write it", path.display());
        return Err(Diagnostic::unplaced(Code::File, message)
            .help("give the crate a directory of its own")
            .into());
    }
    let is_set_apart = install(directory, files).map_err(|error| cannot_write(directory, &error))?;

    writeln!(out, "wrote the crate `{name}` to {}", directory.display())?;
    if language == Language::C {
        writeln!(out, "include include/{name}.h; `cargo build --release` there makes lib{name}.a")?;
    } else if is_set_apart {
        writeln!(
            out,
            "it stands apart from the workspace around it; to join that, list it in `members` and build again"
        )?;
    }
    Ok(())
}

/// Makes builds into one directory take turns, where the system can lock a directory.
fn lock(directory: &Path) -> io::Result<Option<fs::File>> {
    fs::create_dir_all(directory)?;
    Ok(fs::File::open(directory).ok().filter(|handle| handle.lock().is_ok()))
}

fn is_ours(path: &Path) -> bool {
    path.is_file()
        && fs::read_to_string(path)
            .is_ok_and(|text| text.lines().next().is_some_and(|first| first.ends_with(MARK)))
}

/// Returns whether the crate had to be set apart from a workspace around it.
fn install(directory: &Path, mut files: Vec<(PathBuf, String)>) -> io::Result<bool> {
    let (_, manifest) = files.last_mut().expect("the manifest comes last");
    let apart = format!("{manifest}{APART}");
    let stays_apart = fs::read_to_string(directory.join(MANIFEST)).is_ok_and(|old| old == apart)
        && !cargo_says(&directory.join(".."), "multiple workspace roots");
    if stays_apart {
        manifest.clone_from(&apart);
    }
    replace(directory, &files)?;
    for folder in
        ["src", "include"].map(Path::new).into_iter().filter(|folder| directory.join(folder).is_dir())
    {
        remove_stale(directory, folder, &files)?;
    }
    let is_stranded = !stays_apart && cargo_says(directory, "believes it's in a workspace");
    if is_stranded {
        replace(directory, &[(MANIFEST.into(), apart)])?;
    }
    Ok(stays_apart || is_stranded)
}

/// In order, once all are written. Files that are already right keep their dates.
fn replace(directory: &Path, files: &Files) -> io::Result<()> {
    let is_changed = |(path, text): &&(PathBuf, String)| {
        fs::read(directory.join(path)).ok().as_deref() != Some(text.as_bytes())
    };
    let (changed, staging): (Vec<_>, _) =
        (files.iter().filter(is_changed).collect(), directory.join(STAGING));
    let staged = |index: usize| staging.join(index.to_string());
    let attempt = || {
        fs::create_dir_all(&staging)?;
        changed.iter().enumerate().try_for_each(|(index, (_, text))| fs::write(staged(index), text))?;
        changed.iter().enumerate().try_for_each(|(index, (path, _))| {
            let path = directory.join(path);
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            fs::rename(staged(index), path)
        })
    };
    attempt().and(fs::remove_dir_all(&staging))
}

/// Removes what an earlier build wrote in this folder of the crate and this one did not.
fn remove_stale(directory: &Path, folder: &Path, files: &Files) -> io::Result<()> {
    for entry in fs::read_dir(directory.join(folder))? {
        let entry = entry?;
        let path = folder.join(entry.file_name());
        if entry.file_type()?.is_dir() && package::is_in_a_runtime(&path) {
            remove_stale(directory, &path, files)?;
        } else if files.iter().all(|(kept, _)| *kept != path) && is_ours(&entry.path()) {
            fs::remove_file(entry.path())?;
        }
    }
    if package::is_in_a_runtime(folder) && fs::read_dir(directory.join(folder))?.next().is_none() {
        fs::remove_dir(directory.join(folder))?;
    }
    Ok(())
}

/// Whether Cargo refuses the manifest in or above `directory` with these words. Only Cargo knows the rules of workspaces.
fn cargo_says(directory: &Path, words: &str) -> bool {
    let mut cargo = Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    let answer = cargo
        .current_dir(directory)
        .args(["metadata", "--no-deps", "--offline", "--format-version=1"])
        .output();
    answer.is_ok_and(|answer| String::from_utf8_lossy(&answer.stderr).contains(words))
}
