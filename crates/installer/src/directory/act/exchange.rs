//! Replaces a plugin's whole folder atomically.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use plugindex_artifact::FilePath;
use plugindex_internal::files::{self, Ownership};
use plugindex_manifest::FILE_NAME as MANIFEST;

use super::{is_reachable, is_real_folder, is_taken};
use crate::directory::decide::{FolderChange, Layout};
use crate::directory::journal::Places;

/// Installs, replaces or removes a plugin's folder with one rename.
///
/// Returns `false`, with the live folder unchanged, if that is not possible. The caller then merges file by file.
pub(super) fn try_exchange(change: &FolderChange, places: &Places, ownership: &Ownership) -> bool {
    let Places { live, next, retired, .. } = places;
    let layout = &change.layout;
    if !is_taken(live) {
        return change.release.is_none() || fs_err::rename(next, live).is_ok();
    }
    let is_behind_a_link = |file: &FilePath| !is_reachable(live, &file.under(Path::new("")));
    if !change.scan.immovable.is_empty() || layout.kept_edits.iter().any(is_behind_a_link) {
        return false;
    }
    if change.release.is_none() {
        let leaves_nothing = layout.user_files.is_empty() && layout.backups.is_empty();
        return leaves_nothing && fs_err::rename(live, retired).is_ok();
    }
    // Recovery tells the two folders apart by their manifests, so those must differ.
    layout.write.contains(MANIFEST)
        && link_user_files(layout, places, ownership).is_ok()
        && copy_permissions(change, places, ownership).is_ok()
        && exchange(next, live).is_ok()
}

/// Hard-links the user's files, kept edits and backups from the live folder into the next one.
///
/// A hard link keeps the owner, the mode, and the writes of a plugin that has the file open. A copy would not,
/// so this fails if a link cannot be made, and the change falls back to a merge.
fn link_user_files(layout: &Layout, places: &Places, ownership: &Ownership) -> io::Result<()> {
    let Places { live, next, .. } = places;
    let edits: Vec<_> = layout.kept_edits.iter().map(|file| file.under(Path::new(""))).collect();
    for path in &edits {
        fs_err::remove_file(next.join(path))?;
    }

    let staying = edits.iter().chain(&layout.user_files).map(|path| (path, path));
    let mut changed_folders = BTreeSet::new();
    for (from, to) in staying.chain(layout.backups.iter().map(|(from, to)| (from, to))) {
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
        changed_folders.extend(to.ancestors().skip(1));
    }
    for folder in changed_folders {
        files::sync_folder(&next.join(folder))?;
    }
    Ok(())
}

/// Gives the unchanged files and the folders in the next folder the owner and mode that they have in the live one.
///
/// Fails if that is not allowed, or if one has an ACL. Release files that an earlier `sudo` left to root are skipped.
fn copy_permissions(
    change: &FolderChange,
    places: &Places,
    ownership: &Ownership,
) -> io::Result<()> {
    let Places { live, next, .. } = places;
    let same = change.layout.same.iter().map(|file| file.under(Path::new("")));
    let folders =
        change.scan.folders.iter().rev().filter(|folder| is_real_folder(&next.join(folder)));
    for path in same.chain(folders.cloned()) {
        let old = live.join(&path);
        let new = files::open_for_metadata(&next.join(&path))?;
        let metadata = fs_err::symlink_metadata(&old)?;
        let is_roots_by_mistake = ownership.is_lost_to_root_in(&metadata)
            && change.release.as_ref().is_some_and(|release| release.ships(&path));
        if has_access_list(&old)
            || !(is_roots_by_mistake || files::copy_ownership(&metadata, new.file()))
        {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
    }
    Ok(())
}

/// Swaps two paths atomically.
#[cfg(any(target_os = "linux", target_os = "macos"))]
fn exchange(a: &Path, b: &Path) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    Ok(renameat_with(CWD, a, CWD, b, RenameFlags::EXCHANGE)?)
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
fn exchange(_: &Path, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Whether a file or folder has a POSIX ACL. Its replacement would lack the ACL, and so lock some users out.
#[cfg(target_os = "linux")]
fn has_access_list(path: &Path) -> bool {
    ["system.posix_acl_access", "system.posix_acl_default"]
        .iter()
        .any(|&name| rustix::fs::getxattr(path, name, &mut [0_u8; 0]).is_ok())
}

#[cfg(not(target_os = "linux"))]
fn has_access_list(_: &Path) -> bool {
    false
}
