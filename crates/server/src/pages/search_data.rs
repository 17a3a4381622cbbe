//! The data for the catalogue's search. A browser loads it only when someone starts to search.

use std::collections::HashMap;

use plugindex_base::text::printable;
use plugindex_index_format::{Entry, Index, VersionReq};
use serde::Serialize;

use super::ranking::{featured, preference};

/// A database version: major, minor and patch.
type Release = [u64; 3];

#[derive(Serialize)]
struct Data<P> {
    /// The [`bounds`] of each distinct database requirement. Versions refer to them by position.
    ranges: Vec<(Option<Release>, Option<Release>)>,
    plugins: Vec<P>,
}

/// Renders the search data as a script. Unlike JSON, a script needs no permission to fetch.
///
/// Each plugin is `[name, description, versions]`, and each version is `[version, triggers, range, yanked]`.
pub(crate) fn search_data(index: &Index) -> String {
    let mut ranges = Vec::new();
    let mut range_positions = HashMap::new();
    let mut plugins = Vec::new();
    for (_, entries) in index.plugins() {
        let Some(shown) = featured(entries) else { continue };
        let mut versions = Vec::new();
        for entry in searchable_versions(entries, shown) {
            let requirement = entry.dependencies().database_version();
            let range = *range_positions.entry(requirement.clone()).or_insert_with(|| {
                ranges.push(bounds(requirement));
                ranges.len() - 1
            });
            versions.push((entry.version(), entry.triggers(), range, entry.is_yanked()));
        }
        plugins.push((shown.name(), printable(shown.description().as_str()), versions));
    }
    let data = serde_json::to_string(&Data { ranges, plugins }).unwrap_or_default();
    format!("plugindexSearchData({data});\n")
}

/// Returns the versions of a plugin that a search may show, the most preferred first.
///
/// Yanked versions count only if the `featured` one is yanked. A version that no filter could tell
/// from the one before it is left out.
fn searchable_versions<'a>(entries: &'a [Entry], featured: &Entry) -> Vec<&'a Entry> {
    let mut versions: Vec<&Entry> =
        entries.iter().rev().filter(|entry| entry.is_yanked() == featured.is_yanked()).collect();
    versions.sort_by_key(|entry| std::cmp::Reverse(preference(entry)));
    versions.dedup_by_key(|entry| (entry.triggers(), entry.dependencies().database_version()));
    versions
}

/// Returns the first release that meets the requirement, and the first after it that does not.
/// Each is `None` if there is no such release.
///
/// This spares the script from knowing Cargo's rules. The result can change only at a comparator's
/// own version or at the next patch, minor or major after it, so only those are tried.
fn bounds(requirement: &VersionReq) -> (Option<Release>, Option<Release>) {
    let edges = requirement.as_semver().comparators.iter().flat_map(|comparator| {
        let (major, minor, patch) =
            (comparator.major, comparator.minor.unwrap_or(0), comparator.patch.unwrap_or(0));
        [
            [major, minor, patch],
            [major, minor, patch.saturating_add(1)],
            [major, minor.saturating_add(1), 0],
            [major.saturating_add(1), 0, 0],
        ]
    });
    let mut edges: Vec<Release> = edges.chain([[0; 3]]).collect();
    edges.sort_unstable();
    let meets = |&[major, minor, patch]: &Release| {
        requirement.as_semver().matches(&semver::Version::new(major, minor, patch))
    };
    let mut edges = edges.into_iter();
    (edges.find(meets), edges.find(|edge| !meets(edge)))
}
