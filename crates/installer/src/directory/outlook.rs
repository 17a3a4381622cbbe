//! Predicts the state of a plugin directory after a sync. Triggers are checked against that state.

use std::collections::{BTreeMap, BTreeSet};

use plugindex_artifact::FilePath;
use plugindex_base::{Diagnostic, Limits};

use super::journal::Journal;
use super::{Directory, Overrides, Plan, Release, Request, Snapshot, Usage, Usages, with_imports};
use crate::Error;
use crate::project::{Config, Demands, Lockfile};

/// The plan of a sync, and the plugins that will be installed after it.
#[derive(Debug)]
pub(crate) struct Outlook {
    pub(crate) sync: Plan,
    /// Whether there is nothing to sync, and no killed run to finish.
    pub(crate) is_settled: bool,
    /// How each plugin is started, in the release that it will have after the sync.
    pub(crate) usages: Usages,
}

impl Directory {
    /// Returns the plugins' Python requirements. A path plugin's are those in its manifest, which the lock may lack.
    ///
    /// If that cannot be read, as in an image that has only the locks, it warns and goes by the lock.
    pub(crate) fn demands(&self) -> Result<Demands, Error> {
        let snapshot = Snapshot::existing(&self.context)?;
        if snapshot.config.plugins.values().any(|wanted| wanted.path.is_some()) {
            let mut registries = self.registries().dry_run();
            match self.chooser(&snapshot, &mut registries).choose(&Request::Sync) {
                Ok(choice) => return Demands::new(&choice.lockfile, &choice.config),
                Err(error) => {
                    let message = format!(
                        "the path plugins' requirements are taken from plugins.lock: {error}"
                    );
                    self.context.warn(&Diagnostic::new("requirements::from_lock", message));
                }
            }
        }
        Demands::new(&snapshot.lockfile, &snapshot.config)
    }
}

impl Outlook {
    /// Plans an ordinary sync, and changes nothing. It reads a registry only if there is something to sync.
    pub(crate) fn of(directory: &Directory) -> Result<Self, Error> {
        Self::after(directory, &Request::Sync)
    }

    /// Like [`of`](Self::of), for a run that replaces no file. An edit that would stop a sync is planned away.
    pub(crate) fn despite_edits(directory: &Directory) -> Result<Self, Error> {
        match Self::of(directory) {
            Err(Error::Edited { .. } | Error::Foreign { .. }) => {
                let overrides = Overrides { force: true, adopt: true };
                Self::of(&Directory { overrides, ..directory.clone() })
            }
            outlook => outlook,
        }
    }

    /// Like [`of`](Self::of), for the given request, which is a sync with or without `--locked`.
    pub(crate) fn after(directory: &Directory, request: &Request) -> Result<Self, Error> {
        let journal = Journal::new(&directory.context.plugin_dir, directory.context.limits());
        let (sync, is_settled) = match directory.idle_plan(request) {
            Some(idle) if !journal.is_interrupted() => (idle, true),
            _ => (directory.plan(request)?, false),
        };

        let plugins = sync.draft.choice.lockfile.0.values();
        let mut usages = sync.draft.snapshot.usages(plugins, directory.context.limits());
        let coming = sync.steps.iter().filter_map(|change| change.release.as_ref());
        usages.extend(coming.map(|release| (release.usage.name.clone(), release.usage.clone())));
        Ok(Self { sync, is_settled, usages })
    }

    /// Returns `plugins.toml` as it will be after the sync.
    pub(crate) fn config(&self) -> &Config {
        &self.sync.draft.choice.config
    }

    /// Returns the lock as it will be after the sync.
    pub(crate) fn lockfile(&self) -> &Lockfile {
        &self.sync.draft.choice.lockfile
    }

    /// Returns the plugins that declared triggers run or import, each once.
    pub(crate) fn used(&self) -> impl Iterator<Item = &Usage> {
        let mut names = BTreeSet::new();
        for usage in
            self.config().triggers.values().filter_map(|trigger| self.usages.get(&trigger.plugin))
        {
            names.extend(with_imports(&usage.name, &self.usages));
        }
        self.usages.values().filter(move |usage| names.contains(usage.name.as_str()))
    }

    /// Reads the files that the sync would unpack, of those that `is_wanted` selects by their path and size.
    ///
    /// Paths are relative to the plugin directory. It reads an archive only if that has such a file.
    pub(crate) fn coming_contents(
        &self,
        is_wanted: impl Fn(&str, u64) -> bool,
        limits: &Limits,
    ) -> Result<BTreeMap<String, Vec<u8>>, Error> {
        let mut contents = BTreeMap::new();
        for step in &self.sync.steps {
            let Some(release) = &step.release else { continue };
            let Some(locked) = self.lockfile().0.get(&step.name) else { continue };
            let path = |file: &FilePath| format!("{}/{file}", step.name);
            let is_wanted = |file: &FilePath| {
                step.layout.write.contains(file) && is_wanted(&path(file), release.files[file].size)
            };
            if !release.files.keys().any(is_wanted) {
                continue;
            }
            let found = match self.sync.draft.choice.sources.get(&step.name) {
                Some(source) => source.contents(is_wanted, limits)?,
                None => {
                    let (registry, entry) = self.sync.registries.locked_entry(locked)?;
                    Release::contents(registry.archive(entry)?, entry, is_wanted)?
                }
            };
            contents.extend(found.into_iter().map(|(file, content)| (path(&file), content)));
        }
        Ok(contents)
    }

    /// Returns the trigger paths that exist now and will not after the sync, as when a plugin is removed.
    pub(crate) fn vanishing_paths(&self) -> Vec<String> {
        let before = self
            .sync
            .steps
            .iter()
            .filter_map(|change| Some(change.old_release()?.trigger_path(&change.name)));
        before.filter(|path| self.usages.values().all(|usage| usage.path() != *path)).collect()
    }
}
