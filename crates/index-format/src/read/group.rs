//! Sorts entries into their plugins, with next to no work for a file that is in order.

use std::collections::BTreeMap;

use crate::{Entry, PluginName};

/// Neighbouring entries that spell their name alike. It is never empty.
pub(super) type Run = Vec<Entry>;

pub(super) fn runs(entries: Vec<Entry>) -> Vec<Run> {
    let are_alike = |a: &Entry, b: &Entry| a.name().as_str() == b.name().as_str();
    let lengths: Vec<usize> = entries.chunk_by(are_alike).map(<[Entry]>::len).collect();
    let mut rest = entries.into_iter();
    lengths.into_iter().map(|length| rest.by_ref().take(length).collect()).collect()
}

/// Fails on a repeated version or a second spelling.
pub(super) fn group(
    runs: impl IntoIterator<Item = Run>,
) -> Option<BTreeMap<PluginName, Vec<Entry>>> {
    // The file's order is kept, because a map is built fastest from keys that are sorted.
    let mut plugins: Vec<(PluginName, Vec<Entry>)> = Vec::new();
    let mut places = foldhash::HashMap::default();
    for run in runs {
        let name = run.first()?.name().clone();
        let place = *places.entry(name.clone()).or_insert(plugins.len());
        match plugins.get_mut(place) {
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
    let ascending = |versions: &[Entry]| versions.is_sorted_by(|a, b| a.version() < b.version());
    for (_, versions) in plugins.iter_mut().filter(|(_, versions)| !ascending(versions)) {
        versions.sort_unstable_by(|a, b| a.version().cmp(b.version()));
        if !ascending(versions) {
            return None;
        }
    }
    Some(plugins.into_iter().collect())
}
