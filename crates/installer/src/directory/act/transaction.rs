//! Puts a run's writes in a crash-safe order, and finishes those of a run that was killed.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use plugindex_artifact::{FilePath, Listing};
use plugindex_index_format::PluginName;
use plugindex_internal::files::{self, Ownership, SYNC_THREADS};
use plugindex_internal::parallel;
use plugindex_transport::{Client, Turn};

use super::exchange::try_exchange;
use super::rescue::{Rescued, rescue};
use super::{is_real_folder, is_taken, mark_as_new};
use crate::Error;
use crate::directory::decide::FolderChange;
use crate::directory::journal::{Journal, Merge, Places};
use crate::directory::mode::Mode;
use crate::directory::receipts::{self, Receipt};
use crate::stored::{self, Versioned};

/// Exclusive access to a plugin directory, for changing it. Dropping it discards whatever was only staged.
pub(crate) struct Transaction<'a> {
    journal: Journal<'a>,
    ownership: Ownership,
    _turn: Turn,
}

impl<'a> Transaction<'a> {
    /// Waits for the plugin directory's lock, and takes it.
    pub(crate) fn begin(plugin_dir: &'a Path, client: &'a Client) -> Result<Self, Error> {
        let turn = client.take_turn(plugin_dir)?;
        let ownership = Ownership::of(plugin_dir)?;
        let transaction =
            Self { journal: Journal::new(plugin_dir, client.limits()), ownership, _turn: turn };
        transaction.reclaim_records();
        Ok(transaction)
    }

