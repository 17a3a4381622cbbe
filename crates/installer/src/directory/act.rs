//! Carries out folder changes, so that no data is lost if the process is killed or the user writes a file meanwhile.
//!
//! A plugin's live folder is exchanged atomically with its next one. Where that is not possible, as in the lower
//! layer of an overlay or around a mount, the next folder is merged into it file by file. Either way, whatever leaves
//! the live folder is searched for the user's files before it is deleted. The [`journal`](super::journal) module
//! says what is kept where.

mod copies;
mod exchange;
mod merge;
mod rescue;
mod transaction;

use std::path::Path;
use std::time::SystemTime;

use plugindex_internal::files;

pub(crate) use self::rescue::Rescued;
pub(crate) use self::transaction::Transaction;

/// Whether there is a folder at this path, and not a link to one.
fn is_real_folder(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir())
}

/// Whether anything is at this path, even a broken link.
fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

/// Whether each parent of `file`, which is relative to `top`, is a real folder or missing: not a link or a file.
fn is_reachable(top: &Path, file: &Path) -> bool {
    let mut folders = file.ancestors().skip(1).map(|folder| top.join(folder));
    folders.all(|folder| is_real_folder(&folder) || !is_taken(&folder))
}

/// Sets a file's modification time. The database reloads a file only if it is newer than its last read.
///
/// A failure is ignored: the user may have replaced the file, which then has a new time anyway.
fn mark_as_new(file: &Path, now: SystemTime) {
    let _ = files::open_for_metadata(file).and_then(|file| file.file().set_modified(now));
}
