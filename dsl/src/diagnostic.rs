//! Errors and warnings, and their rendering by miette.

use std::fmt;

use miette::{LabeledSpan, NamedSource, Severity};

use crate::{Sources, Span};

/// The kind of a diagnostic, shown as `ctl::<kind>`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Syntax,
    File,
    Name,
    Shape,
    Value,
    Statement,
    Structure,
    Method,
    Unsupported,
    Infeasible,
    Numerical,
    Certificate,
    Limit,
    Observation,
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ctl::{}", format!("{self:?}").to_lowercase())
    }
}

/// What is wrong, where, and what to do about it.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    pub code: Code,
    pub message: String,
    /// The first label is the place of the fault; a label's text may be empty.
    pub labels: Vec<(Span, String)>,
    pub help: Option<String>,
}

impl Diagnostic {
    pub fn new(code: Code, span: Span, message: impl Into<String>) -> Self {
        Self::unplaced(code, message).label(span, "")
    }

    /// For a fault outside the model's text.
    pub fn unplaced(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), labels: Vec::new(), help: None }
    }

    /// Adds a label, or gives its text to the one already at `span`.
    pub fn label(mut self, span: Span, text: impl Into<String>) -> Self {
        match self.labels.iter_mut().find(|(place, _)| *place == span) {
            Some((_, existing)) => *existing = text.into(),
            None => self.labels.push((span, text.into())),
        }
        self
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Replaces the help with "did you mean", if one of `candidates` is close to `wrong`.
    pub fn suggest<'a>(self, wrong: &str, candidates: impl IntoIterator<Item = &'a str>) -> Self {
        match closest(wrong, candidates) {
            Some(right) => self.help(format!("did you mean `{right}`?")),
            None => self,
        }
    }

    pub fn span(&self) -> Option<Span> {
        self.labels.first().map(|(span, _)| *span)
    }

    pub fn as_error(&self, sources: &Sources) -> Report {
        Report::new(self, sources, Severity::Error)
    }

    pub fn as_warning(&self, sources: &Sources) -> Report {
        Report::new(self, sources, Severity::Warning)
    }
}

/// The candidate that `wrong` is most likely a slip for.
pub fn closest<'a>(wrong: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let wrong_lower = wrong.to_lowercase();
    // The distance takes quadratic time.
    let length = Some(wrong.chars().count()).filter(|&length| length <= 64)?;
    // Any single letter is one edit from any other, so only its case can be a slip.
    let allowed = if length == 1 { 0 } else { (length / 3).max(1) };
    candidates
        .into_iter()
        .filter(|candidate| *candidate != wrong && candidate.chars().count() <= length + allowed)
        .map(|candidate| (strsim::osa_distance(&wrong_lower, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= allowed)
        .min()
        .map(|(_, candidate)| candidate)
}

/// A longer excerpt helps nobody, and miette panics on a line of 65,536 columns.
const LONGEST_EXCERPT: usize = 4000;

fn clipped(text: &str, characters: usize) -> String {
    text.char_indices()
        .nth(characters)
        .map_or_else(|| text.to_owned(), |(end, _)| format!("{}...", &text[..end]))
}

/// The bytes from the line before `span` to the line after it.
fn excerpt_length(sources: &Sources, span: Span) -> usize {
    let text = sources.text(span.file);
    let around = text[..span.start].rsplit('\n').take(2).chain(text[span.end..].split('\n').take(2));
    span.end - span.start + around.map(str::len).sum::<usize>()
}

/// A diagnostic joined with the text it points into.
#[derive(Debug)]
pub struct Report {
    code: Code,
    severity: Severity,
    message: String,
    help: Option<String>,
    source: Option<NamedSource<String>>,
    labels: Vec<LabeledSpan>,
}

impl Report {
    fn new(diagnostic: &Diagnostic, sources: &Sources, severity: Severity) -> Self {
        let is_short =
            diagnostic.labels.iter().all(|(span, _)| excerpt_length(sources, *span) <= LONGEST_EXCERPT);
        let file = diagnostic.span().map(|span| span.file).filter(|_| is_short);
        let mut message = clipped(&diagnostic.message, LONGEST_EXCERPT);
        let mut labels = Vec::new();
        for (span, text) in &diagnostic.labels {
            let (range, label) = (span.start..span.end, Some(text.clone()).filter(|text| !text.is_empty()));
            if Some(span.file) != file {
                // miette shows one file for each diagnostic.
                let text = if text.is_empty() { &sources.quote(*span) } else { text };
                message += &format!("\n{}: {}", sources.position(*span), clipped(text, 80));
            } else if labels.is_empty() {
                labels.push(LabeledSpan::new_primary_with_span(label, range));
            } else {
                labels.push(LabeledSpan::new_with_span(label, range));
            }
        }
        let source = file.map(|file| NamedSource::new(sources.name(file), sources.text(file).to_owned()));
        Self {
            code: diagnostic.code,
            severity,
            message,
            help: diagnostic.help.as_ref().map(|help| clipped(help, LONGEST_EXCERPT)),
            source,
            labels,
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Report {}

impl miette::Diagnostic for Report {
    fn code(&self) -> Option<Box<dyn fmt::Display + '_>> {
        Some(Box::new(self.code))
    }

    fn severity(&self) -> Option<Severity> {
        Some(self.severity)
    }

    fn help(&self) -> Option<Box<dyn fmt::Display + '_>> {
        self.help.as_ref().map(|help| Box::new(help) as _)
    }

    fn source_code(&self) -> Option<&dyn miette::SourceCode> {
        self.source.as_ref().map(|source| source as _)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(self.labels.iter().cloned()))
    }
}
