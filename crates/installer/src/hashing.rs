//! SHA-256 of bytes and of files.

use std::io;
use std::path::Path;

use plugindex_artifact::hash_reader;
use plugindex_index_format::ArchiveHash;
use sha2::{Digest, Sha256};

pub(crate) fn hash_bytes(bytes: impl AsRef<[u8]>) -> ArchiveHash {
    ArchiveHash::from_sha256(Sha256::digest(bytes).into())
}

/// Hashes a file. Returns `None` if it is not a regular file, or cannot be read.
pub(crate) fn hash_file(path: &Path) -> Option<ArchiveHash> {
    if !path.is_file() {
        return None;
    }
    let (hash, _) = hash_reader(std::fs::File::open(path).ok()?).ok()?;
    Some(hash)
}

/// Hashes a file. Returns `None` if it does not exist, and fails if it cannot be read.
pub(crate) fn hash_if_present(path: &Path) -> io::Result<Option<ArchiveHash>> {
    if !path.exists() {
        return Ok(None);
    }
    Ok(Some(hash_reader(fs_err::File::open(path)?)?.0))
}
