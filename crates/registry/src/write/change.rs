//! What an operation asks a transaction to write.

use plugindex_base::Diagnostic;
use plugindex_index_format::Index;

use super::archives::Upload;
use crate::{Attestation, Seen};

/// What an operation wants the registry to become.
pub(super) struct Change<'a> {
    pub(super) index: Index,
    /// Whether `index` differs from the one in the store.
    pub(super) is_new_index: bool,
    pub(super) uploads: Vec<Upload<'a>>,
    /// The signatures that a mirror copies from its source, which are valid for `index` too.
    pub(super) adopted: Vec<Attestation>,
    /// A mirror's new record of its source, if there is one to store.
    pub(super) followed: Option<Seen>,
    /// What to warn of, if the change is allowed.
    pub(super) warnings: Vec<Diagnostic>,
}

impl Change<'_> {
    /// Returns a change with no archives, copied signatures or warnings.
    pub(super) fn new(index: Index, is_new_index: bool) -> Self {
        Self {
            index,
            is_new_index,
            uploads: Vec::new(),
            adopted: Vec::new(),
            followed: None,
            warnings: Vec::new(),
        }
    }
}
