//! Compares an index with an earlier copy, to find changes to what was already published.

use std::collections::BTreeSet;

use plugindex_base::{Diagnose, Diagnostic};
use serde_json::Value;

use crate::{Entry, Index, PluginName, SchemaVersion, Version};

/// A change that a registry may never make.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Rewrite {
    #[error("{name}@{version} was removed")]
    #[non_exhaustive]
    Removed { name: PluginName, version: Version },
    #[error("{name}@{version} changed after it was published: {}", fields.join(", "))]
    #[non_exhaustive]
    Changed { name: PluginName, version: Version, fields: Vec<String> },
    #[error("the schema version went down from {from} to {to}")]
    #[non_exhaustive]
    SchemaLowered { from: SchemaVersion, to: SchemaVersion },
}

impl Diagnose for Rewrite {
    fn diagnose(&self) -> Diagnostic {
        match self {
            Self::Removed { name, version } => Diagnostic::of("history::entry_removed", self)
                .with_field(format!("{name}@{version}"))
                .with_hint("put the entry back and yank it instead: lockfiles may name it"),
            Self::Changed { name, version, fields } => {
                Diagnostic::of("history::entry_changed", self)
                    .with_field(format!("{name}@{version}"))
                    .with_detail("fields", fields)
                    .with_hint("restore the entry, and publish the change as a new version")
            }
            Self::SchemaLowered { .. } => Diagnostic::of("history::schema_lowered", self)
                .with_hint(
                    "an older tool rewrote the index and may have dropped fields: restore it",
                ),
        }
    }
}

impl Index {
    /// Returns the forbidden changes since `earlier`: removed or changed entries, and a lowered schema version.
    ///
    /// Appends, yanks and unyanks are allowed.
    pub fn rewrites_since(&self, earlier: &Self) -> Vec<Rewrite> {
        let mut rewrites = Vec::new();
        let (from, to) = (earlier.schema_version, self.schema_version);
        if to < from {
            rewrites.push(Rewrite::SchemaLowered { from, to });
        }
        for old in earlier.entries() {
            let name = old.name().clone();
            let version = old.version().clone();
            let Some(new) = self.get(&name, &version) else {
                rewrites.push(Rewrite::Removed { name, version });
                continue;
            };
            let fields = changed_fields(old, new);
            if !fields.is_empty() {
                rewrites.push(Rewrite::Changed { name, version, fields });
            }
        }
        rewrites
    }
}

/// Returns the names of the fields that differ between two entries, apart from `yanked`.
///
/// The entries are compared as JSON text, so that spelling and unknown fields count.
fn changed_fields(old: &Entry, new: &Entry) -> Vec<String> {
    let texts = [old, new].map(|entry| {
        serde_json::to_string(&Entry { yanked: false, ..entry.clone() }).unwrap_or_default()
    });
    if texts[0] == texts[1] {
        return Vec::new();
    }
    let [old, new] = texts.map(|text| {
        serde_json::from_str::<serde_json::Map<String, Value>>(&text).unwrap_or_default()
    });
    let keys: BTreeSet<&String> = old.keys().chain(new.keys()).collect();
    let changed: Vec<String> =
        keys.into_iter().filter(|&key| old.get(key) != new.get(key)).cloned().collect();
    // Texts that differ but parse alike differ in the order of unknown fields, or the spelling of their numbers.
    if changed.is_empty() { vec!["unknown fields".to_owned()] } else { changed }
}
