//! When a server's word that a cached copy is still current can be believed.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::Address;
use crate::http::Head;

/// An ETag or a date, and the one resource that it says anything about.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Validator {
    /// A hash of the URL that answered, after any redirects. The URL itself may hold a secret.
    resource: String,
    is_etag: bool,
    value: String,
}

impl Validator {
    /// Nothing if the file changed in the very second of this answer. It may then change again under
    /// the same date, and under the same ETag too: nginx makes that from the second and the size.
    pub(super) fn of(head: &Head) -> Option<Self> {
        // A proxy may put its own date on an answer, and then says how long it has held it.
        let age = head.header("age").and_then(|age| age.parse().ok()).map(Duration::from_secs);
        let answered = head.date("date").unwrap_or_else(SystemTime::now);
        let answered = answered.checked_sub(age.unwrap_or_default())?;
        let is_recent =
            |changed| answered.duration_since(changed).map_or(true, |it| it.as_secs() == 0);
        if head.date("last-modified").is_some_and(is_recent) {
            return None;
        }
        let validator = |name| {
            let (resource, value) = (resource(&head.address), head.header(name)?.to_owned());
            Some(Self { resource, is_etag: name == "etag", value }).filter(Self::is_sound)
        };
        validator("etag").or_else(|| validator("last-modified"))
    }

    /// Whether the value can go back into a request, and fits the cache's header even if every byte is escaped.
    pub(super) fn is_sound(&self) -> bool {
        self.value.len() <= 180 && self.value.bytes().all(|byte| (b' '..=b'~').contains(&byte))
    }

    pub(crate) fn is_of(&self, address: &Address) -> bool {
        self.resource == resource(address)
    }

    /// The header that makes a request conditional.
    pub(crate) fn header(&self) -> (&str, &str) {
        (if self.is_etag { "if-none-match" } else { "if-modified-since" }, &self.value)
    }
}

fn resource(address: &Address) -> String {
    hex::encode(Sha256::digest(address.url().as_str()))
}
