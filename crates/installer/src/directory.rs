//! The plugin directory, with its records.
//!
//! `look` reads it into plain values, and `choose` picks versions. `decide` turns those into steps or
//! a refusal, without I/O. `act` carries the steps out.

mod act;
mod applying;
mod choose;
mod decide;
mod drift;
mod guests;
mod journal;
mod look;
mod outlook;
mod overlap;
mod plan;
mod planning;
mod receipts;
mod registries;
mod report;
mod request;
mod seen;
mod staged;
mod trigger_command;
mod uploads;

use plugindex_index_format::DatabaseVersion;

pub(crate) use self::decide::{Overrides, is_code, on_all};
pub use self::drift::Drift;
pub(crate) use self::guests::{Carried, in_project};
pub(crate) use self::look::{
    FolderScan, Mounts, Release, Snapshot, Usage, Usages, as_listed, is_bytecode,
};
pub(crate) use self::outlook::Outlook;
pub use self::plan::Plan;
pub(crate) use self::registries::{Access, Registries};
pub use self::report::{Action, Change, Report};
pub use self::request::Request;
pub(crate) use self::staged::{STAGING_FOLDER, Staged};
pub use self::trigger_command::TriggerCommand;
pub(crate) use self::uploads::{UPLOADED, Uploads};
use crate::Context;

/// A plugin directory, with the settings of one run on it.
#[derive(Debug, Clone)]
pub(crate) struct Directory {
    pub(crate) context: Context,
    pub(crate) access: Access,
    /// The version to choose plugins for, and to write down, in place of the one in `plugins.toml`.
    pub(crate) database_version: Option<DatabaseVersion>,
    pub(crate) overrides: Overrides,
}

impl Directory {
    /// The configured registries, none of them read yet.
    pub(crate) fn registries(&self) -> Registries {
        Registries::new(&self.context, &self.access)
    }
}
