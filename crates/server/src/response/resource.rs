//! Conditional requests, ranges and compression, the same way for everything that is served.

use std::io::Write;
use std::ops::Range;
use std::sync::OnceLock;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use sha2::{Digest, Sha256};

use super::body::Content;

pub(crate) const JSON: &str = "application/json";
/// The `Cache-Control` for content that can change. Without it, Flatpak reuses an index for half an hour.
pub(crate) const REVALIDATE: &str = "no-cache";
/// The `Cache-Control` for content that never changes.
pub(crate) const IMMUTABLE: &str = "max-age=31536000, immutable";

/// How a resource's content is encoded for the transfer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Encoding {
    /// As it is, for every client.
    AlwaysPlain,
    /// As it is, though another client may get gzip.
    Plain,
    Gzip,
}

/// Content with what is needed to send it over HTTP.
pub(crate) struct Resource<'a> {
    pub(crate) content: Content,
    pub(crate) content_type: &'static str,
    pub(crate) cache_control: &'static str,
    /// Identifies the content before any compression. The `ETag` is made from it.
    pub(crate) version: &'a str,
    pub(crate) encoding: Encoding,
}

impl Resource<'_> {
    /// Responds to a request with these headers: with all the content, a range of it, or a 304, 412 or 416.
    pub(crate) fn respond(self, request: &HeaderMap) -> Response {
        let suffix = if self.encoding == Encoding::Gzip { "-gzip" } else { "" };
        let etag = format!("\"{}{suffix}\"", self.version);
        let is_current = |tag: &str| tag == etag || tag == "*";
        if request.contains_key(header::IF_MATCH)
            && !list_items(request, header::IF_MATCH).any(is_current)
        {
            return StatusCode::PRECONDITION_FAILED.into_response();
        }
        // Unlike If-Match, this takes a weak tag too.
        let is_unmodified = list_items(request, header::IF_NONE_MATCH)
            .any(|tag| is_current(tag.trim_start_matches("W/")));

        let mut response = if is_unmodified {
            StatusCode::NOT_MODIFIED.into_response()
        } else {
            let length = self.content.len();
            let range = requested_range(request, &etag, length);
            if range.as_ref().is_some_and(Range::is_empty) {
                let content_range = [(header::CONTENT_RANGE, format!("bytes */{length}"))];
                return (StatusCode::RANGE_NOT_SATISFIABLE, content_range).into_response();
            }
            let Ok(body) = self.content.into_body(range.clone().unwrap_or(0..length)) else {
                return StatusCode::INTERNAL_SERVER_ERROR.into_response();
            };
            body_response(body, range, length, self.content_type, self.encoding)
        };
        let headers = response.headers_mut();
        if let Ok(etag) = HeaderValue::try_from(etag) {
            headers.insert(header::ETAG, etag);
        }
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static(self.cache_control));
        if self.encoding != Encoding::AlwaysPlain {
            headers.insert(header::VARY, HeaderValue::from_static("accept-encoding"));
        }
        response
    }
}

/// Builds a 200 response, or a 206 if the body is only a `range` of the content's `length` bytes.
fn body_response(
    body: Body,
    range: Option<Range<u64>>,
    length: u64,
    content_type: &'static str,
    encoding: Encoding,
) -> Response {
    let mut response = Response::new(body);
    *response.status_mut() =
        if range.is_some() { StatusCode::PARTIAL_CONTENT } else { StatusCode::OK };
    let body_length = range.as_ref().map_or(length, |range| range.end - range.start);
    let headers = response.headers_mut();
    headers.reserve(10);
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    headers.insert(header::CONTENT_LENGTH, body_length.into());
    headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
    if encoding == Encoding::Gzip {
        headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    }
    if let Some(Range { start, end }) = range
        && let Ok(value) = HeaderValue::try_from(format!("bytes {start}-{}/{length}", end - 1))
    {
        headers.insert(header::CONTENT_RANGE, value);
    }
    response
}

/// Iterates over the comma-separated items in all headers of this name.
fn list_items(request: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = request.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim)
}

/// Returns the bytes that a request asks for, or `None` for all: it has no usable `Range`, or a stale `If-Range`.
fn requested_range(request: &HeaderMap, etag: &str, length: u64) -> Option<Range<u64>> {
    let text_of = |name| request.get(name).and_then(|value| value.to_str().ok());
    let range = text_of(header::RANGE)?;
    if text_of(header::IF_RANGE).is_some_and(|tag| tag != etag) {
        return None;
    }
    parse_range(range, length)
}

/// Parses a `Range` header for content of this length. The range is empty if it starts past the end.
///
/// Returns `None` for several ranges or a malformed one, which HTTP allows a server to ignore.
fn parse_range(header: &str, length: u64) -> Option<Range<u64>> {
    match header.strip_prefix("bytes=")?.split_once('-')? {
        ("", count) => Some(length.saturating_sub(count.parse().ok()?)..length),
        (first, "") => Some(first.parse().ok()?..length),
        (first, last) => {
            let first: u64 = first.parse().ok()?;
            let last: u64 = last.parse().ok()?;
            (first <= last).then_some(first..last.saturating_add(1).min(length))
        }
    }
}

/// Whether the request's `Accept-Encoding` names gzip with a weight above zero.
pub(crate) fn accepts_gzip(request: &HeaderMap) -> bool {
    list_items(request, header::ACCEPT_ENCODING).any(|coding| {
        let (name, weight) = coding.split_once(';').unwrap_or((coding, "q=1"));
        let weight = weight.trim().trim_start_matches("q=");
        name.trim().eq_ignore_ascii_case("gzip")
            && weight.parse::<f32>().is_ok_and(|weight| weight > 0.0)
    })
}

/// Returns a short hash of the bytes, for an `ETag`.
pub(crate) fn fingerprint(bytes: &[u8]) -> String {
    hex::encode(&Sha256::digest(bytes)[..16])
}

/// A body in memory that can be sent many times. It is hashed once, and compressed at most once.
#[derive(Debug)]
pub(crate) struct PreparedBody {
    plain: Bytes,
    compressed: OnceLock<Bytes>,
    version: String,
}

impl PreparedBody {
    pub(crate) fn new(content: impl Into<Bytes>) -> Self {
        let plain = content.into();
        Self { version: fingerprint(&plain), plain, compressed: OnceLock::new() }
    }

    /// The length before compression.
    pub(crate) fn len(&self) -> usize {
        self.plain.len()
    }

    /// Returns the body as gzip. The first call compresses it.
    pub(crate) fn compressed(&self) -> &Bytes {
        self.compressed.get_or_init(|| {
            let mut encoder =
                flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::new(3));
            encoder
                .write_all(&self.plain)
                .and_then(|()| encoder.finish())
                .unwrap_or_default()
                .into()
        })
    }

    /// Responds with the body, as gzip if the request accepts that.
    pub(crate) fn respond(
        &self,
        request: &HeaderMap,
        content_type: &'static str,
        cache_control: &'static str,
    ) -> Response {
        let (bytes, encoding) = if accepts_gzip(request) {
            (self.compressed(), Encoding::Gzip)
        } else {
            (&self.plain, Encoding::Plain)
        };
        let content = Content::Parts(vec![bytes.clone()]);
        Resource { content, content_type, cache_control, version: &self.version, encoding }
            .respond(request)
    }
}
