//! Files that never change, such as an archive: cached by their hash.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use plugindex_base::Limit;
use sha2::{Digest, Sha256};

use crate::cache::{self, PendingEntry};
use crate::http::Request;
use crate::{Address, Client, Credentials, Error};

impl Client {
    /// Opens a local file, or returns the cached file with this SHA-256, or downloads it.
    ///
    /// The bytes are those that were sent, whatever encoding the server claims. A file with the wrong
    /// hash is not cached, but is still returned: the caller must verify it, and report the error.
    pub fn download(
        &self,
        address: &Address,
        credentials: &Credentials,
        sha256: [u8; 32],
    ) -> Result<File, Error> {
        if let Some(path) = address.path() {
            return open_regular(&path, address);
        }
        let cached = self.cache_path("archives", &sha256);
        match cached.as_deref().and_then(|path| open_if_hash_matches(path, sha256)) {
            Some(file) => Ok(file),
            None => {
                let cache_path = self.writable_cache_path("archives", &sha256);
                self.receive_archive(address, credentials, sha256, cache_path)
            }
        }
    }

    /// Like [`download`](Self::download), but neither reads nor fills the cache: for auditing a host.
    pub fn download_afresh(
        &self,
        address: &Address,
        credentials: &Credentials,
        sha256: [u8; 32],
    ) -> Result<File, Error> {
        match address.path() {
            Some(path) => open_regular(&path, address),
            None => self.receive_archive(address, credentials, sha256, None),
        }
    }

    /// Downloads a file, and caches it at `cache_path` if it has the expected hash. It is returned either way.
    fn receive_archive(
        &self,
        address: &Address,
        credentials: &Credentials,
        sha256: [u8; 32],
        cache_path: Option<PathBuf>,
    ) -> Result<File, Error> {
        let receive = |body: &mut dyn Read| {
            let mut pending = PendingEntry::new(cache_path.clone(), 0)?;
            self.copy_limited(Limit::ArchiveSize, address, body, &mut pending)?;
            let file = pending.finish(&[])?;
            let hash_matches = pending.sha256() == sha256;
            if hash_matches {
                pending.keep();
            }
            Ok::<_, Error>((file, hash_matches))
        };
        if address.is_in_bucket() {
            let (file, _) = receive(&mut self.read_object(address, Limit::ArchiveSize)?)?;
            return Ok(file);
        }
        let request = Request {
            headers: &[("accept-encoding", "identity")],
            ..Request::get(address, credentials)
        };
        self.exchange(&request, |head, body| {
            head.require_success()?;
            self.check_limit(Limit::ArchiveSize, head.length().unwrap_or(0), address)?;
            let (file, hash_matches) = receive(body)?;
            // Without a length or chunks, only the content can tell that the connection ended early.
            let has_no_length =
                head.length().is_none() && head.header("transfer-encoding").is_none();
            if !hash_matches && has_no_length && is_truncated_gzip(&file)? {
                let reason = "the archive ends early".to_owned();
                return Err(Error::CutOff { address: address.clone(), reason });
            }
            Ok(file)
        })
    }
}

/// Opens a regular file. Anything else counts as not found: a pipe would block, and a device would never end.
fn open_regular(path: &Path, address: &Address) -> Result<File, Error> {
    match fs_err::metadata(path) {
        Ok(metadata) if metadata.is_file() => Ok(fs_err::File::open(path)?.into_file()),
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error.into()),
        _ => Err(Error::NotFound { address: address.clone() }),
    }
}

fn open_if_hash_matches(path: &Path, sha256: [u8; 32]) -> Option<File> {
    let mut file = File::open(path).ok()?;
    let mut hasher = Sha256::new();
    cache::read_chunks(&file, |bytes| hasher.update(bytes)).and_then(|()| file.rewind()).ok()?;
    (hasher.finalize()[..] == sha256).then_some(file)
}

/// Whether the file ends in the middle of a gzip stream. Rewinds the file afterwards.
fn is_truncated_gzip(mut file: &File) -> io::Result<bool> {
    let decoded = io::copy(&mut flate2::read::GzDecoder::new(file), &mut io::sink());
    file.rewind()?;
    Ok(decoded.is_err_and(|error| error.kind() == io::ErrorKind::UnexpectedEof))
}
