//! Files that never change, such as an archive: cached by their hash.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use plugindex_base::Limit;
use sha2::{Digest, Sha256};

use crate::cache::{self, Incoming};
use crate::http::Outgoing;
use crate::{Address, Client, Credentials, Error};

impl Client {
    /// Opens a local file, or returns the cached file with this SHA-256, or downloads it.
    ///
    /// The bytes are those that were sent, whatever encoding the server claims. Only the right
    /// ones enter the cache, but others are returned too: the caller verifies, and words the error.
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
        match cached.as_deref().and_then(|path| open_intact(path, sha256)) {
            Some(file) => Ok(file),
            None => self.receive_archive(address, credentials, sha256, self.writable(cached)),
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

    fn receive_archive(
        &self,
        address: &Address,
        credentials: &Credentials,
        sha256: [u8; 32],
        keep_as: Option<PathBuf>,
    ) -> Result<File, Error> {
        let receive = |body: &mut dyn Read| {
            let mut incoming = Incoming::new(keep_as.clone(), 0)?;
            self.copy_within(Limit::ArchiveSize, address, body, &mut incoming)?;
            let (file, is_right) = (incoming.finish(&[])?, incoming.sha256() == sha256);
            if is_right {
                incoming.keep();
            }
            Ok::<_, Error>((file, is_right))
        };
        if address.is_in_bucket() {
            return Ok(receive(&mut self.read_object(address, Limit::ArchiveSize)?)?.0);
        }
        let outgoing = Outgoing {
            headers: &[("accept-encoding", "identity")],
            ..Outgoing::get(address, credentials)
        };
        self.exchange(&outgoing, |head, body| {
            head.require_success()?;
            self.check_limit(Limit::ArchiveSize, head.length().unwrap_or(0), address)?;
            let (file, is_right) = receive(body)?;
            // Without a length or chunks, only the content can tell that the connection ended early.
            let has_no_end = head.length().is_none() && head.header("transfer-encoding").is_none();
            if !is_right && has_no_end && ends_early(&file)? {
                let reason = "the archive ends early".to_owned();
                return Err(Error::CutOff { address: address.clone(), reason });
            }
            Ok(file)
        })
    }
}

/// Opening a pipe would block, and a device would never end.
fn open_regular(path: &Path, address: &Address) -> Result<File, Error> {
    match fs_err::metadata(path) {
        Ok(metadata) if metadata.is_file() => Ok(fs_err::File::open(path)?.into_file()),
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error.into()),
        _ => Err(Error::NotFound { address: address.clone() }),
    }
}

fn open_intact(path: &Path, sha256: [u8; 32]) -> Option<File> {
    let mut file = File::open(path).ok()?;
    let mut hasher = Sha256::new();
    cache::scan(&file, |bytes| hasher.update(bytes)).and_then(|()| file.rewind()).ok()?;
    (hasher.finalize()[..] == sha256).then_some(file)
}

fn ends_early(mut file: &File) -> io::Result<bool> {
    let decoded = io::copy(&mut flate2::read::GzDecoder::new(file), &mut io::sink());
    file.rewind()?;
    Ok(decoded.is_err_and(|error| error.kind() == io::ErrorKind::UnexpectedEof))
}
