//! A plugin directory as it will be after a sync, which is what its triggers are held against.

use super::journal::Journal;
use super::{Directory, Plan, Request, Usage, Usages};
use crate::Error;
use crate::project::{Config, Lockfile};

#[derive(Debug)]
pub(crate) struct Outlook {
    pub(crate) sync: Plan,
    /// Whether there is nothing to sync, and no killed run to finish.
    pub(crate) is_settled: bool,
    pub(crate) usages: Usages,
}

impl Outlook {
    /// It reads a registry only for a plugin that is not installed as it should be.
    pub(crate) fn of(directory: &Directory) -> Result<Self, Error> {
        Self::after(directory, &Request::Sync)
    }

    /// The same, after either kind of sync.
    pub(crate) fn after(directory: &Directory, request: &Request) -> Result<Self, Error> {
        let journal = Journal::new(&directory.context.plugin_dir, directory.context.limits());
        let idle = directory.idle_plan(request).filter(|_| !journal.is_interrupted());
        let is_settled = idle.is_some();
        let sync = idle.map_or_else(|| directory.plan(request), Ok)?;

        let plugins = sync.draft.choice.lockfile.0.values();
        let mut usages = sync.draft.snapshot.usages(plugins, directory.context.limits());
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
