//! From a request to the `plugins.toml` and `plugins.lock` that meet it. Registries are read only as that needs.

mod moves;
mod resolve;
mod sources;

use std::path::PathBuf;

use plugindex_base::{Diagnostic, Limits};
use plugindex_index_format::{DatabaseVersion, IndexUrl, PluginName, VersionReq};
use plugindex_internal::text::list;
use plugindex_manifest::Manifest;
use plugindex_registry::Source;
use plugindex_transport::Address;

use crate::directory::look::{Snapshot, Sources};
use crate::directory::registries::Registries;
use crate::project::{Config, Lockfile, Wanted};
use crate::{Alias, Context, Error, RegistryConfig, Request, Spec, TriggerError};

#[derive(Debug, Clone)]
pub(crate) struct Choice {
    pub(crate) config: Config,
    /// What was locked, each plugin from where its registry is now.
    pub(crate) earlier: Lockfile,
    pub(crate) lockfile: Lockfile,
    pub(crate) sources: Sources,
    pub(crate) warnings: Vec<Diagnostic>,
}

/// A registry that is no longer where `plugins.lock` has it.
#[derive(Debug)]
struct Move {
    alias: Alias,
    former: IndexUrl,
    was_asked_for: bool,
}

pub(crate) struct Chooser<'a> {
    context: &'a Context,
    snapshot: &'a Snapshot,
    registries: &'a mut Registries,
    config: Config,
    earlier: Lockfile,
    sources: Sources,
    moves: Vec<Move>,
    warnings: Vec<Diagnostic>,
    /// The lockfile has been found wrong, so that it fits `plugins.toml` proves nothing.
    distrusts_lockfile: bool,
}

impl<'a> Chooser<'a> {
    pub(crate) fn new(
        context: &'a Context,
        database_version: Option<&DatabaseVersion>,
        snapshot: &'a Snapshot,
        registries: &'a mut Registries,
    ) -> Self {
        let mut config = snapshot.config.clone();
        if let Some(version) = database_version {
            config.set_database_version(version);
        }
        Self {
            context,
            snapshot,
            registries,
            config,
            earlier: Lockfile::default(),
            sources: Sources::new(),
            moves: Vec::new(),
            warnings: Vec::new(),
            distrusts_lockfile: false,
        }
    }

    pub(crate) fn distrusting_lockfile(self) -> Self {
        Self { distrusts_lockfile: true, ..self }
    }

    pub(crate) fn choose(mut self, request: &Request) -> Result<Choice, Error> {
        if !matches!(request, Request::Install { .. }) {
            self.config.require_file()?;
        }
        if let Request::MoveRegistry { alias, index } = request {
            self.move_registry(alias, index)?;
        }
        if let Request::Remove(names) = request {
            names.iter().for_each(|name| self.config.remove_plugin(name));
        }
        self.follow_plain_moves();
        self.follow_other_moves()?;
        if let Request::Install { specs, index, folders } = request {
            self.add_plugins(specs, index.as_ref(), folders)?;
        }
        self.read_sources()?;
        let lockfile = match request {
            Request::Install { .. } => self.resolve(&[])?,
            Request::Sync => self.fitted_or_resolved()?,
            Request::SyncLocked => return self.strictly_locked(),
            Request::Update(names) => self.update(names)?,
            Request::Remove(names) => self.remove(names)?,
            Request::MoveRegistry { .. } => self.earlier.clone(),
        };
        self.require_used_plugins(&lockfile)?;
        self.record_moves(&lockfile)?;
        Ok(self.into_choice(lockfile))
    }

    /// The choice of a sync, if that is to leave both files as they are. It reads no registry.
    pub(crate) fn unchanged(mut self, request: &Request) -> Option<Choice> {
        self.config.require_file().ok()?;
        self.follow_plain_moves();
        if *request != Request::SyncLocked && !self.moves.is_empty() || self.config.is_edited() {
            return None;
        }
        self.read_sources().ok()?;
        self.strictly_locked().ok()
    }

    /// No plugin that a declared trigger runs may leave, not even one that came as a dependency.
    fn require_used_plugins(&self, lockfile: &Lockfile) -> Result<(), TriggerError> {
        let leaving = self.earlier.0.keys().filter(|name| !lockfile.0.contains_key(name));
        TriggerError::refuse(leaving.filter_map(|plugin| {
            let users = self.config.triggers.iter().filter(|(_, it)| it.plugin == *plugin);
            let names: Vec<_> = users.map(|(name, _)| name.clone()).collect();
            (!names.is_empty()).then(|| TriggerError::PluginInUse { plugin: plugin.clone(), names })
        }))
    }

    fn into_choice(mut self, lockfile: Lockfile) -> Choice {
        self.warnings.extend(self.registries.outage_warnings());
        let Self { config, earlier, sources, warnings, .. } = self;
        Choice { config, earlier, lockfile, sources, warnings }
    }

    fn strictly_locked(self) -> Result<Choice, Error> {
        self.require_no_edited_url()?;
        let outdated = |reason| Error::LockOutdated { reason };
        let fitted = self.fitted().map_err(outdated)?;
        match self.earlier.0.values().find(|plugin| !fitted.0.contains_key(&plugin.name)) {
            Some(unwanted) => Err(outdated(format!("nothing needs {unwanted}"))),
            None => Ok(self.into_choice(fitted)),
        }
    }

