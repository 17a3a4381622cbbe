//! Changes a live directory file by file, where it cannot be exchanged.
//!
//! Each file is replaced in one step, so none is ever absent or half written, and the entry point
//! goes last. Nothing is deleted, only retired. Running it again after a kill finishes it.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use plugindex_internal::files::{self, Ownership};

use super::{is_reachable, is_real_folder, is_taken};
use crate::directory::decide::FolderChange;
use crate::directory::journal::{Merge, Places};
use crate::directory::look::BYTECODE_FOLDER;

impl Merge {
    pub(super) fn of(step: &FolderChange) -> Self {
        let mut write = Vec::from_iter(step.layout.write.iter().cloned());
        let mut delete = Vec::from_iter(step.layout.delete.iter().cloned());
        // A new entry point must find its modules there, and an old one must not miss them.
        write.sort_by_key(|file| step.next().is_some_and(|next| next.entry_point == *file));
        delete.sort_by_key(|file| step.old().is_none_or(|old| old.entry_point != *file));
        Self { write, delete }
    }

    pub(super) fn run(&self, places: &Places, ownership: &Ownership) -> io::Result<()> {
        let merger = Merger { places, ownership };
        let [write, delete] = [&self.write, &self.delete]
            .map(|files| files.iter().map(|file| file.under(Path::new(""))).collect::<Vec<_>>());
        for file in write.iter().filter(|file| is_taken(&places.next.join(file))) {
            merger.put(file)?;
        }
        for file in delete.iter().filter(|file| is_reachable(&places.live, file)) {
            merger.drop_file(file)?;
        }
        let folders: BTreeSet<&Path> =
            write.iter().chain(&delete).flat_map(|file| file.ancestors().skip(1)).collect();
        folders.iter().rev().try_for_each(|folder| merger.tidy(folder))
    }
}

struct Merger<'a> {
    places: &'a Places,
    ownership: &'a Ownership,
}

impl Merger<'_> {
    fn put(&self, file: &Path) -> io::Result<()> {
        let Places { live, next, retired, .. } = self.places;
        let folders: Vec<&Path> = file.ancestors().skip(1).collect();
        for folder in folders.into_iter().rev() {
            self.drop_file(folder)?;
            self.ownership.create_folder(&live.join(folder))?;
        }
        let target = live.join(file);
        if is_real_folder(&target) {
            self.retire_folder(file)?;
        } else if is_taken(&target) {
            self.make_room_for(file)?;
            // Where there can be no link, the file is absent until the rename below.
            fs_err::hard_link(&target, retired.join(file)).or_else(|_| self.retire(file))?;
        }
        fs_err::rename(next.join(file), target)
    }

    /// Retires what is at this path, unless that is a folder.
    fn drop_file(&self, file: &Path) -> io::Result<()> {
        let path = self.places.live.join(file);
        if is_taken(&path) && !is_real_folder(&path) { self.retire(file) } else { Ok(()) }
    }

    fn retire(&self, file: &Path) -> io::Result<()> {
        self.make_room_for(file)?;
        fs_err::rename(self.places.live.join(file), self.places.retired.join(file))
    }

    /// One file at a time, because it may be that no folder here can be renamed.
    fn retire_folder(&self, folder: &Path) -> io::Result<()> {
        let path = self.places.live.join(folder);
        for entry in fs_err::read_dir(&path)? {
            let entry = entry?;
            let inner = folder.join(entry.file_name());
            if entry.file_type()?.is_dir() {
                self.retire_folder(&inner)
            } else {
                self.retire(&inner)
            }?;
        }
        fs_err::remove_dir(path)
    }

    fn make_room_for(&self, file: &Path) -> io::Result<()> {
        self.ownership.create_folder(&self.places.retired.join(file.parent().unwrap_or(file)))
    }

    /// Removes a folder's bytecode, and the folder if that leaves it empty. Otherwise flushes it.
    fn tidy(&self, folder: &Path) -> io::Result<()> {
        let path = self.places.live.join(folder);
        if !is_reachable(&self.places.live, folder) || !is_real_folder(&path) {
            return Ok(());
        }
        // Python tells stale bytecode only by its source's size, and its time in whole seconds.
        let _ = std::fs::remove_dir_all(path.join(BYTECODE_FOLDER));
        std::fs::remove_dir(&path).or_else(|_| files::sync_folder(&path))
    }
}
