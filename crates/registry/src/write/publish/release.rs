//! What is given to a publish, and what it returns.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use plugindex_index_format::{ArchiveHash, Entry, Metadata};

/// A packed plugin, ready to be published.
#[derive(Debug, Clone)]
pub struct Release {
    pub(super) metadata: Metadata,
    archive: PathBuf,
    pub(super) hash: ArchiveHash,
}

impl Release {
    /// The file `archive`, which has this hash and was packed from a manifest with this metadata.
    pub fn new(metadata: Metadata, archive: PathBuf, hash: ArchiveHash) -> Self {
        Self { metadata, archive, hash }
    }

    /// Opens the archive, without verifying it.
    pub(super) fn open(&self) -> io::Result<File> {
        fs_err::File::open(&self.archive).map(fs_err::File::into_file)
    }

    /// Returns `name@version`, for a message.
    pub(super) fn label(&self) -> String {
        format!("{}@{}", self.metadata.name, self.metadata.version)
    }
}

/// What became of one [`Release`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Published {
    /// Its entry in the registry.
    pub entry: Entry,
    /// False if the version was there already, with the same files.
    pub is_new: bool,
}
