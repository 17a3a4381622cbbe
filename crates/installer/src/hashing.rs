//! SHA-256 of bytes and of files.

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
