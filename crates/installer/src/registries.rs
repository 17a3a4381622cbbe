//! The configured registries, each fetched only when a run turns out to need it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use plugindex_base::{Diagnostic, text};
use plugindex_index_format::{Entry, IndexUrl, PluginName};
use plugindex_internal::files;
use plugindex_registry::{Registry, Source};
use plugindex_resolver::{Error as ResolveError, PluginId, Resolver};
use plugindex_signing::PublicKey;
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::lockfile::Lockfile;
use crate::state::{self, Versioned};
use crate::{Alias, Error, Installer, LockedPlugin};

/// The newest signature seen from each key of each registry. It is not in the cache, which may be thrown away.
#[derive(Default, Serialize, Deserialize)]
struct Seen {
    sequences: BTreeMap<IndexUrl, BTreeMap<PublicKey, u64>>,
}

pub(crate) struct Registries<'a> {
    installer: &'a Installer,
    open: BTreeMap<IndexUrl, Registry>,
}

impl<'a> Registries<'a> {
    pub(crate) fn new(installer: &'a Installer) -> Self {
        Self { installer, open: BTreeMap::new() }
    }

    pub(crate) fn open(&mut self, config: &Config, alias: &Alias) -> Result<&Registry, Error> {
        let configured = config.registry(alias)?;
        if !self.open.contains_key(&configured.index_url) {
            let registry = Registry::open(
                self.source(config, alias)?,
                &self.installer.client,
                self.installer.now,
            )?;
            self.open.insert(configured.index_url.clone(), registry);
        }
        Ok(&self.open[&configured.index_url])
    }

    pub(crate) fn source(&self, config: &Config, alias: &Alias) -> Result<Source, Error> {
        let configured = config.registry(alias)?;
        // Only keys that are still pinned count, so a stolen one cannot leave a number that nothing reaches.
        let seen = self.seen()?.sequences.remove(&configured.index_url).unwrap_or_default();
        let floor = configured.settings.keys.iter().filter_map(|key| seen.get(key)).max();
        Ok(configured
            .settings
            .source(&self.installer.plugin_dir)?
            .not_older_than(floor.copied().unwrap_or(0)))
    }

    pub(crate) fn get(&self, index_url: &IndexUrl) -> Option<&Registry> {
        self.open.get(index_url)
    }

