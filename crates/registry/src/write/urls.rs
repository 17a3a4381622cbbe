//! The rules for a registry's two URLs, which publishing and mirroring share.

use plugindex_base::Diagnostic;
use plugindex_index_format::{ArtifactsUrl, Index, IndexUrl};
use plugindex_internal::index_url;

/// Whether two URLs name the same registry. A folder's URL stands for its index.
pub(super) fn is_same_registry(one: &IndexUrl, other: &IndexUrl) -> bool {
    one == other || index_url::is_same(one.as_url().as_str(), other.as_url().as_str())
}

/// Returns a warning if there is an index, and its `artifacts_url` is about to change to `new`.
pub(super) fn artifacts_url_warning(
    current: Option<&Index>,
    new: &ArtifactsUrl,
) -> Option<Diagnostic> {
    let old = current?.artifacts_url();
    if old == new {
        return None;
    }
    let message = format!("every archive is now read from {new}, and not from {old}");
    Some(Diagnostic::new("publish::artifacts_url_changed", message))
}
