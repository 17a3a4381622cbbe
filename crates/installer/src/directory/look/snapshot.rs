//! Reads `plugins.toml`, `plugins.lock` and the plugin directory's records together.

use std::collections::BTreeSet;
use std::path::PathBuf;

use plugindex_base::{Limit, Limits};
use plugindex_index_format::{PluginName, Trigger};
use plugindex_manifest::{FILE_NAME as MANIFEST, Manifest};

use super::{Usage, Usages};
use crate::directory::journal::Journal;
use crate::directory::projects_record::ProjectsRecord;
use crate::directory::receipts::{Receipt, Receipts};
use crate::hashing::hash_bytes;
use crate::project::{CONFIG_FILE, Config, LOCK_FILE, Lockfile};
use crate::{Context, Error, LockedPlugin};

/// The project's files and the plugin directory's records, as they were at one moment.
#[derive(Debug, Clone)]
pub(crate) struct Snapshot {
    pub(crate) plugin_dir: PathBuf,
    pub(crate) config: Config,
    pub(crate) lockfile: Lockfile,
    /// The text of `plugins.lock`, or `None` if there is no such file.
    pub(crate) lockfile_source: Option<String>,
    pub(crate) receipts: Receipts,
    pub(crate) projects: ProjectsRecord,
    /// The installed plugins that other projects need.
    pub(crate) others_plugins: BTreeSet<PluginName>,
    /// The plugins that an interrupted run was about to change.
    pub(crate) unfinished: BTreeSet<PluginName>,
}

impl Snapshot {
    /// Reads everything. A missing file counts as empty, but it fails if plugins are locked and `plugins.toml` is
    /// missing.
    pub(crate) fn read(context: &Context) -> Result<Self, Error> {
        let project_dir = &context.project_dir;
        let limits = context.limits();
        let config = Config::load(context)?;
        let lockfile_source = Lockfile::read_source(project_dir, limits)?;
        let mut lockfile = match &lockfile_source {
            Some(source) => Lockfile::parse(project_dir, source)?,
            None => Lockfile::default(),
        };
        // A new plugins.toml beside an old lock would ask for every locked plugin to be removed.
        if !lockfile.0.is_empty() {
            config.require_file()?;
        }
        let journal = Journal::new(&context.plugin_dir, limits);
        let receipts = journal.receipts()?;
        let projects = ProjectsRecord::read(context)?;
        // The lock has no hash for a path plugin, so take that of its installed copy.
        for plugin in lockfile.0.values_mut().filter(|plugin| plugin.path.is_some()) {
            let copy =
                receipts.get(plugin.name.as_str()).and_then(|receipt| receipt.release.as_ref());
            if let Some(copy) = copy.filter(|copy| copy.version == plugin.version) {
                plugin.hash = copy.hash;
            }
        }
        Ok(Self {
            plugin_dir: context.plugin_dir.clone(),
            others_plugins: projects.others_plugins(&config, context),
            config,
            lockfile_source,
            lockfile,
            receipts,
            projects,
            unfinished: journal.unfinished(),
        })
    }

    /// Like [`read`](Self::read), but fails if there is no `plugins.toml`.
    pub(crate) fn existing(context: &Context) -> Result<Self, Error> {
        let snapshot = Self::read(context)?;
        snapshot.config.require_file()?;
        Ok(snapshot)
    }

    /// Reads from the installed files how each of these plugins is started.
    ///
    /// A plugin whose locked release is not the installed one is left out.
    pub(crate) fn usages<'a>(
        &self,
        plugins: impl Iterator<Item = &'a LockedPlugin>,
        limits: &Limits,
    ) -> Usages {
        let mut usages = Usages::new();
        for plugin in plugins {
            let Some(receipt) = self.receipt_of(plugin) else { continue };
            let Some(release) = &receipt.release else { continue };
            let folder = self.plugin_dir.join(plugin.name.as_str());
            let read = Usage::folder_reader(&folder, limits);
            let kinds = match read(MANIFEST).and_then(|bytes| Manifest::parse(&bytes).ok()) {
                Some(manifest) => manifest.metadata().triggers.to_vec(),
                None => Trigger::ALL.to_vec(),
            };
            let usage = Usage::new(&plugin.name, release, kinds, receipt.files.keys(), read);
            usages.insert(plugin.name.clone(), usage);
        }
        usages
    }

    pub(crate) fn has_lockfile(&self) -> bool {
        self.lockfile_source.is_some()
    }

    /// Returns a plugin's receipt, or `None` unless the installed release is the locked one.
    pub(crate) fn receipt_of(&self, plugin: &LockedPlugin) -> Option<&Receipt> {
        let receipt = self.receipts.get(plugin.name.as_str())?;
        (receipt.release.as_ref()?.hash == plugin.hash).then_some(receipt)
    }

    /// Returns the bytes of a plugin's installed manifest, or `None` unless it is the locked release's, unedited.
    pub(crate) fn manifest_of(&self, plugin: &LockedPlugin, limits: &Limits) -> Option<Vec<u8>> {
        let shipped = self.receipt_of(plugin)?.files.get(MANIFEST)?;
        let path = self.plugin_dir.join(plugin.name.as_str()).join(MANIFEST);
        if !path.is_file() {
            return None;
        }
        let bytes = plugindex_transport::read_file(&path, Limit::ManifestSize, limits).ok()??;
        (hash_bytes(&bytes) == shipped.hash).then_some(bytes)
    }

    /// Fails if `plugins.toml` or `plugins.lock` has changed since this snapshot was read.
    pub(crate) fn require_same_files(&self, limits: &Limits) -> Result<(), Error> {
        let project_dir = &self.config.project_dir;
        if Config::read_source(project_dir, limits)? != self.config.source {
            return Err(Error::Stale { what: CONFIG_FILE.to_owned() });
        }
        if Lockfile::read_source(project_dir, limits)? != self.lockfile_source {
            return Err(Error::Stale { what: LOCK_FILE.to_owned() });
        }
        Ok(())
    }

    /// Fails if the current receipts, `now`, show that a plugin was installed, replaced or removed since this snapshot.
    pub(crate) fn require_same_plugins(&self, now: &Receipts) -> Result<(), Error> {
        let hash = |receipts: &Receipts, name| Some(receipts.get(name)?.release.as_ref()?.hash);
        let mut names = self.receipts.keys().chain(now.keys());
        match names.find(|&name| hash(&self.receipts, name) != hash(now, name)) {
            Some(name) => Err(Error::Stale { what: format!("the installed version of {name}") }),
            None => Ok(()),
        }
    }
}
