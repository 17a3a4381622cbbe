//! Decides what happens to every file in one plugin's folder.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use plugindex_artifact::{FilePath, Listing};

use super::verdict::{Case, Content, Edits, Role, Verdict, is_code};
use crate::directory::look::{FolderScan, Found, as_listed, has_folder, is_bytecode};

/// Who else uses each file, by its path. A file that is not listed is plain.
pub(crate) type Roles = BTreeMap<String, Role>;

/// The files of one plugin's folder, grouped by what happens to them. Paths are relative to that folder.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Layout {
    /// The new release's files that have to be written.
    pub(crate) write: BTreeSet<FilePath>,
    /// The new release's files that are already there.
    pub(crate) same: BTreeSet<FilePath>,
    /// The old release's files that the new one drops.
    pub(crate) delete: BTreeSet<FilePath>,
    /// The new release's files that are not written, because the user's version stays.
    pub(crate) kept_edits: BTreeSet<FilePath>,
    /// Those of `kept_edits` that are meant to differ, and are worth no warning.
    pub(crate) expected_edits: BTreeSet<FilePath>,
    /// The old release's files that the new one drops, and that stay for a trigger. They are in `user_files` too.
    pub(crate) spared: Listing,
    /// The user's files, links and empty folders that the new release does not touch.
    pub(crate) user_files: Vec<PathBuf>,
    /// The user's files that conflict with the new release, each with the path of its backup.
    pub(crate) backups: Vec<(PathBuf, PathBuf)>,
    /// The kept edits that are mounts, and hide a new or changed file of the release.
    pub(crate) hidden: Vec<PathBuf>,
    /// The mounted paths that keep the release from being installed.
    pub(crate) blocked: Vec<PathBuf>,
}

impl Layout {
    /// Compares the old release's files (`before`), the disk (`scan`) and the new release's files (`now`).
    pub(crate) fn new(
        before: &Listing,
        scan: &FolderScan,
        now: &Listing,
        edits: Edits,
        roles: &Roles,
    ) -> Self {
        let shipped = before.keys().chain(now.keys()).filter(|file| !is_bytecode(file));
        let paths: BTreeSet<PathBuf> = shipped
            .map(|file| file.under(Path::new("")))
            .chain(scan.found.keys().cloned())
            .collect();

        // The data folders that the user has replaced with links, and may keep so.
        let mut linked = Vec::new();
        if edits != Edits::Undo {
            for (path, found) in &scan.found {
                if *found == Found::Link && is_same_data(before, now, path) {
                    linked.push(path);
                }
            }
        }

        let mut layout = Self::default();
        let mut conflicts = Vec::new();
        for path in paths {
            let listed = as_listed(&path);
            let (old_file, old_record) = before.get_key_value(&*listed).unzip();
            let (new_file, new_record) = now.get_key_value(&*listed).unzip();
            let on_disk = scan.found.get(&path);
            let is_linked = linked.iter().any(|folder| path.starts_with(folder));
            let case = Case {
                before: old_record.map(Content::from),
                on_disk: on_disk.copied(),
                now: new_record.map(Content::from),
                role: roles.get(&listed).copied().unwrap_or_default(),
                is_in_the_way: on_disk.is_some()
                    && new_file.is_none()
                    && !is_linked
                    && !has_room_for(now, &path),
                is_immovable: is_linked || scan.is_immovable(&path),
                is_code: is_code(&path),
            };
            let verdict = case.verdict(edits);
            match (verdict, old_file, new_file) {
                (Verdict::Same, _, Some(file)) => {
                    layout.same.insert(file.clone());
                }
                (Verdict::Follow | Verdict::Conflict, _, Some(file)) => {
                    layout.write.insert(file.clone());
                }
                (Verdict::Follow | Verdict::Conflict, Some(file), None) => {
                    layout.delete.insert(file.clone());
                }
                (Verdict::Keep | Verdict::Hidden, _, Some(file)) => {
                    layout.kept_edits.insert(file.clone());
                }
                (Verdict::Expected, _, Some(file)) => {
                    layout.kept_edits.insert(file.clone());
                    layout.expected_edits.insert(file.clone());
                }
                (Verdict::Spared, Some(file), _) => {
                    layout.spared.insert(file.clone(), before[file]);
                    layout.user_files.push(path.clone());
                }
                (Verdict::Keep | Verdict::Expected, _, None) if on_disk.is_some() => {
                    layout.user_files.push(path.clone())
                }
                (Verdict::Blocked, ..) => layout.blocked.push(path.clone()),
                _ => {}
            }
            match verdict {
                Verdict::Conflict => conflicts.push(path),
                Verdict::Hidden => layout.hidden.push(path),
                _ => {}
            }
        }
        // A folder that is itself a mount cannot be removed.
        if now.is_empty() && scan.is_immovable(Path::new("")) {
            layout.blocked.push(PathBuf::new());
        }
        // Files that were added come before those that were edited.
        conflicts.sort_by_key(|path| before.contains_key(&*as_listed(path)));
        layout.choose_backup_paths(conflicts, scan, now);
        layout
    }

