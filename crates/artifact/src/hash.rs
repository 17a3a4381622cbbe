use std::io::{self, Read, Write};

use plugindex_index_format::ArchiveHash;
use sha2::{Digest, Sha256};

/// Reads to the end, and returns the SHA-256 and the number of bytes.
pub fn hash_reader(reader: impl Read) -> io::Result<(ArchiveHash, u64)> {
    let mut hashing = HashingWriter::new(io::sink());
    io::copy(&mut io::BufReader::with_capacity(1 << 16, reader), &mut hashing)?;
    Ok(hashing.finish())
}

/// A writer that hashes and counts the bytes that it passes on.
pub(crate) struct HashingWriter<W> {
    inner: W,
    hasher: Sha256,
    length: u64,
}

impl<W> HashingWriter<W> {
    pub(crate) fn new(inner: W) -> Self {
        Self { inner, hasher: Sha256::new(), length: 0 }
    }

    /// Returns the hash and the number of the bytes written.
    pub(crate) fn finish(self) -> (ArchiveHash, u64) {
        (ArchiveHash::from_sha256(self.hasher.finalize().into()), self.length)
    }
}

impl<W: Write> Write for HashingWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.inner.write(bytes)?;
        self.hasher.update(&bytes[..written]);
        self.length += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}
