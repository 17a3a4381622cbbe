//! What becomes of every file in one plugin's directory.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use plugindex_artifact::{FilePath, Listing};

use super::Edits;
use super::verdict::{Case, Verdict};
use crate::directory::look::{FolderScan, Found, as_listed, has_folder, is_bytecode};

const CODE_EXTENSIONS: [&str; 5] = ["py", "pyc", "pyd", "pyw", "so"];

/// Paths start at the plugin's directory.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Layout {
    /// The release's files that are not yet there.
    pub(crate) write: BTreeSet<FilePath>,
    /// The release's files that are there already.
    pub(crate) same: BTreeSet<FilePath>,
    /// The earlier release's files that this one drops.
    pub(crate) delete: BTreeSet<FilePath>,
    /// The release's files in whose place the user's stay.
    pub(crate) edits: BTreeSet<FilePath>,
    /// The user's files, links and empty folders that the release has nothing to do with.
    pub(crate) own: Vec<PathBuf>,
    /// The user's files that are in conflict with the release, each with the name for its copy.
    pub(crate) set_aside: Vec<(PathBuf, PathBuf)>,
    /// Those of the `edits` that are mounts, and hide something new.
    pub(crate) hidden: Vec<PathBuf>,
    /// The mounts that the release cannot be installed past.
    pub(crate) blocked: Vec<PathBuf>,
}

impl Layout {
    pub(crate) fn new(before: &Listing, scan: &FolderScan, now: &Listing, edits: Edits) -> Self {
        let shipped = before.keys().chain(now.keys()).filter(|file| !is_bytecode(file));
        let paths: BTreeSet<PathBuf> = shipped
            .map(|file| file.under(Path::new("")))
            .chain(scan.found.keys().cloned())
            .collect();

        let links =
            scan.found.iter().filter(|(_, found)| **found == Found::Link && edits != Edits::Undo);
        let linked: Vec<_> =
            links.map(|(path, _)| path).filter(|it| is_same_data(before, now, it)).collect();

        let mut layout = Self::default();
        let mut conflicts = Vec::new();
        for path in paths {
            let listed = as_listed(&path);
            let (old, new) = (before.get_key_value(&*listed), now.get_key_value(&*listed));
            let on_disk = scan.found.get(&path);
            let is_linked = linked.iter().any(|folder| path.starts_with(folder));
            let case = Case {
                before: old.map(|(_, record)| record),
                on_disk,
                now: new.map(|(_, record)| record),
                is_in_the_way: on_disk.is_some()
                    && new.is_none()
                    && !is_linked
                    && !has_room_for(now, &path),
                is_fixed: is_linked || scan.is_fixed(&path),
                is_code: is_code(&path),
            };
            let (old, new) = (old.map(|(file, _)| file.clone()), new.map(|(file, _)| file.clone()));
            let verdict = case.verdict(edits);
            match (verdict, new) {
                (Verdict::Same, new) => layout.same.extend(new),
                (Verdict::Take | Verdict::Conflict, Some(new)) => drop(layout.write.insert(new)),
                (Verdict::Take | Verdict::Conflict, None) => layout.delete.extend(old),
                (Verdict::Keep | Verdict::Hidden, Some(new)) => drop(layout.edits.insert(new)),
                (Verdict::Keep | Verdict::Hidden, None) => {
                    layout.own.extend(on_disk.map(|_| path.clone()));
                }
                (Verdict::Blocked, _) => layout.blocked.push(path.clone()),
            }
            match verdict {
                Verdict::Conflict => conflicts.push(path),
                Verdict::Hidden => layout.hidden.push(path),
                _ => {}
            }
        }
        if now.is_empty() && scan.is_fixed(Path::new("")) {
            layout.blocked.push(PathBuf::new());
        }
        // Files that were added come before those that were edited.
        conflicts.sort_by_key(|path| before.contains_key(&*as_listed(path)));
        layout.name_copies(conflicts, scan, now);
        layout
    }

    /// Whether any file would be written or deleted.
    pub(crate) fn changes_files(&self) -> bool {
        !self.write.is_empty() || !self.delete.is_empty()
    }

    /// Whether the user has any file here that is not the release's.
    pub(crate) fn has_own_files(&self, scan: &FolderScan) -> bool {
        let is_file = |path: &PathBuf| scan.found.get(path) != Some(&Found::EmptyFolder);
        self.own.iter().any(|path| is_file(path) && !scan.is_fixed(path))
    }

    fn name_copies(&mut self, conflicts: Vec<PathBuf>, scan: &FolderScan, now: &Listing) {
        let mut taken: BTreeSet<PathBuf> =
            scan.found.keys().chain(&scan.folders).cloned().collect();
        for path in conflicts {
            let is_free = |copy: &PathBuf| !taken.contains(copy) && has_room_for(now, copy);
            let copy = backup_paths(&path, !is_under_a_file(now, &path)).find(is_free);
            let copy = copy.unwrap_or_else(|| path.clone());
            taken.insert(copy.clone());
            self.set_aside.push((path, copy));
        }
    }
}

/// The paths that a backup of a file may get, best first. If the file's folder is gone, the backup goes to the top.
pub(crate) fn backup_paths(
    path: &Path,
    has_its_folder: bool,
) -> impl Iterator<Item = PathBuf> + use<> {
    let name = Path::new(path.file_name().unwrap_or_default());
    plugindex_internal::backups::paths(if has_its_folder { path } else { name })
}

/// Whether both releases have the same in this folder, and no code. The user may then keep it elsewhere, behind a link.
fn is_same_data(before: &Listing, now: &Listing, folder: &Path) -> bool {
    let is_inside = |(file, _): &(&FilePath, _)| Path::new(file.as_str()).starts_with(folder);
    has_folder(now, folder)
        && now.iter().filter(is_inside).eq(before.iter().filter(is_inside))
        && !now.iter().filter(is_inside).any(|(file, _)| is_code(Path::new(file.as_str())))
}

/// Whether a file at this path could lie beside the release's.
fn has_room_for(release: &Listing, path: &Path) -> bool {
    !release.contains_key(&*as_listed(path))
        && !has_folder(release, path)
        && !is_under_a_file(release, path)
}

fn is_under_a_file(release: &Listing, path: &Path) -> bool {
    path.ancestors().skip(1).any(|folder| release.contains_key(&*as_listed(folder)))
}

pub(crate) fn is_code(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    CODE_EXTENSIONS.iter().any(|code| extension.eq_ignore_ascii_case(code))
}
