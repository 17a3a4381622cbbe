//! `plugins.lock`: what was chosen.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use plugindex_base::Limits;
use plugindex_index_format::{
    ArchiveHash, Entry, IndexUrl, PluginName, PythonRequirement, Version, VersionReq,
};
use plugindex_internal::files;
use plugindex_resolver::{PluginId, Solution};
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::{Error, state};

const FILE_NAME: &str = "plugins.lock";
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
    /// A directory without the file has nothing locked.
    pub(crate) fn load(plugin_dir: &Path, limits: &Limits) -> Result<Self, Error> {
        let path = plugin_dir.join(FILE_NAME);
        let Some(source) = state::read_text(&path, limits)? else { return Ok(Self::default()) };
        let file: File = state::parse_toml(&path, &source)?;
        state::check_version(&path, Some(file.version))?;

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

    pub(crate) fn save(&self, plugin_dir: &Path) -> io::Result<()> {
        let file =
            File { version: state::FORMAT_VERSION, plugin: self.0.values().cloned().collect() };
        let text = toml::to_string_pretty(&file).map_err(io::Error::other)?;
        files::write(&plugin_dir.join(FILE_NAME), format!("{HEADING}{text}").as_bytes())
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
                        .map(|it| (&it.name, &it.version, Some(&it.index_url))),
                );
            }
        }
        Ok(Self(kept))
    }

    pub(crate) fn require(&self, name: &PluginName) -> Result<&LockedPlugin, Error> {
        let likely = || {
            plugindex_base::text::closest(name.as_str(), self.0.keys().map(PluginName::as_str))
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
