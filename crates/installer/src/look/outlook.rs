//! A plugin directory as it will be after a sync, which is what its triggers are held against.

use std::collections::BTreeMap;

use plugindex_index_format::{PluginName, Trigger};
use plugindex_manifest::{FILE_NAME as MANIFEST, Manifest};

use super::{Snapshot, Usage};
use crate::config::Config;
use crate::journal::Journal;
use crate::lockfile::Lockfile;
use crate::{Error, Installer, LockedPlugin, Plan, Request};

pub(crate) type Usages = BTreeMap<PluginName, Usage>;

#[derive(Debug)]
pub(crate) struct Outlook {
    pub(crate) sync: Plan,
    /// Whether there is nothing to sync, and no killed run to finish.
    pub(crate) is_settled: bool,
    pub(crate) usages: Usages,
}

impl Outlook {
    /// It reads a registry only for a plugin that is not installed as it should be.
    pub(crate) fn of(installer: &Installer) -> Result<Self, Error> {
        let journal = Journal::new(&installer.plugin_dir, installer.client.limits());
        let idle = installer.idle_plan(&Request::Sync).filter(|_| !journal.is_interrupted());
        let is_settled = idle.is_some();
        let sync = idle.map_or_else(|| installer.plan(&Request::Sync), Ok)?;

        let plugins = sync.draft.choice.lockfile.0.values();
        let mut usages = sync.draft.snapshot.usages(plugins, installer);
        let coming = sync.steps.iter().filter_map(|step| step.release.as_ref());
        usages.extend(coming.map(|release| (release.usage.name.clone(), release.usage.clone())));
        Ok(Self { sync, is_settled, usages })
    }

    pub(crate) fn config(&self) -> &Config {
        &self.sync.draft.choice.config
    }

    pub(crate) fn lockfile(&self) -> &Lockfile {
        &self.sync.draft.choice.lockfile
    }

    /// The plugins that triggers name, each once.
    pub(crate) fn used(&self) -> impl Iterator<Item = &Usage> {
        let triggers = &self.config().triggers;
        self.usages.values().filter(|usage| triggers.values().any(|it| it.plugin == usage.name))
    }

    /// The paths that triggers can run now, and no longer can after the sync.
    pub(crate) fn vanishing_paths(&self) -> Vec<String> {
        let before = self.sync.steps.iter().filter_map(|it| Some(it.old()?.trigger_path(&it.name)));
        before.filter(|path| self.usages.values().all(|usage| usage.path() != *path)).collect()
    }
}

impl Snapshot {
    /// Of those of the plugins that are installed in these very releases.
    pub(crate) fn usages<'a>(
        &self,
        plugins: impl Iterator<Item = &'a LockedPlugin>,
        installer: &Installer,
    ) -> Usages {
        let usage = |plugin: &LockedPlugin| {
            let receipt = self.receipt_of(plugin)?;
            let folder = installer.plugin_dir.join(plugin.name.as_str());
            let read = Usage::in_folder(&folder, installer.client.limits());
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
}
