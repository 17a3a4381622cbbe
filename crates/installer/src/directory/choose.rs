//! Works out the `plugins.toml` and `plugins.lock` that satisfy a request. Registries are read only when needed.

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
use crate::project::{Config, Lockfile, WantedPlugin};
use crate::{Alias, Context, Error, RegistryConfig, Request, Spec, TriggerError};

/// What `plugins.toml` and `plugins.lock` should hold after a request. Nothing has been written yet.
#[derive(Debug, Clone)]
pub(crate) struct Choice {
    pub(crate) config: Config,
    /// The lock before the request, with the current URL of each registry.
    pub(crate) earlier: Lockfile,
    /// The new lock.
    pub(crate) lockfile: Lockfile,
    pub(crate) sources: Sources,
    /// The path plugins whose folders the request named.
    pub(crate) named_sources: Vec<PluginName>,
    pub(crate) warnings: Vec<Diagnostic>,
}

/// A registry that is no longer where `plugins.lock` has it.
#[derive(Debug)]
struct Move {
    alias: Alias,
    former: IndexUrl,
    /// Whether `registry move` asked for it. Otherwise it was detected from the two files.
    was_asked_for: bool,
}

/// Builds a [`Choice`] for one request.
pub(crate) struct Chooser<'a> {
    context: &'a Context,
    snapshot: &'a Snapshot,
    registries: &'a mut Registries,
    config: Config,
    /// The lock before the request, with the current URL of each registry.
    earlier: Lockfile,
    sources: Sources,
    named_sources: Vec<PluginName>,
    moves: Vec<Move>,
    warnings: Vec<Diagnostic>,
    /// The lock is known to be wrong, so versions are resolved again even if it satisfies `plugins.toml`.
    distrusts_lockfile: bool,
}

