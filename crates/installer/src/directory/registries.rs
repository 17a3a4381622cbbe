//! The configured registries, each fetched only when a run turns out to need it.

use std::collections::BTreeMap;

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{Entry, IndexUrl, PluginName};
use plugindex_internal::text::closest;
use plugindex_registry::{Error as RegistryError, Registry, Source};
use plugindex_resolver::PluginId;
use plugindex_signing::PublicKey;
use plugindex_transport::{Credentials, Error as TransportError};

use crate::directory::seen::SeenFile;
use crate::project::{Config, Configured};
use crate::{Alias, Context, Error, LockedPlugin};

/// What a run is given for reading registries, beside their settings in `plugins.toml`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Access {
    pub(crate) credentials: BTreeMap<Alias, Credentials>,
    pub(crate) further_keys: Vec<PublicKey>,
}

#[derive(Debug)]
pub(crate) struct Registries {
    context: Context,
    access: Access,
    open: BTreeMap<IndexUrl, Registry>,
    /// Those that could not be read, and why.
    down: BTreeMap<IndexUrl, (Alias, Error)>,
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

    /// For a caller that may not write, or may not yet: what is seen is kept only by [`remember`](Self::remember).
    pub(crate) fn rehearsing(self) -> Self {
        Self { is_rehearsal: true, ..self }
    }

    /// The same indexes, with their archives fetched through another run's client.
    pub(crate) fn taken_over_by(self, context: &Context) -> Self {
        let open = self.open.into_iter().map(|(url, it)| (url, it.with_client(&context.client)));
        Self { context: context.clone(), open: open.collect(), ..self }
    }

    fn source(&self, config: &Config, alias: &Alias) -> Result<Source, Error> {
        let configured = config.registry(alias)?;
        let given = self.access.credentials.get(alias);
        let source = configured.settings.source_with(&self.context.project_dir, given)?;
        let source = source.also_signed_by(self.access.further_keys.iter().copied());
        Ok(source.having_seen(SeenFile::load(&self.context)?.of(configured, self.context.now)))
    }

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

    /// Reads a registry for the caller to keep. With a name, its index has only that plugin.
    pub(crate) fn read(
        &self,
        config: &Config,
        alias: &Alias,
        only: Option<&PluginName>,
    ) -> Result<Registry, Error> {
        let (source, Context { client, now, .. }) = (self.source(config, alias)?, &self.context);
        let registry = match only {
            Some(name) => Registry::open_plugin(source, name, client, *now)?,
            None => Registry::open(source, client, *now)?,
        };
        self.note(config.registry(alias)?, &registry);
        Ok(registry)
    }