    /// The edits that stay in place of the release's files, but for those that are meant to.
    pub(crate) fn users_edits(&self) -> impl Iterator<Item = &FilePath> {
        self.kept_edits.difference(&self.expected_edits)
    }

    /// Whether any file would be written or deleted.
    pub(crate) fn changes_files(&self) -> bool {
        !self.write.is_empty() || !self.delete.is_empty()
    }

    /// Whether the user has added any file or link. Empty folders and mounts do not count.
    pub(crate) fn has_user_files(&self, scan: &FolderScan) -> bool {
        let is_file = |path: &PathBuf| scan.found.get(path) != Some(&Found::EmptyFolder);
        self.user_files.iter().any(|path| is_file(path) && !scan.is_immovable(path))
    }

    /// Chooses an unused backup path for each conflicting file, and records the pairs.
    fn choose_backup_paths(&mut self, conflicts: Vec<PathBuf>, scan: &FolderScan, now: &Listing) {
        let mut taken: BTreeSet<PathBuf> =
            scan.found.keys().chain(&scan.folders).cloned().collect();
        for path in conflicts {
            let is_free = |backup: &PathBuf| !taken.contains(backup) && has_room_for(now, backup);
            let backup = backup_paths(&path, !is_under_a_file(now, &path)).find(is_free);
            let backup = backup.unwrap_or_else(|| path.clone());
            taken.insert(backup.clone());
            self.backups.push((path, backup));
        }
    }
}

/// Returns the paths to try for a file's backup, best first. If its folder is gone, they are at the top of the plugin.
pub(crate) fn backup_paths(
    path: &Path,
    has_its_folder: bool,
) -> impl Iterator<Item = PathBuf> + use<> {
    let name = Path::new(path.file_name().unwrap_or_default());
    plugindex_internal::backups::paths(if has_its_folder { path } else { name })
}

/// Whether both releases ship the same files in this folder, and no code. The user may then replace it with a link.
fn is_same_data(before: &Listing, now: &Listing, folder: &Path) -> bool {
    let is_inside = |(file, _): &(&FilePath, _)| Path::new(file.as_str()).starts_with(folder);
    has_folder(now, folder)
        && now.iter().filter(is_inside).eq(before.iter().filter(is_inside))
        && !now.iter().filter(is_inside).any(|(file, _)| is_code(Path::new(file.as_str())))
}

/// Whether a file could be at this path without clashing with the release's files or folders.
fn has_room_for(release: &Listing, path: &Path) -> bool {
    !release.contains_key(&*as_listed(path))
        && !has_folder(release, path)
        && !is_under_a_file(release, path)
}

/// Whether the release has a file where one of this path's parent folders would be.
fn is_under_a_file(release: &Listing, path: &Path) -> bool {
    path.ancestors().skip(1).any(|folder| release.contains_key(&*as_listed(folder)))
}
