//! An open connection to one bucket, and how its errors are read.

use std::fmt;
use std::sync::{Arc, OnceLock};

use object_store::ObjectStore;

pub(crate) struct Connection {
    pub(super) store: Box<dyn ObjectStore>,
    /// The endpoint, if it is not the cloud's own.
    pub(super) endpoint: Option<String>,
    /// The region that requests are signed for, and the one that S3 has said the bucket is in.
    pub(super) region: Option<(String, Arc<OnceLock<String>>)>,
}

impl Connection {
    /// The bucket's region, if S3 has named another one than ours, in a header or in this error.
    pub(super) fn right_region(&self, error: &str) -> Option<String> {
        let (ours, named) = self.region.as_ref()?;
        let in_error = error.split_once("<Region>").and_then(|(_, rest)| rest.split('<').next());
        let is_name =
            |it: &&str| it.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        let region = in_error.or(named.get().map(String::as_str)).filter(is_name)?;
        (region != ours).then(|| region.to_owned())
    }
}

/// An error less what may echo a credential: the queries of URLs, and the store's XML but for its code.
pub(super) fn summary(error: &dyn fmt::Display) -> String {
    let text = error.to_string();
    let code = text.split_once("<Code>").and_then(|(_, rest)| rest.split('<').next());
    let words = text.split('<').next().unwrap_or_default().split_whitespace();
    words.filter_map(|word| word.split('?').next()).chain(code).collect::<Vec<_>>().join(" ")
}
