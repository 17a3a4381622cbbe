//! `plugins.toml`: what is wanted, and from where.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use plugindex_base::Limits;
use plugindex_index_format::{DatabaseVersion, IndexUrl, PluginName, VersionReq};
use serde::Deserialize;
use serde::de::{self, Deserializer, MapAccess, Visitor};

use super::{Configured, Constraint, ProjectName, PythonVersion, RegistryConfig, TriggerConfig};
use crate::{Alias, Error, stored};

pub(crate) const FILE_NAME: &str = "plugins.toml";

/// A file's version is raised with the first key that needs it, so that an earlier release asks to be upgraded.
const NEWEST_VERSION: u32 = 3;

#[derive(Debug, Clone)]
pub(crate) struct Config {
    pub(crate) project: Option<ProjectName>,
    pub(crate) database_version: Option<DatabaseVersion>,
    pub(crate) registries: BTreeMap<Alias, Configured>,
    pub(crate) plugins: BTreeMap<PluginName, Wanted>,
    pub(crate) python: Python,
    pub(crate) triggers: BTreeMap<String, TriggerConfig>,
    pub(crate) plugin_dir: PathBuf,
    /// The text on disk, if there is a file.
    pub(crate) source: Option<String>,
    /// Parsed again for editing only when something changes.
    pub(super) edited: Option<toml_edit::DocumentMut>,
}

/// Unknown keys are errors, because a misspelt `keys` would silently turn verification off.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct File {
    version: Option<u32>,
    project: Option<ProjectName>,
    database_version: Option<DatabaseVersion>,
    #[serde(default)]
    registries: BTreeMap<Alias, RegistryConfig>,
    #[serde(default)]
    plugins: BTreeMap<String, WantedOrRequirement>,
    #[serde(default)]
    python: Python,
    #[serde(default)]
    triggers: BTreeMap<String, TriggerConfig>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Python {
    pub(crate) version: PythonVersion,
    pub(crate) constraints: Vec<Constraint>,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Wanted {
    #[serde(default = "VersionReq::any")]
    pub(crate) version: VersionReq,
    pub(crate) registry: Option<Alias>,
}

struct WantedOrRequirement(Wanted);

impl<'de> Deserialize<'de> for WantedOrRequirement {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;

        impl<'de> Visitor<'de> for Either {
            type Value = Wanted;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a version requirement, or a table with `version` and `registry`")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Wanted, E> {
                Ok(Wanted { version: text.parse().map_err(E::custom)?, registry: None })
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Wanted, A::Error> {
                Wanted::deserialize(de::value::MapAccessDeserializer::new(map))
            }
        }

        deserializer.deserialize_any(Either).map(Self)
    }
}

impl Config {
    /// A directory without the file wants nothing.
    pub(crate) fn load(plugin_dir: &Path, limits: &Limits) -> Result<Self, Error> {
        let path = plugin_dir.join(FILE_NAME);
        let source = Self::read_source(plugin_dir, limits)?;
        let file: File =
            stored::parse_toml(&path, source.as_deref().unwrap_or_default(), NEWEST_VERSION)?;
        stored::check_version(&path, file.version, NEWEST_VERSION)?;

        let mut config = Self {
            project: file.project,
            database_version: file.database_version,
            registries: BTreeMap::new(),
            plugins: BTreeMap::new(),
            python: file.python,
            triggers: file.triggers,
            plugin_dir: plugin_dir.to_owned(),
            source,
            edited: None,
        };
        for (alias, settings) in file.registries {
            config.register(&alias, settings)?;
        }
        let malformed = |reason| Error::Malformed { path: path.clone(), reason, location: None };
        for (name, WantedOrRequirement(wanted)) in file.plugins {
            wanted.registry.as_ref().map(|alias| config.registry(alias)).transpose()?;
            let parsed = name
                .parse::<PluginName>()
                .map_err(|error| malformed(format!("under [plugins], {error}")))?;
            if config.plugins.insert(parsed, wanted).is_some() {
                return Err(malformed(format!(
                    "{name} is under [plugins] twice, in different spellings"
                )));
            }
        }
        Ok(config)
    }

    /// An empty file is what a failed redirect leaves, so it counts as a missing one.
    pub(crate) fn read_source(plugin_dir: &Path, limits: &Limits) -> Result<Option<String>, Error> {
        let source = stored::read_text(&plugin_dir.join(FILE_NAME), limits)?;
        Ok(source.filter(|text| !text.trim().is_empty()))
    }

    /// Without the file, a mistyped or unmounted directory would look like a wish to remove everything.
    pub(crate) fn require_file(&self) -> Result<(), Error> {
        self.source
            .as_ref()
            .map(drop)
            .ok_or_else(|| Error::NotSetUp { plugin_dir: self.plugin_dir.clone() })
    }

    pub(crate) fn registry(&self, alias: &Alias) -> Result<&Configured, Error> {
        self.registries.get(alias).ok_or_else(|| Error::UnknownAlias {
            alias: alias.clone(),
            known: self.registries.keys().cloned().collect(),
        })
    }

    /// The registry that is at this URL, or else the one that was.
    pub(crate) fn alias_of(&self, index_url: &IndexUrl) -> Option<&Alias> {
        let is_there = self.registries.iter().find(|(_, it)| it.index_url == *index_url);
        let is_also_named =
            || self.registries.iter().find(|(_, it)| it.other_urls.contains(index_url));
        is_there.or_else(is_also_named).map(|(alias, _)| alias)
    }

    /// Where the registry that this URL names is now.
    pub(crate) fn current_url<'a>(&'a self, index_url: &'a IndexUrl) -> &'a IndexUrl {
        self.alias_of(index_url).map_or(index_url, |alias| &self.registries[alias].index_url)
    }

    /// Takes it for this run that a registry was at another URL, without writing that down.
    pub(crate) fn note_move(&mut self, alias: &Alias, former: &IndexUrl) {
        if let Some(registry) = self.registries.get_mut(alias) {
            registry.other_urls.insert(former.clone());
        }
    }

    pub(crate) fn free_alias(&self, index_url: &IndexUrl) -> Alias {
        Alias::suggest(index_url, |alias| self.registries.contains_key(alias))
    }

    /// Keeps aliases and registries one to one.
    pub(super) fn register(
        &mut self,
        alias: &Alias,
        settings: RegistryConfig,
    ) -> Result<&Configured, Error> {
        let new = Configured::new(alias, settings, &self.plugin_dir)?;
        if let Some((alias, old)) = self
            .registries
            .iter()
            .find(|(other, old)| (*other == alias) != (old.index_url == new.index_url))
        {
            return Err(Error::RegistryExists {
                alias: alias.clone(),
                index_url: old.index_url.clone(),
            });
        }
        self.registries.insert(alias.clone(), new);
        self.registry(alias)
    }
}
