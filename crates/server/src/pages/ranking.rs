//! Which of a plugin's versions are shown first.

use plugindex_index_format::Entry;

/// The version that stands for a plugin: the newest release, or else pre-release, or else yanked one.
pub(crate) fn featured(versions: &[Entry]) -> Option<&Entry> {
    versions.iter().max_by_key(|entry| preference(entry))
}

pub(super) fn preference(entry: &Entry) -> (bool, bool) {
    (!entry.is_yanked(), !entry.version().is_prerelease())
}
