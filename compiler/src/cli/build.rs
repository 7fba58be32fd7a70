//! `ctlc build`

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use ctl_dsl::{Code, Diagnostic};

use super::Outcome;
use super::output::cannot_write;
use crate::emit::package::{self, Language, MARK};
use crate::select::Certified;

/// Where files are written before they take their places. The next build clears what a killed one leaves there.
const STAGING: &str = ".ctlc-staging";
const MANIFEST: &str = "Cargo.toml";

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
    let is_set_apart =
        install(directory, files, language).map_err(|error| cannot_write(directory, &error))?;

    writeln!(out, "wrote the crate `{name}` to {}", directory.display())?;
    match (language, is_set_apart) {
        (Language::C, true) => writeln!(
            out,
            "include include/{name}.h; `cargo rustc --release -- --emit obj={name}.o` there makes the object to link\n\
             `cargo build --release` makes lib{name}.a, which also has Rust's maths functions: put `-lm` before it"
        ),
        (Language::C, false) => writeln!(
            out,
            "include include/{name}.h; `cargo build --release` there makes lib{name}.a: put `-lm` before it\n\
             it takes the profiles of the workspace that lists it; for firmware, set `lto = true` and `panic = \"abort\"` in those"
        ),
        (Language::Rust, true) => writeln!(
            out,
            "it stands apart from the workspace around it; to join that, list it in `members` and build again"
        ),
        (Language::Rust, false) => Ok(()),
    }?;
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

/// Returns whether the crate is a workspace of its own. One for C is, for its profiles' sake, unless another lists it.
fn install(directory: &Path, mut files: Vec<(PathBuf, String)>, language: Language) -> io::Result<bool> {
    let (_, manifest) = files.last_mut().expect("the manifest comes last");
    let plain = manifest.clone();
    let apart = format!("{plain}{}", language.own_workspace());
    // Cargo can only judge a manifest that is there, so the likelier one is tried.
    let old = fs::read_to_string(directory.join(MANIFEST)).unwrap_or_default();
    let is_tried_apart = old == apart || (language == Language::C && old != plain);
    if is_tried_apart {
        manifest.clone_from(&apart);
    }
    replace(directory, &files)?;
    for folder in
        ["src", "include"].map(Path::new).into_iter().filter(|folder| directory.join(folder).is_dir())
    {
        remove_stale(directory, folder, &files)?;
    }
    let is_apart = match (is_tried_apart, language) {
        (true, _) => !cargo_says(&directory.join(".."), "multiple workspace roots"),
        (false, Language::Rust) => cargo_says(directory, "believes it's in a workspace"),
        (false, Language::C) => !is_member(directory),
    };
    if is_apart != is_tried_apart {
        replace(directory, &[(MANIFEST.into(), if is_apart { apart } else { plain })])?;
    }
    Ok(is_apart)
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

/// Only Cargo knows the rules of workspaces.
fn ask_cargo(directory: &Path, arguments: &[&str]) -> Option<Output> {
    let mut cargo = Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    cargo.current_dir(directory).args(arguments).arg("--offline").output().ok()
}

/// Whether Cargo refuses the manifest in or above `directory` with these words.
fn cargo_says(directory: &Path, words: &str) -> bool {
    ask_cargo(directory, &["metadata", "--no-deps", "--format-version=1"])
        .is_some_and(|answer| String::from_utf8_lossy(&answer.stderr).contains(words))
}

/// Of a workspace whose root is elsewhere.
fn is_member(directory: &Path) -> bool {
    let root = ask_cargo(directory, &["locate-project", "--workspace", "--message-format=plain"])
        .and_then(|answer| fs::canonicalize(String::from_utf8_lossy(&answer.stdout).trim_end()).ok());
    root.is_some() && root != fs::canonicalize(directory.join(MANIFEST)).ok()
}
