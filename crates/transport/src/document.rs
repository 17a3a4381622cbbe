//! Files that change, such as an index: cached, and revalidated at every use.

mod validator;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;
use plugindex_base::Limit;
use serde::{Deserialize, Serialize};

pub(crate) use self::validator::Validator;
use crate::cache::{self, PendingEntry};
use crate::http::{Head, Request};
use crate::{Address, Client, Credentials, Error};

/// A cached document starts with this many bytes of JSON and padding.
const HEADER_SIZE: usize = 1024;
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

/// The JSON at the start of a cached document. The length and checksums are those of the content after it.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct CacheHeader {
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
    /// `None` for a local file, which has no header.
    header: Option<CacheHeader>,
    /// The cached copy has yet to be checked for damage.
    needs_checksum: bool,
    /// A copy that has just been fetched, and is not in the cache yet.
    pending: Option<PendingEntry>,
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
    /// The response is cached at once. Use [`request`](Self::request) to validate it first.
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
        DocumentRequest {
            client: self,
            address,
            credentials,
            limit,
            cached_as: address,
            is_verified: false,
        }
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

    /// Returns the file, positioned at the start of the content. A damaged cached copy is fetched again first.
    pub fn file(&mut self) -> Result<&File, Error> {
        if self.needs_checksum
            && let Some(header) = &self.header
        {
            let mut checksum = crc32fast::Hasher::new();
            let scanned = cache::read_chunks(&self.file, |bytes| checksum.update(bytes));
            if scanned.is_err() || checksum.finalize() != header.crc32 {
                *self = self.request.fetch(None)?;
            }
            self.needs_checksum = false;
        }
        let start = if self.header.is_some() { HEADER_SIZE as u64 } else { 0 };
        self.file.seek(SeekFrom::Start(start))?;
        Ok(&self.file)
    }

    /// Reads the content into memory.
    pub fn to_vec(&mut self) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        self.file()?.read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// Reads the content into memory, and caches it if it has just been fetched.
    pub fn bytes(mut self) -> Result<Vec<u8>, Error> {
        let bytes = self.to_vec()?;
        self.keep();
        Ok(bytes)
    }

    /// Puts a copy that has just been fetched into the cache.
    fn keep(&mut self) {
        if let Some(pending) = self.pending.take() {
            pending.keep();
        }
    }
}

impl<'a> DocumentRequest<'a> {
    /// Caches the document under another address: the one by which it will be requested offline.
    pub fn cached_as(self, address: &'a Address) -> Self {
        Self { cached_as: address, ..self }
    }

    /// Sets whether the caller verifies a signature.
    ///
    /// Verified copies are cached separately, so that a caller who does not verify cannot replace them.
    pub fn verified(self, is_verified: bool) -> Self {
        Self { is_verified, ..self }
    }

    /// Opens the document and passes it to `accept`. It is cached only if `accept` succeeds.
    pub fn read<T, E: From<Error>>(
        self,
        accept: impl FnOnce(&mut Document<'a>) -> Result<T, E>,
    ) -> Result<T, E> {
        let mut document = self.open()?;
        let accepted = accept(&mut document)?;
        document.keep();
        Ok(accepted)
    }

    /// Opens a local file, or fetches or revalidates a remote one. Offline, it uses the cache alone.
    fn open(self) -> Result<Document<'a>, Error> {
        if let Some(path) = self.address.path() {
            return self.open_local(&path);
        }
        if !self.client.config().offline {
            return self.fetch(self.cached(self.is_verified));
        }
        // Either kind of cached copy will do, since the caller validates it like a fresh one.
        let cached = self.cached(self.is_verified).or_else(|| self.cached(!self.is_verified));
        cached.ok_or_else(|| Error::Offline { address: self.address.clone() })
    }

