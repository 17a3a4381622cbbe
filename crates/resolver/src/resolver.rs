use std::collections::{BTreeMap, BTreeSet};

use plugindex_index_format::{
    DatabaseVersion, Entry, Index, IndexUrl, PluginName, Version, VersionReq,
};

use crate::Error;
use crate::provider::Provider;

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

    /// Trusts a registry. A dependency on any other is [`Error::UnknownRegistry`].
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

    /// Finds a solution in which no locked plugin that moved could have stayed as well.
    pub fn resolve(&self) -> Result<Solution<'a>, Error> {
        let mut solution = Provider::solve(self, &Pins::new())?;

        // The search prefers locked versions, but commits to each dependent before it sees what that costs.
        let held = || self.locked.iter().filter(|(plugin, _)| !self.updated.contains(plugin));
        let has_moved = |solution: &Solution<'_>, plugin, locked| {
            solution.get(plugin).is_some_and(|entry| entry.version() != locked)
        };
        let updated = solution.iter().filter(|(plugin, _)| self.updated.contains(plugin));
        let mut pins: Pins<'_> =
            updated.map(|(plugin, entry)| (plugin.clone(), entry.version())).collect();
        let (moved, stayed): (Vec<_>, Vec<_>) =
            held().partition(|&(plugin, locked)| has_moved(&solution, plugin, locked));
        pins.extend(stayed.into_iter().map(|(plugin, locked)| (plugin.clone(), locked)));
        for (plugin, locked) in moved {
            pins.insert(plugin.clone(), locked);
            if has_moved(&solution, plugin, locked) {
                match Provider::solve(self, &pins) {
                    Ok(better) => solution = better,
                    Err(_) => drop(pins.remove(plugin)),
                }
            }
        }

        match solution.keys().zip(solution.keys().skip(1)).find(|(a, b)| a.name == b.name) {
            Some((a, b)) => Err(Error::SharedDirectory {
                name: a.name.clone(),
                first: a.index_url.clone(),
                second: b.index_url.clone(),
            }),
            None => Ok(solution),
        }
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
