//! Source texts, and places in them.

/// One of the texts in [`Sources`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct FileId(pub usize);

/// A range of bytes in one source text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub file: FileId,
    pub start: usize,
    pub end: usize,
}

impl Span {
    /// From the start of `self` to the end of `last`.
    pub fn to(self, last: Span) -> Span {
        Span { end: last.end, ..self }
    }
}

/// Every text of a model. The first is the one the user named.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    files: Vec<(String, String)>,
}

impl Sources {
    pub fn add(&mut self, name: String, text: String) -> FileId {
        self.files.push((name, text));
        FileId(self.files.len() - 1)
    }

    pub fn name(&self, file: FileId) -> &str {
        &self.files[file.0].0
    }

    pub fn text(&self, file: FileId) -> &str {
        &self.files[file.0].1
    }

    /// The text under `span`, on one line, without comments, and with invisible characters spelt out.
    pub fn quote(&self, span: Span) -> String {
        let (mut rest, mut kept, mut depth, mut is_quoted) =
            (&self.text(span.file)[span.start..span.end], String::new(), 0, false);
        while let Some(c) = rest.chars().next() {
            let length = match rest.as_bytes() {
                [b'/', b'*', ..] if !is_quoted => {
                    depth += 1;
                    2
                }
                [b'*', b'/', ..] if depth > 0 => {
                    depth -= 1;
                    kept.push(' ');
                    2
                }
                _ if depth > 0 => c.len_utf8(),
                [b'/', b'/', ..] if !is_quoted => rest.find('\n').unwrap_or(rest.len()),
                _ => {
                    is_quoted ^= c == '"';
                    if is_quoted && !c.is_ascii_graphic() {
                        kept.extend(c.escape_debug())
                    } else {
                        kept.push(c)
                    }
                    c.len_utf8()
                }
            };
            rest = &rest[length..];
        }
        kept.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    /// `name:line:column`, counted from 1.
    pub fn position(&self, span: Span) -> String {
        let before = &self.text(span.file)[..span.start];
        let line = before.matches('\n').count() + 1;
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        format!("{}:{line}:{column}", self.name(span.file))
    }
}
