//! What the catalogue's script searches, loaded only when someone starts to.

use std::collections::HashMap;

use plugindex_base::text::printable;
use plugindex_index_format::{Entry, Index, VersionReq};
use serde::Serialize;

use super::ranking::{featured, preference};

type Release = [u64; 3];

#[derive(Serialize)]
struct Data<P> {
    ranges: Vec<(Option<Release>, Option<Release>)>,
    plugins: Vec<P>,
}

/// A script, and not JSON, so that it needs no permission to fetch.
///
/// Each plugin is `[name, description, versions]`, and each version, in order of preference,
/// `[version, triggers, range, yanked]`. One that no filter could tell from an earlier one is left out.
pub(crate) fn search_data<'a>(index: &'a Index) -> String {
    let (mut numbers, mut ranges) = (HashMap::new(), Vec::new());
    let mut plugins = Vec::new();
    for (shown, versions) in
        index.plugins().filter_map(|(_, versions)| Some((featured(versions)?, versions)))
    {
        let mut offered: Vec<&Entry> =
            versions.iter().rev().filter(|entry| entry.is_yanked() == shown.is_yanked()).collect();
        offered.sort_by_key(|entry| std::cmp::Reverse(preference(entry)));
        offered.dedup_by_key(|entry| (entry.triggers(), entry.dependencies().database_version()));
        let version = |entry: &'a Entry| {
            let requirement = entry.dependencies().database_version();
            let range = *numbers.entry(requirement.clone()).or_insert_with(|| {
                ranges.push(bounds(requirement));
                ranges.len() - 1
            });
            (entry.version(), entry.triggers(), range, entry.is_yanked())
        };
        let versions: Vec<_> = offered.into_iter().map(version).collect();
        plugins.push((shown.name(), printable(shown.description().as_str()), versions));
    }
    let data = serde_json::to_string(&Data { ranges, plugins }).unwrap_or_default();
    format!("plugindexSearchData({data});\n")
}

/// The first release that meets the requirement, and the first after it that does not.
///
/// This spares the script from knowing Cargo's rules. A verdict can change only at a comparator's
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
