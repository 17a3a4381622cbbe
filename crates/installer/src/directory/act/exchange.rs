//! Swaps a plugin's whole directory in one step.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use plugindex_artifact::FilePath;
use plugindex_internal::files::{self, Ownership};
use plugindex_manifest::FILE_NAME as MANIFEST;

use super::{is_reachable, is_real_folder, is_taken};
use crate::directory::decide::FolderChange;
use crate::directory::journal::Places;

/// Returns false, with the live directory as it was, where this cannot be done.
pub(super) fn try_exchange(step: &FolderChange, places: &Places, ownership: &Ownership) -> bool {
    let Places { live, next, retired, .. } = places;
    let layout = &step.layout;
    if !is_taken(live) {
        return step.release.is_none() || fs_err::rename(next, live).is_ok();
    }
    let is_behind_a_link = |file: &FilePath| !is_reachable(live, &file.under(Path::new("")));
    if !step.scan.fixed.is_empty() || layout.edits.iter().any(is_behind_a_link) {
        return false;
    }
    if step.release.is_none() {
        let leaves_nothing = layout.own.is_empty() && layout.set_aside.is_empty();
        return leaves_nothing && fs_err::rename(live, retired).is_ok();
    }
    layout.write.contains(MANIFEST)
        && carry_over(step, places, ownership).is_ok()
        && exchange(next, live).is_ok()
}

/// Gives the next directory all that is the user's, and to what stays the same the owner and mode that it has now.
///
/// A hard link keeps the owner, the mode, and the writes of a plugin that has the file open. A copy
/// would not, so where there can be no link the files are left where they are, by a merge.
fn carry_over(step: &FolderChange, places: &Places, ownership: &Ownership) -> io::Result<()> {
    let (Places { live, next, .. }, layout) = (places, &step.layout);
    let edits: Vec<_> = layout.edits.iter().map(|file| file.under(Path::new(""))).collect();
    edits.iter().try_for_each(|path| fs_err::remove_file(next.join(path)))?;

    let staying = edits.iter().chain(&layout.own).map(|path| (path, path));
    let mut changed = BTreeSet::new();
    for (from, to) in staying.chain(layout.set_aside.iter().map(|(from, to)| (from, to))) {
        let (source, target) = (live.join(from), next.join(to));
        if is_real_folder(&source) {
            ownership.create_folder(&target)?;
        } else {
            ownership.create_folder(target.parent().unwrap_or(next))?;
            match fs_err::hard_link(source, target) {
                // A running plugin's temporary files come and go.
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                result => result?,
            }
        }
        changed.extend(to.ancestors().skip(1));
    }
    changed.iter().try_for_each(|folder| files::sync_folder(&next.join(folder)))?;

    let same = layout.same.iter().map(|file| file.under(Path::new("")));
    let folders = step.scan.folders.iter().rev().filter(|it| is_real_folder(&next.join(it)));
    for path in same.chain(folders.cloned()) {
        let (old, new) = (live.join(&path), files::open_for_metadata(&next.join(&path))?);
        let metadata = fs_err::symlink_metadata(&old)?;
        let is_roots_by_mistake = ownership.is_lost_to_root_in(&metadata)
            && step.release.as_ref().is_some_and(|release| release.ships(&path));
        if has_access_list(&old)
            || !(is_roots_by_mistake || files::copy_ownership(&metadata, new.file()))
        {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
    }
    Ok(())
}

#[cfg(any(target_os = "linux", target_os = "macos"))]
fn exchange(a: &Path, b: &Path) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    Ok(renameat_with(CWD, a, CWD, b, RenameFlags::EXCHANGE)?)
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
fn exchange(_: &Path, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// A new folder would lack it, and whoever it lets in would be locked out.
#[cfg(target_os = "linux")]
fn has_access_list(folder: &Path) -> bool {
    ["system.posix_acl_access", "system.posix_acl_default"]
        .iter()
        .any(|&name| rustix::fs::getxattr(folder, name, &mut [0_u8; 0]).is_ok())
}

#[cfg(not(target_os = "linux"))]
fn has_access_list(_: &Path) -> bool {
    false
}
