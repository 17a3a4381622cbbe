//! The public face of the crate. Each method hands its work to the part that does it.

mod deploying;
mod host;
mod packages;
mod queries;
mod registries;
mod triggers;

use std::path::Path;

use plugindex_index_format::{DatabaseVersion, PluginName, Timestamp};
use plugindex_signing::PublicKey;
use plugindex_transport::{Address, Client, Credentials};

pub use self::host::database_version;
pub use self::queries::{Listed, Outdated, Verified};
use crate::deploy::Secrets;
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
    /// An installer for `plugin_dir`. `now` decides whether a signature has expired, so make one for each run.
    pub fn new(plugin_dir: &Path, client: &Client, now: Timestamp) -> Result<Self, Error> {
        Ok(Self::with_context(Context::new(plugin_dir, client, now)?))
    }

    /// An installer for a project that has `plugins.toml`, the locks and its config files in a folder of its own.
    ///
    /// Without a `plugin_dir`, plugins go to a work folder in the client's cache, and a [`Report`] has only
    /// the changes of the lock. That serves for editing the project, and for uploading it.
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

    fn with_context(context: Context) -> Self {
        let directory = Directory {
            context,
            access: Access::default(),
            database_version: None,
            overrides: Overrides::default(),
        };
        Self { directory, secrets: Secrets::default() }
    }

    /// Chooses plugins for this database, and remembers it in `plugins.toml`.
    pub fn database_version(mut self, version: impl Into<Option<DatabaseVersion>>) -> Self {
        self.directory.database_version = version.into();
        self
    }

    /// Replaces edited files and keeps a copy of each, where a run would otherwise stop.
    ///
    /// A sync then also undoes the edits in plugins whose versions stay.
    pub fn force(mut self, force: bool) -> Self {
        self.directory.overrides.force = force;
        self
    }

    /// Takes over a directory that we have no record of, and keeps a copy of each file that differs from the release.
    pub fn adopt(mut self, adopt: bool) -> Self {
        self.directory.overrides.adopt = adopt;
        self
    }

    /// Reads a registry with these credentials, in place of any that its settings take from the environment.
    pub fn credentials(mut self, registry: &Alias, credentials: Credentials) -> Self {
        self.directory.access.credentials.insert(registry.clone(), credentials);
        self
    }

    /// Requires of every registry that it reads a signature by one of these keys, beside any that are pinned.
    pub fn also_signed_by(mut self, keys: impl IntoIterator<Item = PublicKey>) -> Self {
        self.directory.access.further_keys = keys.into_iter().collect();
        self
    }

    /// The plugin directory, as an absolute path.
    pub fn plugin_dir(&self) -> &Path {
        &self.context().plugin_dir
    }

    /// The plugin directory, or an error if a project was given without one.
    pub fn require_plugin_dir(&self) -> Result<&Path, Error> {
        if self.context().is_private {
            return Err(ProjectError::NoPluginDirectory.into());
        }
        Ok(self.plugin_dir())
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

    /// Works out what a request would do, or fails as it would, and changes nothing in the directory.
    ///
    /// It downloads and verifies every archive that it would install, through the client's cache.
    pub fn plan(&self, request: &Request) -> Result<Plan, Error> {
        self.directory.plan(request)
    }

    /// Carries out a plan that was made for this directory, with the consents that it was made with.
    ///
    /// It fails with [`Error::Stale`], and changes nothing, if it would no longer do just what the plan shows.
    /// Files that the user has added since are kept, like any others.
    pub fn apply(&self, plan: Plan) -> Result<Report, Error> {
        self.directory.apply(plan)
    }

    /// Plans and applies a request, and lets no other run come between the two.
    pub fn run(&self, request: &Request) -> Result<Report, Error> {
        self.directory.run(request)
    }

    fn context(&self) -> &Context {
        &self.directory.context
    }

    fn config(&self) -> Result<Config, Error> {
        Config::load(self.context())
    }

    /// The snapshot of a directory that has a `plugins.toml`.
    fn existing(&self) -> Result<Snapshot, Error> {
        Snapshot::existing(self.context())
    }
}
