//! What the commands share in writing to the terminal and to files.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use ctl_dsl::{Code, Diagnostic, Report};
use ctl_numerics::Matrix;
use indicatif::{ProgressBar, ProgressStyle};
use miette::{MietteHandlerOpts, ReportHandler};
use serde_json::Value;

use crate::wording;

/// Larger matrices are cut short in text meant for reading.
const SHOWN: usize = 16;

pub fn report(report: &Report) {
    struct Rendered<'a>(&'a Report);
    impl std::fmt::Display for Rendered<'_> {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            // Unbroken lines stay searchable.
            let options = MietteHandlerOpts::new().wrap_lines(false).force_graphical(true);
            let is_plain = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
            if is_plain { options.color(false) } else { options }.build().debug(self.0, f)
        }
    }
    // If standard error is closed too, there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{}", Rendered(report));
}

/// Like every progress display, it is drawn only on a terminal.
pub fn spinner(message: String) -> ProgressBar {
    let spinner = ProgressBar::new_spinner().with_message(message);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(100));
    }
    spinner
}

pub fn progress_bar(message: String, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}%, {eta} left")
        .expect("the template is valid");
    ProgressBar::new(length).with_style(style).with_message(message)
}

pub fn matrix_json(matrix: &Matrix) -> Value {
    (0..matrix.rows()).map(|i| matrix.row(i)).collect()
}

pub fn print_json(value: &Value, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "{value}")
}

/// A matrix's rows, in aligned columns.
pub fn matrix_lines(matrix: &Matrix) -> Vec<String> {
    let (rows, cols) = (matrix.rows().min(SHOWN), matrix.cols().min(SHOWN));
    let cell = |i: usize, j: usize| wording::number(matrix[(i, j)]);
    let widths: Vec<usize> =
        (0..cols).map(|j| (0..rows).map(|i| cell(i, j).len()).max().unwrap_or(0)).collect();
    let line = |i: usize| {
        widths
            .iter()
            .enumerate()
            .map(|(j, width)| format!("{:>width$}", cell(i, j)))
            .collect::<Vec<_>>()
            .join("  ")
    };
    let mut lines: Vec<String> = (0..rows).map(line).collect();
    lines.extend(
        (matrix.shape() != (rows, cols))
            .then(|| format!("... {} in all; see --json", wording::shape(matrix.shape()))),
    );
    lines
}

/// Each block of lines beside its heading.
pub fn headed(blocks: Vec<(String, Vec<String>)>) -> Vec<String> {
    let width = blocks.iter().map(|(heading, _)| heading.chars().count()).max().unwrap_or(0);
    let block = |(heading, lines): (String, Vec<String>)| {
        lines
            .into_iter()
            .enumerate()
            .map(move |(i, line)| format!("{:width$}  {line}", if i == 0 { &heading } else { "" }))
    };
    blocks.into_iter().flat_map(block).collect()
}

pub fn print_section(title: &str, lines: &[String], out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "{title}")?;
    lines.iter().try_for_each(|line| writeln!(out, "{}", format!("  {line}").trim_end()))
}

/// Replaces the file at once, through any link, and with its permissions.
pub fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let buffered = |file: &mut dyn Write| {
        let mut out = io::BufWriter::new(file);
        write(&mut out).and_then(|()| out.flush())
    };
    // A pipe or a device cannot be replaced, only written to.
    if path.exists() && !path.is_file() {
        return buffered(&mut std::fs::File::create(path)?);
    }
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    // A plain `open` gives the usual permissions; the default of a temporary file is private.
    let mut file =
        tempfile::Builder::new().make_in(directory_of(&path), |path| std::fs::File::create_new(path))?;
    buffered(&mut file)?;
    path.metadata().map_or(Ok(()), |old| file.as_file().set_permissions(old.permissions()))?;
    file.persist(&path).map(drop).map_err(|failure| failure.error)
}

pub fn cannot_write(path: &Path, error: &io::Error) -> Diagnostic {
    Diagnostic::unplaced(Code::File, format!("cannot write {}: {error}", path.display()))
        .help("check the path and its permissions")
}

/// The parent of a bare name is empty, which cannot be opened.
pub fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}
