mod apply;

use std::path::{Path, PathBuf};

use plugindex_base::Diagnostic;
use plugindex_base::text::list;
use plugindex_index_format::{DatabaseVersion, PluginName, Timestamp, VersionReq};
use plugindex_registry::Source;
use plugindex_transport::{Address, Client};

use self::apply::Edits;
use crate::config::{Config, Wanted};
use crate::lockfile::Lockfile;
use crate::registries::Registries;
use crate::transaction::Folders;
use crate::{Alias, Error, RegistryConfig, Report, Spec};

/// Manages one plugin directory. Runs on the same directory queue, also across processes.
///
/// Warnings and progress go to the [`Client`]'s observer.
#[derive(Debug, Clone)]
#[must_use]
pub struct Installer {
    pub(crate) plugin_dir: PathBuf,
    pub(crate) client: Client,
    pub(crate) now: Timestamp,
    database_version: Option<DatabaseVersion>,
    force: bool,
}

/// The state that one run reads and changes.
pub(crate) struct Run<'a> {
    pub(crate) config: Config,
    pub(crate) locked: Lockfile,
    pub(crate) registries: Registries<'a>,
    edits: Edits,
}

impl Installer {
    /// An installer for `plugin_dir`. `now` decides whether a signature has expired, so make one for each run.
    pub fn new(plugin_dir: &Path, client: &Client, now: Timestamp) -> Result<Self, Error> {
        Ok(Self {
            plugin_dir: std::path::absolute(plugin_dir)?,
            client: client.clone(),
            now,
            database_version: None,
            force: false,
        })
    }

    /// Chooses plugins for this database, and remembers it in `plugins.toml`.
    pub fn database_version(self, version: impl Into<Option<DatabaseVersion>>) -> Self {
        Self { database_version: version.into(), ..self }
    }

    /// Replaces edited files and keeps a copy of each, where a run would otherwise stop.
    pub fn force(self, force: bool) -> Self {
        Self { force, ..self }
    }

    /// The plugin directory, as an absolute path.
    pub fn plugin_dir(&self) -> &Path {
        &self.plugin_dir
    }

    /// Adds plugins, with what they depend on. One that is installed and fits stays as it is.
    ///
    /// With an `index`, plugins are taken from that registry, which is added if it is not configured.
    pub fn install(&self, specs: &[Spec], index: Option<&Address>) -> Result<Report, Error> {
        fs_err::create_dir_all(&self.plugin_dir)?;
        self.locked_run(|run| {
            let default = index.map(|index| adopt(&mut run.config, index)).transpose()?;
            for spec in specs {
                let old = run.config.plugins.get(&spec.name).cloned();
                let only = spec
                    .registry
                    .as_ref()
                    .or(default.as_ref())
                    .or(old.as_ref().and_then(|old| old.registry.as_ref()));
                let (alias, name) = run.registries.find(&run.config, &spec.name, only)?;
                let version = spec
                    .requirement
                    .clone()
                    .or(old.map(|old| old.version))
                    .unwrap_or_else(VersionReq::any);
                run.config.set_plugin(&name, Wanted { version, registry: Some(alias) });
            }
            run.registries.resolve(&run.config, &run.locked, &[])
        })
    }

    /// Makes the directory match `plugins.toml`, and changes `plugins.lock` only as that needs.
    ///
    /// With nothing to do, it reads no registry and writes nothing.
    pub fn sync(&self) -> Result<Report, Error> {
        self.sync_with(Edits::Keep, |run| run.fitted_or_resolved())
    }

    /// Makes the directory match `plugins.lock`, and fails if that does not match `plugins.toml` or if code was edited.
    pub fn sync_locked(&self) -> Result<Report, Error> {
        self.sync_with(Edits::KeepUnlessCode, |run| {
            let fitted = run
                .locked
                .fitted_to(&run.config)
                .map_err(|reason| Error::LockOutdated { reason })?;
            match run.locked.0.values().find(|plugin| !fitted.0.contains_key(&plugin.name)) {
                Some(unwanted) => {
                    Err(Error::LockOutdated { reason: format!("nothing needs {unwanted}") })
                }
                None => Ok(fitted),
            }
        })
    }

    /// Moves the named plugins, or with no names all, to the newest versions that fit.
    pub fn update(&self, names: &[PluginName]) -> Result<Report, Error> {
        self.load()?.config.require_file()?;
        self.locked_run(|run| {
            names
                .iter()
                .filter(|name| !run.config.plugins.contains_key(name))
                .try_for_each(|name| run.locked.require(name).map(drop))?;
            let all: Vec<_> = run.locked.0.keys().cloned().collect();
            run.registries.resolve(
                &run.config,
                &run.locked,
                if names.is_empty() { &all } else { names },
            )
        })
    }

