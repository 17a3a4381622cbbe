//! The checks before a request is routed, and the headers that every response gets.

use axum::http::{HeaderValue, Request, StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use plugindex_internal::text::bare_token;
use plugindex_transport::Secret;
use sha2::{Digest, Sha256};

/// Enforces the token and the limit on a query's length.
pub(crate) struct Gate {
    /// The SHA-256 of the required token. Comparing hashes keeps the timing from revealing the token.
    token_hash: Option<[u8; 32]>,
    max_query_length: usize,
}

impl Gate {
    pub(crate) fn new(token: Option<&Secret>, max_query_length: usize) -> Self {
        let token_hash = token.map(|token| hash_of(token.expose()));
        Self { token_hash, max_query_length }
    }

    /// Returns the error response for a request whose query is too long or that lacks the token, or else `None`.
    pub(crate) fn rejection<B>(&self, request: &Request<B>) -> Option<Response> {
        if request.uri().query().is_some_and(|query| query.len() > self.max_query_length) {
            let message = format!(
                "The query has more than {} bytes. The server's --max-query-length raises that.\n",
                self.max_query_length
            );
            return Some((StatusCode::URI_TOO_LONG, message).into_response());
        }
        if !self.is_authorized(request) {
            // Browsers and OCI clients can answer a challenge for a password, but not one for a fixed token.
            let challenge = [(header::WWW_AUTHENTICATE, r#"Basic realm="plugindex""#)];
            let message = "Send the token as a bearer token, or as the password of any user.\n";
            return Some((StatusCode::UNAUTHORIZED, challenge, message).into_response());
        }
        None
    }

    /// Whether the request has the token, or needs none. `/health` never needs one.
    fn is_authorized<B>(&self, request: &Request<B>) -> bool {
        let Some(expected) = self.token_hash else { return true };
        if request.uri().path() == "/health" {
            return true;
        }
        let offered = request.headers().get(header::AUTHORIZATION).and_then(offered_token);
        offered.is_some_and(|token| hash_of(&token) == expected)
    }

    /// Adds `nosniff` to a response, and with a token also keeps it out of shared caches.
    pub(crate) fn add_headers(&self, mut response: Response) -> Response {
        let headers = response.headers_mut();
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        if self.token_hash.is_some() {
            headers.append(header::CACHE_CONTROL, HeaderValue::from_static("private"));
        }
        response
    }
}

/// Returns the SHA-256 of a token as our own client would send it.
fn hash_of(token: &str) -> [u8; 32] {
    Sha256::digest(bare_token(token)).into()
}

/// Returns the bearer token or the Basic password in an `Authorization` header, or `None` if it has neither.
fn offered_token(authorization: &HeaderValue) -> Option<String> {
    let (scheme, value) = str::from_utf8(authorization.as_bytes()).ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(value.into());
    }
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }
    let user_and_password = BASE64_STANDARD.decode(value).ok()?;
    let password = user_and_password.splitn(2, |&byte| byte == b':').nth(1)?;
    String::from_utf8(password.to_vec()).ok()
}
