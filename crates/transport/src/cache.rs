//! The cache's files. Each is written aside and renamed into place, so processes need no lock.
//!
//! The cache is only ever a shortcut: one that cannot be written is done without.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::path::PathBuf;

use plugindex_internal::files::{self, Ownership};
use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;

use crate::Client;

impl Client {
    /// Where to cache the thing of this `kind` that `key` identifies, if there is a cache.
    pub(crate) fn cache_path(&self, kind: &str, key: &[u8]) -> Option<PathBuf> {
        Some(files::cache_entry(self.config().cache_dir.as_ref()?, kind, key))
    }

    /// Where a new entry goes, unless the cache is to stay as it is.
    pub(crate) fn writable(&self, entry: Option<PathBuf>) -> Option<PathBuf> {
        entry.filter(|_| !self.config().read_only_cache)
    }
}

/// A file on its way into the cache.
#[derive(Debug)]
pub(crate) struct Incoming {
    file: NamedTempFile,
    target: Option<PathBuf>,
    sha256: Sha256,
    crc32: crc32fast::Hasher,
}

impl Incoming {
    /// Leaves `header` bytes free at the start, which the checksums do not cover.
    pub(crate) fn new(target: Option<PathBuf>, header: u64) -> io::Result<Self> {
        let beside = target.as_ref().and_then(|target| {
            let folder = target.parent()?;
            files::create_private_folder(folder).ok()?;
            let file = NamedTempFile::new_in(folder).ok()?;
            Ownership::of(folder).ok()?.extend_to(file.as_file());
            Some(file)
        });
        let target = target.filter(|_| beside.is_some());
        let mut file = beside.map_or_else(NamedTempFile::new, Ok)?;
        file.seek(io::SeekFrom::Start(header))?;
        Ok(Self { file, target, sha256: Sha256::new(), crc32: crc32fast::Hasher::new() })
    }

    pub(crate) fn sha256(&self) -> [u8; 32] {
        self.sha256.clone().finalize().into()
    }

    pub(crate) fn crc32(&self) -> u32 {
        self.crc32.clone().finalize()
    }

    /// Writes the header, and returns the file, open after that.
    pub(crate) fn finish(&mut self, header: &[u8]) -> io::Result<File> {
        self.file.rewind()?;
        self.file.write_all(header)?;
        self.file.as_file().try_clone()
    }

    /// Puts it in the cache. Without this it is deleted.
    pub(crate) fn keep(self) {
        if let Some(target) = self.target {
            let _ = self.file.persist(target);
        }
    }
}

impl Write for Incoming {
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

/// Hands the rest of a file to a checksum, piece by piece.
pub(crate) fn scan(file: &File, mut update: impl FnMut(&[u8])) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    while let length @ 1.. = io::Read::read(&mut &*file, &mut buffer)? {
        update(&buffer[..length]);
    }
    Ok(())
}
