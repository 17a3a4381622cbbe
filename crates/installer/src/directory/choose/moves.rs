//! Detects and records registries that have moved. A move changes no version, and every locked hash must still match.
//!
//! `plugins.lock` knows a registry only by its URL. If it has a URL that `plugins.toml` lacks, and a plugin from there
//! is still wanted, then the registry that the plugin is wanted from is taken to be the same one, moved.

use plugindex_base::Diagnostic;
use plugindex_index_format::IndexUrl;

use super::{Chooser, Move};
use crate::project::Lockfile;
use crate::{Alias, Error, LockedPlugin};

impl Chooser<'_> {
    /// Gives a registry a new index in the config, and notes the move.
    pub(super) fn move_registry(&mut self, alias: &Alias, index: &str) -> Result<(), Error> {
        let former = self.config.registry(alias)?.index_url.clone();
        self.config.move_registry(alias, index)?;
        self.moves.push(Move { alias: alias.clone(), former, was_asked_for: true });
        Ok(())
    }

    /// Notes the moves that show without reading a registry: a wanted plugin names its registry, or there is only one.
    ///
    /// It also sets `earlier`.
    pub(super) fn detect_evident_moves(&mut self) {
        let snapshot = self.snapshot;
        for plugin in snapshot.lockfile.0.values() {
            let Some(wanted) = self.config.plugins.get(&plugin.name) else { continue };
            if wanted.path.is_some() {
                continue;
            }
            let registries = &self.config.registries;
            let only = if registries.len() == 1 { registries.keys().next() } else { None };
            if let Some(alias) = wanted.registry.as_ref().or(only).cloned() {
                self.note_move_of(plugin, alias);
            }
        }
        self.earlier = snapshot.lockfile.relocated(&self.config);
    }

    /// Looks for each locked plugin whose registry is still unknown in the registries that nothing is locked from.
    ///
    /// A registry that lists the plugin is noted as moved. It also updates `earlier`.
    pub(super) fn search_for_moves(&mut self) -> Result<(), Error> {
        let snapshot = self.snapshot;
        let needed = snapshot.lockfile.with_dependencies(self.config.plugins.keys());
        let is_in_use =
            |url: &IndexUrl| self.earlier.0.values().any(|plugin| plugin.index_url == *url);
        let unused =
            self.config.registries.iter().filter(|(_, registry)| !is_in_use(&registry.index_url));
        let candidates: Vec<_> =
            unused.map(|(alias, registry)| (alias.clone(), registry.index_url.clone())).collect();

        for plugin in snapshot.lockfile.0.values().filter(|plugin| needed.contains(&plugin.name)) {
            let wanted = self.config.plugins.get(&plugin.name);
            if plugin.path.is_some() || wanted.is_some_and(|wanted| wanted.path.is_some()) {
                continue;
            }
            for (alias, index_url) in &candidates {
                if self.config.alias_of(&plugin.index_url).is_some() {
                    break;
                }
                let index = self.registries.open(&self.config, alias)?.index();
                let is_wanted = self.config.plugins.contains_key(&plugin.name);
                let has_the_name = !index.versions(&plugin.name).is_empty();
                let there = LockedPlugin { index_url: index_url.clone(), ..plugin.clone() };
                // A dependency names its registry, so only the identical release shows that this is the one.
                if (is_wanted && has_the_name) || self.registries.locked_entry(&there).is_ok() {
                    self.note_move_of(plugin, alias.clone());
                }
            }
        }
        self.earlier = snapshot.lockfile.relocated(&self.config);
        Ok(())
    }

    /// Fails if a registry's URL differs between the two files.
    ///
    /// A registry at a relative path is exempt, since its URL changes with every checkout.
    pub(super) fn require_no_edited_url(&self) -> Result<(), Error> {
        for Move { alias, former, .. } in &self.moves {
            let registry = self.config.registry(alias)?;
            if !registry.is_relative() || former.as_url().scheme() != "file" {
                return Err(Error::RegistryMoved {
                    alias: alias.clone(),
                    former: former.clone(),
                    current: registry.index_url.clone(),
                });
            }
        }
        Ok(())
    }

    /// Opens each moved registry, so that its hashes are checked later.
    ///
    /// It warns of a move that came from an edit of `plugins.toml`, and not from `registry move`.
    /// If a plugin's dependency names the old URL, that is added to the registry's `formerly`.
    pub(super) fn record_moves(&mut self, lockfile: &Lockfile) -> Result<(), Error> {
        let mut formerly = Vec::new();
        for Move { alias, former, was_asked_for } in std::mem::take(&mut self.moves) {
            let current = self.config.registry(&alias)?.index_url.clone();
            let entries = self.registries.open(&self.config, &alias)?.index().entries();
            let listed = entries
                .flat_map(|entry| entry.dependencies().plugins())
                .map(|dependency| dependency.index_url());
            let dependencies = lockfile.0.values().flat_map(|plugin| &plugin.dependencies);
            let locked = dependencies.map(|dependency| &dependency.index_url);
            let is_named = listed.chain(locked).any(|url| *url == former);
            if !was_asked_for {
                let message = format!("the registry {alias} has moved from {former} to {current}");
                self.warnings.push(Diagnostic::new("install::registry_moved", message).with_hint(
                    "locked versions stay, and their hashes still match; `plugindex registry move` does the same",
                ));
            }
            if is_named && former != current {
                formerly.push((alias, former));
            }
        }
        for (alias, former) in formerly {
            let mut settings = self.config.registry(&alias)?.settings.clone();
            settings.formerly.push(former);
            self.config.set_registry(&alias, &settings)?;
        }
        Ok(())
    }

    /// Notes that the plugin's registry has moved to `alias`, unless its locked URL is still configured.
    fn note_move_of(&mut self, plugin: &LockedPlugin, alias: Alias) {
        if plugin.path.is_none() && self.config.alias_of(&plugin.index_url).is_none() {
            self.config.note_move(&alias, &plugin.index_url);
            let was_asked_for =
                self.moves.iter().any(|noted| noted.alias == alias && noted.was_asked_for);
            self.moves.push(Move { alias, former: plugin.index_url.clone(), was_asked_for });
        }
    }
}
