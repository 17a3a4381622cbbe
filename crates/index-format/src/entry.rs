use std::fmt;

use crate::unknown::UnknownFields;
use crate::{
    ArchiveHash, Dependencies, Description, Metadata, PluginName, Timestamp, Triggers, Version,
};

/// One published version of a plugin. It displays as `name@version`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    pub(crate) metadata: Metadata,
    pub(crate) published_at: Timestamp,
    pub(crate) hash: ArchiveHash,
    pub(crate) yanked: bool,
    pub(crate) unknown: UnknownFields,
}

impl Entry {
    /// Creates an entry, not yanked, for the archive with this hash.
    pub fn new(metadata: Metadata, published_at: Timestamp, hash: ArchiveHash) -> Self {
        Self { metadata, published_at, hash, yanked: false, unknown: UnknownFields::default() }
    }

    /// Everything that came from the manifest.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// The plugin's name.
    pub fn name(&self) -> &PluginName {
        &self.metadata.name
    }

    /// This version.
    pub fn version(&self) -> &Version {
        &self.metadata.version
    }

    /// What the plugin does.
    pub fn description(&self) -> &Description {
        &self.metadata.description
    }

    /// The functions that the plugin implements.
    pub fn triggers(&self) -> &Triggers {
        &self.metadata.triggers
    }

    /// What the plugin needs.
    pub fn dependencies(&self) -> &Dependencies {
        &self.metadata.dependencies
    }

    /// When this version was first published.
    pub fn published_at(&self) -> Timestamp {
        self.published_at
    }

    /// The hash of the archive.
    pub fn hash(&self) -> ArchiveHash {
        self.hash
    }

    /// The fields that this crate does not know, in their order.
    pub fn unknown_fields(&self) -> impl Iterator<Item = (&str, serde_json::Value)> {
        self.unknown.iter()
    }

    /// Whether new installs should skip this version.
    pub fn is_yanked(&self) -> bool {
        self.yanked
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.name(), self.version())
    }
}
