//! Turns what was read into folder changes, or into a refusal. Nothing here does any I/O.

mod advice;
mod folder_change;
mod layout;
mod scope;
mod verdict;

pub(crate) use self::advice::{plan_warnings, shared_globals_warning, shared_plugins_warning};
pub(crate) use self::folder_change::{FolderChange, require_consent};
pub(crate) use self::layout::{Layout, Roles, backup_paths};
pub(crate) use self::scope::{Overrides, Scope, Task};
pub(crate) use self::verdict::{Case, Content, Edits, Role, Verdict, is_code};