    /// Opens a file on this machine. A gzip file or a pipe is first copied, decompressed, to a temporary file.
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
        self.client.copy_limited(self.limit, self.address, decompressed(reader)?, &mut copy)?;
        Ok(self.document(copy, None))
    }

    /// Wraps an open file as the result of this request.
    fn document(self, file: File, header: Option<CacheHeader>) -> Document<'a> {
        Document {
            request: self,
            file,
            header,
            needs_checksum: false,
            pending: None,
            redirects: Vec::new(),
        }
    }

    /// Returns the key of this document in the cache.
    fn cache_key(self) -> &'a [u8] {
        self.cached_as.url().as_str().as_bytes()
    }

    /// Opens the verified or the unverified copy in the cache. `None` if it is missing, truncated or over the limit.
    fn cached(self, is_verified: bool) -> Option<Document<'a>> {
        let path = self.client.cache_path(cache_kind(is_verified), self.cache_key())?;
        let mut file = File::open(path).ok()?;
        let mut header = [0; HEADER_SIZE];
        file.read_exact(&mut header).ok()?;
        let header: CacheHeader = serde_json::from_slice(&header).ok()?;
        let is_usable = file.metadata().ok()?.len().checked_sub(HEADER_SIZE as u64)
            == Some(header.length)
            && header.length <= self.client.limits().get(self.limit)
            && header.validator.as_ref().is_none_or(Validator::is_usable);
        is_usable.then(|| Document { needs_checksum: true, ..self.document(file, Some(header)) })
    }

    /// Downloads the document, or returns `cached` if the server says that it is still current.
    fn fetch(self, mut cached: Option<Document<'a>>) -> Result<Document<'a>, Error> {
        if self.address.is_in_bucket() {
            return self.receive(self.client.read_object(self.address, self.limit)?, None);
        }
        let validator =
            cached.as_ref().and_then(|document| document.header.as_ref()?.validator.clone());
        let request = Request {
            // `max-age=0` asks a proxy or CDN to ask the origin too, though it need not.
            headers: &[("accept-encoding", "gzip"), ("cache-control", "max-age=0")],
            validator: validator.as_ref(),
            ..Request::get(self.address, self.credentials)
        };
        self.client.exchange(&request, |head: &Head, body| {
            let is_current = head.status == 304
                && validator.as_ref().is_some_and(|validator| validator.applies_to(&head.address));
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

    /// Decompresses a response into a pending cache entry. Fails if it is a web page, is cut off or exceeds the
    /// limit.
    fn receive(self, body: impl Read, validator: Option<Validator>) -> Result<Document<'a>, Error> {
        let mut content = BufReader::with_capacity(1 << 16, decompressed(BufReader::new(body))?);
        let as_cut_off = |error: Error| match error {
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
        let start = content.fill_buf().map_err(|error| as_cut_off(error.into()))?;
        let start = start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(start);
        if start.trim_ascii_start().starts_with(b"<") {
            return Err(Error::Html { address: self.address.clone() });
        }
        let target =
            self.client.writable_cache_path(cache_kind(self.is_verified), self.cache_key());
        let mut pending = PendingEntry::new(target, HEADER_SIZE as u64)?;
        let copied = self.client.copy_limited(self.limit, self.address, content, &mut pending);
        let length = copied.map_err(as_cut_off)?;

        let header =
            CacheHeader { validator, length, crc32: pending.crc32(), sha256: pending.sha256() };
        let json = serde_json::to_string(&header).map_err(io::Error::from)?;
        let file = pending.finish(format!("{json:HEADER_SIZE$}").as_bytes())?;
        Ok(Document { pending: Some(pending), ..self.document(file, Some(header)) })
    }
}

/// Returns the name of the cache's folder for verified documents, or for the others.
fn cache_kind(is_verified: bool) -> &'static str {
    if is_verified { "verified" } else { "documents" }
}

/// Wraps the reader in a gzip decoder if its content starts like gzip.
///
/// `Content-Encoding` is ignored, because servers both omit it and send it wrongly.
fn decompressed<'r>(mut reader: impl BufRead + 'r) -> io::Result<Box<dyn Read + 'r>> {
    let is_gzip = reader.fill_buf()?.first() == GZIP_MAGIC.first();
    Ok(if is_gzip { Box::new(MultiGzDecoder::new(reader)) } else { Box::new(reader) })
}
