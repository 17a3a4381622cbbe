//! The triggers of `plugins.toml`: declaring, checking, suggesting and importing them.

mod check;
mod config_file;
mod declare;
mod import;
mod origin;
mod syntax;
mod values;

pub(crate) use self::check::Declared;
pub(crate) use self::config_file::config_file_warnings;
pub(crate) use self::declare::{declare, list_triggers, remove_trigger, suggest_spec};
pub use self::import::{Imported, Skipped};
pub(crate) use self::import::{Provenance, import_triggers};
pub(crate) use self::syntax::Syntax;
