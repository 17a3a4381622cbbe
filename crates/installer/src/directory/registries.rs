//! Reads the configured registries, each only when a run needs it, and tracks which are down.

use std::collections::BTreeMap;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{Entry, IndexUrl, PluginName};
use plugindex_internal::text::closest;
use plugindex_registry::{Error as RegistryError, Registry, Source};
use plugindex_resolver::PluginId;
use plugindex_signing::PublicKey;
use plugindex_transport::{Credentials, Error as TransportError};

use crate::directory::seen::SeenFile;
use crate::project::{Config, ConfiguredRegistry};
use crate::{Alias, Context, Error, LockedPlugin};

/// The credentials and keys that a run is given for registries, besides their settings in `plugins.toml`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Access {
    pub(crate) credentials: BTreeMap<Alias, Credentials>,
    /// If there are any, one of them must have signed each index, in addition to a pinned key.
    pub(crate) further_keys: Vec<PublicKey>,
}

/// The registries that one run has opened, and those that it found to be down.
#[derive(Debug)]
pub(crate) struct Registries {
    context: Context,
    access: Access,
    open: BTreeMap<IndexUrl, Registry>,
    /// The registries that could not be read, each with its alias and the error.
    down: BTreeMap<IndexUrl, (Alias, Error)>,
    /// Whether reading a registry leaves `seen.json` alone.
    is_rehearsal: bool,
}

impl Registries {
    pub(crate) fn new(context: &Context, access: &Access) -> Self {
        Self {
            context: context.clone(),
            access: access.clone(),
            open: BTreeMap::new(),
            down: BTreeMap::new(),
            is_rehearsal: false,
        }
    }

    /// Stops reads from writing to `seen.json`, for a dry run. Only [`remember`](Self::remember) writes there then.
    pub(crate) fn dry_run(self) -> Self {
        Self { is_rehearsal: true, ..self }
    }

    /// Keeps the open indexes, but fetches archives through another run's client from now on.
    pub(crate) fn with_context(self, context: &Context) -> Self {
        let open = self
            .open
            .into_iter()
            .map(|(url, registry)| (url, registry.with_client(&context.client)));
        Self { context: context.clone(), open: open.collect(), ..self }
    }

    /// Returns how to read a registry: its location, credentials and keys, and the signatures seen from it before.
    fn source(&self, config: &Config, alias: &Alias) -> Result<Source, Error> {
        let configured = config.registry(alias)?;
        let given = self.access.credentials.get(alias);
        let source = configured.settings.source_with(&self.context.project_dir, given)?;
        let source = source.also_signed_by(self.access.further_keys.iter().copied());
        Ok(source
            .having_seen(SeenFile::load(&self.context)?.for_registry(configured, self.context.now)))
    }

    /// Returns a registry, and reads it on first use. If it was found to be down, returns that error once.
    pub(crate) fn open(&mut self, config: &Config, alias: &Alias) -> Result<&Registry, Error> {
        let index_url = &config.registry(alias)?.index_url;
        if let Some(error) = self.take_failure(index_url) {
            return Err(error);
        }
        if !self.open.contains_key(index_url) {
            let registry = self.read(config, alias, None)?;
            self.open.insert(index_url.clone(), registry);
        }
        Ok(&self.open[index_url])
    }

    /// Reads a registry without keeping it open here. If `only` is given, the index has only that plugin.
    pub(crate) fn read(
        &self,
        config: &Config,
        alias: &Alias,
        only: Option<&PluginName>,
    ) -> Result<Registry, Error> {
        let source = self.source(config, alias)?;
        let Context { client, now, .. } = &self.context;
        let registry = match only {
            Some(name) => Registry::open_plugin(source, name, client, *now)?,
            None => Registry::open(source, client, *now)?,
        };
        self.record_seen(config.registry(alias)?, &registry);
        Ok(registry)
    }

