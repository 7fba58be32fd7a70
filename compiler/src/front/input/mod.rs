//! Everything that is read from disk goes through here, so that it is decoded once and can be watched.

mod array;
mod cells;
mod data;
mod header;
mod imports;
mod log;
mod octave;
mod stamp;
mod table;
mod text;
mod times;

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::path::{Path, PathBuf};

use ctl_dsl::ast::Name;
use ctl_dsl::{Code, Diagnostic, FileId, Sources, Span};

use sha2::{Digest, Sha256};

use crate::capacity::{self, Capacity};
use crate::{Result, wording};
pub use data::DataFile;
pub use log::{Log, Timing};

/// Where a model starts.
pub enum Root<'a> {
    File(&'a Path),
    /// Text whose paths are relative to `directory`.
    Inline {
        text: &'a str,
        directory: &'a Path,
    },
}

#[derive(Default)]
pub struct Files {
    pub sources: Sources,
    /// The absolute path of every file read.
    pub read: BTreeSet<PathBuf>,
    directories: BTreeMap<FileId, PathBuf>,
    contents: Sha256,
    /// The bytes read so far under each limit.
    spent: BTreeMap<&'static str, usize>,
}

fn unreadable(path: &Path, named_at: Option<Span>, cause: &str, help: &str) -> Diagnostic {
    let diagnostic =
        Diagnostic::unplaced(Code::File, format!("cannot read {}: {cause}", path.display())).help(help);
    named_at.into_iter().fold(diagnostic, |diagnostic, span| diagnostic.label(span, ""))
}

impl Files {
    /// A hash of everything read so far.
    pub fn fingerprint(&self) -> Sha256 {
        self.contents.clone()
    }

    fn resolve(&self, name: &Name) -> PathBuf {
        self.directories[&name.span.file].join(&name.text)
    }

    pub fn add_file(&mut self, path: &Path, named_at: Option<Span>) -> Result<FileId> {
        // A file that no other names starts a new model.
        if named_at.is_none() {
            self.spent.clear();
        }
        let text = self.read_text(path, named_at, &capacity::MODEL_BYTES)?;
        Ok(self.add_text(path.display().to_string(), text, path.parent().unwrap_or(Path::new(""))))
    }

    pub fn add_text(&mut self, name: String, text: String, directory: &Path) -> FileId {
        self.contents.update(Sha256::digest(&name));
        self.contents.update(Sha256::digest(&text));
        let file = self.sources.add(name, text);
        self.directories.insert(file, directory.to_owned());
        file
    }

    fn read_text(&mut self, path: &Path, named_at: Option<Span>, capacity: &Capacity) -> Result<String> {
        text::decode(self.read_bytes(path, named_at, capacity)?)
            .map_err(|cause| unreadable(path, named_at, cause, "save it as UTF-8 text"))
    }

    fn read_bytes(&mut self, path: &Path, named_at: Option<Span>, capacity: &Capacity) -> Result<Vec<u8>> {
        let help = if named_at.is_some() {
            "a path is relative to the file that names it"
        } else {
            "check the path"
        };
        let failed = |error: std::io::Error| unreadable(path, named_at, &error.to_string(), help);
        let (spent, mut bytes) = (self.spent.entry(capacity.what).or_default(), Vec::new());
        let (file, left) = (std::fs::File::open(path).map_err(failed)?, (capacity.most - *spent) as u64);
        self.read.extend(std::path::absolute(path));
        // A pipe or a device states no length.
        let stated = file.metadata().map_err(failed)?.len();
        if stated > left || file.take(left + 1).read_to_end(&mut bytes).map_err(failed)? as u64 > left {
            let cause = format!(
                "that makes at least {} MiB, and a model takes at most {} MiB {}",
                wording::number((*spent as f64 + stated.max(left + 1) as f64) / f64::from(1 << 20)),
                capacity.most >> 20,
                capacity.what.trim_start_matches("bytes ")
            );
            return Err(Diagnostic {
                code: Code::Limit,
                ..unreadable(path, named_at, &cause, capacity.help)
            });
        }
        *spent += bytes.len();
        Ok(bytes)
    }
}
