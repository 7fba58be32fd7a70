//! Generated code on disk, under the hash of all that it was made from. Any trouble here is only a miss.

use std::io::Write;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::Generated;

/// Each edit of a model leaves an entry behind; only the newest are kept.
const KEPT: usize = 200;

pub struct Cache<'a> {
    directory: &'a Path,
    entry: PathBuf,
}

impl<'a> Cache<'a> {
    pub fn new(directory: &'a Path, inputs: Sha256) -> Self {
        Self { directory, entry: directory.join(format!("{:x}.json", inputs.finalize())) }
    }

    /// Covers the entry's name too, so that a renamed one is not trusted.
    fn checksum(&self, body: &str) -> String {
        let name = self.entry.file_name().unwrap_or_default();
        format!("{:x}", Sha256::new_with_prefix(name.as_encoded_bytes()).chain_update(body).finalize())
    }

    pub fn get(&self) -> Option<Generated> {
        let text = std::fs::read_to_string(&self.entry).ok()?;
        let (_, body) = text.split_once('\n').filter(|(checksum, body)| *checksum == self.checksum(body))?;
        serde_json::from_str(body).ok()
    }

    pub fn put(&self, generated: &Generated) {
        let _ = self.write(generated).and_then(|()| self.evict());
    }

    fn write(&self, generated: &Generated) -> std::io::Result<()> {
        let body = serde_json::to_string(generated)?;
        std::fs::create_dir_all(self.directory)?;
        let mut file = tempfile::NamedTempFile::new_in(self.directory)?;
        write!(file, "{}\n{body}", self.checksum(&body))?;
        file.persist(&self.entry)?;
        Ok(())
    }

    fn evict(&self) -> std::io::Result<()> {
        let dated = |entry: std::fs::DirEntry| Some((entry.metadata().ok()?.modified().ok()?, entry.path()));
        let mut entries: Vec<_> = std::fs::read_dir(self.directory)?.flatten().filter_map(dated).collect();
        entries.sort();
        entries.iter().rev().skip(KEPT).try_for_each(|(_, path)| std::fs::remove_file(path))
    }
}