    pub(crate) fn journal(&self) -> &Journal<'a> {
        &self.journal
    }

    /// Finishes each change that a killed run had begun, and returns the user's files that were rescued.
    ///
    /// Changes that had not begun are dropped, since their live folders may have been edited since. `plugins.lock` is
    /// already written, so they are planned again.
    pub(crate) fn recover(&self) -> Result<Vec<(PluginName, Rescued)>, Error> {
        let mut rescued = Vec::new();
        for pending in self.journal.pending()?.into_values() {
            let places = self.journal.places(&pending.name);
            let installed_receipt =
                stored::read_json::<Receipt>(&places.receipt, self.journal.limits)?;
            let merge = stored::read_json::<Merge>(&places.merge, self.journal.limits)?;
            // An older plugindex exchanged folders with two renames, and may have been killed between them.
            if merge.is_none() && !is_taken(&places.live) && places.next.exists() {
                let _ = std::fs::rename(&places.retired, &places.live);
            }
            if !self.journal.has_gone_live(&pending, installed_receipt.as_ref())? {
                fs_err::remove_file(&places.pending_receipt)?;
                files::sync_folder(&self.journal.swapping)?;
                continue;
            }
            let before = installed_receipt.as_ref().map(Receipt::placed).unwrap_or_default();
            let mut found = Vec::new();
            if let Some(merge) = &merge {
                // Empty the retired folder first, or retiring a file again could overwrite one in it.
                let shipped = [&before, &pending.files];
                found = rescue(&places.retired, &shipped, &places.live, &self.ownership)?;
                self.discard(&places.retired);
                merge.run(&places, &self.ownership)?;
            }
            found.extend(self.finish(&pending, &before, merge.as_ref())?);
            rescued.extend(found.into_iter().map(|file| (pending.name.clone(), file)));
        }
        self.remove_swapping()?;
        self.discard(&self.journal.staging);
        Ok(rescued)
    }

    /// Takes back each merge that a failed commit left half done, since finishing it would most likely fail again.
    ///
    /// One that cannot be taken back stays pending, for [`recover`](Self::recover) to finish.
    pub(crate) fn reverse_failed_merges(&self) -> Result<(), Error> {
        for pending in self.journal.pending()?.into_values() {
            let places = self.journal.places(&pending.name);
            if let Some(merge) = stored::read_json::<Merge>(&places.merge, self.journal.limits)?
                && !merge.is_done(&places)
                && merge.reverse(&places, &self.ownership).is_ok()
            {
                fs_err::remove_file(&places.pending_receipt)?;
            }
        }
        Ok(())
    }

    /// Creates and returns the staging folder, in which each plugin's next folder is built under the plugin's name.
    pub(crate) fn staging(&self) -> Result<&Path, Error> {
        self.create_record_folder(&self.journal.staging)?;
        Ok(&self.journal.staging)
    }

    /// Writes the new receipts beside the staged folders, sets the ownership of both, and syncs them to disk.
    ///
    /// Fails if a live folder that has to change is not writable.
    pub(crate) fn prepare(&self, changes: &[FolderChange]) -> Result<(), Error> {
        let staging = self.staging()?;
        let mut paths = BTreeSet::from([staging.to_owned()]);
        for change in changes {
            require_writable(change, &self.journal.places(&change.name).live)?;
            let receipt = change.receipt();
            let path = staging.join(receipts::file_name(&change.name));
            fs_err::write(&path, Versioned::json(&receipt)?)?;
            paths.insert(path);
            for file in receipt.files.keys() {
                let file = file.under(&staging.join(change.name.as_str()));
                paths.extend(
                    file.ancestors().take_while(|&parent| parent != staging).map(Path::to_owned),
                );
            }
        }
        // Only on Unix can a folder be opened.
        paths.retain(|path| cfg!(unix) || !path.is_dir());
        parallel::try_map(&paths, SYNC_THREADS, |path| {
            let file = files::open_for_metadata(path)?;
            self.ownership.extend_to(file.file());
            files::sync(&file)
        })?;
        for change in changes {
            self.keep_private(change, &staging.join(change.name.as_str()))?;
        }
        self.create_record_folder(&receipts::folder(self.journal.plugin_dir))
    }

    /// Makes each file in the folder `staged` as private as it is in the live folder, and in a path plugin's source.
    ///
    /// A file that the plugin directory's owner does not own stays open, since the database could not read it.
    fn keep_private(&self, change: &FolderChange, staged: &Path) -> io::Result<()> {
        let Some(release) = &change.release else { return Ok(()) };
        let live = self.journal.places(&change.name).live;
        for file in release.files.keys() {
            let mut mode = Mode::default();
            for folder in release.source.iter().chain([&live]) {
                mode = mode.as_private_as_in(folder, file);
            }
            let path = file.under(staged);
            if mode != Mode::default() && !self.ownership.is_lost_in(&fs_err::metadata(&path)?) {
                mode.restrict(&path)?;
            }
        }
        Ok(())
    }

    /// Puts the prepared folders in place. Returns, for each change, the user's files rescued from the old folder.
    pub(crate) fn commit(&self, changes: &[FolderChange]) -> Result<Vec<Vec<Rescued>>, Error> {
        for change in changes.iter().filter(|change| change.is_unrecorded) {
            // Recovery needs a receipt for the old release, to tell its files from the user's.
            if let Some(presumed) = &change.before {
                self.write_receipt(presumed)?;
            }
        }
        fs_err::rename(&self.journal.staging, &self.journal.swapping)?;
        files::sync_folder(&self.journal.plugin_dir.join(stored::FOLDER))?;
        let merges: Vec<_> =
            changes.iter().map(|change| self.swap(change)).collect::<Result<_, _>>()?;
        files::sync_folder(self.journal.plugin_dir)?;

        let mut rescued = Vec::new();
        for (change, merge) in changes.iter().zip(merges) {
            let before = change.before.as_ref().map(Receipt::placed).unwrap_or_default();
            rescued.push(self.finish(&change.receipt(), &before, merge.as_ref())?);
        }
        self.remove_swapping()?;
        Ok(rescued)
    }

    /// Writes a plugin's receipt, and leaves its folder as it is.
    pub(crate) fn write_receipt(&self, receipt: &Receipt) -> Result<(), Error> {
        Ok(files::write(&self.journal.places(&receipt.name).receipt, &Versioned::json(receipt)?)?)
    }

    /// Puts one plugin's next folder in place. Returns `None` if it was exchanged, and otherwise the merge that was
    /// run.
    fn swap(&self, change: &FolderChange) -> io::Result<Option<Merge>> {
        let places = self.journal.places(&change.name);
        if try_exchange(change, &places, &self.ownership) {
            return Ok(None);
        }
        let merge = Merge::of(change);
        files::write(&places.merge, &Versioned::json(&merge)?)?;
        merge.run(&places, &self.ownership)?;
        Ok(Some(merge))
    }

    /// Completes a swap: rescues the user's files, sets the new files' modification time, and moves the receipt in
    /// place.
    ///
    /// `before` lists the old release's files. Returns the rescued files.
    fn finish(
        &self,
        receipt: &Receipt,
        before: &Listing,
        merge: Option<&Merge>,
    ) -> io::Result<Vec<Rescued>> {
        let Places { live, next, retired, pending_receipt, receipt: installed_receipt, .. } =
            self.journal.places(&receipt.name);
        let shipped = [before, &receipt.files];
        let mut rescued = rescue(&retired, &shipped, &live, &self.ownership)?;
        let written: Vec<&FilePath> = match merge {
            Some(merge) => merge.write.iter().collect(),
            None => {
                rescued.extend(rescue(&next, &shipped, &live, &self.ownership)?);
                receipt.files.keys().filter(|file| !receipt.kept.contains(*file)).collect()
            }
        };
        let now = SystemTime::now();
        for path in written.iter().map(|file| file.under(&live)).chain([pending_receipt.clone()]) {
            mark_as_new(&path, now);
        }
        fs_err::rename(pending_receipt, &installed_receipt)?;
        if !is_taken(&live) {
            fs_err::remove_file(installed_receipt)?;
        }
        Ok(rescued)
    }

    /// Deletes the `swapping` folder. Every receipt must have left it, since nothing else there is needed then.
    fn remove_swapping(&self) -> io::Result<()> {
        if self.journal.swapping.exists() {
            files::sync_folder(&receipts::folder(self.journal.plugin_dir))?;
            self.discard(&self.journal.swapping);
        }
        Ok(())
    }

    /// Deletes the staged config files, and the old files that were saved for an undo.
    pub(crate) fn discard_undo_files(&self) {
        self.discard(&self.journal.copies);
        self.discard(&self.journal.previous);
    }

    /// Deletes a folder. If that fails, as it may on the database's own bytecode, renames it to `trash-N`.
    fn discard(&self, folder: &Path) {
        if std::fs::remove_dir_all(folder).is_err() && folder.exists() {
            let name = |number| self.journal.staging.with_file_name(format!("trash-{number}"));
            if let Some(trash) = (1..=u32::MAX).map(name).find(|trash| !trash.exists()) {
                let _ = std::fs::rename(folder, trash);
            }
        }
    }

    /// Creates a folder under `.plugindex`, with the plugin directory's ownership.
    fn create_record_folder(&self, folder: &Path) -> Result<(), Error> {
        require_write_access(folder)?;
        Ok(self.ownership.create_folder(folder)?)
    }

    /// If an earlier `sudo` left the records owned by root, tries to give them to the plugin directory's owner.
    ///
    /// That succeeds only if this process is root too.
    fn reclaim_records(&self) {
        let folder = self.journal.plugin_dir.join(stored::FOLDER);
        let metadata = folder.symlink_metadata();
        if !metadata.is_ok_and(|metadata| self.ownership.is_lost_to_root_in(&metadata)) {
            return;
        }
        let installed = receipts::folder(self.journal.plugin_dir);
        let folders = [&folder, &installed].into_iter().filter(|folder| is_real_folder(folder));
        let records =
            folders.flat_map(std::fs::read_dir).flatten().flatten().map(|entry| entry.path());
        let project_files = [crate::project::CONFIG_FILE, crate::project::LOCK_FILE]
            .map(|name| self.journal.plugin_dir.join(name));
        for path in records.chain(project_files).chain([folder.clone()]) {
            if let Ok(record) = files::open_for_metadata(&path) {
                self.ownership.hand_over(record.file());
            }
        }
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        self.discard(&self.journal.staging);
        self.discard_undo_files();
        let _ = std::fs::remove_dir(receipts::folder(self.journal.plugin_dir));
        let _ = std::fs::remove_dir(self.journal.plugin_dir.join(stored::FOLDER));
    }
}

/// Fails unless every folder that this change writes to is writable. Failing halfway would leave the plugin half
/// changed.
fn require_writable(change: &FolderChange, live: &Path) -> Result<(), Error> {
    let files =
        change.layout.write.iter().chain(&change.layout.delete).map(|file| file.under(live));
    let files = files.chain(change.layout.backups.iter().map(|(path, _)| live.join(path)));
    let folders: BTreeSet<PathBuf> =
        files.filter_map(|file| Some(file.parent()?.to_owned())).collect();
    for folder in &folders {
        require_write_access(folder)?;
    }
    Ok(())
}

/// Fails unless we may write to this folder, or to the nearest one above it that exists.
fn require_write_access(folder: &Path) -> Result<(), Error> {
    match folder.ancestors().find(|folder| folder.is_dir()) {
        Some(folder) if files::is_closed_to_us(folder) => {
            Err(Error::NotWritable { path: folder.to_owned() })
        }
        _ => Ok(()),
    }
}
