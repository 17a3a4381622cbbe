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
use super::resource::{JSON, REVALIDATE, Resource, accepts_gzip, fingerprint};

const GZIP_HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];

#[derive(Debug)]
pub(crate) struct IndexBody {
    /// Up to the end of the line with the schema version.
    start: Bytes,
    rest: Bytes,
    rest_deflated: Bytes,
    rest_checksum: Crc,
    version: String,
}

impl IndexBody {
    pub(crate) fn new(index: &Index) -> Self {
        // Writing to memory cannot fail.
        let mut content = Vec::new();
        let _ = index.write_content(&mut content);
        let (version, mut start) = (fingerprint(&content), Bytes::from(content));
        let rest = start
            .split_off(start.split_inclusive(|&byte| byte == b'\n').take(2).map(<[u8]>::len).sum());

        let mut encoder =
            flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::new(3));
        let rest_deflated =
            encoder.write_all(&rest).and_then(|()| encoder.finish()).unwrap_or_default().into();
        Self { start, rest_checksum: checksum(&rest), rest, rest_deflated, version }
    }

    pub(crate) fn respond(&self, artifacts_url: &str, request: &HeaderMap) -> Response {
        let line = format!("  \"artifacts_url\": {},\n", serde_json::Value::from(artifacts_url));
        let head = [&self.start, line.as_bytes()].concat();
        let mut whole = checksum(&head);
        let version = format!("{}-{:08x}", self.version, whole.sum());

        let block_length = u16::try_from(head.len()).ok().filter(|_| accepts_gzip(request));
        let parts = match block_length {
            None => vec![head.into(), self.rest.clone()],
            Some(length) => {
                whole.combine(&self.rest_checksum);
                let stored_block = [
                    &GZIP_HEADER[..],
                    &[0],
                    &length.to_le_bytes(),
                    &(!length).to_le_bytes(),
                    &head,
                ]
                .concat();
                vec![
                    stored_block.into(),
                    self.rest_deflated.clone(),
                    [whole.sum(), whole.amount()].map(u32::to_le_bytes).concat().into(),
                ]
            }
        };
        let is_compressed = Some(block_length.is_some());
        Resource {
            content: Content::Parts(parts),
            content_type: JSON,
            cache_control: REVALIDATE,
            version: &version,
            is_compressed,
        }
        .respond(request)
    }
}

fn checksum(bytes: &[u8]) -> Crc {
    let mut checksum = Crc::new();
    checksum.update(bytes);
    checksum
}
