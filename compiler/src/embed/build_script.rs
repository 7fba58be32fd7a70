//! Use from `build.rs`.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::api;
use crate::front::input::{Files, Root};

/// Why [`generate`] failed, with its place in the model.
pub struct Error(String);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// As `Display`, since this is what a `main` that returns it prints.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

/// Designs the controllers of `NAME.ctl` and writes their modules to `NAME.rs` in `OUT_DIR`.
///
/// Cargo runs the script again when any file that the model reads has changed. The crate needs `ctl-runtime` as a
/// dependency, and takes in the modules with `include!(concat!(env!("OUT_DIR"), "/NAME.rs"));`.
pub fn generate(model: impl AsRef<Path>) -> Result<(), Error> {
    let model = model.as_ref();
    let directory = std::env::var_os("OUT_DIR")
        .ok_or_else(|| Error("OUT_DIR is not set: call `generate` from build.rs".to_owned()))?;
    let (root, mut files) = (Root::File(model), Files::default());
    let outcome =
        api::load(&root, &mut files).and_then(|model| super::generate(&model, &root, &files.sources));
    for file in &files.read {
        println!("cargo::rerun-if-changed={}", file.display());
    }
    let generated = outcome.map_err(|error| Error(super::message(&error, &root, &files.sources).text))?;
    for line in generated.warnings.iter().flat_map(|warning| warning.text.lines()) {
        println!("cargo::warning={line}");
    }
    let output = PathBuf::from(directory).join(model.with_extension("rs").file_name().unwrap_or_default());
    std::fs::write(&output, generated.code)
        .map_err(|error| Error(format!("cannot write {}: {error}", output.display())))
}
