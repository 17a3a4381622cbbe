//! `plugins.lock`: what was chosen.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;

use plugindex_base::Limits;
use plugindex_index_format::{
    ArchiveHash, Dependencies, Entry, FieldError, IndexUrl, Metadata, PluginDependency, PluginName,
    PythonRequirement, Version, VersionReq,
};
use plugindex_internal::files::AtomicFile;
use plugindex_resolver::{PluginId, Solution};
use plugindex_transport::Address;
use serde::{Deserialize, Serialize};

use super::Config;
use super::registry::index_url_of;
use crate::hashing::hash_bytes;
use crate::{Error, stored};

pub(crate) const FILE_NAME: &str = "plugins.lock";
/// The version of a file with relative paths. Any other is written as version 1.
const PORTABLE_VERSION: u32 = 2;
const HEADING: &str = "# Written by plugindex. Keep it with plugins.toml, and do not edit it.\n";

/// One plugin in `plugins.lock`, with all that it takes to check the lock without the registry.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct LockedPlugin {
    /// Its name, as its registry spells it.
    pub name: PluginName,
    /// The chosen version.
    pub version: Version,
    /// Its registry's own URL, never a mirror's. For a path plugin, its folder's.
    pub index_url: IndexUrl,
    /// The hash of its archive. For a path plugin, which is locked without one, that of its installed copy.
    pub hash: ArchiveHash,
    /// The folder of a path plugin, as `plugins.toml` has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// The databases that it runs on.
    pub database_version: VersionReq,
    /// The Python packages that it needs.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub python: Vec<PythonRequirement>,
    /// The plugins that it needs.
    #[serde(default, rename = "dependency", skip_serializing_if = "Vec::is_empty")]
    pub dependencies: Vec<LockedDependency>,
}

/// What one locked plugin needs of another.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct LockedDependency {
    /// The other's name.
    pub name: PluginName,
    /// The versions that will do.
    pub version: VersionReq,
    /// The other's registry.
    pub index_url: IndexUrl,
}

impl LockedPlugin {
    fn new(index_url: &IndexUrl, entry: &Entry) -> Self {
        let needs = entry.dependencies();
        let dependencies = needs.plugins().iter();
        Self {
            name: entry.name().clone(),
            version: entry.version().clone(),
            index_url: index_url.clone(),
            hash: entry.hash(),
            path: None,
            database_version: needs.database_version().clone(),
            python: needs.python().to_vec(),
            dependencies: dependencies
                .map(|it| LockedDependency {
                    name: it.name().clone(),
                    version: it.version().clone(),
                    index_url: it.index_url().clone(),
                })
                .collect(),
        }
    }

    /// What this says that the release needs.
    pub(crate) fn needs(&self) -> Result<Dependencies, FieldError> {
        let plugins = self.dependencies.iter().map(|it| {
            PluginDependency::new(it.index_url.clone(), it.name.clone(), it.version.clone())
        });
        Dependencies::new(self.database_version.clone())
            .with_python(self.python.iter().cloned())
            .with_plugins(plugins)
    }

    /// Fails unless this says of the release what its index entry or its manifest does.
    pub(crate) fn require_agreement(&self, truth: &Metadata) -> Result<(), Error> {
        let mut said = truth.clone();
        said.version = self.version.clone();
        let fields = match self.needs() {
            Ok(needs) => {
                said.dependencies = needs;
                said.disagreements(truth)
            }
            Err(_) => vec!["dependencies.plugins"],
        };
        if fields.is_empty() {
            Ok(())
        } else {
            Err(Error::LockDisagrees { release: self.to_string(), fields })
        }
    }

    pub(crate) fn id(&self) -> PluginId {
        PluginId::new(self.index_url.clone(), self.name.clone())
    }
}

impl std::fmt::Display for LockedPlugin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}@{}", self.name, self.version)
    }
}

#[derive(Serialize, Deserialize)]
struct File {
    version: u32,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    plugin: Vec<StoredPlugin>,
}

/// A plugin as the file has it: with a `path`, or else with a `hash` and one of the two forms of its index.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct StoredPlugin {
    name: PluginName,
    version: Version,
    path: Option<String>,
    index_url: Option<IndexUrl>,
    /// From the project, so that it holds in every clone.
    index_path: Option<String>,
    hash: Option<ArchiveHash>,
    database_version: VersionReq,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    python: Vec<PythonRequirement>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    dependency: Vec<LockedDependency>,
}

