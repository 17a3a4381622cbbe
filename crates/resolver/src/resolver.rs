//! The resolver's input: registries, requirements and locked versions.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_index_format::{
    DatabaseVersion, Entry, Index, IndexUrl, PluginName, Version, VersionReq,
};

/// Identifies a plugin by its name and its registry. It sorts by name.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct PluginId {
    /// The plugin's name.
    pub name: PluginName,
    /// The registry's own URL, never a mirror's.
    pub index_url: IndexUrl,
}

impl PluginId {
    /// The plugin `name` of the registry at `index_url`.
    pub fn new(index_url: IndexUrl, name: PluginName) -> Self {
        Self { name, index_url }
    }
}

/// The chosen entry of every plugin that is required or depended on.
pub type Solution<'a> = BTreeMap<PluginId, &'a Entry>;

/// The only version that each of these plugins may have, in one attempt to solve.
pub(crate) type Pins<'a> = BTreeMap<PluginId, &'a Version>;

/// Collects requirements and registries, and then chooses versions with [`resolve`](Self::resolve).
///
/// The newest versions that fit are chosen. A pre-release fits only a requirement that names one,
/// and a yanked version only if it is locked.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Resolver<'a> {
    pub(crate) registries: BTreeMap<&'a IndexUrl, &'a Index>,
    /// The current URL of each registry that has moved, by its former URL.
    pub(crate) moved: BTreeMap<&'a IndexUrl, &'a IndexUrl>,
    pub(crate) required: Vec<(PluginId, VersionReq)>,
    pub(crate) locked: BTreeMap<PluginId, Version>,
    /// The plugins that should move to their newest version, although they are locked.
    pub(crate) updated: BTreeSet<PluginId>,
    pub(crate) database_version: Option<DatabaseVersion>,
}

impl<'a> Resolver<'a> {
    /// Creates a resolver with no registries and no requirements.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a registry. A dependency on any other fails with [`UnknownRegistry`](crate::Error::UnknownRegistry).
    pub fn registry(mut self, index_url: &'a IndexUrl, index: &'a Index) -> Self {
        self.registries.insert(index_url, index);
        self
    }

    /// Redirects dependencies on the registry at `former` to the one at `current`.
    pub fn moved(mut self, former: &'a IndexUrl, current: &'a IndexUrl) -> Self {
        self.moved.insert(former, current);
        self
    }

    /// Requires a plugin, in a version that meets the requirement.
    pub fn require(mut self, plugin: PluginId, requirement: VersionReq) -> Self {
        self.required.push((plugin, requirement));
        self
    }

    /// Keeps a plugin at this version, even if it is yanked, unless the requirements cannot be met with it.
    pub fn lock(mut self, plugin: PluginId, version: Version) -> Self {
        self.locked.insert(plugin, version);
        self
    }

    /// Moves a locked plugin to its newest version. Other locked plugins move only if that requires it.
    pub fn update(mut self, plugin: PluginId) -> Self {
        self.updated.insert(plugin);
        self
    }

    /// Chooses only versions that run on this database.
    pub fn database_version(self, version: impl Into<Option<DatabaseVersion>>) -> Self {
        Self { database_version: version.into(), ..self }
    }

    /// Returns why a version cannot be chosen under any requirement, or `None` if it can be.
    pub(crate) fn obstacle(&self, entry: &Entry, is_locked: bool) -> Option<Obstacle> {
        if entry.is_yanked() && !is_locked {
            return Some(Obstacle::Yanked);
        }
        let required = entry.dependencies().database_version();
        match &self.database_version {
            Some(actual) if !actual.satisfies(required) => {
                Some(Obstacle::Database(required.clone()))
            }
            _ => None,
        }
    }
}

/// Why a version cannot be chosen.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Obstacle {
    /// The version is yanked, and not locked.
    Yanked,
    /// The database does not meet this requirement of the version.
    Database(VersionReq),
}
