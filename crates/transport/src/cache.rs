//! The cache's files. Each is written to a temporary file and renamed into place, so processes need no lock.
//!
//! The cache only saves time, so a failure to create or rename an entry is ignored.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use plugindex_internal::files::{self, Ownership};
use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;

use crate::Client;

impl Client {
    /// Returns the path of the cache entry for `kind` and `key`, or `None` if there is no cache.
    pub(crate) fn cache_path(&self, kind: &str, key: &[u8]) -> Option<PathBuf> {
        Some(files::cache_entry(self.config().cache_dir.as_ref()?, kind, key))
    }

    /// Like [`cache_path`](Self::cache_path), but also `None` if the cache is read-only.
    pub(crate) fn writable_cache_path(&self, kind: &str, key: &[u8]) -> Option<PathBuf> {
        if self.config().read_only_cache { None } else { self.cache_path(kind, key) }
    }
}

/// A download in a temporary file, checksummed as it is written. It enters the cache only if it is kept.
#[derive(Debug)]
pub(crate) struct PendingEntry {
    file: NamedTempFile,
    /// Its path in the cache, or `None` if it cannot be cached.
    target: Option<PathBuf>,
    sha256: Sha256,
    crc32: crc32fast::Hasher,
}

impl PendingEntry {
    /// Creates the temporary file beside `target`, or else in the system's temporary folder.
    ///
    /// The first `header_size` bytes are left for [`finish`](Self::finish), and the checksums do not cover them.
    pub(crate) fn new(target: Option<PathBuf>, header_size: u64) -> io::Result<Self> {
        let (mut file, target) = match target.as_deref().and_then(temporary_file_beside) {
            Some(file) => (file, target),
            None => (NamedTempFile::new()?, None),
        };
        file.seek(io::SeekFrom::Start(header_size))?;
        Ok(Self { file, target, sha256: Sha256::new(), crc32: crc32fast::Hasher::new() })
    }

    pub(crate) fn sha256(&self) -> [u8; 32] {
        self.sha256.clone().finalize().into()
    }

    pub(crate) fn crc32(&self) -> u32 {
        self.crc32.clone().finalize()
    }

    /// Writes the header at the start, and returns a handle to the file that is positioned just after it.
    pub(crate) fn finish(&mut self, header: &[u8]) -> io::Result<File> {
        self.file.rewind()?;
        self.file.write_all(header)?;
        self.file.as_file().try_clone()
    }

    /// Renames the file into the cache. An entry that is dropped instead is deleted.
    pub(crate) fn keep(self) {
        if let Some(target) = self.target {
            let _ = self.file.persist(target);
        }
    }
}

impl Write for PendingEntry {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(bytes)?;
        self.sha256.update(&bytes[..written]);
        self.crc32.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// Creates a temporary file in the folder of `target`, and that folder if it is missing. `None` if either fails.
fn temporary_file_beside(target: &Path) -> Option<NamedTempFile> {
    let folder = target.parent()?;
    files::create_private_folder(folder).ok()?;
    let file = NamedTempFile::new_in(folder).ok()?;
    Ownership::of(folder).ok()?.extend_to(file.as_file());
    Some(file)
}

/// Reads a file from its position to its end, and passes each chunk to `update`.
pub(crate) fn read_chunks(file: &File, mut update: impl FnMut(&[u8])) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    while let length @ 1.. = io::Read::read(&mut &*file, &mut buffer)? {
        update(&buffer[..length]);
    }
    Ok(())
}
