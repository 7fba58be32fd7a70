//! The compiler inside another crate's build: for `controller!`, and for build scripts.

pub mod build_script;
mod cache;

use std::ops::Range;
use std::path::{Path, PathBuf};

use ctl_dsl::{Diagnostic, FileId, Sources};
use serde::{Deserialize, Serialize};

use crate::front::input::{Files, Root};
use crate::{Result, api, emit};
use cache::Cache;

pub struct Expansion {
    pub outcome: std::result::Result<Generated, Message>,
    /// Every file read, so that a change to any of them can start a rebuild.
    pub files: Vec<PathBuf>,
}

#[derive(Serialize, Deserialize)]
pub struct Generated {
    pub code: String,
    pub warnings: Vec<Message>,
}

/// A diagnostic as plain text.
#[derive(Clone, Serialize, Deserialize)]
pub struct Message {
    pub text: String,
    /// Its bytes in the inline text. A place in a file is part of `text`.
    pub place: Option<Range<usize>>,
}

/// `cache` is a directory that only this build of the compiler writes to.
pub fn expand_file(path: &Path, cache: &Path) -> Expansion {
    expand(&Root::File(path), cache)
}

/// Paths in `text` are relative to `directory`.
pub fn expand_text(text: &str, directory: &Path, cache: &Path) -> Expansion {
    expand(&Root::Inline { text, directory }, cache)
}

fn expand(root: &Root, cache: &Path) -> Expansion {
    let mut files = Files::default();
    let outcome = api::load(root, &mut files).and_then(|model| {
        let cache = Cache::new(cache, files.fingerprint());
        cache.get().map_or_else(
            || generate(&model, root, &files.sources).inspect(|generated| cache.put(generated)),
            Ok,
        )
    });
    Expansion {
        outcome: outcome.map_err(|error| message(&error, root, &files.sources)),
        files: files.read.into_iter().collect(),
    }
}

fn generate(model: &crate::front::model::Model, root: &Root, sources: &Sources) -> Result<Generated> {
    let controllers =
        api::tasks(model)?.into_iter().map(|task| api::design(task, &|_| {})).collect::<Result<Vec<_>>>()?;
    let warnings = controllers.iter().flat_map(|controller| &controller.design.warnings);
    Ok(Generated {
        code: emit::formatted(emit::modules(&controllers)?),
        warnings: warnings.map(|warning| message(warning, root, sources)).collect(),
    })
}

fn message(diagnostic: &Diagnostic, root: &Root, sources: &Sources) -> Message {
    let is_inline = |file: FileId| matches!(root, Root::Inline { .. }) && file == FileId(0);
    let mut text = format!("{} [{}]", diagnostic.message, diagnostic.code);
    for (span, label) in &diagnostic.labels {
        let quote: String = sources.quote(*span).chars().take(60).collect();
        let label = if label.is_empty() { String::new() } else { format!(": {label}") };
        if !is_inline(span.file) {
            text += &format!("\n{}: `{quote}`{label}", sources.position(*span));
        } else if !label.is_empty() {
            text += &format!("\n`{quote}`{label}");
        }
    }
    text.extend(diagnostic.help.iter().map(|help| format!("\nhelp: {help}")));
    Message {
        text,
        place: diagnostic.span().filter(|span| is_inline(span.file)).map(|span| span.start..span.end),
    }
}
