//! Everything that is read from disk goes through here, so that it is decoded once and can be watched.

mod array;
mod log;
mod table;
mod text;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::Read;
use std::path::{Path, PathBuf};

use ctl_dsl::ast::{Item, Name};
use ctl_dsl::{Code, Diagnostic, FileId, Sources, Span};
use ctl_numerics::Matrix;
use sha2::{Digest, Sha256};

use crate::capacity::{self, Capacity};
use crate::{Result, wording};
pub use log::Log;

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
}

/// A matrix or a log, as text.
pub struct DataFile {
    name: Name,
    text: String,
}

impl DataFile {
    /// The columns of a log that have these names.
    pub fn columns(&self, names: &[String]) -> Result<Log> {
        self.parsed(|text| log::parse(text, names))
    }

    /// Whether one header has all these names.
    pub fn has(&self, names: &[String]) -> bool {
        log::has(&self.text, names)
    }

    /// As [`Self::columns`], but a file without a header will do if it has just so many.
    pub fn samples(&self, names: &[String]) -> Result<Matrix> {
        let bare = (!self.has(names)).then(|| table::parse(&self.text).ok()).flatten();
        let bare = bare.filter(|matrix| matrix.cols() == names.len() && matrix.is_finite());
        bare.map_or_else(|| Ok(self.columns(names)?.values), Ok)
    }

    fn parsed<T>(&self, parse: impl Fn(&str) -> std::result::Result<T, table::Fault>) -> Result<T> {
        parse(&self.text).map_err(|fault| self.fault(&fault.message, fault.help))
    }

    pub fn fault(&self, message: &str, help: &str) -> Diagnostic {
        fault_in(&self.name, message, help)
    }
}

fn fault_in(file: &Name, message: &str, help: &str) -> Diagnostic {
    Diagnostic::new(Code::File, file.span, format!("{}: {message}", file.text)).help(help)
}

fn unreadable(path: &Path, named_at: Option<Span>, cause: &str, help: &str) -> Diagnostic {
    let diagnostic =
        Diagnostic::unplaced(Code::File, format!("cannot read {}: {cause}", path.display())).help(help);
    named_at.into_iter().fold(diagnostic, |diagnostic, span| diagnostic.label(span, ""))
}

impl Files {
    /// The items of the root and of all that it imports.
    pub fn parse(&mut self, root: &Root) -> Result<Vec<Item>> {
        let mut parsed = BTreeSet::new();
        let first = match *root {
            Root::File(path) => {
                parsed.extend(path.canonicalize());
                self.add_file(path, None)?
            }
            Root::Inline { text, directory } => {
                self.add_text("controller!".to_owned(), text.to_owned(), directory)
            }
        };
        let (mut items, mut waiting) = (Vec::new(), VecDeque::from([first]));
        while let Some(file) = waiting.pop_front() {
            for item in ctl_dsl::parse(self.sources.text(file), file)? {
                let Item::Import(name) = item else {
                    items.push(item);
                    continue;
                };
                let path = self.resolve(&name);
                if parsed.insert(path.canonicalize().unwrap_or_else(|_| path.clone())) {
                    capacity::FILES.admit(parsed.len(), name.span)?;
                    waiting.push_back(self.add_file(&path, Some(name.span))?);
                }
            }
        }
        Ok(items)
    }

    /// Gives a constant the value in `name=value`.
    pub fn set(&mut self, items: &mut [Item], setting: &str) -> Result<()> {
        let file = self.add_text("--set".to_owned(), format!("const {setting};"), Path::new(""));
        let wrong = || {
            Diagnostic::unplaced(Code::Value, format!("`{setting}` is not a name and a value"))
                .help("write it as in `--set mass=2.5`")
        };
        let parsed =
            if setting.contains('=') { ctl_dsl::parse(self.sources.text(file), file)? } else { Vec::new() };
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

    /// Only a MAT-file has variables.
    pub fn load_matrix(&mut self, name: &Name, variable: Option<&Name>) -> Result<Matrix> {
        let path = self.resolve(name);
        let ending = path.extension().unwrap_or_default().to_ascii_lowercase();
        if let Some(variable) = variable.filter(|_| ending != "mat") {
            return Err(Diagnostic::new(
                Code::Value,
                variable.span,
                "this file holds one matrix, which has no name",
            )
            .help("remove this argument"));
        } else if ending != "mat" && ending != "npy" {
            return self.open(name, &capacity::FILE_BYTES)?.parsed(table::parse);
        }
        let bytes = self.read_bytes(&path, Some(name.span), &capacity::FILE_BYTES)?;
        self.contents.update(Sha256::digest(&bytes));
        let matrix = if ending == "npy" {
            array::numpy(&bytes)
        } else {
            array::matlab(&bytes, variable.map(|variable| &*variable.text))
        };
        matrix.map_err(|fault| fault_in(name, &fault.message, fault.help))
    }

    pub fn open_log(&mut self, name: &Name) -> Result<DataFile> {
        self.open(name, &capacity::LOG_BYTES)
    }

    fn open(&mut self, name: &Name, capacity: &Capacity) -> Result<DataFile> {
        let text = self.read_text(&self.resolve(name), Some(name.span), capacity)?;
        self.contents.update(Sha256::digest(&text));
        Ok(DataFile { name: name.clone(), text })
    }

    /// A hash of everything read so far.
    pub fn fingerprint(&self) -> Sha256 {
        self.contents.clone()
    }

    fn resolve(&self, name: &Name) -> PathBuf {
        self.directories[&name.span.file].join(&name.text)
    }

    pub fn add_file(&mut self, path: &Path, named_at: Option<Span>) -> Result<FileId> {
        let text = self.read_text(path, named_at, &capacity::FILE_BYTES)?;
        Ok(self.add_text(path.display().to_string(), text, path.parent().unwrap_or(Path::new(""))))
    }

    fn add_text(&mut self, name: String, text: String, directory: &Path) -> FileId {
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
        let refusal = |cause: String, help: &str| unreadable(path, named_at, &cause, help);
        let most = capacity.most;
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(most as u64 + 1).read_to_end(&mut bytes))
            .map_err(|error| {
                let help = if named_at.is_some() {
                    "a path is relative to the file that names it"
                } else {
                    "check the path"
                };
                refusal(error.to_string(), help)
            })?;
        self.read.extend(std::path::absolute(path));
        if bytes.len() > most {
            return Err(refusal(
                format!("it is larger than {} MiB", most >> 20),
                "that is the most ctlc takes",
            ));
        }
        Ok(bytes)
    }
}
