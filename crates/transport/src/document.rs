//! Files that change, such as an index: cached, and revalidated at every use.

mod validator;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use flate2::bufread::MultiGzDecoder;
use plugindex_base::Limit;
use serde::{Deserialize, Serialize};

pub(crate) use self::validator::Validator;
use crate::cache::{self, Incoming};
use crate::http::{Head, Outgoing};
use crate::{Address, Client, Credentials, Error};

/// A cached document starts with this many bytes of JSON and padding.
const HEADER_SIZE: usize = 1024;
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Header {
    validator: Option<Validator>,
    length: u64,
    crc32: u32,
    sha256: [u8; 32],
}

/// The current content of an address, decompressed if it came as gzip.
#[derive(Debug)]
pub struct Document<'a> {
    request: DocumentRequest<'a>,
    file: File,
    header: Option<Header>,
    /// The cached copy has yet to be checked for damage.
    is_unchecked: bool,
    /// A copy that has just been fetched, and is not in the cache yet.
    incoming: Option<Incoming>,
    redirects: Vec<Address>,
}

/// A request for a [`Document`] that enters the cache only once its reader has accepted it.
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct DocumentRequest<'a> {
    client: &'a Client,
    address: &'a Address,
    credentials: &'a Credentials,
    limit: Limit,
    cached_as: &'a Address,
    is_verified: bool,
}

impl Client {
    /// Opens a local file, or fetches a remote one unless the server says that the cached copy is current.
    ///
    /// Whatever comes is cached. [`request`](Self::request) lets the caller judge it first.
    pub fn document<'a>(
        &'a self,
        address: &'a Address,
        credentials: &'a Credentials,
        limit: Limit,
    ) -> Result<Document<'a>, Error> {
        let mut document = self.request(address, credentials, limit).open()?;
        document.keep();
        Ok(document)
    }

    /// Starts a request for a document.
    pub fn request<'a>(
        &'a self,
        address: &'a Address,
        credentials: &'a Credentials,
        limit: Limit,
    ) -> DocumentRequest<'a> {
        let (cached_as, is_verified) = (address, false);
        DocumentRequest { client: self, address, credentials, limit, cached_as, is_verified }
    }
}

impl Document<'_> {
    /// The SHA-256 of a remote document, known without reading it. It can key a cache of derived data.
    ///
    /// It changes if reading finds the cached copy damaged, and fetches a newer one.
    pub fn fingerprint(&self) -> Option<[u8; 32]> {
        self.header.as_ref().map(|header| header.sha256)
    }

    /// Where the request was redirected, in order.
    pub fn redirects(&self) -> &[Address] {
        &self.redirects
    }

    /// A file that has the content from its position to its end.
    pub fn file(&mut self) -> Result<&File, Error> {
        if let Some(header) = self.header.as_ref().filter(|_| self.is_unchecked) {
            let mut checksum = crc32fast::Hasher::new();
            let scanned = cache::scan(&self.file, |bytes| checksum.update(bytes));
            if scanned.is_err() || checksum.finalize() != header.crc32 {
                *self = self.request.fetch(None)?;
            }
            self.is_unchecked = false;
        }
        let start = if self.header.is_some() { HEADER_SIZE as u64 } else { 0 };
        self.file.seek(SeekFrom::Start(start))?;
        Ok(&self.file)
    }

    /// The content, in memory.
    pub fn to_vec(&mut self) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        self.file()?.read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// The content, in memory.
    pub fn bytes(mut self) -> Result<Vec<u8>, Error> {
        self.to_vec().inspect(|_| self.keep())
    }

    fn keep(&mut self) {
        self.incoming.take().into_iter().for_each(Incoming::keep);
    }
}

impl<'a> DocumentRequest<'a> {
    /// Caches it under another address, which is where it will be asked for without a network.
    pub fn cached_as(self, address: &'a Address) -> Self {
        Self { cached_as: address, ..self }
    }

    /// Says that the reader verifies a signature. Its copy is then kept where no other reader replaces it.
    pub fn verified(self, is_verified: bool) -> Self {
        Self { is_verified, ..self }
    }

    /// Hands the document to `accept`. If that fails, the cache stays as it was.
    pub fn read<T, E: From<Error>>(
        self,
        accept: impl FnOnce(&mut Document<'a>) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut document = self.open()?;
        accept(&mut document).inspect(|_| document.keep())
    }

    fn open(self) -> Result<Document<'a>, Error> {
        if let Some(path) = self.address.path() {
            return self.open_local(&path);
        }
        if !self.client.config().offline {
            return self.fetch(self.cached(self.is_verified));
        }
        // Any copy is better than none, since it is judged like a fresh one.
        let cached = self.cached(self.is_verified).or_else(|| self.cached(!self.is_verified));
        cached.ok_or_else(|| Error::Offline { address: self.address.clone() })
    }

