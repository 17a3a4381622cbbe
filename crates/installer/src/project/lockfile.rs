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
use serde::{Deserialize, Serialize};

use super::Config;
use crate::{Error, stored};

pub(crate) const FILE_NAME: &str = "plugins.lock";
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
    /// Its registry's own URL, never a mirror's.
    pub index_url: IndexUrl,
    /// The hash of its archive.
    pub hash: ArchiveHash,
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
    plugin: Vec<LockedPlugin>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Lockfile(pub(crate) BTreeMap<PluginName, LockedPlugin>);

impl Lockfile {
    /// The file's text, if there is one.
    pub(crate) fn read_source(plugin_dir: &Path, limits: &Limits) -> Result<Option<String>, Error> {
        stored::read_text(&plugin_dir.join(FILE_NAME), limits)
    }

    pub(crate) fn parse(plugin_dir: &Path, source: &str) -> Result<Self, Error> {
        let path = plugin_dir.join(FILE_NAME);
        let file: File = stored::parse_toml(&path, source, stored::FORMAT_VERSION)?;
        stored::check_version(&path, Some(file.version), stored::FORMAT_VERSION)?;

        let mut plugins = BTreeMap::new();
        match file.plugin.into_iter().find_map(|plugin| plugins.insert(plugin.name.clone(), plugin))
        {
            Some(twice) => Err(Error::Malformed {
                path,
                reason: format!("{} is locked twice", twice.name),
                location: None,
            }),
            None => Ok(Self(plugins)),
        }
    }

    pub(crate) fn of(solution: &Solution<'_>) -> Self {
        Self(
            solution
                .iter()
                .map(|(id, entry)| (entry.name().clone(), LockedPlugin::new(&id.index_url, entry)))
                .collect(),
        )
    }

    /// The file, ready to replace the old one.
    pub(crate) fn prepare(&self, plugin_dir: &Path) -> io::Result<AtomicFile> {
        let file =
            File { version: stored::FORMAT_VERSION, plugin: self.0.values().cloned().collect() };
        let text = toml::to_string_pretty(&file).map_err(io::Error::other)?;
        AtomicFile::holding(&plugin_dir.join(FILE_NAME), format!("{HEADING}{text}").as_bytes())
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
            if !requirement.matches(&plugin.version) {
                return Err(format!("{plugin} does not meet {requirement}"));
            }
            if index_url.is_some_and(|url| *url != plugin.index_url)
                || config.alias_of(&plugin.index_url).is_none()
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
