mod applying;
mod importing;
mod packages;
mod planning;
mod registries;
mod status;
mod triggers;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use plugindex_index_format::{DatabaseVersion, PluginName, Timestamp};
use plugindex_signing::PublicKey;
use plugindex_transport::{Address, Client, Credentials};

pub use self::importing::{Imported, Skipped};
pub(crate) use self::packages::lacking;
pub use self::packages::{InstalledPackages, Loaded, LockedPackages, PackageChange};
pub use self::status::{Listed, Outdated, Verified};
use crate::decide::Overrides;
use crate::look::Snapshot;
use crate::{Alias, Error, Report, Request, Spec};

/// Manages one plugin directory. Runs on the same directory queue, also across processes.
///
/// Warnings and progress go to the [`Client`]'s observer. Its [`Config`](plugindex_transport::Config)
/// bounds the wait for another run, and has the means to cancel this one. A run that is cancelled
/// has changed nothing; once it has begun to change files, it finishes.
#[derive(Debug, Clone)]
#[must_use]
pub struct Installer {
    pub(crate) plugin_dir: PathBuf,
    pub(crate) client: Client,
    pub(crate) now: Timestamp,
    pub(crate) database_version: Option<DatabaseVersion>,
    pub(crate) credentials: BTreeMap<Alias, Credentials>,
    pub(crate) further_keys: Vec<PublicKey>,
    pub(crate) overrides: Overrides,
}

impl Installer {
    /// An installer for `plugin_dir`. `now` decides whether a signature has expired, so make one for each run.
    pub fn new(plugin_dir: &Path, client: &Client, now: Timestamp) -> Result<Self, Error> {
        Ok(Self {
            plugin_dir: std::path::absolute(plugin_dir)?.components().collect(),
            client: client.clone(),
            now,
            database_version: None,
            credentials: BTreeMap::new(),
            further_keys: Vec::new(),
            overrides: Overrides::default(),
        })
    }

    /// Chooses plugins for this database, and remembers it in `plugins.toml`.
    pub fn database_version(self, version: impl Into<Option<DatabaseVersion>>) -> Self {
        Self { database_version: version.into(), ..self }
    }

    /// Replaces edited files and keeps a copy of each, where a run would otherwise stop.
    ///
    /// A sync then also undoes the edits in plugins whose versions stay.
    pub fn force(mut self, force: bool) -> Self {
        self.overrides.force = force;
        self
    }

    /// Takes over a directory that we have no record of, and keeps a copy of each file that differs from the release.
    pub fn adopt(mut self, adopt: bool) -> Self {
        self.overrides.adopt = adopt;
        self
    }

    /// Reads a registry with these credentials, in place of any that its settings take from the environment.
    pub fn credentials(mut self, registry: &Alias, credentials: Credentials) -> Self {
        self.credentials.insert(registry.clone(), credentials);
        self
    }

    /// Requires of every registry that it reads a signature by one of these keys, beside any that are pinned.
    pub fn also_signed_by(self, keys: impl IntoIterator<Item = PublicKey>) -> Self {
        Self { further_keys: keys.into_iter().collect(), ..self }
    }

    /// The plugin directory, as an absolute path.
    pub fn plugin_dir(&self) -> &Path {
        &self.plugin_dir
    }

    /// Adds plugins, with what they depend on. One that is installed and fits stays as it is.
    ///
    /// With an `index`, plugins are taken from that registry, which is added if it is not configured.
    pub fn install(&self, specs: &[Spec], index: Option<&Address>) -> Result<Report, Error> {
        self.run(&Request::install(specs, index))
    }

    /// Makes the directory match `plugins.toml`, and changes `plugins.lock` only as that needs.
    ///
    /// With nothing to do, it reads no registry and writes nothing.
    pub fn sync(&self) -> Result<Report, Error> {
        self.run(&Request::Sync)
    }

    /// Makes the directory match `plugins.lock`, and fails if that does not match `plugins.toml` or if code was edited.
    ///
    /// It reads every installed file, and does not go by sizes and times.
    pub fn sync_locked(&self) -> Result<Report, Error> {
        self.run(&Request::SyncLocked)
    }

    /// Moves the named plugins, or with no names all, to the newest versions that fit.
    pub fn update(&self, names: &[PluginName]) -> Result<Report, Error> {
        self.run(&Request::Update(names.to_vec()))
    }

    /// Removes plugins, and the dependencies that nothing else needs. The user's files stay.
    pub fn remove(&self, names: &[PluginName]) -> Result<Report, Error> {
        self.run(&Request::Remove(names.to_vec()))
    }

    fn snapshot(&self) -> Result<Snapshot, Error> {
        Snapshot::read(&self.plugin_dir, self.client.limits())
    }

    /// The snapshot of a directory that has a `plugins.toml`.
    fn existing(&self) -> Result<Snapshot, Error> {
        let snapshot = self.snapshot()?;
        snapshot.config.require_file()?;
        Ok(snapshot)
    }
}
