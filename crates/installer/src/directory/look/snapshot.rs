//! The records of a plugin directory at one moment.

use std::collections::BTreeSet;
use std::path::PathBuf;

use plugindex_base::{Limit, Limits};
use plugindex_index_format::{PluginName, Trigger};
use plugindex_manifest::{FILE_NAME as MANIFEST, Manifest};

use super::{Usage, Usages};
use crate::directory::guests::Guests;
use crate::directory::journal::Journal;
use crate::directory::receipts::{Receipt, Receipts};
use crate::hashing::hash_bytes;
use crate::project::{CONFIG_FILE, Config, Demands, LOCK_FILE, Lockfile};
use crate::{Context, Error, LockedPlugin};

#[derive(Debug, Clone)]
pub(crate) struct Snapshot {
    pub(crate) plugin_dir: PathBuf,
    pub(crate) config: Config,
    pub(crate) lockfile: Lockfile,
    pub(crate) lockfile_source: Option<String>,
    pub(crate) receipts: Receipts,
    pub(crate) guests: Guests,
    /// The installed plugins that other projects need.
    pub(crate) others_plugins: BTreeSet<PluginName>,
    /// The plugins that a killed run was about to change.
    pub(crate) unfinished: BTreeSet<PluginName>,
}

impl Snapshot {
    pub(crate) fn read(context: &Context) -> Result<Self, Error> {
        let (project_dir, limits) = (&context.project_dir, context.limits());
        let config = Config::load(context)?;
        let lockfile_source = Lockfile::read_source(project_dir, limits)?;
        let mut lockfile = match &lockfile_source {
            Some(source) => Lockfile::parse(project_dir, source)?,
            None => Lockfile::default(),
        };
        // A new plugins.toml beside an old lockfile would ask for everything in that to be removed.
        if !lockfile.0.is_empty() {
            config.require_file()?;
        }
        let journal = Journal::new(&context.plugin_dir, limits);
        let (receipts, guests) = (journal.receipts()?, Guests::read(context)?);
        for plugin in lockfile.0.values_mut().filter(|plugin| plugin.path.is_some()) {
            let copy = receipts.get(plugin.name.as_str()).and_then(|it| it.release.as_ref());
            if let Some(copy) = copy.filter(|copy| copy.version == plugin.version) {
                plugin.hash = copy.hash;
            }
        }
        Ok(Self {
            plugin_dir: context.plugin_dir.clone(),
            others_plugins: guests.others_plugins(&config, context),
            config,
            lockfile_source,
            lockfile,
            receipts,
            guests,
            unfinished: journal.unfinished(),
        })
    }

    /// The same, for a directory that must have a `plugins.toml`.
    pub(crate) fn existing(context: &Context) -> Result<Self, Error> {
        let snapshot = Self::read(context)?;
        snapshot.config.require_file()?;
        Ok(snapshot)
    }

    /// How each of these plugins is started, if its locked release is the installed one.
    pub(crate) fn usages<'a>(
        &self,
        plugins: impl Iterator<Item = &'a LockedPlugin>,
        limits: &Limits,
    ) -> Usages {
        let usage = |plugin: &LockedPlugin| {
            let receipt = self.receipt_of(plugin)?;
            let folder = self.plugin_dir.join(plugin.name.as_str());
            let read = Usage::in_folder(&folder, limits);
            let manifest = read(MANIFEST).and_then(|bytes| Manifest::parse(&bytes).ok());
            let kinds =
                manifest.map_or(Trigger::ALL.to_vec(), |it| it.metadata().triggers.to_vec());
            let usage = Usage::new(
                &plugin.name,
                receipt.release.as_ref()?,
                kinds,
                receipt.files.keys(),
                read,
            );
            Some((plugin.name.clone(), usage))
        };
        plugins.filter_map(usage).collect()
    }

    pub(crate) fn demands(&self) -> Result<Demands, Error> {
        Demands::new(&self.lockfile, &self.config)
    }

    pub(crate) fn has_lockfile(&self) -> bool {
        self.lockfile_source.is_some()
    }

    /// The receipt of a plugin, if this very release of it is installed.
    pub(crate) fn receipt_of(&self, plugin: &LockedPlugin) -> Option<&Receipt> {
        let receipt = self.receipts.get(plugin.name.as_str())?;
        (receipt.release.as_ref()?.hash == plugin.hash).then_some(receipt)
    }

    /// The manifest of a plugin, if this very release is installed and that file is as it was shipped.
    pub(crate) fn manifest_of(&self, plugin: &LockedPlugin, limits: &Limits) -> Option<Vec<u8>> {
        let shipped = self.receipt_of(plugin)?.files.get(MANIFEST)?;
        let path = self.plugin_dir.join(plugin.name.as_str()).join(MANIFEST);
        let regular = Some(path).filter(|path| path.is_file())?;
        let bytes =
            plugindex_transport::read_file(&regular, Limit::ManifestSize, limits).ok()??;
        (hash_bytes(&bytes) == shipped.hash).then_some(bytes)
    }

    /// Fails if `plugins.toml` or `plugins.lock` is no longer as it was read.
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

    /// Fails if any plugin has been installed, replaced or removed since.
    pub(crate) fn require_same_plugins(&self, now: &Receipts) -> Result<(), Error> {
        let hash = |receipts: &Receipts, name| Some(receipts.get(name)?.release.as_ref()?.hash);
        let mut names = self.receipts.keys().chain(now.keys());
        match names.find(|&name| hash(&self.receipts, name) != hash(now, name)) {
            Some(name) => Err(Error::Stale { what: format!("the installed version of {name}") }),
            None => Ok(()),
        }
    }
}
