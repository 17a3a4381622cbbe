use std::collections::{BTreeMap, BTreeSet};

use plugindex_index_format::{
    DatabaseVersion, Entry, Index, IndexUrl, PluginName, Version, VersionReq,
};

/// Which plugin: a name in a registry. It sorts by name.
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

/// Versions that must not move in one attempt.
pub(crate) type Pins<'a> = BTreeMap<PluginId, &'a Version>;

/// What is wanted, and what there is to choose from.
///
/// The newest versions that fit are chosen. A pre-release fits only a requirement that names one,
/// and a yanked version only if it is locked.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Resolver<'a> {
    pub(crate) registries: BTreeMap<&'a IndexUrl, &'a Index>,
    pub(crate) moved: BTreeMap<&'a IndexUrl, &'a IndexUrl>,
    pub(crate) required: Vec<(PluginId, VersionReq)>,
    pub(crate) locked: BTreeMap<PluginId, Version>,
    pub(crate) updated: BTreeSet<PluginId>,
    pub(crate) database_version: Option<DatabaseVersion>,
}

impl<'a> Resolver<'a> {
    /// Wants nothing, from nowhere.
    pub fn new() -> Self {
        Self::default()
    }

    /// Trusts a registry. A dependency on any other is [`UnknownRegistry`](crate::Error::UnknownRegistry).
    pub fn registry(mut self, index_url: &'a IndexUrl, index: &'a Index) -> Self {
        self.registries.insert(index_url, index);
        self
    }

    /// Takes a dependency on the registry at `former` to mean the one at `current`.
    pub fn moved(mut self, former: &'a IndexUrl, current: &'a IndexUrl) -> Self {
        self.moved.insert(former, current);
        self
    }

    /// Wants a plugin.
    pub fn require(mut self, plugin: PluginId, requirement: VersionReq) -> Self {
        self.required.push((plugin, requirement));
        self
    }

    /// Keeps an earlier choice, yanked or not, unless the requirements cannot be met with it.
    pub fn lock(mut self, plugin: PluginId, version: Version) -> Self {
        self.locked.insert(plugin, version);
        self
    }

    /// Moves a locked plugin to its newest version, and the others only as that needs.
    pub fn update(mut self, plugin: PluginId) -> Self {
        self.updated.insert(plugin);
        self
    }

    /// Chooses only versions that run on this database.
    pub fn database_version(self, version: impl Into<Option<DatabaseVersion>>) -> Self {
        Self { database_version: version.into(), ..self }
    }

    /// Why a version cannot be chosen whatever the requirements, if it cannot.
    pub(crate) fn obstacle(&self, entry: &Entry, is_locked: bool) -> Option<Obstacle> {
        let needs = entry.dependencies().database_version();
        if entry.is_yanked() && !is_locked {
            Some(Obstacle::Yanked)
        } else {
            self.database_version
                .as_ref()
                .filter(|have| !have.satisfies(needs))
                .map(|_| Obstacle::Database(needs.clone()))
        }
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Obstacle {
    Yanked,
    Database(VersionReq),
}
