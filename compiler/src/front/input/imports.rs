//! A model's items, from all of its files.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use ctl_dsl::ast::{Item, Name};
use ctl_dsl::{Code, Diagnostic, FileId};

use super::{Files, Root};
use crate::{Result, capacity};

/// For each file, those that it imports and where.
type Imports = BTreeMap<FileId, Vec<(FileId, Name)>>;

impl Files {
    /// The items of the root and of all that it imports.
    pub fn parse(&mut self, root: &Root) -> Result<Vec<Item>> {
        let (mut known, mut imports) = (BTreeMap::new(), Imports::new());
        let first = match *root {
            Root::File(path) => {
                let file = self.add_file(path, None)?;
                known.extend(path.canonicalize().map(|path| (path, file)));
                file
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
                let identity = path.canonicalize().unwrap_or_else(|_| path.clone());
                if !known.contains_key(&identity) {
                    capacity::FILES.admit(known.len() + 1, name.span)?;
                    let added = self.add_file(&path, Some(name.span))?;
                    known.insert(identity.clone(), added);
                    waiting.push_back(added);
                }
                imports.entry(file).or_default().push((known[&identity], name));
            }
        }
        match closing_import(&imports, &mut vec![first], &mut BTreeSet::new()) {
            None => Ok(items),
            Some(name) => Err(Diagnostic::new(
                Code::File,
                name.span,
                format!("the imports form a cycle: {} leads back to this file", name.text),
            )
            .help("move what both need into a file that imports neither")),
        }
    }
}

/// An import that leads from the end of `trail` back into it.
fn closing_import<'i>(
    imports: &'i Imports,
    trail: &mut Vec<FileId>,
    visited: &mut BTreeSet<FileId>,
) -> Option<&'i Name> {
    for (file, name) in imports.get(trail.last()?)? {
        if trail.contains(file) {
            return Some(name);
        } else if visited.insert(*file) {
            trail.push(*file);
            if let Some(closing) = closing_import(imports, trail, visited) {
                return Some(closing);
            }
            trail.pop();
        }
    }
    None
}