impl<'a> Chooser<'a> {
    /// Starts from the snapshot's config, with `database_version` set in it if one is given.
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
            named_sources: Vec::new(),
            moves: Vec::new(),
            warnings: Vec::new(),
            distrusts_lockfile: false,
        }
    }

    /// Makes the chooser resolve versions again, even if the lock satisfies `plugins.toml`.
    pub(crate) fn distrusting_lockfile(self) -> Self {
        Self { distrusts_lockfile: true, ..self }
    }

    /// Applies the request to the config in memory, and chooses the versions to lock.
    pub(crate) fn choose(mut self, request: &Request) -> Result<Choice, Error> {
        if !matches!(request, Request::Install { .. }) {
            self.config.require_file()?;
        }
        if let Request::MoveRegistry { alias, index } = request {
            self.move_registry(alias, index)?;
        }
        if let Request::Remove(names) = request {
            for name in names {
                self.config.remove_plugin(name);
            }
        }
        self.detect_evident_moves();
        self.search_for_moves()?;
        if let Request::Install { specs, index, folders } = request {
            self.add_plugins(specs, index.as_ref(), folders)?;
        }
        self.read_sources()?;
        let lockfile = match request {
            Request::Install { .. } => self.resolve(&[])?,
            Request::Sync => self.existing_or_resolved()?,
            Request::SyncLocked => return self.strictly_locked(),
            Request::Update(names) => self.update(names)?,
            Request::Remove(names) => self.remove(names)?,
            Request::MoveRegistry { .. } => self.earlier.clone(),
        };
        self.require_used_plugins(&lockfile)?;
        self.record_moves(&lockfile)?;
        Ok(self.into_choice(lockfile))
    }

    /// Returns the choice of a sync that changes neither file. It reads no registry.
    ///
    /// Returns `None` if a file would change, or on any error.
    pub(crate) fn unchanged(mut self, request: &Request) -> Option<Choice> {
        self.config.require_file().ok()?;
        self.detect_evident_moves();
        let must_record_moves = *request != Request::SyncLocked && !self.moves.is_empty();
        if must_record_moves || self.config.is_edited() {
            return None;
        }
        self.read_sources().ok()?;
        self.strictly_locked().ok()
    }

    /// Fails if the new lock drops a plugin that a declared trigger runs, even one that was only a dependency.
    fn require_used_plugins(&self, lockfile: &Lockfile) -> Result<(), TriggerError> {
        let mut problems = Vec::new();
        for plugin in self.earlier.0.keys().filter(|name| !lockfile.0.contains_key(name)) {
            let users =
                self.config.triggers.iter().filter(|(_, trigger)| trigger.plugin == *plugin);
            let names: Vec<_> = users.map(|(name, _)| name.clone()).collect();
            if !names.is_empty() {
                problems.push(TriggerError::PluginInUse { plugin: plugin.clone(), names });
            }
        }
        TriggerError::fail_if_any(problems)
    }

    /// Finishes the choice with this lock, and adds a warning for each registry that was down.
    fn into_choice(mut self, lockfile: Lockfile) -> Choice {
        self.warnings.extend(self.registries.outage_warnings());
        let Self { config, earlier, sources, named_sources, warnings, .. } = self;
        Choice { config, earlier, lockfile, sources, named_sources, warnings }
    }

    /// Returns the existing lock as the choice. Fails unless it has exactly the plugins that `plugins.toml` needs.
    fn strictly_locked(self) -> Result<Choice, Error> {
        self.require_no_edited_url()?;
        let outdated = |reason| Error::LockOutdated { reason };
        let lockfile = self.existing_lock().map_err(outdated)?;
        match self.earlier.0.values().find(|plugin| !lockfile.0.contains_key(&plugin.name)) {
            Some(unwanted) => Err(outdated(format!("nothing needs {unwanted}"))),
            None => Ok(self.into_choice(lockfile)),
        }
    }

    /// Returns the needed part of the existing lock if that satisfies `plugins.toml`, and otherwise resolves a new
    /// lock.
    fn existing_or_resolved(&mut self) -> Result<Lockfile, Error> {
        match self.existing_lock() {
            Ok(lockfile) if !self.distrusts_lockfile => Ok(lockfile),
            _ => self.resolve(&[]),
        }
    }

    /// Adds the plugins and folders of an install request to the config, and finds each plugin's registry.
    fn add_plugins(
        &mut self,
        specs: &[Spec],
        index: Option<&Address>,
        folders: &[PathBuf],
    ) -> Result<(), Error> {
        if self.context.has_separate_project() {
            self.config.ensure_project_name();
        }
        for folder in folders {
            self.add_folder(folder)?;
        }
        let default = index.map(|index| self.alias_of_index(index)).transpose()?;
        for spec in specs {
            let old = self.config.plugins.get(&spec.name).cloned();
            // A path plugin stays one, unless a registry or a version is given.
            let asks_for_release =
                spec.registry.is_some() || spec.requirement.is_some() || index.is_some();
            if !asks_for_release && old.as_ref().is_some_and(|old| old.path.is_some()) {
                continue;
            }
            self.sources.remove(&spec.name);
            let old_alias = old.as_ref().and_then(|old| old.registry.as_ref());
            let only = spec.registry.as_ref().or(default.as_ref()).or(old_alias);
            let (alias, name) = self.registries.find(&self.config, &spec.name, only)?;
            let version = spec.requirement.clone().or(old.map(|old| old.version));
            let version = version.unwrap_or_else(VersionReq::any);
            self.config
                .set_plugin(&name, WantedPlugin { version, registry: Some(alias), path: None });
        }
        Ok(())
    }

    /// Resolves a lock in which the named plugins, or all if none is named, move to their newest versions.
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

    /// Returns the lock after a removal. Fails on a name that is not installed, or is only a dependency.
    ///
    /// The caller has already taken the names out of the config, so a registry that only they came from is not needed.
    fn remove(&mut self, names: &[PluginName]) -> Result<Lockfile, Error> {
        let lockfile = self.existing_or_resolved()?;
        let is_installed = |name: &PluginName| {
            let mut receipts = self.snapshot.receipts.values();
            receipts.any(|receipt| receipt.name == *name && receipt.release.is_some())
        };
        for name in names {
            let was_wanted = self.snapshot.config.plugins.contains_key(name);
            // A killed removal may have updated the two files, and left the plugin installed.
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

    /// Returns the alias of the registry or mirror at `index`, and adds it to the config if it is not there.
    fn alias_of_index(&mut self, index: &Address) -> Result<Alias, Error> {
        let source = Source::new(index.clone());
        let index_url = source.index_url()?;
        let mut registries = self.config.registries.iter();
        let mirrored = registries.find(|(_, registry)| registry.location == *source.address());
        if let Some(alias) = self.config.alias_of(&index_url).or(mirrored.map(|(alias, _)| alias)) {
            return Ok(alias.clone());
        }
        let alias = self.config.free_alias(&index_url);
        self.config.set_registry(&alias, &RegistryConfig::new(index_url.as_str()))?;
        Ok(alias)
    }
}

impl Choice {
    /// Checks each locked plugin against its index if that was read, and otherwise against its installed manifest.
    ///
    /// Fails if they disagree. Returns a warning for each yanked version.
    pub(crate) fn check_lockfile(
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
                let hint = format!("change version with `plugindex update {}`", plugin.name);
                warnings.push(Diagnostic::new("install::yanked", message).with_hint(hint));
            }
        }
        Ok(warnings)
    }
}