impl StoredPlugin {
    fn new(plugin: LockedPlugin, index_path: Option<String>) -> Self {
        let is_released = plugin.path.is_none();
        Self {
            name: plugin.name,
            version: plugin.version,
            path: plugin.path,
            index_url: (is_released && index_path.is_none()).then_some(plugin.index_url),
            index_path,
            hash: is_released.then_some(plugin.hash),
            database_version: plugin.database_version,
            python: plugin.python,
            dependency: plugin.dependencies,
        }
    }

    /// A path plugin gets the hash of nothing, until that of its copy or of its source is known.
    fn resolve(self, project_dir: &Path) -> Result<LockedPlugin, Error> {
        let (index_url, hash) = match (&self.path, self.index_url, &self.index_path, self.hash) {
            (Some(path), ..) => (url_of_folder(path, project_dir)?, hash_bytes([])),
            (_, Some(index_url), _, Some(hash)) => (index_url, hash),
            (_, _, Some(path), Some(hash)) => (index_url_of(path, project_dir)?, hash),
            (.., hash) => {
                let field = if hash.is_none() { "hash" } else { "index-url" };
                let reason = format!("{} has no `{field}`", self.name);
                let path = project_dir.join(FILE_NAME);
                return Err(Error::Malformed { path, reason, location: None });
            }
        };
        Ok(LockedPlugin {
            name: self.name,
            version: self.version,
            index_url,
            hash,
            path: self.path,
            database_version: self.database_version,
            python: self.python,
            dependencies: self.dependency,
        })
    }
}

