//! Carries out steps, so that neither a kill nor a write by the user at any moment loses a byte.
//!
//! A plugin's directory is exchanged with its next one in a single step. Where that cannot be done,
//! as in the lower layer of an overlay or around a mount, the next one is merged into it file by
//! file. Either way, what leaves the live directory is searched for the user's files before it is
//! deleted. [`Journal`](super::journal) says what is where.

mod exchange;
mod merge;
mod rescue;
mod transaction;

use std::path::Path;

pub(crate) use self::rescue::Rescued;
pub(crate) use self::transaction::Transaction;

/// Whether there is a folder, and not a link to one.
fn is_real_folder(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir())
}

fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

/// Whether the way from `top` to a file leads through real folders alone, as far as they exist.
fn is_reachable(top: &Path, file: &Path) -> bool {
    let mut folders = file.ancestors().skip(1).map(|folder| top.join(folder));
    folders.all(|folder| is_real_folder(&folder) || !is_taken(&folder))
}
