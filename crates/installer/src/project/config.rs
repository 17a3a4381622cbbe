//! Reads `plugins.toml`: the wanted plugins, their registries, the triggers and the targets.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::{Path, PathBuf};

use plugindex_artifact::FilePath;
use plugindex_base::Limits;
use plugindex_index_format::{DatabaseVersion, IndexUrl, PluginName, VersionReq};
use plugindex_internal::text::closest;
use serde::Deserialize;
use serde::de::{self, Deserializer, MapAccess, Visitor};

use super::verbatim::preserve_arguments;
use super::{
    ArgumentValue, ConfiguredRegistry, Constraint, FileKind, ProjectName, PythonVersion,
    RegistryConfig, Target, TriggerConfig,
};
use crate::{Alias, Context, Error, ProjectError, TriggerError, Variable, stored};

pub(crate) const FILE_NAME: &str = "plugins.toml";

/// The latest format version of `plugins.toml`. A file's version is raised only when it gains a key that needs it, so
/// that an older plugindex asks to be upgraded only then.
const NEWEST_VERSION: u32 = 4;

/// The validated content of `plugins.toml`. Edits stay in memory until the file is saved.
#[derive(Debug, Clone)]
pub(crate) struct Config {
    pub(crate) project: Option<ProjectName>,
    pub(crate) database_version: Option<DatabaseVersion>,
    pub(crate) registries: BTreeMap<Alias, ConfiguredRegistry>,
    pub(crate) plugins: BTreeMap<PluginName, WantedPlugin>,
    pub(crate) python: PythonSettings,
    /// The triggers by key, with the overrides of the run's target applied.
    pub(crate) triggers: BTreeMap<String, TriggerConfig>,
    /// The triggers that the run's target leaves out, or that are not the only one to count.
    pub(crate) left_out: BTreeMap<String, TriggerConfig>,
    pub(crate) targets: BTreeMap<String, Target>,
    pub(crate) project_dir: PathBuf,
    /// Whether the project has a folder of its own, outside the plugin directory.
    pub(crate) has_separate_project: bool,
    /// The file's text as it was read. `None` if the file is missing or empty.
    pub(crate) source: Option<String>,
    /// Whether the file has keys of version 4, and states a lower version. Any edit then raises it.
    pub(super) is_version_too_low: bool,
    /// The document with this run's edits. `None` until the first edit.
    pub(super) edited: Option<toml_edit::DocumentMut>,
}

/// `plugins.toml` as it is written. Unknown keys are errors, because a misspelt `keys` would silently turn signature
/// checks off.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct File {
    version: Option<u32>,
    project: Option<ProjectName>,
    database_version: Option<DatabaseVersion>,
    #[serde(default)]
    registries: BTreeMap<Alias, RegistryConfig>,
    #[serde(default)]
    plugins: BTreeMap<String, PluginEntry>,
    #[serde(default)]
    python: PythonSettings,
    #[serde(default)]
    triggers: BTreeMap<String, TriggerConfig>,
    #[serde(default)]
    targets: BTreeMap<String, Target>,
}

/// The `[python]` table.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct PythonSettings {
    pub(crate) version: PythonVersion,
    pub(crate) constraints: Vec<Constraint>,
}

/// One entry under `[plugins]`.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct WantedPlugin {
    #[serde(default = "VersionReq::any")]
    pub(crate) version: VersionReq,
    pub(crate) registry: Option<Alias>,
    /// The folder of a path plugin, relative to the project.
    pub(crate) path: Option<String>,
}

impl WantedPlugin {
    /// Creates the entry for a path plugin in this folder.
    pub(crate) fn at(path: &str) -> Self {
        Self { version: VersionReq::any(), registry: None, path: Some(path.to_owned()) }
    }
}

/// An entry under `[plugins]` in either form: a table, or just a version requirement.
struct PluginEntry(WantedPlugin);

