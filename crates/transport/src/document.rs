//! Files that change, such as an index: cached, and revalidated at every use.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;
use plugindex_base::Limit;
use serde::{Deserialize, Serialize};

use crate::cache::{self, Incoming};
use crate::http::Head;
use crate::{Address, Client, Credentials, Error};

/// A cached document starts with this many bytes of JSON and padding.
const HEADER_SIZE: usize = 1024;
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Header {
    etag: Option<String>,
    last_modified: Option<String>,
    length: u64,
    crc32: u32,
    sha256: [u8; 32],
}

/// The current content of an address, decompressed if it came as gzip.
#[derive(Debug)]
pub struct Document<'a> {
    request: Request<'a>,
    file: File,
    header: Option<Header>,
    is_from_cache: bool,
}

#[derive(Debug, Clone, Copy)]
struct Request<'a> {
    client: &'a Client,
    address: &'a Address,
    credentials: &'a Credentials,
    limit: Limit,
}

impl Client {
    /// Opens a local file, or fetches a remote one unless the server says that the cached copy is current.
    pub fn document<'a>(
        &'a self,
        address: &'a Address,
        credentials: &'a Credentials,
        limit: Limit,
    ) -> Result<Document<'a>, Error> {
        let request = Request { client: self, address, credentials, limit };
        match address.path() {
            Some(path) => request.open(&path),
            None => request.fetch(request.cached()),
        }
    }
}

impl Document<'_> {
    /// The SHA-256 of a remote document, known without reading it. It can key a cache of derived data.
    #[doc(hidden)]
    pub fn fingerprint(&self) -> Option<[u8; 32]> {
        self.header.as_ref().map(|header| header.sha256)
    }

    /// The content, from the file's position to its end, and its fingerprint.
    ///
    /// A cached copy that turns out to be damaged is fetched again, so the fingerprint may be a new one.
    #[doc(hidden)]
    pub fn open(mut self) -> Result<(File, Option<[u8; 32]>), Error> {
        if let Some(header) = self.header.as_ref().filter(|_| self.is_from_cache) {
            let mut checksum = crc32fast::Hasher::new();
            if cache::scan(&self.file, |bytes| checksum.update(bytes)).is_err()
                || checksum.finalize() != header.crc32
            {
                return self.request.fetch(None)?.open();
            }
            self.file.seek(SeekFrom::Start(HEADER_SIZE as u64))?;
        }
        let fingerprint = self.fingerprint();
        Ok((self.file, fingerprint))
    }

    /// The content, in memory.
    pub fn bytes(self) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        self.open()?.0.read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}

impl<'a> Request<'a> {
    fn open(self, path: &Path) -> Result<Document<'a>, Error> {
        let file = fs_err::File::open(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Error::NotFound { address: self.address.clone() },
            _ => error.into(),
        })?;
        let metadata = file.metadata()?;
        self.client.check_limit(self.limit, metadata.len(), self.address)?;

        let mut reader = BufReader::new(file);
        let mut file = if metadata.is_file() && !reader.fill_buf()?.starts_with(GZIP_MAGIC) {
            reader.into_inner().into_file()
        } else {
            // A pipe or a compressed file cannot be read twice as it is.
            let mut copy = tempfile::tempfile()?;
            self.client.copy_within(self.limit, self.address, decompressed(reader)?, &mut copy)?;
            copy
        };
        file.rewind()?;
        Ok(Document { request: self, file, header: None, is_from_cache: false })
    }

    fn cache_path(self) -> Option<std::path::PathBuf> {
        self.client.cache_path("documents", self.address.url().as_str().as_bytes())
    }

    fn cached(self) -> Option<Document<'a>> {
        let mut file = File::open(self.cache_path()?).ok()?;
        let mut header = [0; HEADER_SIZE];
        file.read_exact(&mut header).ok()?;
        let header: Header = serde_json::from_slice(&header).ok()?;
        let is_whole =
            file.metadata().ok()?.len().checked_sub(HEADER_SIZE as u64) == Some(header.length);
        let is_usable = header.length <= self.client.limits().get(self.limit)
            && [&header.etag, &header.last_modified]
                .into_iter()
                .flatten()
                .all(|value| is_validator(value));
        (is_whole && is_usable).then_some(Document {
            request: self,
            file,
            header: Some(header),
            is_from_cache: true,
        })
    }

    fn fetch(self, mut cached: Option<Document<'a>>) -> Result<Document<'a>, Error> {
        let known = cached.as_ref().and_then(|cached| cached.header.clone());
        if let Some(cached) = cached.take_if(|_| self.client.config().offline) {
            return Ok(cached);
        }
        // `max-age=0` makes a proxy or CDN ask the origin too, so a version just published is found.
        let mut headers = vec![("accept-encoding", "gzip"), ("cache-control", "max-age=0")];
        match &known {
            Some(Header { etag: Some(etag), .. }) => headers.push(("if-none-match", etag)),
            Some(Header { last_modified: Some(date), .. }) => {
                headers.push(("if-modified-since", date))
            }
            _ => {}
        }
        self.client.exchange(
            &reqwest::Method::GET,
            self.address,
            self.credentials,
            &headers,
            |head, body| {
                cached.take_if(|_| head.status == 304).map_or_else(|| self.receive(head, body), Ok)
            },
        )
    }

    fn receive(self, head: &Head, body: impl Read) -> Result<Document<'a>, Error> {
        head.require_success()?;
        self.client.check_limit(self.limit, head.length().unwrap_or(0), self.address)?;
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
        if start
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(start)
            .trim_ascii_start()
            .starts_with(b"<")
        {
            return Err(Error::Html { address: self.address.clone() });
        }
        let mut incoming =
            Incoming::new(self.client.writable(self.cache_path()), HEADER_SIZE as u64)?;
        let length = self
            .client
            .copy_within(self.limit, self.address, content, &mut incoming)
            .map_err(garbled)?;

        // A file that changed in the second of this answer may change again under the same date.
        let is_settled = head
            .date("last-modified")
            .zip(head.date("date"))
            .is_none_or(|(changed, now)| changed < now);
        let validator =
            |name| head.header(name).filter(|value| is_validator(value)).map(str::to_owned);
        let header = Header {
            etag: validator("etag"),
            last_modified: validator("last-modified").filter(|_| is_settled),
            length,
            crc32: incoming.crc32(),
            sha256: incoming.sha256(),
        };
        let padded =
            format!("{:HEADER_SIZE$}", serde_json::to_string(&header).map_err(io::Error::from)?);
        let file = incoming.finish(padded.as_bytes(), true)?;
        Ok(Document { request: self, file, header: Some(header), is_from_cache: false })
    }
}

/// Whether the value can go back into a request, and fits the header even if every byte is escaped.
fn is_validator(value: &str) -> bool {
    value.len() <= 180 && value.bytes().all(|byte| (b' '..=b'~').contains(&byte))
}

/// Goes by the bytes and not by `Content-Encoding`, which servers get wrong in both directions.
fn decompressed<'r>(mut reader: impl BufRead + 'r) -> io::Result<Box<dyn Read + 'r>> {
    let is_gzip = reader.fill_buf()?.first() == GZIP_MAGIC.first();
    Ok(if is_gzip { Box::new(MultiGzDecoder::new(reader)) } else { Box::new(reader) })
}
