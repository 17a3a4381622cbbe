//! Installs plugins into the plugin directory, and keeps the records of what is there.
//!
//! `look` reads the directory into plain values, and `choose` picks versions. `decide` turns those into folder changes
//! or a refusal, without I/O. `act` carries the changes out. `planning` and `applying` call them in that order.

mod act;
mod applying;
mod choose;
mod config_copies;
mod decide;
mod drift;
mod journal;
mod look;
mod mode;
mod outlook;
mod overlap;
mod plan;
mod planning;
mod projects_record;
mod receipts;
mod registries;
mod report;
mod request;
mod seen;
mod staged;
mod trigger_command;
mod uploads;

use std::collections::{BTreeMap, BTreeSet};

use plugindex_index_format::DatabaseVersion;

pub(crate) use self::act::Rescued;
pub(crate) use self::config_copies::in_project;
pub(crate) use self::decide::{
    Case, Content, Edits, Overrides, Role, Verdict, is_code, shared_globals_warning,
};
pub use self::drift::Drift;
pub(crate) use self::journal::NEW_COPIES;
pub(crate) use self::look::{
    FolderScan, Mounts, Release, Snapshot, Usage, Usages, as_listed, folder_of, is_bytecode,
    with_imports,
};
pub(crate) use self::mode::Mode;
pub(crate) use self::outlook::Outlook;
pub use self::plan::Plan;
pub(crate) use self::registries::{Access, Registries};
pub use self::report::{Action, Change, Report};
pub use self::request::Request;
pub(crate) use self::staged::{STAGING_FOLDER, Staged};
pub use self::trigger_command::TriggerCommand;
pub(crate) use self::uploads::{UPLOADED, Uploads};
use crate::Context;
use crate::project::Owner;

/// A plugin directory, with the settings of one run on it.
#[derive(Debug, Clone)]
pub(crate) struct Directory {
    pub(crate) context: Context,
    pub(crate) access: Access,
    /// The database version to choose plugins for. It replaces the one in `plugins.toml`, and is saved there.
    pub(crate) database_version: Option<DatabaseVersion>,
    pub(crate) overrides: Overrides,
    /// The files that a server's triggers name, which no release may delete.
    pub(crate) needed: BTreeSet<String>,
    /// The plugins and files here that protected targets use. A deploy has its own rule, and leaves this empty.
    pub(crate) protected: BTreeMap<String, Owner>,
}

impl Directory {
    /// Returns a reader for the configured registries, with none of them read yet.
    pub(crate) fn registries(&self) -> Registries {
        Registries::new(&self.context, &self.access)
    }
}