/// What stands in for a registry's URL in a path plugin.
pub(crate) fn url_of_folder(path: &str, project_dir: &Path) -> Result<IndexUrl, Error> {
    Ok(Address::from_path(&project_dir.join(path))?.url().as_str().parse()?)
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Lockfile(pub(crate) BTreeMap<PluginName, LockedPlugin>);

impl Lockfile {
    /// The file's text, if there is one.
    pub(crate) fn read_source(
        project_dir: &Path,
        limits: &Limits,
    ) -> Result<Option<String>, Error> {
        stored::read_text(&project_dir.join(FILE_NAME), limits)
    }

    pub(crate) fn parse(project_dir: &Path, source: &str) -> Result<Self, Error> {
        let path = project_dir.join(FILE_NAME);
        let file: File = stored::parse_toml(&path, source, PORTABLE_VERSION)?;
        stored::check_version(&path, Some(file.version), PORTABLE_VERSION)?;

        let mut plugins = BTreeMap::new();
        for stored in file.plugin {
            let plugin = stored.resolve(project_dir)?;
            if let Some(twice) = plugins.insert(plugin.name.clone(), plugin) {
                let reason = format!("{} is locked twice", twice.name);
                return Err(Error::Malformed { path, reason, location: None });
            }
        }
        Ok(Self(plugins))
    }

    /// `path_of` gives the folder of each path plugin.
    pub(crate) fn of(
        solution: &Solution<'_>,
        path_of: impl Fn(&PluginName) -> Option<String>,
    ) -> Self {
        let mut plugins = BTreeMap::new();
        for (id, entry) in solution.iter() {
            let plugin = LockedPlugin {
                path: path_of(entry.name()),
                ..LockedPlugin::new(&id.index_url, entry)
            };
            plugins.insert(entry.name().clone(), plugin);
        }
        Self(plugins)
    }

    /// Whether the two lock the same, whatever the code of their path plugins.
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        let is_same = |(ours, theirs): (&LockedPlugin, &LockedPlugin)| match ours.path {
            Some(_) => LockedPlugin { hash: theirs.hash, ..ours.clone() } == *theirs,
            None => ours == theirs,
        };
        self.0.len() == other.0.len() && self.0.values().zip(other.0.values()).all(is_same)
    }

    /// The file, ready to replace the old one.
    pub(crate) fn prepare(&self, config: &Config) -> io::Result<AtomicFile> {
        let stored =
            |it: &LockedPlugin| StoredPlugin::new(it.clone(), self.index_path_of(it, config));
        let plugin: Vec<_> = self.0.values().map(stored).collect();
        let has_paths = plugin.iter().any(|it| it.index_url.is_none());
        let version = if has_paths { PORTABLE_VERSION } else { stored::FORMAT_VERSION };
        let text = toml::to_string_pretty(&File { version, plugin }).map_err(io::Error::other)?;
        AtomicFile::holding(
            &config.project_dir.join(FILE_NAME),
            format!("{HEADING}{text}").as_bytes(),
        )
    }

    /// The relative path of a plugin's registry, if it has one.
    ///
    /// A registry that a dependency names keeps its URL, since only that tells a clone which one is meant.
    fn index_path_of(&self, plugin: &LockedPlugin, config: &Config) -> Option<String> {
        let registry = config.registries.get(config.alias_of(&plugin.index_url)?)?;
        let mut needs = self.0.values().flat_map(|it| &it.dependencies);
        let is_named = needs.any(|it| *config.current_url(&it.index_url) == registry.index_url);
        let is_relative = config.is_portable() && registry.is_relative() && plugin.path.is_none();
        (is_relative && !is_named).then(|| registry.settings.index.clone())
    }

    /// The part of the lock that meets the configuration, or why none does. It needs no registry.
    pub(crate) fn fitted_to(&self, config: &Config) -> Result<Self, String> {
        let registry_of = |alias| config.registries.get(alias).map(|registry| &registry.index_url);
        let mut pending: Vec<_> = config
            .plugins
            .iter()
            .map(|(name, wanted)| {
                (name, &wanted.version, wanted.registry.as_ref().and_then(registry_of))
            })
            .collect();
        let mut kept = BTreeMap::new();
        while let Some((name, requirement, index_url)) = pending.pop() {
            let plugin = self.0.get(name).ok_or_else(|| format!("{name} is not locked"))?;
            let path = config.plugins.get(name).and_then(|wanted| wanted.path.as_ref());
            if path != plugin.path.as_ref() {
                return Err(format!("{plugin} is locked from another place"));
            }
            if path.is_none() && !requirement.matches(&plugin.version) {
                return Err(format!("{plugin} does not meet {requirement}"));
            }
            if index_url.is_some_and(|url| *url != plugin.index_url)
                || (path.is_none() && config.alias_of(&plugin.index_url).is_none())
            {
                return Err(format!(
                    "{plugin} is from {}, which is not configured for it",
                    plugin.index_url
                ));
            }
            if let Some(have) = config
                .database_version
                .as_ref()
                .filter(|have| !have.satisfies(&plugin.database_version))
            {
                return Err(format!(
                    "{plugin} needs database {}, and you have {have}",
                    plugin.database_version
                ));
            }
            if kept.insert(plugin.name.clone(), plugin.clone()).is_none() {
                pending.extend(
                    plugin
                        .dependencies
                        .iter()
                        .map(|it| (&it.name, &it.version, Some(config.current_url(&it.index_url)))),
                );
            }
        }
        Ok(Self(kept))
    }

    /// The same releases, each from where its registry is now.
    pub(crate) fn relocated(&self, config: &Config) -> Self {
        let mut relocated = self.clone();
        for plugin in relocated.0.values_mut() {
            plugin.index_url = config.current_url(&plugin.index_url).clone();
        }
        relocated
    }

    /// These plugins, and all that they need.
    pub(crate) fn with_dependencies<'a>(
        &'a self,
        names: impl IntoIterator<Item = &'a PluginName>,
    ) -> BTreeSet<PluginName> {
        let (mut found, mut pending) = (BTreeSet::new(), Vec::from_iter(names));
        while let Some(name) = pending.pop() {
            if let Some(plugin) = self.0.get(name).filter(|_| found.insert(name.clone())) {
                pending.extend(plugin.dependencies.iter().map(|it| &it.name));
            }
        }
        found
    }

    pub(crate) fn require(&self, name: &PluginName) -> Result<&LockedPlugin, Error> {
        let likely = || {
            plugindex_internal::text::closest(name.as_str(), self.0.keys().map(PluginName::as_str))
                .map(str::to_owned)
        };
        self.0.get(name).ok_or_else(|| Error::NotInstalled { name: name.clone(), likely: likely() })
    }

    pub(crate) fn dependents(&self, name: &PluginName) -> Vec<PluginName> {
        let needs_it = |plugin: &&LockedPlugin| {
            plugin.name != *name && plugin.dependencies.iter().any(|it| it.name == *name)
        };
        self.0.values().filter(needs_it).map(|plugin| plugin.name.clone()).collect()
    }
}
