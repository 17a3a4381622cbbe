//! `plugins.toml`: what is wanted, and from where.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::{Path, PathBuf};

use plugindex_base::Limits;
use plugindex_index_format::{DatabaseVersion, IndexUrl, PluginName, VersionReq};
use serde::Deserialize;
use serde::de::{self, Deserializer, MapAccess, Visitor};

use super::spelling::as_typed;
use super::{
    ArgumentValue, Configured, Constraint, ProjectName, PythonVersion, RegistryConfig, Target,
    TriggerConfig,
};
use crate::{Alias, Context, Error, ProjectError, Variable, stored};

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
    /// With the settings of the run's target, if it has one.
    pub(crate) triggers: BTreeMap<String, TriggerConfig>,
    pub(crate) targets: BTreeMap<String, Target>,
    pub(crate) project_dir: PathBuf,
    /// Whether the project has a folder of its own, outside the plugin directory.
    pub(crate) is_apart: bool,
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
    #[serde(default)]
    targets: BTreeMap<String, Target>,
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
    /// The folder of a path plugin, from the project.
    pub(crate) path: Option<String>,
}

impl Wanted {
    pub(crate) fn at(path: &str) -> Self {
        Self { version: VersionReq::any(), registry: None, path: Some(path.to_owned()) }
    }
}

struct WantedOrRequirement(Wanted);

impl<'de> Deserialize<'de> for WantedOrRequirement {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;

        impl<'de> Visitor<'de> for Either {
            type Value = Wanted;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a version requirement, or a table with `version` and `registry`, or with `path`")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Wanted, E> {
                Ok(Wanted { version: text.parse().map_err(E::custom)?, registry: None, path: None })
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
    pub(crate) fn load(context: &Context) -> Result<Self, Error> {
        let path = context.project_dir.join(FILE_NAME);
        let source = Self::read_source(&context.project_dir, context.limits())?;
        let file: File = stored::parse_toml(
            &path,
            &as_typed(source.as_deref().unwrap_or_default()),
            NEWEST_VERSION,
        )?;
        stored::check_version(&path, file.version, NEWEST_VERSION)?;

        let mut config = Self {
            project: file.project,
            database_version: file.database_version,
            registries: BTreeMap::new(),
            plugins: BTreeMap::new(),
            python: file.python,
            triggers: file.triggers,
            targets: file.targets,
            project_dir: context.project_dir.clone(),
            is_apart: context.is_apart(),
            source,
            edited: None,
        };
        for (alias, settings) in file.registries {
            config.register(&alias, settings)?;
        }
        let malformed = |reason| Error::Malformed { path: path.clone(), reason, location: None };
        for (name, WantedOrRequirement(wanted)) in file.plugins {
            wanted.registry.as_ref().map(|alias| config.registry(alias)).transpose()?;
            if wanted.path.as_ref().is_some_and(|path| wanted != Wanted::at(path)) {
                return Err(malformed(format!(
                    "{name} has a `path`, and so no `version` or `registry`"
                )));
            }
            let parsed = name
                .parse::<PluginName>()
                .map_err(|error| malformed(format!("under [plugins], {error}")))?;
            if config.plugins.insert(parsed, wanted).is_some() {
                return Err(malformed(format!(
                    "{name} is under [plugins] twice, in different spellings"
                )));
            }
        }
        if let Some(name) = &context.target {
            let target = config.target(name)?.clone();
            target.require_known_names(name, &config.triggers)?;
            target.apply(&mut config.triggers);
        }
        Ok(config)
    }

    pub(crate) fn target(&self, name: &str) -> Result<&Target, Error> {
        self.require_file()?;
        let known = || self.targets.keys().cloned().collect();
        let unknown = || ProjectError::UnknownTarget { name: name.to_owned(), known: known() };
        Ok(self.targets.get(name).ok_or_else(unknown)?)
    }

    /// The variables that hold secrets: those of registries, targets and triggers, on any target.
    pub(crate) fn secret_variables(&self) -> Vec<String> {
        let mut variables = BTreeSet::new();
        for Configured { settings, .. } in self.registries.values() {
            variables.extend(
                settings.token_env.iter().chain(&settings.password_env).map(String::as_str),
            );
        }
        let targets = || self.targets.values();
        variables.extend(targets().filter_map(|it| it.token_env.as_ref()).map(Variable::as_str));
        let arguments = self.triggers.values().flat_map(|trigger| trigger.args.values());
        for value in arguments.chain(targets().flat_map(Target::arguments)) {
            if let ArgumentValue::Env(variable) = value {
                variables.insert(variable.as_str());
            }
        }
        variables.into_iter().map(str::to_owned).collect()
    }

    /// Whether paths inside the project are stored as relative ones. An earlier release could not read such a lock.
    pub(crate) fn is_portable(&self) -> bool {
        self.is_apart || self.plugins.values().any(|wanted| wanted.path.is_some())
    }

    /// An empty file is what a failed redirect leaves, so it counts as a missing one.
    pub(crate) fn read_source(
        project_dir: &Path,
        limits: &Limits,
    ) -> Result<Option<String>, Error> {
        let source = stored::read_text(&project_dir.join(FILE_NAME), limits)?;
        Ok(source.filter(|text| !text.trim().is_empty()))
    }

    /// Without the file, a mistyped or unmounted directory would look like a wish to remove everything.
    pub(crate) fn require_file(&self) -> Result<(), Error> {
        self.source
            .as_ref()
            .map(drop)
            .ok_or_else(|| Error::NotSetUp { plugin_dir: self.project_dir.clone() })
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
        let new = Configured::new(alias, settings, &self.project_dir)?;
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