    /// Reads every registry. One that is down is left out with a warning, if another gives an answer.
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
        let has_answer = open.iter().any(|(_, it)| only.is_none() || !it.index().is_empty());
        for (alias, error) in down {
            if !has_answer {
                return Err(error);
            }
            self.context.warn(&error.as_outage(&alias, "it is left out"));
        }
        Ok(open)
    }

    /// What was verified counts as seen even if the run goes on to fail, where the directory can be written.
    fn note(&self, configured: &Configured, registry: &Registry) {
        if !self.is_rehearsal {
            let _ = SeenFile::add(&self.context, configured, registry.seen());
        }
    }

    /// Like [`open`](Self::open), but one that is down is only noted as that. Returns whether it is open.
    pub(crate) fn try_open(&mut self, config: &Config, alias: &Alias) -> Result<bool, Error> {
        match self.open(config, alias).map(drop) {
            Err(error) if error.is_outage() => {
                self.down.insert(config.registry(alias)?.index_url.clone(), (alias.clone(), error));
                Ok(false)
            }
            result => result.map(|()| true),
        }
    }

    pub(crate) fn get(&self, index_url: &IndexUrl) -> Option<&Registry> {
        self.open.get(index_url)
    }

    pub(crate) fn all_open(&self) -> impl Iterator<Item = (&IndexUrl, &Registry)> {
        self.open.iter()
    }

    pub(crate) fn all_down(&self) -> impl Iterator<Item = &IndexUrl> {
        self.down.keys()
    }

    /// Why a registry is down, for a run that cannot go on without it.
    pub(crate) fn take_failure(&mut self, index_url: &IndexUrl) -> Option<Error> {
        self.down.remove(index_url).map(|(_, error)| error)
    }

    /// Going on without one registry of several is useful. With none, there would be no answer at all.
    pub(crate) fn require_any(&mut self) -> Result<(), Error> {
        match self.open.is_empty().then(|| self.down.pop_first()).flatten() {
            Some((_, (_, failure))) => Err(failure),
            None => Ok(()),
        }
    }

    pub(crate) fn outage_warnings(&self) -> impl Iterator<Item = Diagnostic> {
        self.down
            .values()
            .map(|(alias, error)| error.as_outage(alias, "its plugins stay as they are locked"))
    }

    /// The alias of the registry that `needed_by` takes the plugin `id` from.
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
            project: config.is_apart.then(|| config.project_dir.clone()),
        })
    }

    /// The one registry that has the plugin, among all or the one given, and its spelling of the name.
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
            // One that is down may have the name too, and then the choice is the user's.
            let undecided = |source: Error| match source {
                _ if aliases.len() == 1 || !source.is_outage() => source,
                _ => Error::Unsearched {
                    name: name.clone(),
                    alias: alias.clone(),
                    source: source.into(),
                },
            };
            let versions = self.open(config, alias).map_err(undecided)?.index().versions(name);
            found.extend(versions.first().map(|entry| (alias.clone(), entry.name().clone())));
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
                    .map(|it| it.location.to_string())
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

    /// The entry of a locked plugin whose registry is open.
    pub(crate) fn locked_entry(&self, plugin: &LockedPlugin) -> Result<(&Registry, &Entry), Error> {
        let release = plugin.to_string();
        let registry = self.get(&plugin.index_url);
        match registry.zip(registry.and_then(|it| it.index().get(&plugin.name, &plugin.version))) {
            None => Err(Error::LockedVersionGone { release }),
            Some((_, entry)) if entry.hash() != plugin.hash => {
                Err(Error::HashChanged { release, locked: plugin.hash, listed: entry.hash() })
            }
            Some(found) => Ok(found),
        }
    }

    /// Fails if the directory has seen a newer index than one of those that are open here.
    pub(crate) fn require_newest(&self, config: &Config) -> Result<(), Error> {
        let seen = SeenFile::load(&self.context)?;
        for (alias, configured) in &config.registries {
            if self
                .get(&configured.index_url)
                .is_some_and(|it| it.is_older_than(&seen.of(configured, self.context.now)))
            {
                return Err(Error::Stale { what: format!("the registry {alias}") });
            }
        }
        Ok(())
    }

    /// Records the signatures that were accepted, so that no older one is from now on.
    pub(crate) fn remember(&self, config: &Config) -> Result<(), Error> {
        let mut open =
            config.registries.values().filter_map(|it| Some((it, self.get(&it.index_url)?)));
        open.try_for_each(|(configured, it)| SeenFile::add(&self.context, configured, it.seen()))
    }
}

impl Error {
    /// Whether a registry could not be read, as against one that was read and cannot be trusted.
    pub(crate) fn is_outage(&self) -> bool {
        match self {
            Self::Transport(error) | Self::Registry(RegistryError::Transport(error)) => {
                !matches!(error, TransportError::Cancelled | TransportError::Limit { .. })
            }
            Self::Registry(RegistryError::Index { .. }) => true,
            _ => false,
        }
    }

    pub(crate) fn as_outage(&self, alias: &Alias, consequence: &str) -> Diagnostic {
        let message = format!("the registry {alias} cannot be read, so {consequence}: {self}");
        let warning = Diagnostic::new("install::registry_down", message).with_field(alias);
        warning.with_hint(self.diagnose().hint.unwrap_or_default())
    }
}
