//! Matrices and logs that a model names.

use std::path::Path;

use ctl_dsl::ast::Name;
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Matrix;
use sha2::{Digest, Sha256};

use super::cells::Fault;
use super::table::{self, EmptyRows};
use super::{Files, Log, Timing, array, log};
use crate::Result;
use crate::capacity::{self, Capacity};

/// A matrix or a log, as text.
pub struct DataFile {
    name: Name,
    text: String,
}

impl DataFile {
    /// The columns of a log that have these names.
    pub fn columns(&self, names: &[String], timing: Timing) -> Result<Log> {
        self.labelled_columns(names, &[], timing)
    }

    /// The same, where a cell of the first columns may hold one of their `labels`, which counts as its place from 1.
    pub fn labelled_columns(&self, names: &[String], labels: &[Vec<&str>], timing: Timing) -> Result<Log> {
        self.parsed(|text| log::parse(text, names, labels, timing))
    }

    /// Whether one header has all these names.
    pub fn has(&self, names: &[String]) -> bool {
        self.has_labelled(names, &[])
    }

    pub fn has_labelled(&self, names: &[String], labels: &[Vec<&str>]) -> bool {
        log::has(&self.text, names, labels)
    }

    /// As [`Self::columns`], but a file without a header will do if it has just so many.
    pub fn samples(&self, names: &[String]) -> Result<Matrix> {
        if !self.has(names) && table::width(&self.text) == Some(names.len()) {
            let bare = self.parsed(|text| table::parse(text, EmptyRows::Skipped))?;
            if bare.is_finite() {
                return Ok(bare);
            }
        }
        Ok(self.columns(names, Timing::Ignored)?.values)
    }

    fn parsed<T>(&self, parse: impl Fn(&str) -> std::result::Result<T, Fault>) -> Result<T> {
        parse(&self.text).map_err(|fault| self.fault(&fault.message, fault.help))
    }

    pub fn fault(&self, message: &str, help: &str) -> Diagnostic {
        fault_in(&self.name, message, help)
    }
}

fn fault_in(file: &Name, message: &str, help: &str) -> Diagnostic {
    Diagnostic::new(Code::File, file.span, format!("{}: {message}", file.text)).help(help)
}

impl Files {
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
            let file = self.open(name, &capacity::LOADED_BYTES)?;
            if table::count_up_to(&file.text, capacity::ENTRIES.most + 1) > capacity::ENTRIES.most {
                return Err(capacity::ENTRIES.exceeded(name.span));
            }
            return file.parsed(|text| table::parse(text, EmptyRows::Refused));
        }
        let bytes = self.read_bytes(&path, Some(name.span), &capacity::LOADED_BYTES)?;
        self.contents.update(Sha256::digest(&bytes));
        let matrix = if ending == "npy" {
            array::numpy(&bytes)
        } else {
            array::matlab(&bytes, variable.map(|variable| &*variable.text))
        };
        matrix.map_err(|fault| match fault {
            array::Fault::Unreadable { message, help } => fault_in(name, &message, help),
            array::Fault::TooManyEntries => capacity::ENTRIES.exceeded(name.span),
        })
    }

    pub fn open_log(&mut self, name: &Name) -> Result<DataFile> {
        self.open(name, &capacity::LOG_BYTES)
    }

    /// One that the command line names. Its faults are shown at `span`.
    pub fn open_log_at(&mut self, path: &Path, span: Span) -> Result<DataFile> {
        let text = self.read_text(path, None, &capacity::LOG_BYTES)?;
        self.admitted(&Name { text: path.display().to_string(), span }, text)
    }

    fn open(&mut self, name: &Name, capacity: &Capacity) -> Result<DataFile> {
        let text = self.read_text(&self.resolve(name), Some(name.span), capacity)?;
        self.admitted(name, text)
    }

    fn admitted(&mut self, name: &Name, text: String) -> Result<DataFile> {
        let (count, longest) =
            text.lines().fold((0, 0), |(count, longest), line| (count + 1, line.len().max(longest)));
        capacity::DATA_LINES.admit(count, name.span)?;
        capacity::LINE_BYTES.admit(longest, name.span)?;
        self.contents.update(Sha256::digest(&text));
        Ok(DataFile { name: name.clone(), text })
    }
}
