//! Reads, writes and queries `plugins.lock`, which records the chosen release of each plugin.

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
/// The format version of a lock that has paths in place of URLs. Any other lock is written as version 1.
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
    /// The hash of its archive. The lock has none for a path plugin, so there it is the hash of the installed copy.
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

/// One locked plugin's dependency on another plugin.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct LockedDependency {
    /// The name of the plugin that is needed.
    pub name: PluginName,
    /// The versions that are acceptable.
    pub version: VersionReq,
    /// The registry that it comes from.
    pub index_url: IndexUrl,
}

impl LockedPlugin {
    /// Locks an entry of the registry at `index_url`.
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
                .map(|dependency| LockedDependency {
                    name: dependency.name().clone(),
                    version: dependency.version().clone(),
                    index_url: dependency.index_url().clone(),
                })
                .collect(),
        }
    }

    /// Returns the locked database, Python and plugin requirements, in the form that an index entry has them.
    pub(crate) fn needs(&self) -> Result<Dependencies, FieldError> {
        let plugins = self.dependencies.iter().map(|dependency| {
            PluginDependency::new(
                dependency.index_url.clone(),
                dependency.name.clone(),
                dependency.version.clone(),
            )
        });
        Dependencies::new(self.database_version.clone())
            .with_python(self.python.iter().cloned())
            .with_plugins(plugins)
    }

    /// Fails unless the locked version and requirements match `actual`, which is from the index or the manifest.
    pub(crate) fn require_agreement(&self, actual: &Metadata) -> Result<(), Error> {
        let mut locked = actual.clone();
        locked.version = self.version.clone();
        let fields = match self.needs() {
            Ok(needs) => {
                locked.dependencies = needs;
                locked.disagreements(actual)
            }
            Err(_) => vec!["dependencies.plugins"],
        };
        if fields.is_empty() {
            Ok(())
        } else {
            Err(Error::LockDisagrees { release: self.to_string(), fields })
        }
    }

    /// Returns why this release does not suit a requirement, a required registry or `plugins.toml`. `None` if it does.
    fn mismatch(
        &self,
        requirement: &VersionReq,
        index_url: Option<&IndexUrl>,
        config: &Config,
    ) -> Option<String> {
        let path = config.plugins.get(&self.name).and_then(|wanted| wanted.path.as_ref());
        if path != self.path.as_ref() {
            return Some(format!("{self} is locked from another place"));
        }
        if path.is_none() && !requirement.matches(&self.version) {
            return Some(format!("{self} does not meet {requirement}"));
        }
        if index_url.is_some_and(|url| *url != self.index_url)
            || (path.is_none() && config.alias_of(&self.index_url).is_none())
        {
            return Some(format!(
                "{self} is from {}, which is not configured for it",
                self.index_url
            ));
        }
        if let Some(have) = &config.database_version
            && !have.satisfies(&self.database_version)
        {
            return Some(format!(
                "{self} needs database {}, and you have {have}",
                self.database_version
            ));
        }
        None
    }

    /// Returns the plugin's identity for the resolver: its registry and its name.
    pub(crate) fn id(&self) -> PluginId {
        PluginId::new(self.index_url.clone(), self.name.clone())
    }
}

impl std::fmt::Display for LockedPlugin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}@{}", self.name, self.version)
    }
}

/// `plugins.lock` as it is written.
#[derive(Serialize, Deserialize)]
struct File {
    version: u32,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    plugin: Vec<StoredPlugin>,
}

/// One `[[plugin]]` table. It has a `path`, or else a `hash` and either an `index-url` or an `index-path`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct StoredPlugin {
    name: PluginName,
    version: Version,
    path: Option<String>,
    index_url: Option<IndexUrl>,
    /// The registry's path relative to the project, so that it holds in every clone.
    index_path: Option<String>,
    hash: Option<ArchiveHash>,
    database_version: VersionReq,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    python: Vec<PythonRequirement>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    dependency: Vec<LockedDependency>,
}

impl StoredPlugin {
    /// Converts a plugin for writing. If an `index_path` is given, it is stored in place of the registry's URL.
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