impl<'de> Deserialize<'de> for PluginEntry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct EntryVisitor;

        impl<'de> Visitor<'de> for EntryVisitor {
            type Value = WantedPlugin;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a version requirement, or a table with `version` and `registry`, or with `path`")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<WantedPlugin, E> {
                Ok(WantedPlugin {
                    version: text.parse().map_err(E::custom)?,
                    registry: None,
                    path: None,
                })
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<WantedPlugin, A::Error> {
                WantedPlugin::deserialize(de::value::MapAccessDeserializer::new(map))
            }
        }

        deserializer.deserialize_any(EntryVisitor).map(Self)
    }
}

impl Config {
    /// Reads and validates `plugins.toml`, and applies the run's target. A missing file gives an empty config.
    pub(crate) fn load(context: &Context) -> Result<Self, Error> {
        let path = context.project_dir.join(FILE_NAME);
        let source = Self::read_source(&context.project_dir, context.limits())?;
        let file: File = stored::parse_toml(
            &path,
            &preserve_arguments(source.as_deref().unwrap_or_default()),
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
            left_out: BTreeMap::new(),
            is_version_too_low: file.version < Some(4)
                && file.targets.values().any(Target::needs_version_4),
            targets: file.targets,
            project_dir: context.project_dir.clone(),
            has_separate_project: context.has_separate_project(),
            source,
            edited: None,
        };
        for (alias, settings) in file.registries {
            config.register(&alias, settings)?;
        }
        let malformed = |reason| Error::Malformed { path: path.clone(), reason, location: None };
        for (name, PluginEntry(wanted)) in file.plugins {
            if let Some(alias) = &wanted.registry {
                config.registry(alias)?;
            }
            if wanted.path.as_ref().is_some_and(|path| wanted != WantedPlugin::at(path)) {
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
            config.left_out = target.apply(&mut config.triggers);
        }
        if let Some((key, args)) = &context.only_trigger {
            config.keep_only(key, args)?;
        }
        Ok(config)
    }

    /// Leaves out every trigger but the one under `key`, and adds `args` to that.
    fn keep_only(&mut self, key: &str, args: &BTreeMap<String, String>) -> Result<(), Error> {
        self.require_file()?;
        let Some(mut trigger) = self.triggers.remove(key) else {
            let likely = closest(key, self.triggers.keys().map(String::as_str)).map(str::to_owned);
            return Err(TriggerError::NotDeclared { name: key.to_owned(), likely }.into());
        };
        trigger.args.extend(
            args.iter().map(|(name, value)| (name.clone(), ArgumentValue::Text(value.clone()))),
        );
        self.left_out.append(&mut self.triggers);
        self.triggers.insert(key.to_owned(), trigger);
        Ok(())
    }

    /// Returns the paths that triggers' arguments may name in the plugin directory, each with what it is for.
    pub(crate) fn named_files(&self) -> BTreeMap<FilePath, FileKind> {
        let mut files = BTreeMap::new();
        for (path, kind) in self.triggers.values().flat_map(TriggerConfig::possible_files) {
            let known = files.entry(path).or_insert(kind);
            *known = kind.max(*known);
        }
        files
    }

    /// Returns the target of this name, or an error that lists the known ones.
    pub(crate) fn target(&self, name: &str) -> Result<&Target, Error> {
        self.require_file()?;
        let known = || self.targets.keys().cloned().collect();
        let unknown = || ProjectError::UnknownTarget { name: name.to_owned(), known: known() };
        Ok(self.targets.get(name).ok_or_else(unknown)?)
    }

    /// Returns the names of all environment variables that registries, targets and triggers take secrets from.
    pub(crate) fn secret_variables(&self) -> Vec<String> {
        let mut variables = BTreeSet::new();
        for ConfiguredRegistry { settings, .. } in self.registries.values() {
            variables.extend(
                settings.token_env.iter().chain(&settings.password_env).map(String::as_str),
            );
        }
        let targets = || self.targets.values();
        variables
            .extend(targets().filter_map(|target| target.token_env.as_ref()).map(Variable::as_str));
        let arguments = self
            .triggers
            .values()
            .chain(self.left_out.values())
            .flat_map(|trigger| trigger.args.values());
        for value in arguments.chain(targets().flat_map(Target::arguments)) {
            if let ArgumentValue::Env(variable) = value {
                variables.insert(variable.as_str());
            }
        }
        variables.into_iter().map(str::to_owned).collect()
    }

    /// Whether paths inside the project are stored as relative paths.
    ///
    /// An older plugindex cannot read such a lock, so only projects with a path plugin or a folder of their own do
    /// this.
    pub(crate) fn is_portable(&self) -> bool {
        self.has_separate_project || self.plugins.values().any(|wanted| wanted.path.is_some())
    }

    /// Reads the text of `plugins.toml`. Returns `None` if it is missing or blank, as a failed shell redirect leaves
    /// it.
    pub(crate) fn read_source(
        project_dir: &Path,
        limits: &Limits,
    ) -> Result<Option<String>, Error> {
        let source = stored::read_text(&project_dir.join(FILE_NAME), limits)?;
        Ok(source.filter(|text| !text.trim().is_empty()))
    }

    /// Fails if there is no `plugins.toml`. Otherwise a mistyped or unmounted directory would look like a request to
    /// remove every plugin.
    pub(crate) fn require_file(&self) -> Result<(), Error> {
        if self.source.is_none() {
            return Err(Error::NotSetUp { plugin_dir: self.project_dir.clone() });
        }
        Ok(())
    }

    /// Returns the registry with this alias, or an error that lists the known ones.
    pub(crate) fn registry(&self, alias: &Alias) -> Result<&ConfiguredRegistry, Error> {
        self.registries.get(alias).ok_or_else(|| Error::UnknownAlias {
            alias: alias.clone(),
            known: self.registries.keys().cloned().collect(),
        })
    }

    /// Returns the alias of the registry at this URL, or else of one that has it among its other URLs.
    pub(crate) fn alias_of(&self, index_url: &IndexUrl) -> Option<&Alias> {
        let registries = || self.registries.iter();
        let (alias, _) =
            registries().find(|(_, registry)| registry.index_url == *index_url).or_else(|| {
                registries().find(|(_, registry)| registry.other_urls.contains(index_url))
            })?;
        Some(alias)
    }

    /// Returns the current URL of the registry that `index_url` names, or `index_url` itself if none is configured.
    pub(crate) fn current_url<'a>(&'a self, index_url: &'a IndexUrl) -> &'a IndexUrl {
        self.alias_of(index_url).map_or(index_url, |alias| &self.registries[alias].index_url)
    }

    /// Treats `former` as another URL of this registry for the rest of the run. The file is not edited.
    pub(crate) fn note_move(&mut self, alias: &Alias, former: &IndexUrl) {
        if let Some(registry) = self.registries.get_mut(alias) {
            registry.other_urls.insert(former.clone());
        }
    }

    /// Suggests an alias for this URL that no registry has yet.
    pub(crate) fn free_alias(&self, index_url: &IndexUrl) -> Alias {
        Alias::suggest(index_url, |alias| self.registries.contains_key(alias))
    }

    /// Validates a registry and adds or replaces it in memory, without editing the file.
    ///
    /// Fails if the alias already has another URL, or the URL another alias.
    pub(super) fn register(
        &mut self,
        alias: &Alias,
        settings: RegistryConfig,
    ) -> Result<&ConfiguredRegistry, Error> {
        let new = ConfiguredRegistry::new(alias, settings, &self.project_dir)?;
        for (old_alias, old) in &self.registries {
            let has_same_alias = old_alias == alias;
            let has_same_url = old.index_url == new.index_url;
            if has_same_alias != has_same_url {
                return Err(Error::RegistryExists {
                    alias: old_alias.clone(),
                    index_url: old.index_url.clone(),
                });
            }
        }
        self.registries.insert(alias.clone(), new);
        self.registry(alias)
    }
}
