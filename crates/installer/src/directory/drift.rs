//! Compares a plugin's folder with its receipt.

use std::io;
use std::path::{Path, PathBuf};

use plugindex_artifact::Listing;

use crate::directory::look::{FolderScan, Mounts, as_listed, is_bytecode};
use crate::directory::receipts::Receipt;

/// What has happened to a plugin's files since they were installed. Paths start at its directory.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Drift {
    /// Installed files that are gone.
    pub missing: Vec<PathBuf>,
    /// Installed files that now have other content, or are no longer regular files.
    pub changed: Vec<PathBuf>,
    /// Files, links and empty folders that were not installed.
    pub added: Vec<PathBuf>,
}

impl Drift {
    /// Whether every installed file is there as it was.
    pub fn is_intact(&self) -> bool {
        self.missing.is_empty() && self.changed.is_empty()
    }

    /// Compares a folder with the `files` that were installed in it, by hashing each. Links are never followed.
    pub(crate) fn scan(directory: &Path, files: &Listing) -> io::Result<Self> {
        let scan = FolderScan::of(directory, &[files], &Mounts::default())?;
        let installed = files.keys().filter(|file| !is_bytecode(file));
        let mut drift = Self {
            missing: installed.map(|file| file.under(Path::new(""))).collect(),
            ..Self::default()
        };
        drift.missing.retain(|path| !scan.found.contains_key(path));
        for (path, found) in scan.found {
            match files.get(&*as_listed(&path)) {
                None => drift.added.push(path),
                Some(record) if !found.has_hash(record.hash) => drift.changed.push(path),
                Some(_) => {}
            }
        }
        Ok(drift)
    }
}

/// Whether any file in the receipt is missing from the folder.
pub(crate) fn lacks_a_file(directory: &Path, receipt: &Receipt) -> bool {
    let mut files = receipt.files.keys().filter(|path| !is_bytecode(path));
    files.any(|path| path.under(directory).symlink_metadata().is_err())
}

/// Whether every installed file has its recorded size and is no newer than the receipt, and no edit was kept.
///
/// This quick check is only used to skip work. A file is always hashed before it is replaced.
pub(crate) fn looks_untouched(directory: &Path, receipt: &Receipt) -> bool {
    let mut files = receipt.files.iter().filter(|(path, _)| !is_bytecode(path));
    receipt.kept.is_empty()
        && files.all(|(path, record)| {
            path.under(directory).symlink_metadata().is_ok_and(|metadata| {
                metadata.is_file()
                    && metadata.len() == record.size
                    && metadata.modified().is_ok_and(|time| Some(time) <= receipt.touched_at)
            })
        })
}