    fn open_local(self, path: &Path) -> Result<Document<'a>, Error> {
        let file = fs_err::File::open(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Error::NotFound { address: self.address.clone() },
            _ => error.into(),
        })?;
        let metadata = file.metadata()?;
        self.client.check_limit(self.limit, metadata.len(), self.address)?;

        let mut reader = BufReader::new(file);
        if metadata.is_file() && !reader.fill_buf()?.starts_with(GZIP_MAGIC) {
            return Ok(self.document(reader.into_inner().into_file(), None));
        }
        // A pipe or a compressed file cannot be read twice as it is.
        let mut copy = tempfile::tempfile()?;
        self.client.copy_within(self.limit, self.address, decompressed(reader)?, &mut copy)?;
        Ok(self.document(copy, None))
    }

    fn document(self, file: File, header: Option<Header>) -> Document<'a> {
        let (is_unchecked, incoming, redirects) = (false, None, Vec::new());
        Document { request: self, file, header, is_unchecked, incoming, redirects }
    }

    fn cache_path(self, is_verified: bool) -> Option<PathBuf> {
        let kind = if is_verified { "verified" } else { "documents" };
        self.client.cache_path(kind, self.cached_as.url().as_str().as_bytes())
    }

    fn cached(self, is_verified: bool) -> Option<Document<'a>> {
        let mut file = File::open(self.cache_path(is_verified)?).ok()?;
        let mut header = [0; HEADER_SIZE];
        file.read_exact(&mut header).ok()?;
        let header: Header = serde_json::from_slice(&header).ok()?;
        let is_usable = file.metadata().ok()?.len().checked_sub(HEADER_SIZE as u64)
            == Some(header.length)
            && header.length <= self.client.limits().get(self.limit)
            && header.validator.as_ref().is_none_or(Validator::is_sound);
        is_usable.then(|| Document { is_unchecked: true, ..self.document(file, Some(header)) })
    }

    fn fetch(self, mut cached: Option<Document<'a>>) -> Result<Document<'a>, Error> {
        if self.address.is_in_bucket() {
            return self.receive(self.client.read_object(self.address, self.limit)?, None);
        }
        let validator = cached.as_ref().and_then(|it| it.header.as_ref()?.validator.clone());
        let outgoing = Outgoing {
            // `max-age=0` asks a proxy or CDN to ask the origin too, though it need not.
            headers: &[("accept-encoding", "gzip"), ("cache-control", "max-age=0")],
            validator: validator.as_ref(),
            ..Outgoing::get(self.address, self.credentials)
        };
        self.client.exchange(&outgoing, |head: &Head, body| {
            let is_current =
                head.status == 304 && validator.iter().any(|it| it.is_of(&head.address));
            let document = match cached.take_if(|_| is_current) {
                Some(cached) => cached,
                None => {
                    head.require_success()?;
                    self.client.check_limit(
                        self.limit,
                        head.length().unwrap_or(0),
                        self.address,
                    )?;
                    self.receive(body, Validator::of(head))?
                }
            };
            Ok(Document { redirects: head.redirects.clone(), ..document })
        })
    }

    fn receive(self, body: impl Read, validator: Option<Validator>) -> Result<Document<'a>, Error> {
        let mut content = BufReader::with_capacity(1 << 16, decompressed(BufReader::new(body))?);
        let garbled = |error: Error| match error {
            Error::Io(cause)
                if matches!(
                    cause.kind(),
                    io::ErrorKind::UnexpectedEof | io::ErrorKind::InvalidInput
                ) =>
            {
                Error::CutOff { address: self.address.clone(), reason: cause.to_string() }
            }
            other => other,
        };
        let start = content.fill_buf().map_err(|error| garbled(error.into()))?;
        let start = start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(start);
        if start.trim_ascii_start().starts_with(b"<") {
            return Err(Error::Html { address: self.address.clone() });
        }
        let target = self.client.writable(self.cache_path(self.is_verified));
        let mut incoming = Incoming::new(target, HEADER_SIZE as u64)?;
        let copied = self.client.copy_within(self.limit, self.address, content, &mut incoming);
        let length = copied.map_err(garbled)?;

        let header =
            Header { validator, length, crc32: incoming.crc32(), sha256: incoming.sha256() };
        let json = serde_json::to_string(&header).map_err(io::Error::from)?;
        let file = incoming.finish(format!("{json:HEADER_SIZE$}").as_bytes())?;
        Ok(Document { incoming: Some(incoming), ..self.document(file, Some(header)) })
    }
}

/// Goes by the bytes and not by `Content-Encoding`, which servers get wrong in both directions.
fn decompressed<'r>(mut reader: impl BufRead + 'r) -> io::Result<Box<dyn Read + 'r>> {
    let is_gzip = reader.fill_buf()?.first() == GZIP_MAGIC.first();
    Ok(if is_gzip { Box::new(MultiGzDecoder::new(reader)) } else { Box::new(reader) })
}
