//! Runs the resolver, and keeps the locked or installed version of each plugin wherever that still fits.

use plugindex_base::Diagnostic;
use plugindex_index_format::{
    Entry, Index, IndexUrl, Metadata, PluginName, Trigger, Triggers, VersionReq,
};
use plugindex_registry::check_manifest;
use plugindex_resolver::{Error as ResolveError, PluginId, Resolver};

use super::Chooser;
use crate::Error;
use crate::directory::registries::Registries;
use crate::project::Lockfile;

impl Chooser<'_> {
    /// Resolves a new lock, and opens further registries as dependencies turn out to need them.
    ///
    /// Plugins keep their locked or installed versions where they can, except for those in `update`.
    pub(super) fn resolve(&mut self, update: &[PluginName]) -> Result<Lockfile, Error> {
        let requirements = self.requirements()?;
        let lockfile = loop {
            match self.try_resolve(&requirements, update) {
                Ok(lockfile) => break lockfile,
                Err(Error::Resolve(ResolveError::UnknownRegistry {
                    index_url,
                    name,
                    needed_by,
                    ..
                })) => {
                    let id = PluginId::new(index_url, name);
                    let alias = Registries::alias_for(&self.config, &id, &needed_by)?;
                    self.registries.try_open(&self.config, alias)?;
                }
                Err(error @ Error::Resolve(_)) => {
                    return Err(self.take_relevant_outage().unwrap_or(error));
                }
                Err(error) => return Err(error),
            }
        };
        self.registries.require_any_open()?;
        self.require_same_releases(&lockfile, update)?;
        Ok(lockfile)
    }

    /// Returns each plugin that `plugins.toml` wants, with its registry and its version requirement.
    ///
    /// It opens those registries. One may be down if the version that is locked from it can stay.
    fn requirements(&mut self) -> Result<Vec<(PluginId, VersionReq)>, Error> {
        let config = &self.config;
        let mut requirements = Vec::new();
        for (name, wanted) in &config.plugins {
            if let Some(source) = self.sources.get(name) {
                let exactly = format!("={}", source.entry.version()).parse()?;
                requirements.push((PluginId::new(source.url.clone(), name.clone()), exactly));
                continue;
            }
            let locked = self.earlier.0.get(name);
            let locked_alias = locked.and_then(|locked| config.alias_of(&locked.index_url));
            let known = wanted.registry.as_ref().or(locked_alias);
            let may_stay = known == locked_alias
                && locked.is_some_and(|locked| {
                    let database = config.database_version.as_ref();
                    wanted.version.matches(&locked.version)
                        && database
                            .is_none_or(|database| database.satisfies(&locked.database_version))
                });
            let alias = match known {
                Some(alias) if may_stay && !self.registries.try_open(config, alias)? => {
                    alias.clone()
                }
                _ => self.registries.find(config, name, known)?.0,
            };
            let id = PluginId::new(config.registry(&alias)?.index_url.clone(), name.clone());
            requirements.push((id, wanted.version.clone()));
        }
        Ok(requirements)
    }

    /// Runs the resolver once, with the registries that have been read so far. Its failure is an [`Error::Resolve`].
    fn try_resolve(
        &self,
        requirements: &[(PluginId, VersionReq)],
        update: &[PluginName],
    ) -> Result<Lockfile, Error> {
        let mut stand_ins = Vec::new();
        for url in self.registries.all_down() {
            stand_ins.push((url, self.stand_in_index(url)?));
        }
        stand_ins.extend(self.source_indexes()?);

        let mut resolver = Resolver::new().database_version(self.config.database_version.clone());
        for (index_url, index) in &stand_ins {
            resolver = resolver.registry(index_url, index);
        }
        for (index_url, registry) in self.registries.all_open() {
            resolver = resolver.registry(index_url, registry.index());
            // An installed release counts as locked, even if the lock has lost it.
            let receipts = self.snapshot.receipts.values();
            for receipt in receipts.filter(|receipt| !update.contains(&receipt.name)) {
                let installed = receipt.release.as_ref().map(|release| release.hash);
                let mut versions = registry.index().versions(&receipt.name).iter();
                if let Some(entry) = versions.find(|entry| Some(entry.hash()) == installed) {
                    let id = PluginId::new(index_url.clone(), receipt.name.clone());
                    resolver = resolver.lock(id, entry.version().clone());
                }
            }
        }
        for other in self.config.registries.values().flat_map(|registry| &registry.other_urls) {
            resolver = resolver.moved(other, self.config.current_url(other));
        }
        for (id, requirement) in requirements {
            resolver = resolver.require(id.clone(), requirement.clone());
        }
        for plugin in self.earlier.0.values().filter(|plugin| plugin.path.is_none()) {
            resolver = resolver.lock(plugin.id(), plugin.version.clone());
            if update.contains(&plugin.name) {
                resolver = resolver.update(plugin.id());
            }
        }
        Ok(Lockfile::of(&resolver.resolve()?, |name| self.path_of(name)))
    }

    /// Builds a substitute index for a registry that is down, with just the releases that are locked from it.
    fn stand_in_index(&self, index_url: &IndexUrl) -> Result<Index, Error> {
        let mut index = Index::new(index_url.as_str().parse()?);
        for plugin in self.earlier.0.values().filter(|plugin| plugin.index_url == *index_url) {
            // The resolver reads neither a description nor the triggers.
            let description = "Locked.".parse()?;
            let triggers = Triggers::new([Trigger::Writes])?;
            let (name, version) = (plugin.name.clone(), plugin.version.clone());
            let metadata = Metadata::new(name, version, description, triggers, plugin.needs()?);
            let entry = Entry::new(metadata, self.context.now, plugin.hash);
            index.append(entry).map_err(plugindex_registry::Error::from)?;
        }
        Ok(index)
    }

    /// Takes the error of a registry that is down and that an open registry's plugins depend on, if there is one.
    ///
    /// That outage may be why resolving failed, so it is the better error to report.
    fn take_relevant_outage(&mut self) -> Option<Error> {
        let entries =
            self.registries.all_open().flat_map(|(_, registry)| registry.index().entries());
        let mut needed = entries
            .flat_map(|entry| entry.dependencies().plugins())
            .map(|dependency| self.config.current_url(dependency.index_url()));
        let index_url =
            needed.find(|url| self.registries.all_down().any(|down| down == *url))?.clone();
        drop(needed);
        self.registries.take_failure(&index_url)
    }

    /// Fails if a registry has changed or dropped a release that the old lock had. `update` may leave a dropped one.
    ///
    /// It warns if the old lock only misstated a release's requirements.
    fn require_same_releases(
        &mut self,
        new: &Lockfile,
        update: &[PluginName],
    ) -> Result<(), Error> {
        for plugin in
            new.0.values().filter(|plugin| self.registries.get(&plugin.index_url).is_some())
        {
            let before = self.earlier.0.get(&plugin.name);
            let Some(before) = before.filter(|before| before.index_url == plugin.index_url) else {
                continue;
            };
            let entry = match self.registries.locked_entry(before) {
                Err(Error::LockedVersionGone { .. }) if update.contains(&plugin.name) => continue,
                result => result?.1,
            };
            if let Err(disagreement) = before.require_agreement(entry.metadata()) {
                // Either the lock or the index is wrong. The release's manifest settles it: here if it is
                // installed, and otherwise when it is downloaded.
                if let Some(manifest) = self.snapshot.manifest_of(before, self.context.limits()) {
                    check_manifest(entry, Some(&manifest))?;
                }
                let warning = Diagnostic::new("install::lock_mended", disagreement);
                self.warnings.push(warning.with_hint("keep the new plugins.lock, which is right"));
            }
        }
        Ok(())
    }
}
