//! Which of a plugin's versions are shown first.

use plugindex_index_format::Entry;

/// Picks the version to show for a plugin: the highest release, or else pre-release, or else yanked version.
///
/// `versions` must be in ascending order. Returns `None` if it is empty.
pub(crate) fn featured(versions: &[Entry]) -> Option<&Entry> {
    versions.iter().max_by_key(|entry| preference(entry))
}

/// Returns a sort key that is greater for a version that is not yanked, and then for one that is no pre-release.
pub(super) fn preference(entry: &Entry) -> (bool, bool) {
    (!entry.is_yanked(), !entry.version().is_prerelease())
}
