//! What a run did, as it is reported to the caller.

use std::path::PathBuf;

use plugindex_index_format::{PluginName, Version};
use serde::Serialize;

use crate::project::Lockfile;
use crate::{LockedPlugin, TriggerCommand};

/// What a run did, or what a [`Plan`](crate::Plan) would do.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Report {
    /// The plugins whose directories changed, by name.
    pub changes: Vec<Change>,
    /// Every plugin that is now installed, by name.
    pub plugins: Vec<LockedPlugin>,
    /// The project's files that were written: `plugins.toml`, `plugins.lock`, both or neither.
    pub files: Vec<PathBuf>,
    /// The config files that were copied from the project into the plugin directory.
    pub config_files: Vec<PathBuf>,
}

/// What happened to one plugin.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Change {
    /// The plugin.
    pub name: PluginName,
    /// What was done.
    pub action: Action,
    /// The version now, unless it was removed.
    pub version: Option<Version>,
    /// The version before, if there was one.
    pub previous_version: Option<Version>,
    /// How to start it. A dependency needs a trigger like any other plugin.
    pub triggers: Vec<TriggerCommand>,
    /// Whether `plugins.toml` declares a trigger for it already.
    #[serde(skip)]
    pub has_declared_trigger: bool,
    /// The backups of edited files, relative to the plugin directory.
    #[serde(serialize_with = "lossy")]
    pub copies: Vec<PathBuf>,
    /// The edited files that stay in place of the release's, relative to the plugin directory.
    #[serde(serialize_with = "lossy")]
    pub edits_kept: Vec<PathBuf>,
}

impl Report {
    /// Whether no plugin changes, and no file is written or copied.
    pub(crate) fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.files.is_empty() && self.config_files.is_empty()
    }
}

impl Change {
    /// Restates this as a change from the `earlier` lock, and not from the installed files.
    ///
    /// Returns `None` if the locked version stays the same.
    pub(super) fn relative_to_lock(self, earlier: &Lockfile) -> Option<Self> {
        let previous_version = earlier.0.get(&self.name).map(|plugin| plugin.version.clone());
        let action = match (&previous_version, &self.version) {
            (before, now) if before == now => return None,
            (None, _) => Action::Installed,
            (_, None) => Action::Removed,
            _ => Action::Updated,
        };
        Some(Self { action, previous_version, ..self })
    }
}

/// Serializes paths as strings, replacing anything that is not UTF-8.
fn lossy<S: serde::Serializer>(paths: &[PathBuf], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(paths.iter().map(|path| path.to_string_lossy()))
}

/// The kinds of [`Change`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Action {
    /// It was not there before.
    Installed,
    /// Another release replaced it.
    Updated,
    /// The same release was put back.
    Restored,
    /// It is gone.
    Removed,
    /// Its directory was already there, though not recorded as a locked plugin's, and is managed from now on.
    Adopted,
}
