//! A run's plan, and the draft that it is made from.

use std::path::PathBuf;

use plugindex_base::Diagnostic;

use super::Report;
use crate::directory::choose::Choice;
use crate::directory::config_copies::ConfigCopies;
use crate::directory::decide::{FolderChange, Overrides, Scope};
use crate::directory::look::Snapshot;
use crate::directory::registries::Registries;
use crate::project::{CONFIG_FILE, LOCK_FILE};

/// What a run would do. [`Installer::plan`](crate::Installer::plan) makes one, and
/// [`Installer::apply`](crate::Installer::apply) carries it out.
///
/// It holds no lock and no file open, so it may be kept for as long as a person takes to read it.
#[derive(Debug)]
#[must_use]
pub struct Plan {
    pub(crate) draft: Draft,
    pub(crate) registries: Registries,
    /// The changes to plugin folders, ordered by name.
    pub(crate) steps: Vec<FolderChange>,
    pub(crate) report: Report,
    pub(crate) warnings: Vec<Diagnostic>,
}

/// The part of a plan that is known before any archive has been read.
#[derive(Debug, Clone)]
pub(crate) struct Draft {
    pub(crate) snapshot: Snapshot,
    pub(crate) choice: Choice,
    pub(crate) scope: Scope,
    pub(crate) config_copies: ConfigCopies,
    pub(crate) overrides: Overrides,
    /// Whether `plugins.lock` has to be written.
    pub(crate) writes_lockfile: bool,
}

impl Plan {
    /// Returns the report that applying the plan would give.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Returns the warnings that applying the plan would give.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Whether it would leave every plugin and config file, `plugins.toml` and `plugins.lock` as they are.
    pub fn is_empty(&self) -> bool {
        self.report.is_empty()
    }
}

impl Draft {
    /// Whether there is no plugin folder to change, and neither `plugins.toml` nor `plugins.lock` has to be written.
    pub(crate) fn is_idle(&self) -> bool {
        self.scope.tasks.is_empty() && self.files().is_empty()
    }

    /// Returns the names of the project's files that have to be written: `plugins.toml`, `plugins.lock`, both or
    /// neither.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        let config = self.choice.config.is_edited().then_some(CONFIG_FILE);
        let lockfile = self.writes_lockfile.then_some(LOCK_FILE);
        config.into_iter().chain(lockfile).map(PathBuf::from).collect()
    }
}