    /// Reads every registry as [`read`](Self::read) does.
    ///
    /// One that is down is skipped with a warning, if another answers and, given `only`, has that plugin.
    pub(crate) fn read_all(
        &self,
        config: &Config,
        only: Option<&PluginName>,
    ) -> Result<Vec<(Alias, Registry)>, Error> {
        let (mut open, mut down) = (Vec::new(), Vec::new());
        for alias in config.registries.keys().cloned() {
            match self.read(config, &alias, only) {
                Err(error) if error.is_outage() => down.push((alias, error)),
                registry => open.push((alias, registry?)),
            }
        }
        let has_answer =
            open.iter().any(|(_, registry)| only.is_none() || !registry.index().is_empty());
        for (alias, error) in down {
            if !has_answer {
                return Err(error);
            }
            self.context.warn(&error.outage_warning(&alias, "it is left out"));
        }
        Ok(open)
    }

    /// Records a verified index in `seen.json` at once, so that it counts even if the run fails later.
    ///
    /// It does nothing in a rehearsal, and ignores errors, since the directory may be read-only.
    fn record_seen(&self, configured: &ConfiguredRegistry, registry: &Registry) {
        if !self.is_rehearsal {
            let _ = SeenFile::add(&self.context, configured, registry.seen());
        }
    }

    /// Like [`open`](Self::open), but an outage is recorded and is not an error. Returns whether the registry is open.
    pub(crate) fn try_open(&mut self, config: &Config, alias: &Alias) -> Result<bool, Error> {
        match self.open(config, alias).map(drop) {
            Err(error) if error.is_outage() => {
                self.down.insert(config.registry(alias)?.index_url.clone(), (alias.clone(), error));
                Ok(false)
            }
            result => result.map(|()| true),
        }
    }

    /// Returns a registry if it is already open.
    pub(crate) fn get(&self, index_url: &IndexUrl) -> Option<&Registry> {
        self.open.get(index_url)
    }

    pub(crate) fn all_open(&self) -> impl Iterator<Item = (&IndexUrl, &Registry)> {
        self.open.iter()
    }

    /// Returns the URLs of the registries that were found to be down.
    pub(crate) fn all_down(&self) -> impl Iterator<Item = &IndexUrl> {
        self.down.keys()
    }

    /// Removes and returns the error of a registry that is down, for a run that cannot go on without it.
    pub(crate) fn take_failure(&mut self, index_url: &IndexUrl) -> Option<Error> {
        self.down.remove(index_url).map(|(_, error)| error)
    }

    /// Fails with the first outage if a registry is down and none is open.
    pub(crate) fn require_any_open(&mut self) -> Result<(), Error> {
        if self.open.is_empty()
            && let Some((_, (_, failure))) = self.down.pop_first()
        {
            return Err(failure);
        }
        Ok(())
    }

    /// Returns a warning for each registry that is down.
    pub(crate) fn outage_warnings(&self) -> impl Iterator<Item = Diagnostic> {
        self.down.values().map(|(alias, error)| {
            error.outage_warning(alias, "its plugins stay as they are locked")
        })
    }

