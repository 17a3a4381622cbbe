//! An open connection to one bucket, and how its errors are read.

use std::fmt;
use std::sync::{Arc, OnceLock};

use object_store::ObjectStore;

pub(crate) struct Connection {
    pub(super) store: Box<dyn ObjectStore>,
    /// The endpoint, if it is not the cloud's own.
    pub(super) endpoint: Option<String>,
    /// `None` unless the bucket is in S3.
    pub(super) region: Option<Region>,
}

/// What is known of an S3 bucket's region.
pub(super) struct Region {
    /// The region that requests are signed for.
    pub(super) configured: String,
    /// The region that S3 has named in the header of a redirect or a refusal.
    pub(super) reported: Arc<OnceLock<String>>,
}

impl Connection {
    /// Returns the region that S3 has named, in this error or in a header, if it differs from the configured one.
    pub(super) fn corrected_region(&self, error: &str) -> Option<String> {
        let Region { configured, reported } = self.region.as_ref()?;
        let in_error = error.split_once("<Region>").and_then(|(_, rest)| rest.split('<').next());
        let is_name =
            |text: &&str| text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        let region = in_error.or(reported.get().map(String::as_str)).filter(is_name)?;
        (region != configured).then(|| region.to_owned())
    }
}

/// Returns an error's message without the parts that may quote a credential.
///
/// Those are the queries of URLs, and all of the store's XML except its error code.
pub(super) fn summary(error: &dyn fmt::Display) -> String {
    let text = error.to_string();
    let code = text.split_once("<Code>").and_then(|(_, rest)| rest.split('<').next());
    let words = text.split('<').next().unwrap_or_default().split_whitespace();
    words.filter_map(|word| word.split('?').next()).chain(code).collect::<Vec<_>>().join(" ")
}
