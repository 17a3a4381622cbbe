use std::path::PathBuf;

use plugindex_base::{Diagnostic, Limits};
use plugindex_index_format::Timestamp;
use plugindex_transport::Client;

/// What every part of a run works with.
#[derive(Debug, Clone)]
pub(crate) struct Context {
    /// An absolute path.
    pub(crate) plugin_dir: PathBuf,
    pub(crate) client: Client,
    pub(crate) now: Timestamp,
}

impl Context {
    pub(crate) fn limits(&self) -> &Limits {
        self.client.limits()
    }

    pub(crate) fn warn(&self, warning: &Diagnostic) {
        self.client.warn(warning);
    }
}