    /// Opens the registry that `needed_by` takes the plugin `id` from.
    pub(crate) fn open_for(
        &mut self,
        config: &Config,
        id: &PluginId,
        needed_by: &str,
    ) -> Result<(), Error> {
        let alias = config.alias_of(&id.index_url).ok_or_else(|| Error::UnknownRegistry {
            index_url: id.index_url.clone(),
            name: id.name.clone(),
            needed_by: needed_by.to_owned(),
            alias: config.free_alias(&id.index_url),
            plugin_dir: self.installer.plugin_dir.clone(),
        })?;
        self.open(config, alias).map(drop)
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
            found.extend(
                self.open(config, alias)?
                    .index()
                    .versions(name)
                    .first()
                    .map(|entry| (alias.clone(), entry.name().clone())),
            );
        }
        match found.len() {
            1 => Ok(found.swap_remove(0)),
            0 if aliases.is_empty() => Err(Error::NoRegistries),
            0 => {
                let names = self
                    .open
                    .values()
                    .flat_map(|registry| registry.index().plugins())
                    .map(|(name, _)| name.as_str());
                let likely = text::closest(name.as_str(), names).map(str::to_owned);
                let searched = aliases
                    .iter()
                    .filter_map(|alias| config.registries.get(alias))
                    .map(|it| it.location.to_string())
                    .collect();
                Err(Error::NoSuchPlugin { name: name.clone(), searched, likely })
            }
            _ => Err(Error::Ambiguous {
                name: name.clone(),
                aliases: found.into_iter().map(|(alias, _)| alias).collect(),
            }),
        }
    }

    /// Chooses versions for the configuration, staying with `old` but for the plugins to update.
    pub(crate) fn resolve(
        &mut self,
        config: &Config,
        old: &Lockfile,
        update: &[PluginName],
    ) -> Result<Lockfile, Error> {
        let mut required = Vec::new();
        for (name, wanted) in &config.plugins {
            let known =
                wanted.registry.as_ref().or_else(|| config.alias_of(&old.0.get(name)?.index_url));
            let (alias, _) = self.find(config, name, known)?;
            required.push((
                PluginId::new(config.registry(&alias)?.index_url.clone(), name.clone()),
                &wanted.version,
            ));
        }
        loop {
            let mut resolver = Resolver::new().database_version(config.database_version.clone());
            resolver = self.open.iter().fold(resolver, |resolver, (url, registry)| {
                resolver.registry(url, registry.index())
            });
            resolver = required.iter().fold(resolver, |resolver, (id, version)| {
                resolver.require(id.clone(), (*version).clone())
            });
            resolver = old.0.values().fold(resolver, |resolver, plugin| {
                resolver.lock(plugin.id(), plugin.version.clone())
            });
            resolver = update
                .iter()
                .filter_map(|name| old.0.get(name))
                .fold(resolver, |resolver, plugin| resolver.update(plugin.id()));
            match resolver.resolve() {
                Ok(solution) => return self.vetted(Lockfile::of(&solution), old, update),
                Err(ResolveError::UnknownRegistry { index_url, name, needed_by, .. }) => {
                    self.open_for(config, &PluginId::new(index_url, name), &needed_by)?;
                }
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// Refuses a new lock that was shaped by a registry rewriting what the old one had from it.
    fn vetted(
        &self,
        new: Lockfile,
        old: &Lockfile,
        update: &[PluginName],
    ) -> Result<Lockfile, Error> {
        for plugin in new.0.values() {
            let Some(before) =
                old.0.get(&plugin.name).filter(|before| before.index_url == plugin.index_url)
            else {
                continue;
            };
            match self.locked_entry(before) {
                Err(Error::LockedVersionGone { .. }) if update.contains(&plugin.name) => {}
                result => drop(result?),
            }
        }
        Ok(new)
    }

    /// The entry of a locked plugin whose registry is open.
    pub(crate) fn locked_entry(&self, plugin: &LockedPlugin) -> Result<(&Registry, &Entry), Error> {
        let release = plugin.to_string();
        match self.get(&plugin.index_url).and_then(|registry| {
            Some((registry, registry.index().get(&plugin.name, &plugin.version)?))
        }) {
            None => Err(Error::LockedVersionGone { release }),
            Some((_, entry)) if entry.hash() != plugin.hash => {
                Err(Error::HashChanged { release, locked: plugin.hash, listed: entry.hash() })
            }
            Some(found) => Ok(found),
        }
    }

    /// Checks the locked plugins of the registries that happen to be open, and warns of yanks.
    pub(crate) fn review(&self, lock: &Lockfile) -> Result<(), Error> {
        for plugin in lock.0.values().filter(|plugin| self.open.contains_key(&plugin.index_url)) {
            if self.locked_entry(plugin)?.1.is_yanked() {
                let warning = Diagnostic::new(
                    "install::yanked",
                    format!("{plugin} was yanked, and stays because it is locked"),
                );
                self.installer.client.warn(
                    &warning.with_hint(format!("move on with `plugindex update {}`", plugin.name)),
                );
            }
        }
        Ok(())
    }

    /// Records the signatures that were accepted, so that no older one is from now on.
    pub(crate) fn remember(&self) -> Result<(), Error> {
        let (mut seen, mut is_changed) = (self.seen()?, false);
        for (index_url, attestation) in
            self.open.iter().filter_map(|(url, registry)| Some((url, registry.attestation()?)))
        {
            let sequence = seen
                .sequences
                .entry(index_url.clone())
                .or_default()
                .entry(attestation.key)
                .or_default();
            is_changed |= attestation.sequence > *sequence;
            *sequence = attestation.sequence.max(*sequence);
        }
        if is_changed {
            fs_err::create_dir_all(self.installer.plugin_dir.join(state::FOLDER))?;
            files::write(&self.seen_path(), &Versioned::json(seen)?)?;
        }
        Ok(())
    }

    fn seen(&self) -> Result<Seen, Error> {
        Ok(state::read_json(&self.seen_path(), self.installer.client.limits())?.unwrap_or_default())
    }

    fn seen_path(&self) -> PathBuf {
        self.installer.plugin_dir.join(state::FOLDER).join("seen.json")
    }
}
