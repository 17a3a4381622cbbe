//! Conditional requests, ranges and compression, the same way for everything that is served.

use std::io::Write;
use std::ops::Range;
use std::sync::OnceLock;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use sha2::{Digest, Sha256};

use super::body::Content;

pub(crate) const JSON: &str = "application/json";
/// May be kept, but must be revalidated. Without it, Flatpak reuses an index for half an hour.
pub(crate) const REVALIDATE: &str = "no-cache";
pub(crate) const IMMUTABLE: &str = "max-age=31536000, immutable";

pub(crate) struct Resource<'a> {
    pub(crate) content: Content,
    pub(crate) content_type: &'static str,
    pub(crate) cache_control: &'static str,
    /// Stands for the content before any compression.
    pub(crate) version: &'a str,
    /// Whether the content is gzip for the transfer, or nothing if it never is.
    pub(crate) is_compressed: Option<bool>,
}

impl Resource<'_> {
    pub(crate) fn respond(self, request: &HeaderMap) -> Response {
        let etag = format!(
            "\"{}{}\"",
            self.version,
            if self.is_compressed == Some(true) { "-gzip" } else { "" }
        );
        let value = |name| request.get(name).and_then(|value| value.to_str().ok());
        let tags = |name| {
            let lines = request.get_all(name).iter().filter_map(|value| value.to_str().ok());
            lines.flat_map(|line| line.split(',')).map(str::trim)
        };
        let is_current = |tag: &str| tag == etag || tag == "*";
        if request.contains_key(header::IF_MATCH) && !tags(header::IF_MATCH).any(is_current) {
            return StatusCode::PRECONDITION_FAILED.into_response();
        }
        // Unlike If-Match, this takes a weak tag too.
        let is_known =
            tags(header::IF_NONE_MATCH).any(|tag| is_current(tag.trim_start_matches("W/")));
        let length = self.content.len();
        let range = value(header::RANGE)
            .filter(|_| value(header::IF_RANGE).is_none_or(|tag| tag == etag))
            .and_then(|range| parse_range(range, length));

        let mut response = match range {
            _ if is_known => StatusCode::NOT_MODIFIED.into_response(),
            Some(range) if range.is_empty() => {
                return (
                    StatusCode::RANGE_NOT_SATISFIABLE,
                    [(header::CONTENT_RANGE, format!("bytes */{length}"))],
                )
                    .into_response();
            }
            range => match self.content.into_body(range.clone().unwrap_or(0..length)) {
                Ok(body) => with_body(
                    body,
                    range,
                    length,
                    self.content_type,
                    self.is_compressed == Some(true),
                ),
                Err(_) => return StatusCode::INTERNAL_SERVER_ERROR.into_response(),
            },
        };
        let headers = response.headers_mut();
        headers.extend(HeaderValue::try_from(etag).map(|etag| (header::ETAG, etag)));
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static(self.cache_control));
        headers.extend(
            self.is_compressed.map(|_| (header::VARY, HeaderValue::from_static("accept-encoding"))),
        );
        response
    }
}

fn with_body(
    body: Body,
    range: Option<Range<u64>>,
    length: u64,
    content_type: &'static str,
    is_compressed: bool,
) -> Response {
    let mut response = Response::new(body);
    *response.status_mut() =
        if range.is_some() { StatusCode::PARTIAL_CONTENT } else { StatusCode::OK };
    let headers = response.headers_mut();
    headers.reserve(10);
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    headers.insert(
        header::CONTENT_LENGTH,
        range.as_ref().map_or(length, |range| range.end - range.start).into(),
    );
    headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
    headers.extend(
        is_compressed.then(|| (header::CONTENT_ENCODING, HeaderValue::from_static("gzip"))),
    );
    headers.extend(
        range
            .and_then(|range| {
                format!("bytes {}-{}/{length}", range.start, range.end - 1).try_into().ok()
            })
            .map(|it| (header::CONTENT_RANGE, it)),
    );
    response
}

/// One range, empty if it is past the end. Several, or a malformed one, are ignored, as HTTP allows.
fn parse_range(header: &str, length: u64) -> Option<Range<u64>> {
    Some(match header.strip_prefix("bytes=")?.split_once('-')? {
        ("", last) => length.saturating_sub(last.parse().ok()?)..length,
        (first, "") => first.parse().ok()?..length,
        (first, last) => {
            let (first, last) = (first.parse().ok()?, last.parse::<u64>().ok()?);
            (first <= last).then_some(first..last.saturating_add(1).min(length))?
        }
    })
}

pub(crate) fn accepts_gzip(request: &HeaderMap) -> bool {
    let codings = request
        .get_all(header::ACCEPT_ENCODING)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(','));
    codings.map(|coding| coding.split_once(';').unwrap_or((coding, "q=1"))).any(|(name, weight)| {
        name.trim().eq_ignore_ascii_case("gzip")
            && weight
                .trim()
                .trim_start_matches("q=")
                .parse::<f32>()
                .is_ok_and(|weight| weight > 0.0)
    })
}

pub(crate) fn fingerprint(bytes: &[u8]) -> String {
    hex::encode(&Sha256::digest(bytes)[..16])
}

/// Text that is made once and sent many times.
#[derive(Debug)]
pub(crate) struct Prepared {
    plain: Bytes,
    compressed: OnceLock<Bytes>,
    version: String,
}

impl Prepared {
    pub(crate) fn new(content: impl Into<Bytes>) -> Self {
        let plain = content.into();
        Self { version: fingerprint(&plain), plain, compressed: OnceLock::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.plain.len()
    }

    /// Compresses it now, so that no request has to.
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

    pub(crate) fn respond(
        &self,
        request: &HeaderMap,
        content_type: &'static str,
        cache_control: &'static str,
    ) -> Response {
        let is_compressed = accepts_gzip(request);
        let content = Content::Parts(vec![
            if is_compressed { self.compressed() } else { &self.plain }.clone(),
        ]);
        Resource {
            content,
            content_type,
            cache_control,
            version: &self.version,
            is_compressed: Some(is_compressed),
        }
        .respond(request)
    }
}
