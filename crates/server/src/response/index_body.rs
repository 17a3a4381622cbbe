//! `index.json` with an `artifacts_url` that may differ for every request.
//!
//! All that follows that field is rendered and compressed once. Deflate allows an uncompressed block
//! in front of it, so each request pays only for its own first lines, whatever `Host` it sends.

use std::io::Write;

use axum::http::HeaderMap;
use axum::response::Response;
use bytes::Bytes;
use flate2::Crc;
use plugindex_index_format::Index;

use super::body::Content;
use super::resource::{Encoding, JSON, REVALIDATE, Resource, accepts_gzip, fingerprint};

const GZIP_HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];

/// A rendered index, split where the line with `artifacts_url` goes.
#[derive(Debug)]
pub(crate) struct IndexBody {
    /// The text up to the end of the line with the schema version.
    start: Bytes,
    /// The text after the line with `artifacts_url`.
    rest: Bytes,
    rest_deflated: Bytes,
    rest_checksum: Crc,
    /// A hash of the text, for the `ETag`.
    version: String,
}

impl IndexBody {
    /// Renders the index without its `artifacts_url`, and compresses all but its first two lines.
    pub(crate) fn new(index: &Index) -> Self {
        // Writing to memory cannot fail.
        let mut content = Vec::new();
        let _ = index.write_content(&mut content);
        let version = fingerprint(&content);
        let first_two_lines = content.split_inclusive(|&byte| byte == b'\n').take(2);
        let start_length = first_two_lines.map(<[u8]>::len).sum();
        let mut start = Bytes::from(content);
        let rest = start.split_off(start_length);

        let mut encoder =
            flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::new(3));
        let rest_deflated =
            encoder.write_all(&rest).and_then(|()| encoder.finish()).unwrap_or_default().into();
        Self { start, rest_checksum: checksum(&rest), rest, rest_deflated, version }
    }

    /// Responds with the index and this `artifacts_url`, as gzip if the request accepts that.
    pub(crate) fn respond(&self, artifacts_url: &str, request: &HeaderMap) -> Response {
        let line = format!("  \"artifacts_url\": {},\n", serde_json::Value::from(artifacts_url));
        let head = [&self.start, line.as_bytes()].concat();
        let head_checksum = checksum(&head);
        let version = format!("{}-{:08x}", self.version, head_checksum.sum());

        // An uncompressed deflate block holds at most `u16::MAX` bytes.
        let (parts, encoding) = match u16::try_from(head.len()) {
            Ok(length) if accepts_gzip(request) => {
                (self.gzip_parts(&head, length, head_checksum), Encoding::Gzip)
            }
            _ => (vec![head.into(), self.rest.clone()], Encoding::Plain),
        };
        let resource = Resource {
            content: Content::Parts(parts),
            content_type: JSON,
            cache_control: REVALIDATE,
            version: &version,
            encoding,
        };
        resource.respond(request)
    }

    /// Builds a gzip stream of `head` in an uncompressed block, the compressed rest, and the trailer.
    ///
    /// `length` and `crc` are those of `head`.
    fn gzip_parts(&self, head: &[u8], length: u16, mut crc: Crc) -> Vec<Bytes> {
        // The 0 marks a block that is uncompressed and not the last.
        let front = [&GZIP_HEADER[..], &[0], &length.to_le_bytes(), &(!length).to_le_bytes(), head]
            .concat();
        crc.combine(&self.rest_checksum);
        let trailer = [crc.sum(), crc.amount()].map(u32::to_le_bytes).concat();
        vec![front.into(), self.rest_deflated.clone(), trailer.into()]
    }
}

/// Computes the CRC-32 that gzip uses.
fn checksum(bytes: &[u8]) -> Crc {
    let mut checksum = Crc::new();
    checksum.update(bytes);
    checksum
}
