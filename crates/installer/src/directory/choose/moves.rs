//! Registries that have moved. A move changes no version, and every locked hash must still match.
//!
//! `plugins.lock` knows a registry by its URL alone. When it has one that `plugins.toml` lacks, and
//! a plugin from there is still wanted, then the registry that it is wanted from is the same one.

use plugindex_base::Diagnostic;
use plugindex_index_format::IndexUrl;

use super::{Chooser, Move};
use crate::project::Lockfile;
use crate::{Alias, Error, LockedPlugin};

impl Chooser<'_> {
    pub(super) fn move_registry(&mut self, alias: &Alias, index: &str) -> Result<(), Error> {
        let former = self.config.registry(alias)?.index_url.clone();
        self.config.move_registry(alias, index)?;
        self.moves.push(Move { alias: alias.clone(), former, was_asked_for: true });
        Ok(())
    }

    /// Follows the moves that the two files show by themselves.
    pub(super) fn follow_plain_moves(&mut self) {
        let snapshot = self.snapshot;
        for plugin in snapshot.lockfile.0.values() {
            let Some(wanted) = self.config.plugins.get(&plugin.name) else { continue };
            if wanted.path.is_some() {
                continue;
            }
            let only =
                self.config.registries.keys().next().filter(|_| self.config.registries.len() == 1);
            if let Some(alias) = wanted.registry.as_ref().or(only).cloned() {
                self.follow(plugin, alias);
            }
        }
        self.earlier = snapshot.lockfile.relocated(&self.config);
    }

    /// Finds any other registry that is missed among those that nothing is locked from, by what it lists.
    pub(super) fn follow_other_moves(&mut self) -> Result<(), Error> {
        let snapshot = self.snapshot;
        let needed = snapshot.lockfile.with_dependencies(self.config.plugins.keys());
        let is_in_use = |url: &IndexUrl| self.earlier.0.values().any(|it| it.index_url == *url);
        let unused = self.config.registries.iter().filter(|(_, it)| !is_in_use(&it.index_url));
        let candidates: Vec<_> =
            unused.map(|(alias, it)| (alias.clone(), it.index_url.clone())).collect();

        for plugin in snapshot.lockfile.0.values().filter(|it| needed.contains(&it.name)) {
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
                // A dependency names its registry, so only the very same release shows that this is it.
                if (is_wanted && has_the_name) || self.registries.locked_entry(&there).is_ok() {
                    self.follow(plugin, alias.clone());
                }
            }
        }
        self.earlier = snapshot.lockfile.relocated(&self.config);
        Ok(())
    }

    /// A registry at a relative path moves with every checkout, and neither file is wrong for that.
    pub(super) fn require_no_edited_url(&self) -> Result<(), Error> {
        for Move { alias, former, .. } in &self.moves {
            let registry = self.config.registry(alias)?;
            if !registry.is_relative() || former.as_url().scheme() != "file" {
                let (alias, former, current) =
                    (alias.clone(), former.clone(), registry.index_url.clone());
                return Err(Error::RegistryMoved { alias, former, current });
            }
        }
        Ok(())
    }

    /// Reads each registry that has moved, so that its hashes are checked, and writes its old URL
    /// down if a dependency names that.
    pub(super) fn record_moves(&mut self, lockfile: &Lockfile) -> Result<(), Error> {
        let mut formerly = Vec::new();
        for Move { alias, former, was_asked_for } in std::mem::take(&mut self.moves) {
            let current = self.config.registry(&alias)?.index_url.clone();
            let entries = self.registries.open(&self.config, &alias)?.index().entries();
            let listed =
                entries.flat_map(|it| it.dependencies().plugins()).map(|it| it.index_url());
            let locked =
                lockfile.0.values().flat_map(|it| &it.dependencies).map(|it| &it.index_url);
            let is_named = listed.chain(locked).any(|url| *url == former);
            if !was_asked_for {
                let message = format!("the registry {alias} has moved from {former} to {current}");
                self.warnings.push(Diagnostic::new("install::registry_moved", message).with_hint(
                    "locked versions stay, and their hashes still match; `plugindex registry move` does the same",
                ));
            }
            formerly.extend((is_named && former != current).then_some((alias, former)));
        }
        for (alias, former) in formerly {
            let mut settings = self.config.registry(&alias)?.settings.clone();
            settings.formerly.push(former);
            self.config.set_registry(&alias, &settings)?;
        }
        Ok(())
    }

    fn follow(&mut self, plugin: &LockedPlugin, alias: Alias) {
        if plugin.path.is_none() && self.config.alias_of(&plugin.index_url).is_none() {
            self.config.note_move(&alias, &plugin.index_url);
            let was_asked_for = self.moves.iter().any(|it| it.alias == alias && it.was_asked_for);
            self.moves.push(Move { alias, former: plugin.index_url.clone(), was_asked_for });
        }
    }
}
