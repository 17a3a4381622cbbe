//! Groups entries by plugin and sorts them by version. It does almost no work for a file that is in order.

use std::collections::BTreeMap;

use crate::{Entry, PluginName};

/// Consecutive entries whose names are spelt exactly alike. It is never empty.
pub(super) type Run = Vec<Entry>;

/// Splits entries wherever the name changes, and keeps their order.
pub(super) fn split_into_runs(entries: Vec<Entry>) -> Vec<Run> {
    let have_same_name = |a: &Entry, b: &Entry| a.name().as_str() == b.name().as_str();
    let lengths: Vec<usize> = entries.chunk_by(have_same_name).map(<[Entry]>::len).collect();
    let mut rest = entries.into_iter();
    lengths.into_iter().map(|length| rest.by_ref().take(length).collect()).collect()
}

/// Merges runs into one list for each plugin, sorted by version.
///
/// Returns `None` if a version is repeated, or a name has two spellings.
pub(super) fn group_by_plugin(
    runs: impl IntoIterator<Item = Run>,
) -> Option<BTreeMap<PluginName, Vec<Entry>>> {
    // The file's order is kept, because a map is built fastest from keys that are sorted.
    let mut plugins: Vec<(PluginName, Vec<Entry>)> = Vec::new();
    let mut positions = foldhash::HashMap::default();
    for run in runs {
        let name = run.first()?.name().clone();
        let position = *positions.entry(name.clone()).or_insert(plugins.len());
        match plugins.get_mut(position) {
            None => plugins.push((name, run)),
            Some((spelling, _)) if spelling.as_str() != name.as_str() => return None,
            Some((_, versions)) => {
                // Doubling would leave a third of the memory unused, and one at a time is quadratic.
                if versions.capacity() - versions.len() < run.len() {
                    versions.reserve_exact(run.len().max(versions.len() / 2));
                }
                versions.extend(run);
            }
        }
    }
    let is_ascending = |versions: &[Entry]| versions.is_sorted_by(|a, b| a.version() < b.version());
    for (_, versions) in plugins.iter_mut().filter(|(_, versions)| !is_ascending(versions)) {
        versions.sort_unstable_by(|a, b| a.version().cmp(b.version()));
        if !is_ascending(versions) {
            return None;
        }
    }
    Some(plugins.into_iter().collect())
}
