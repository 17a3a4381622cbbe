//! Changes a live folder file by file, where it cannot be exchanged as a whole.
//!
//! Each file is replaced atomically, so none is ever missing or half written, and the entry point goes last. Old files
//! are not deleted but retired: moved to `NAME.old` in the journal. Running an interrupted merge again finishes it.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use plugindex_internal::files::{self, Ownership};

use super::{is_reachable, is_real_folder, is_taken, mark_as_new};
use crate::directory::decide::FolderChange;
use crate::directory::journal::{Merge, Places};
use crate::directory::look::{BYTECODE_FOLDER, FolderScan, Mounts};

impl Merge {
    /// Lists the files to write and to delete, in an order that keeps the plugin loadable.
    pub(super) fn of(change: &FolderChange) -> Self {
        let mut write = Vec::from_iter(change.layout.write.iter().cloned());
        let mut delete = Vec::from_iter(change.layout.delete.iter().cloned());
        // Write the new entry point last and delete the old one first, so that neither lacks its modules.
        write.sort_by_key(|file| change.new_release().is_some_and(|new| new.entry_point == *file));
        delete.sort_by_key(|file| change.old_release().is_none_or(|old| old.entry_point != *file));
        Self { write, delete }
    }

    /// Moves the new files into the live folder, and retires the old ones. Files that are already done are skipped.
    pub(super) fn run(&self, places: &Places, ownership: &Ownership) -> io::Result<()> {
        let merger = Merger { places, ownership };
        let [write, delete] = self.paths();
        for file in write.iter().filter(|file| is_taken(&places.next.join(file))) {
            merger.install_file(file)?;
        }
        for file in delete.iter().filter(|file| is_reachable(&places.live, file)) {
            merger.retire_if_file(file)?;
        }
        merger.tidy_around(write.iter().chain(&delete))
    }

    /// Whether every file has been moved.
    pub(super) fn is_done(&self, places: &Places) -> bool {
        let [write, delete] = self.paths();
        let is_left = |file: &PathBuf| {
            let path = places.live.join(file);
            is_taken(&path) && !is_real_folder(&path)
        };
        !write.iter().any(|file| is_taken(&places.next.join(file))) && !delete.iter().any(is_left)
    }

    /// Takes back a merge that stopped halfway. If this is interrupted in turn, the merge can still be run to its end.
    pub(super) fn reverse(&self, places: &Places, ownership: &Ownership) -> io::Result<()> {
        let Places { live, next, retired, .. } = places;
        let [write, _] = self.paths();
        for file in write.iter().rev().filter(|file| !is_taken(&next.join(file))) {
            let (new, staged) = (live.join(file), next.join(file));
            // If the old file comes back under this name, a hard link keeps the name taken until then.
            if !retired.join(file).is_file() || fs_err::hard_link(&new, &staged).is_err() {
                fs_err::rename(new, staged)?;
            }
        }
        Merger { places, ownership }.tidy_around(write.iter())?;
        for file in FolderScan::of(retired, &[], &Mounts::default())?.found.into_keys() {
            let target = live.join(&file);
            ownership.create_folder(target.parent().unwrap_or(live))?;
            fs_err::rename(retired.join(&file), &target)?;
            mark_as_new(&target, SystemTime::now());
        }
        Ok(())
    }

    /// Returns the files to write and those to delete, as paths relative to the plugin's folder.
    fn paths(&self) -> [Vec<PathBuf>; 2] {
        [&self.write, &self.delete]
            .map(|files| files.iter().map(|file| file.under(Path::new(""))).collect())
    }
}

/// The file operations of a merge. Its methods take paths relative to the plugin's folder.
struct Merger<'a> {
    places: &'a Places,
    ownership: &'a Ownership,
}

impl Merger<'_> {
    /// Moves one file from the next folder into the live one, and retires whatever is in its way.
    fn install_file(&self, file: &Path) -> io::Result<()> {
        let Places { live, next, retired, .. } = self.places;
        let folders: Vec<&Path> = file.ancestors().skip(1).collect();
        for folder in folders.into_iter().rev() {
            self.retire_if_file(folder)?;
            self.ownership.create_folder(&live.join(folder))?;
        }
        let target = live.join(file);
        if is_real_folder(&target) {
            self.retire_folder(file)?;
        } else if is_taken(&target) {
            self.create_retired_parent(file)?;
            // A hard link keeps the old file in place. Failing that, it is missing until the rename below.
            fs_err::hard_link(&target, retired.join(file)).or_else(|_| self.retire(file))?;
        }
        fs_err::rename(next.join(file), target)
    }

    /// Retires the file or link at this path, if there is one. A folder stays.
    fn retire_if_file(&self, file: &Path) -> io::Result<()> {
        let path = self.places.live.join(file);
        if is_taken(&path) && !is_real_folder(&path) { self.retire(file) } else { Ok(()) }
    }

    /// Moves a file from the live folder to the retired one.
    fn retire(&self, file: &Path) -> io::Result<()> {
        self.create_retired_parent(file)?;
        fs_err::rename(self.places.live.join(file), self.places.retired.join(file))
    }

    /// Retires everything in a folder, and removes it. It goes file by file, since an overlay may refuse to rename
    /// folders.
    fn retire_folder(&self, folder: &Path) -> io::Result<()> {
        let path = self.places.live.join(folder);
        for entry in fs_err::read_dir(&path)? {
            let entry = entry?;
            let inner = folder.join(entry.file_name());
            if entry.file_type()?.is_dir() {
                self.retire_folder(&inner)?;
            } else {
                self.retire(&inner)?;
            }
        }
        fs_err::remove_dir(path)
    }

    /// Creates this file's parent folders in the retired folder.
    fn create_retired_parent(&self, file: &Path) -> io::Result<()> {
        self.ownership.create_folder(&self.places.retired.join(file.parent().unwrap_or(file)))
    }

    /// Applies [`tidy`](Self::tidy) to every folder above these files, deepest first.
    fn tidy_around<'f>(&self, files: impl Iterator<Item = &'f PathBuf>) -> io::Result<()> {
        let folders: BTreeSet<&Path> = files.flat_map(|file| file.ancestors().skip(1)).collect();
        for folder in folders.iter().rev() {
            self.tidy(folder)?;
        }
        Ok(())
    }

    /// Deletes a folder's bytecode, and the folder itself if that leaves it empty. Otherwise syncs it to disk.
    fn tidy(&self, folder: &Path) -> io::Result<()> {
        let path = self.places.live.join(folder);
        if !is_reachable(&self.places.live, folder) || !is_real_folder(&path) {
            return Ok(());
        }
        // Python could take stale bytecode for fresh: it compares only the source's size and time in whole seconds.
        let _ = std::fs::remove_dir_all(path.join(BYTECODE_FOLDER));
        std::fs::remove_dir(&path).or_else(|_| files::sync_folder(&path))
    }
}
