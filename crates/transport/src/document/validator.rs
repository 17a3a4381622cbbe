//! HTTP validators, with which a server is asked whether a cached copy is still current.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::Address;
use crate::http::Head;

/// An `ETag` or a `Last-Modified` date, and the URL that it applies to.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Validator {
    /// A hash of the URL that answered, after any redirects. The URL itself may hold a secret.
    resource: String,
    is_etag: bool,
    value: String,
}

impl Validator {
    /// Returns a response's validator, or `None` if it has no usable one.
    ///
    /// None is usable if the file changed in the same second as the response. It could change again and keep
    /// its date, and its ETag too: nginx makes that from the second and the size.
    pub(super) fn of(head: &Head) -> Option<Self> {
        // A proxy may put its own date on an answer, and then says how long it has held it.
        let age = head.header("age").and_then(|age| age.parse().ok()).map(Duration::from_secs);
        let answered = head.date("date").unwrap_or_else(SystemTime::now);
        let answered = answered.checked_sub(age.unwrap_or_default())?;
        let is_recent = |changed| {
            answered.duration_since(changed).map_or(true, |elapsed| elapsed.as_secs() == 0)
        };
        if head.date("last-modified").is_some_and(is_recent) {
            return None;
        }
        let from_header = |name| {
            let value = head.header(name)?.to_owned();
            let validator =
                Self { resource: url_hash(&head.address), is_etag: name == "etag", value };
            validator.is_usable().then_some(validator)
        };
        from_header("etag").or_else(|| from_header("last-modified"))
    }

    /// Whether the value can go back into a request, and fits the cache's header even if every byte is escaped.
    pub(super) fn is_usable(&self) -> bool {
        self.value.len() <= 180 && self.value.bytes().all(|byte| (b' '..=b'~').contains(&byte))
    }

    /// Whether the validator came from this address.
    pub(crate) fn applies_to(&self, address: &Address) -> bool {
        self.resource == url_hash(address)
    }

    /// Returns the name and value of the header that makes a request conditional.
    pub(crate) fn header(&self) -> (&str, &str) {
        (if self.is_etag { "if-none-match" } else { "if-modified-since" }, &self.value)
    }
}

fn url_hash(address: &Address) -> String {
    hex::encode(Sha256::digest(address.url().as_str()))
}