    /// Returns the alias of the registry of the plugin `id`. If none is configured, the error names `needed_by`.
    pub(crate) fn alias_for<'c>(
        config: &'c Config,
        id: &PluginId,
        needed_by: &str,
    ) -> Result<&'c Alias, Error> {
        config.alias_of(&id.index_url).ok_or_else(|| Error::UnknownRegistry {
            index_url: id.index_url.clone(),
            name: id.name.clone(),
            needed_by: needed_by.to_owned(),
            alias: config.free_alias(&id.index_url),
            plugin_dir: config.project_dir.clone(),
            project: config.has_separate_project.then(|| config.project_dir.clone()),
        })
    }

    /// Searches all registries for a plugin, or just `only`. Returns the registry's alias and its spelling of the name.
    ///
    /// Fails unless exactly one has the plugin.
    pub(crate) fn find(
        &mut self,
        config: &Config,
        name: &PluginName,
        only: Option<&Alias>,
    ) -> Result<(Alias, PluginName), Error> {
        let aliases: Vec<&Alias> =
            only.map_or_else(|| config.registries.keys().collect(), |alias| vec![alias]);
        let mut found = Vec::new();
        for &alias in &aliases {
            let registry = match self.open(config, alias) {
                // A registry that is down may have the name too, so the user has to choose.
                Err(error) if error.is_outage() && aliases.len() > 1 => {
                    let (name, alias) = (name.clone(), alias.clone());
                    return Err(Error::Unsearched { name, alias, source: error.into() });
                }
                registry => registry?,
            };
            if let Some(entry) = registry.index().versions(name).first() {
                found.push((alias.clone(), entry.name().clone()));
            }
        }
        match found.len() {
            1 => Ok(found.swap_remove(0)),
            0 if aliases.is_empty() => Err(Error::NoRegistries),
            0 => {
                let plugins = self.open.values().flat_map(|registry| registry.index().plugins());
                let likely = closest(name.as_str(), plugins.map(|(name, _)| name.as_str()));
                let searched = aliases
                    .iter()
                    .filter_map(|alias| config.registries.get(alias))
                    .map(|registry| registry.location.to_string())
                    .collect();
                let likely = likely.map(str::to_owned);
                Err(Error::NoSuchPlugin { name: name.clone(), searched, likely })
            }
            _ => Err(Error::Ambiguous {
                name: name.clone(),
                aliases: found.into_iter().map(|(alias, _)| alias).collect(),
            }),
        }
    }

    /// Returns a locked plugin's registry and index entry. The registry must be open.
    ///
    /// Fails if the version is no longer listed, or has another hash.
    pub(crate) fn locked_entry(&self, plugin: &LockedPlugin) -> Result<(&Registry, &Entry), Error> {
        let gone = || Error::LockedVersionGone { release: plugin.to_string() };
        let registry = self.get(&plugin.index_url).ok_or_else(gone)?;
        let entry = registry.index().get(&plugin.name, &plugin.version).ok_or_else(gone)?;
        if entry.hash() != plugin.hash {
            let release = plugin.to_string();
            return Err(Error::HashChanged { release, locked: plugin.hash, listed: entry.hash() });
        }
        Ok((registry, entry))
    }

    /// Fails if `seen.json` shows a newer index than the one that is open here, for any registry.
    pub(crate) fn require_newest(&self, config: &Config) -> Result<(), Error> {
        let seen = SeenFile::load(&self.context)?;
        for (alias, configured) in &config.registries {
            if let Some(registry) = self.get(&configured.index_url)
                && registry.is_older_than(&seen.for_registry(configured, self.context.now))
            {
                return Err(Error::Stale { what: format!("the registry {alias}") });
            }
        }
        Ok(())
    }

    /// Records the open registries' signatures in `seen.json`, so that older indexes are refused from now on.
    pub(crate) fn save_seen(&self, config: &Config) -> Result<(), Error> {
        for configured in config.registries.values() {
            if let Some(registry) = self.get(&configured.index_url) {
                SeenFile::add(&self.context, configured, registry.seen())?;
            }
        }
        Ok(())
    }
}

impl Error {
    /// Whether this means that a registry could not be read, as opposed to being read and not trusted.
    pub(crate) fn is_outage(&self) -> bool {
        match self {
            Self::Transport(error) | Self::Registry(RegistryError::Transport(error)) => {
                !matches!(error, TransportError::Cancelled | TransportError::Limit { .. })
            }
            Self::Registry(RegistryError::Index { .. }) => true,
            _ => false,
        }
    }

    /// Turns this error into a warning that the registry `alias` is down. `consequence` says what the run does instead.
    pub(crate) fn outage_warning(&self, alias: &Alias, consequence: &str) -> Diagnostic {
        let message = format!("the registry {alias} cannot be read, so {consequence}: {self}");
        let warning = Diagnostic::new("install::registry_down", message).with_field(alias);
        warning.with_hint(self.diagnose().hint.unwrap_or_default())
    }
}