    /// Converts a table that was read, turning its paths into URLs. Fails if a required field is missing.
    ///
    /// A path plugin gets the hash of empty input as a placeholder, until the hash of its copy or source is known.
    fn into_locked(self, project_dir: &Path) -> Result<LockedPlugin, Error> {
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

/// Returns the `file:` URL of a path plugin's folder, which serves as that plugin's registry URL.
pub(crate) fn url_of_folder(path: &str, project_dir: &Path) -> Result<IndexUrl, Error> {
    Ok(Address::from_path(&project_dir.join(path))?.url().as_str().parse()?)
}

/// The content of `plugins.lock`: the locked plugins by name.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Lockfile(pub(crate) BTreeMap<PluginName, LockedPlugin>);

impl Lockfile {
    /// Reads the text of `plugins.lock`. Returns `None` if the file does not exist.
    pub(crate) fn read_source(
        project_dir: &Path,
        limits: &Limits,
    ) -> Result<Option<String>, Error> {
        stored::read_text(&project_dir.join(FILE_NAME), limits)
    }

    /// Parses the text of `plugins.lock`, whose paths are relative to `project_dir`. Fails if a plugin is locked twice.
    pub(crate) fn parse(project_dir: &Path, source: &str) -> Result<Self, Error> {
        let path = project_dir.join(FILE_NAME);
        let file: File = stored::parse_toml(&path, source, PORTABLE_VERSION)?;
        stored::check_version(&path, Some(file.version), PORTABLE_VERSION)?;

        let mut plugins = BTreeMap::new();
        for stored in file.plugin {
            let plugin = stored.into_locked(project_dir)?;
            if let Some(duplicate) = plugins.insert(plugin.name.clone(), plugin) {
                let reason = format!("{} is locked twice", duplicate.name);
                return Err(Error::Malformed { path, reason, location: None });
            }
        }
        Ok(Self(plugins))
    }

    /// Builds the lock for a resolver's solution. `path_of` returns a path plugin's folder, and `None` for other
    /// plugins.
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

    /// Whether two locks are equal, ignoring the hashes of path plugins, which are not stored.
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        let is_same = |(ours, theirs): (&LockedPlugin, &LockedPlugin)| match ours.path {
            // Names are equal in any spelling, but a path plugin's folder follows its manifest's.
            Some(_) if ours.name.as_str() != theirs.name.as_str() => false,
            Some(_) => LockedPlugin { hash: theirs.hash, ..ours.clone() } == *theirs,
            None => ours == theirs,
        };
        self.0.len() == other.0.len() && self.0.values().zip(other.0.values()).all(is_same)
    }

    /// Writes the lock to a temporary file, which replaces `plugins.lock` when it is committed.
    pub(crate) fn prepare(&self, config: &Config) -> io::Result<AtomicFile> {
        let to_stored = |plugin: &LockedPlugin| {
            StoredPlugin::new(plugin.clone(), self.index_path_of(plugin, config))
        };
        let plugin: Vec<_> = self.0.values().map(to_stored).collect();
        let has_paths = plugin.iter().any(|stored| stored.index_url.is_none());
        let version = if has_paths { PORTABLE_VERSION } else { stored::FORMAT_VERSION };
        let text = toml::to_string_pretty(&File { version, plugin }).map_err(io::Error::other)?;
        AtomicFile::holding(
            &config.project_dir.join(FILE_NAME),
            format!("{HEADING}{text}").as_bytes(),
        )
    }

    /// Returns the relative path to store for a plugin's registry, or `None` if its URL is to be stored.
    ///
    /// A registry that a dependency names keeps its URL, since only the URL tells a clone which registry is meant.
    fn index_path_of(&self, plugin: &LockedPlugin, config: &Config) -> Option<String> {
        let registry = config.registries.get(config.alias_of(&plugin.index_url)?)?;
        let mut needs = self.0.values().flat_map(|locked| &locked.dependencies);
        let is_named = needs
            .any(|dependency| *config.current_url(&dependency.index_url) == registry.index_url);
        let is_relative = config.is_portable() && registry.is_relative() && plugin.path.is_none();
        (is_relative && !is_named).then(|| registry.settings.index.clone())
    }

    /// Returns the locked plugins that `plugins.toml` needs, directly or as dependencies. It reads no registry.
    ///
    /// If the lock does not satisfy `plugins.toml`, the error is the reason, for use in a message.
    pub(crate) fn needed_for(&self, config: &Config) -> Result<Self, String> {
        let registry_of = |alias| config.registries.get(alias).map(|registry| &registry.index_url);
        let mut pending = Vec::new();
        for (name, wanted) in &config.plugins {
            pending.push((name, &wanted.version, wanted.registry.as_ref().and_then(registry_of)));
        }
        let mut needed = BTreeMap::new();
        while let Some((name, requirement, index_url)) = pending.pop() {
            let plugin = self.0.get(name).ok_or_else(|| format!("{name} is not locked"))?;
            if let Some(reason) = plugin.mismatch(requirement, index_url, config) {
                return Err(reason);
            }
            if needed.insert(plugin.name.clone(), plugin.clone()).is_none() {
                for dependency in &plugin.dependencies {
                    let index_url = config.current_url(&dependency.index_url);
                    pending.push((&dependency.name, &dependency.version, Some(index_url)));
                }
            }
        }
        Ok(Self(needed))
    }

    /// Returns a copy in which each plugin has the current URL of its registry, in case that has moved.
    pub(crate) fn relocated(&self, config: &Config) -> Self {
        let mut relocated = self.clone();
        for plugin in relocated.0.values_mut() {
            plugin.index_url = config.current_url(&plugin.index_url).clone();
        }
        relocated
    }

    /// Returns these names and those of their direct and indirect dependencies. Names that are not locked are left out.
    pub(crate) fn with_dependencies<'a>(
        &'a self,
        names: impl IntoIterator<Item = &'a PluginName>,
    ) -> BTreeSet<PluginName> {
        let mut found = BTreeSet::new();
        let mut pending = Vec::from_iter(names);
        while let Some(name) = pending.pop() {
            if let Some(plugin) = self.0.get(name)
                && found.insert(name.clone())
            {
                pending.extend(plugin.dependencies.iter().map(|dependency| &dependency.name));
            }
        }
        found
    }

    /// Returns the locked plugin of this name, or a "not installed" error that suggests a similar name.
    pub(crate) fn require(&self, name: &PluginName) -> Result<&LockedPlugin, Error> {
        let likely = || {
            plugindex_internal::text::closest(name.as_str(), self.0.keys().map(PluginName::as_str))
                .map(str::to_owned)
        };
        self.0.get(name).ok_or_else(|| Error::NotInstalled { name: name.clone(), likely: likely() })
    }

    /// Returns the other locked plugins that depend directly on this one.
    pub(crate) fn dependents(&self, name: &PluginName) -> Vec<PluginName> {
        let is_dependent = |plugin: &&LockedPlugin| {
            plugin.name != *name
                && plugin.dependencies.iter().any(|dependency| dependency.name == *name)
        };
        self.0.values().filter(is_dependent).map(|plugin| plugin.name.clone()).collect()
    }
}
