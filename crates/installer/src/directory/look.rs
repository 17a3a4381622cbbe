//! Reads a plugin directory, and the releases meant for it, into plain values. Nothing here changes an installed
//! plugin.

mod examples;
mod imports;
mod mounts;
mod release;
mod scan;
mod snapshot;
mod source;
mod usage;

pub(crate) use self::mounts::Mounts;
pub(crate) use self::release::Release;
pub(crate) use self::scan::{
    BYTECODE_FOLDER, FolderScan, Found, Presence, as_listed, has_content, has_folder, is_bytecode,
};
pub(crate) use self::snapshot::Snapshot;
pub(crate) use self::source::{Source, Sources, folder_of};
pub(crate) use self::usage::{Usage, Usages, with_imports};
