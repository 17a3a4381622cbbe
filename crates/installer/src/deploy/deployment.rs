//! The options of a deploy, and its report.

use std::collections::BTreeMap;

use plugindex_database::{Step, TriggerId};
use plugindex_index_format::PluginName;
use serde::Serialize;

use crate::Report;

/// How to [deploy](crate::Installer::deploy).
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct DeployOptions {
    /// Only report what would be done. No plugin's code runs.
    pub dry_run: bool,
    /// Delete this project's triggers that `plugins.toml` no longer names.
    pub prune: bool,
    /// Send files and packages through the server's API, for a server with a plugin directory of its own.
    pub upload: bool,
    /// Fail rather than change `plugins.lock`, as [`sync_locked`](crate::Installer::sync_locked) does.
    pub locked: bool,
    /// Create the databases that triggers name and the server lacks. None is ever deleted.
    pub create_databases: bool,
}

/// What a deploy did, or would do.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Deployment {
    /// The server's URL.
    pub host: String,
    /// The target in `plugins.toml` whose settings apply.
    pub target: Option<String>,
    /// The databases that were created.
    pub databases: Vec<String>,
    /// What changed in this plugin directory.
    pub directory: Report,
    /// The Python requirements that were installed.
    pub packages: Vec<String>,
    /// For each of those requirements whose package the server had already, the version that it had.
    pub previous_versions: BTreeMap<String, String>,
    /// The files that were sent to the server.
    pub uploaded: Vec<String>,
    /// The files of earlier uploads that were deleted from the server.
    pub deleted: Vec<String>,
    /// The plugins that this deploy or an earlier one has loaded without an error.
    pub loaded: Vec<PluginName>,
    /// The multi-file plugins whose old code was dropped from the server's memory.
    pub reloaded: Vec<PluginName>,
    /// The change to each trigger that changed.
    pub steps: Vec<Step>,
    /// The old and new values behind those steps.
    pub values: Vec<ValueChange>,
    /// How many triggers `plugins.toml` has.
    pub triggers: usize,
}

/// One changed setting of a trigger that is replaced. A secret is `****`, and an absent argument is `None`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ValueChange {
    /// The trigger.
    #[serde(flatten)]
    pub id: TriggerId,
    /// The setting, such as `spec` or `args.window`.
    pub setting: String,
    /// Its value on the server.
    pub old: Option<String>,
    /// Its value in `plugins.toml`.
    pub new: Option<String>,
}

impl Deployment {
    /// Whether the deploy changes nothing, here or on the server.
    pub fn is_empty(&self) -> bool {
        self.directory.is_empty()
            && self.databases.is_empty()
            && self.packages.is_empty()
            && self.uploaded.is_empty()
            && self.deleted.is_empty()
            && self.reloaded.is_empty()
            && self.steps.is_empty()
    }
}
