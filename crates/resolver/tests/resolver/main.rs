//! The resolver, through its public interface.
#![allow(clippy::unwrap_used)]

mod brute_force;
mod scenarios;

use plugindex_index_format::{
    Dependencies, Entry, Index, IndexUrl, Metadata, PluginDependency, Trigger, Triggers,
};
use plugindex_resolver::PluginId;

/// Returns the index URL of a made-up registry.
fn url(registry: &str) -> IndexUrl {
    format!("https://{registry}.example/index.json").parse().unwrap()
}

/// Parses `registry/name`, or `name` for a plugin of the registry `main`.
fn id(text: &str) -> PluginId {
    let (registry, name) = text.split_once('/').unwrap_or(("main", text));
    PluginId::new(url(registry), name.parse().unwrap())
}

/// Builds an index. Each line is a name, a version, and any of `yanked`, `db@REQ` and `PLUGIN@REQ`.
fn index<S: AsRef<str>>(lines: &[S]) -> Index {
    let mut index = Index::new("https://example.com".parse().unwrap());
    for line in lines {
        let words: Vec<&str> = line.as_ref().split_whitespace().collect();
        let (database, plugins): (Vec<_>, Vec<_>) = words
            .iter()
            .filter_map(|word| word.split_once('@'))
            .partition(|(name, _)| *name == "db");
        let plugins = plugins.iter().map(|(name, requirement)| {
            PluginDependency::new(id(name).index_url, id(name).name, requirement.parse().unwrap())
        });
        let database = database.first().map_or("*", |(_, requirement)| requirement);
        let dependencies =
            Dependencies::new(database.parse().unwrap()).with_plugins(plugins).unwrap();
        let metadata = Metadata::new(
            id(words[0]).name,
            words[1].parse().unwrap(),
            "x".parse().unwrap(),
            Triggers::new([Trigger::Writes]).unwrap(),
            dependencies,
        );
        let hash = plugindex_index_format::ArchiveHash::from_sha256([0; 32]);
        index
            .append(Entry::new(metadata.clone(), "2026-01-01T00:00:00Z".parse().unwrap(), hash))
            .unwrap();
        if words.contains(&"yanked") {
            index.yank(&metadata.name, &metadata.version).unwrap();
        }
    }
    index
}