    /// Removes plugins, and the dependencies that nothing else needs. The user's files stay.
    pub fn remove(&self, names: &[PluginName]) -> Result<Report, Error> {
        self.load()?.config.require_file()?;
        self.locked_run(|run| {
            let (wanted, others): (Vec<_>, Vec<_>) =
                names.iter().partition(|name| run.config.plugins.contains_key(name));
            wanted.iter().for_each(|name| run.config.remove_plugin(name));
            let lock = run.fitted_or_resolved()?;
            for name in others {
                // A killed removal may have got as far as the two files.
                if !self
                    .folders()
                    .receipts()?
                    .values()
                    .any(|receipt| receipt.name == *name && receipt.release.is_some())
                {
                    run.locked.require(name)?;
                }
                if lock.0.contains_key(name) {
                    return Err(Error::OnlyDependency {
                        name: name.clone(),
                        dependents: lock.dependents(name),
                    });
                }
            }
            for name in wanted.into_iter().filter(|name| lock.0.contains_key(name)) {
                let message = format!(
                    "{name} stays installed, because {} needs it",
                    list(lock.dependents(name))
                );
                self.client.warn(&Diagnostic::new("install::still_needed", message));
            }
            Ok(lock)
        })
    }

    /// Adds a registry to `plugins.toml`, or replaces the settings of the same one under the same alias.
    pub fn add_registry(&self, alias: &Alias, settings: &RegistryConfig) -> Result<(), Error> {
        fs_err::create_dir_all(&self.plugin_dir)?;
        let _lock = self.lock()?;
        let mut config = self.load()?.config;
        config.set_registry(alias, settings)?;
        Ok(config.save()?)
    }

    /// Removes a registry that no plugin comes from.
    pub fn remove_registry(&self, alias: &Alias) -> Result<(), Error> {
        self.load()?.config.require_file()?;
        let _lock = self.lock()?;
        let Run { mut config, locked, .. } = self.load()?;
        let index_url = &config.registry(alias)?.index_url;
        let wanted = config
            .plugins
            .iter()
            .filter(|(_, wanted)| wanted.registry.as_ref() == Some(alias))
            .map(|(name, _)| name);
        let from_it = locked
            .0
            .values()
            .filter(|plugin| plugin.index_url == *index_url)
            .map(|plugin| &plugin.name);
        let plugins: std::collections::BTreeSet<_> = wanted.chain(from_it).cloned().collect();
        if !plugins.is_empty() {
            return Err(Error::RegistryInUse {
                alias: alias.clone(),
                plugins: plugins.into_iter().collect(),
            });
        }
        config.remove_registry(alias);
        Ok(config.save()?)
    }

    pub(crate) fn load(&self) -> Result<Run<'_>, Error> {
        let mut config = Config::load(&self.plugin_dir, self.client.limits())?;
        if let Some(version) = &self.database_version {
            config.set_database_version(version);
        }
        let locked = Lockfile::load(&self.plugin_dir, self.client.limits())?;
        // A new plugins.toml beside an old lock would ask for everything in that to be removed.
        if !locked.0.is_empty() {
            config.require_file()?;
        }
        Ok(Run { config, locked, registries: Registries::new(self), edits: Edits::Keep })
    }

    pub(crate) fn folders(&self) -> Folders<'_> {
        Folders::new(&self.plugin_dir, self.client.limits())
    }

    /// Takes no lock if there is nothing to do, so that it works on a read-only directory.
    fn sync_with(
        &self,
        edits: Edits,
        choose: impl Fn(&mut Run<'_>) -> Result<Lockfile, Error>,
    ) -> Result<Report, Error> {
        let (run, edits) = (self.load()?, if self.force { Edits::Undo } else { edits });
        run.config.require_file()?;
        let is_settled = !run.config.is_edited()
            && !self.folders().is_interrupted()
            && run.locked.fitted_to(&run.config).as_ref() == Ok(&run.locked);
        // Another run may be changing the directory under us, so only "nothing to do" is believed.
        if is_settled
            && let Ok(plan) = self.plan(&run.locked, edits)
            && plan.is_empty()
        {
            return Ok(self.conclude(&plan, Vec::new(), run.locked));
        }
        self.locked_run(|run| {
            run.edits = edits;
            choose(run)
        })
    }

    /// Lets `choose` edit the configuration and pick a lock, then makes the directory match both.
    fn locked_run(
        &self,
        choose: impl FnOnce(&mut Run<'_>) -> Result<Lockfile, Error>,
    ) -> Result<Report, Error> {
        let _lock = self.lock()?;
        self.folders().recover()?;
        let mut run = self.load()?;
        let result = choose(&mut run).and_then(|lock| self.apply(&mut run, lock));
        self.folders().discard();
        result
    }

    fn lock(&self) -> Result<plugindex_transport::Turn, Error> {
        Ok(self.client.take_turn(&self.plugin_dir)?)
    }
}

impl Run<'_> {
    fn fitted_or_resolved(&mut self) -> Result<Lockfile, Error> {
        self.locked
            .fitted_to(&self.config)
            .or_else(|_| self.registries.resolve(&self.config, &self.locked, &[]))
    }
}

/// The alias of the registry or mirror at `index`, which is configured now if it was not.
fn adopt(config: &mut Config, index: &Address) -> Result<Alias, Error> {
    let source = Source::new(index.clone());
    let index_url = source.index_url()?;
    let mirrored = || {
        config
            .registries
            .iter()
            .find(|(_, registry)| registry.location == *source.address())
            .map(|(alias, _)| alias)
    };
    if let Some(alias) = config.alias_of(&index_url).or_else(mirrored) {
        return Ok(alias.clone());
    }
    let alias = config.free_alias(&index_url);
    config.set_registry(&alias, &RegistryConfig::new(index_url.as_str()))?;
    Ok(alias)
}
