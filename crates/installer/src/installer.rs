//! [`Installer`], the crate's public entry point. Each method hands its work to the module that does it.

mod deploying;
mod host;
mod packages;
mod queries;
mod registries;
mod triggers;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use plugindex_index_format::{DatabaseVersion, PluginName, Timestamp};
use plugindex_signing::PublicKey;
use plugindex_transport::{Address, Client, Credentials};

pub use self::host::database_version;
pub use self::queries::{Listed, Outdated, Verified};
use crate::deploy::{InUse, Secrets};
use crate::directory::{Access, Directory, Overrides, Snapshot};
use crate::project::Config;
use crate::{Alias, Context, Error, Plan, ProjectError, Report, Request, Spec};

/// Manages one plugin directory. Runs on the same directory queue, also across processes.
///
/// Warnings and progress go to the [`Client`]'s observer. Its [`Config`](plugindex_transport::Config)
/// bounds the wait for another run, and has the means to cancel this one. A run that is cancelled
/// has changed nothing; once it has begun to change files, it finishes.
#[derive(Debug, Clone)]
#[must_use]
pub struct Installer {
    directory: Directory,
    secrets: Secrets,
}

impl Installer {
    /// Returns an installer for `plugin_dir`. `now` decides whether a signature has expired, so make one for each run.
    pub fn new(plugin_dir: &Path, client: &Client, now: Timestamp) -> Result<Self, Error> {
        Ok(Self::with_context(Context::new(plugin_dir, client, now)?))
    }

    /// Returns an installer for a project that has `plugins.toml`, the locks and its config files in a separate folder.
    ///
    /// Without a `plugin_dir`, plugins go to a work folder in the client's cache, and a [`Report`] has only
    /// the changes of the lock. That is enough for editing the project, and for uploading it.
    pub fn for_project(
        project: &Path,
        plugin_dir: Option<&Path>,
        client: &Client,
        now: Timestamp,
    ) -> Result<Self, Error> {
        let context = Context::new(project, client, now)?;
        Ok(Self::with_context(match plugin_dir {
            Some(plugin_dir) => context.with_plugin_dir(plugin_dir)?,
            None => context.with_work_folder()?,
        }))
    }

    /// Returns an installer with the default settings.
    fn with_context(context: Context) -> Self {
        let directory = Directory {
            context,
            access: Access::default(),
            database_version: None,
            overrides: Overrides::default(),
            needed: BTreeSet::new(),
            protected: BTreeMap::new(),
        };
        Self { directory, secrets: Secrets::default() }
    }

    /// Sets the database version that plugins are chosen for. A run saves it in `plugins.toml`.
    pub fn database_version(mut self, version: impl Into<Option<DatabaseVersion>>) -> Self {
        self.directory.database_version = version.into();
        self
    }

    /// Sets whether a run replaces edited files, and keeps a backup of each, where it would otherwise fail.
    ///
    /// A sync then also undoes the edits in plugins whose versions stay.
    pub fn force(mut self, force: bool) -> Self {
        self.directory.overrides.force = force;
        self
    }

    /// Sets whether a run takes over a plugin's folder that we did not install.
    ///
    /// It keeps a backup of each file that differs from the release.
    pub fn adopt(mut self, adopt: bool) -> Self {
        self.directory.overrides.adopt = adopt;
        self
    }

    /// Reads a registry with these credentials, in place of any that its settings take from the environment.
    pub fn credentials(mut self, registry: &Alias, credentials: Credentials) -> Self {
        self.directory.access.credentials.insert(registry.clone(), credentials);
        self
    }

    /// Requires every registry that is read to be signed by one of these keys, in addition to any pinned key.
    pub fn also_signed_by(mut self, keys: impl IntoIterator<Item = PublicKey>) -> Self {
        self.directory.access.further_keys = keys.into_iter().collect();
        self
    }

    /// The plugin directory, as an absolute path.
    pub fn plugin_dir(&self) -> &Path {
        &self.context().plugin_dir
    }

    /// Returns the plugin directory, and fails if a project was given without one.
    pub fn require_plugin_dir(&self) -> Result<&Path, Error> {
        if self.context().is_work_folder {
            return Err(ProjectError::NoPluginDirectory.into());
        }
        Ok(self.plugin_dir())
    }

    /// Adds plugins and their dependencies. A plugin that is installed and matches its spec stays as it is.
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

    /// Makes the directory match `plugins.lock`. Fails if that does not match `plugins.toml`, or if code was edited.
    ///
    /// It hashes every installed file, and does not trust sizes and times.
    pub fn sync_locked(&self) -> Result<Report, Error> {
        self.run(&Request::SyncLocked)
    }

    /// Updates the named plugins, or all if `names` is empty, to the newest versions that are allowed.
    pub fn update(&self, names: &[PluginName]) -> Result<Report, Error> {
        self.run(&Request::Update(names.to_vec()))
    }

    /// Removes plugins, and the dependencies that nothing else needs. The user's files stay.
    pub fn remove(&self, names: &[PluginName]) -> Result<Report, Error> {
        self.run(&Request::Remove(names.to_vec()))
    }

    /// Works out what a request would do, or fails as it would, and changes nothing in the directory.
    ///
    /// It downloads and verifies every archive that it would install, through the client's cache.
    pub fn plan(&self, request: &Request) -> Result<Plan, Error> {
        self.guarded_directory().plan(request)
    }

    /// Carries out a plan that was made for this directory, with the `force` and `adopt` that it was made with.
    ///
    /// It fails with [`Error::Stale`], and changes nothing, if it would no longer do just what the plan shows.
    /// Files that the user has added since are kept, like any others.
    pub fn apply(&self, plan: Plan) -> Result<Report, Error> {
        self.guarded_directory().apply(plan)
    }

    /// Plans and applies a request under one lock, so that no other run comes between the two.
    pub fn run(&self, request: &Request) -> Result<Report, Error> {
        self.guarded_directory().run(request)
    }

    /// Returns the directory for a run that is no deploy, and so goes by the record for what triggers use.
    fn guarded_directory(&self) -> Directory {
        let InUse { needed_files: needed, protected_paths: protected, .. } =
            InUse::read(self.context());
        Directory { needed, protected, ..self.directory.clone() }
    }

    fn context(&self) -> &Context {
        &self.directory.context
    }

    /// Reads `plugins.toml`, with the target's settings applied if there is one.
    fn config(&self) -> Result<Config, Error> {
        Config::load(self.context())
    }

    /// Reads the project and what is installed. Fails if there is no `plugins.toml`.
    fn read_snapshot(&self) -> Result<Snapshot, Error> {
        Snapshot::existing(self.context())
    }
}
