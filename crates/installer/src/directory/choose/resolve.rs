//! Chooses versions, and stays with what is locked or installed wherever that fits.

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
    /// A plugin that is installed counts as locked even if the lockfile has lost it.
    pub(super) fn resolve(&mut self, update: &[PluginName]) -> Result<Lockfile, Error> {
        let required = self.required()?;
        let lockfile = loop {
            match self.attempt(&required, update)? {
                Ok(lockfile) => break lockfile,
                Err(ResolveError::UnknownRegistry { index_url, name, needed_by, .. }) => {
                    let id = PluginId::new(index_url, name);
                    let alias = Registries::alias_for(&self.config, &id, &needed_by)?;
                    self.registries.try_open(&self.config, alias)?;
                }
                Err(error) => return Err(self.outage_that_matters().unwrap_or(error.into())),
            }
        };
        self.registries.require_any()?;
        self.require_same_releases(&lockfile, update)?;
        Ok(lockfile)
    }

    /// What `plugins.toml` wants, each plugin with the registry that it comes from.
    fn required(&mut self) -> Result<Vec<(PluginId, VersionReq)>, Error> {
        let (config, mut required) = (&self.config, Vec::new());
        for (name, wanted) in &config.plugins {
            if let Some(source) = self.sources.get(name) {
                let exactly = format!("={}", source.entry.version()).parse()?;
                required.push((PluginId::new(source.url.clone(), name.clone()), exactly));
                continue;
            }
            let locked = self.earlier.0.get(name);
            let locked_alias = locked.and_then(|locked| config.alias_of(&locked.index_url));
            let known = wanted.registry.as_ref().or(locked_alias);
            let may_stay = known == locked_alias
                && locked.is_some_and(|locked| {
                    let database = config.database_version.as_ref();
                    wanted.version.matches(&locked.version)
                        && database.is_none_or(|it| it.satisfies(&locked.database_version))
                });
            let alias = match known.filter(|_| may_stay) {
                Some(alias) if !self.registries.try_open(config, alias)? => alias.clone(),
                _ => self.registries.find(config, name, known)?.0,
            };
            let id = PluginId::new(config.registry(&alias)?.index_url.clone(), name.clone());
            required.push((id, wanted.version.clone()));
        }
        Ok(required)
    }

    /// Resolves with the registries that have been read so far.
    fn attempt(
        &self,
        required: &[(PluginId, VersionReq)],
        update: &[PluginName],
    ) -> Result<Result<Lockfile, ResolveError>, Error> {
        let stand_ins = self.registries.all_down().map(|url| Ok((url, self.stand_in(url)?)));
        let mut stand_ins: Vec<_> = stand_ins.collect::<Result<_, Error>>()?;
        stand_ins.extend(self.source_indexes()?);

        let mut resolver = Resolver::new().database_version(self.config.database_version.clone());
        for (index_url, index) in &stand_ins {
            resolver = resolver.registry(index_url, index);
        }
        for (index_url, registry) in self.registries.all_open() {
            resolver = resolver.registry(index_url, registry.index());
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
        for other in self.config.registries.values().flat_map(|it| &it.other_urls) {
            resolver = resolver.moved(other, self.config.current_url(other));
        }
        for (id, requirement) in required {
            resolver = resolver.require(id.clone(), requirement.clone());
        }
        for plugin in self.earlier.0.values().filter(|plugin| plugin.path.is_none()) {
            resolver = resolver.lock(plugin.id(), plugin.version.clone());
            if update.contains(&plugin.name) {
                resolver = resolver.update(plugin.id());
            }
        }
        Ok(resolver.resolve().map(|solution| Lockfile::of(&solution, |name| self.path_of(name))))
    }

    /// An index for a registry that is down, with just the releases that are locked from it.
    fn stand_in(&self, index_url: &IndexUrl) -> Result<Index, Error> {
        let mut index = Index::new(index_url.as_str().parse()?);
        for plugin in self.earlier.0.values().filter(|plugin| plugin.index_url == *index_url) {
            // The resolver reads neither a description nor the triggers.
            let (description, triggers) = ("Locked.".parse()?, Triggers::new([Trigger::Writes])?);
            let (name, version) = (plugin.name.clone(), plugin.version.clone());
            let metadata = Metadata::new(name, version, description, triggers, plugin.needs()?);
            let entry = Entry::new(metadata, self.context.now, plugin.hash);
            index.append(entry).map_err(plugindex_registry::Error::from)?;
        }
        Ok(index)
    }

    /// The failure of a registry that is down and that others depend on. It may have the version that is lacking.
    fn outage_that_matters(&mut self) -> Option<Error> {
        let entries = self.registries.all_open().flat_map(|(_, it)| it.index().entries());
        let mut needed = entries
            .flat_map(|entry| entry.dependencies().plugins())
            .map(|dependency| self.config.current_url(dependency.index_url()));
        let index_url =
            needed.find(|url| self.registries.all_down().any(|down| down == *url))?.clone();
        drop(needed);
        self.registries.take_failure(&index_url)
    }

    /// Refuses a new lockfile that was shaped by a registry rewriting what the old one had from it.
    fn require_same_releases(
        &mut self,
        new: &Lockfile,
        update: &[PluginName],
    ) -> Result<(), Error> {
        for plugin in new.0.values().filter(|it| self.registries.get(&it.index_url).is_some()) {
            let before = self.earlier.0.get(&plugin.name);
            let Some(before) = before.filter(|before| before.index_url == plugin.index_url) else {
                continue;
            };
            let entry = match self.registries.locked_entry(before) {
                Err(Error::LockedVersionGone { .. }) if update.contains(&plugin.name) => continue,
                result => result?.1,
            };
            if let Err(disagreement) = before.require_agreement(entry.metadata()) {
                // One of the two is wrong. An archive that is installed, or about to be, says which.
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