    fn fitted_or_resolved(&mut self) -> Result<Lockfile, Error> {
        match self.fitted() {
            Ok(fitted) if !self.distrusts_lockfile => Ok(fitted),
            _ => self.resolve(&[]),
        }
    }

    fn add_plugins(
        &mut self,
        specs: &[Spec],
        index: Option<&Address>,
        folders: &[PathBuf],
    ) -> Result<(), Error> {
        if self.context.is_apart() {
            self.config.name_project();
        }
        for folder in folders {
            self.add_folder(folder)?;
        }
        let default = index.map(|index| self.alias_of_index(index)).transpose()?;
        for spec in specs {
            let old = self.config.plugins.get(&spec.name).cloned();
            // A path plugin's bare name asks for no other place.
            let names_place =
                spec.registry.is_some() || spec.requirement.is_some() || index.is_some();
            if !names_place && old.as_ref().is_some_and(|old| old.path.is_some()) {
                continue;
            }
            self.sources.remove(&spec.name);
            let old_alias = old.as_ref().and_then(|old| old.registry.as_ref());
            let only = spec.registry.as_ref().or(default.as_ref()).or(old_alias);
            let (alias, name) = self.registries.find(&self.config, &spec.name, only)?;
            let version = spec.requirement.clone().or(old.map(|old| old.version));
            let version = version.unwrap_or_else(VersionReq::any);
            self.config.set_plugin(&name, Wanted { version, registry: Some(alias), path: None });
        }
        Ok(())
    }

    fn update(&mut self, names: &[PluginName]) -> Result<Lockfile, Error> {
        for name in names.iter().filter(|name| !self.config.plugins.contains_key(name)) {
            self.earlier.require(name)?;
        }
        for plugin in names.iter().filter_map(|name| self.earlier.0.get(name)) {
            if let Some(alias) = self.config.alias_of(&plugin.index_url) {
                self.registries.open(&self.config, alias)?;
            }
        }
        let installed = self.snapshot.receipts.values().map(|receipt| &receipt.name);
        let all: Vec<_> = self.earlier.0.keys().chain(installed).cloned().collect();
        self.resolve(if names.is_empty() { &all } else { names })
    }

    /// The names have left the configuration already, so that a registry which only they came from is not missed.
    fn remove(&mut self, names: &[PluginName]) -> Result<Lockfile, Error> {
        let lockfile = self.fitted_or_resolved()?;
        let is_installed = |name: &PluginName| {
            self.snapshot.receipts.values().any(|it| it.name == *name && it.release.is_some())
        };
        for name in names {
            let was_wanted = self.snapshot.config.plugins.contains_key(name);
            // A killed removal may have got as far as the two files.
            if !was_wanted && !is_installed(name) {
                self.earlier.require(name)?;
            }
            if !lockfile.0.contains_key(name) {
                continue;
            }
            let dependents = lockfile.dependents(name);
            if !was_wanted {
                return Err(Error::OnlyDependency { name: name.clone(), dependents });
            }
            let message = format!("{name} stays installed, because {} needs it", list(dependents));
            self.warnings.push(Diagnostic::new("install::still_needed", message));
        }
        Ok(lockfile)
    }

    /// The alias of the registry or mirror at `index`, which is configured now if it was not.
    fn alias_of_index(&mut self, index: &Address) -> Result<Alias, Error> {
        let source = Source::new(index.clone());
        let index_url = source.index_url()?;
        let mirrored =
            self.config.registries.iter().find(|(_, it)| it.location == *source.address());
        if let Some(alias) = self.config.alias_of(&index_url).or(mirrored.map(|(alias, _)| alias)) {
            return Ok(alias.clone());
        }
        let alias = self.config.free_alias(&index_url);
        self.config.set_registry(&alias, &RegistryConfig::new(index_url.as_str()))?;
        Ok(alias)
    }
}

impl Choice {
    /// Holds all that the lockfile says against the indexes that were read, and otherwise against
    /// the installed manifests. Returns a warning for each yanked version.
    pub(crate) fn review(
        &self,
        limits: &Limits,
        snapshot: &Snapshot,
        registries: &Registries,
    ) -> Result<Vec<Diagnostic>, Error> {
        let mut warnings = Vec::new();
        for plugin in self.lockfile.0.values().filter(|plugin| plugin.path.is_none()) {
            if registries.get(&plugin.index_url).is_none() {
                let manifest = snapshot.manifest_of(plugin, limits);
                if let Some(Ok(manifest)) = manifest.as_deref().map(Manifest::parse) {
                    plugin.require_agreement(manifest.metadata())?;
                }
                continue;
            }
            let (_, entry) = registries.locked_entry(plugin)?;
            plugin.require_agreement(entry.metadata())?;
            if entry.is_yanked() {
                let message = format!("{plugin} was yanked, and stays because it is locked");
                let hint = format!("move on with `plugindex update {}`", plugin.name);
                warnings.push(Diagnostic::new("install::yanked", message).with_hint(hint));
            }
        }
        Ok(warnings)
    }
}
