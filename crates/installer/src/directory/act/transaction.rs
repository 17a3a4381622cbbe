//! The order of a run's writes, and finishing those of a run that was killed.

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
use super::{is_real_folder, is_taken};
use crate::Error;
use crate::directory::decide::FolderChange;
use crate::directory::journal::{Journal, Merge, Places};
use crate::directory::receipts::{self, Receipt};
use crate::stored::{self, Versioned};

/// The sole right to change a plugin directory. Dropping it discards what was only staged.
pub(crate) struct Transaction<'a> {
    journal: Journal<'a>,
    ownership: Ownership,
    _turn: Turn,
}

impl<'a> Transaction<'a> {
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

    /// Finishes each change that a killed run had begun, and drops the rest.
    ///
    /// Those were not begun, and their live directories may have been edited since. `plugins.lock`
    /// is already written, so they are planned anew.
    pub(crate) fn recover(&self) -> Result<Vec<(PluginName, Rescued)>, Error> {
        let mut rescued = Vec::new();
        for pending in self.journal.pending()?.into_values() {
            let places = self.journal.places(&pending.name);
            let filed = stored::read_json::<Receipt>(&places.receipt, self.journal.limits)?;
            let merge = stored::read_json::<Merge>(&places.merge, self.journal.limits)?;
            // Earlier releases made an exchange from two renames, and may have been killed between them.
            if merge.is_none() && !is_taken(&places.live) && places.next.exists() {
                let _ = std::fs::rename(&places.retired, &places.live);
            }
            if !self.journal.has_gone_live(&pending, filed.as_ref())? {
                fs_err::remove_file(&places.pending_receipt)?;
                files::sync_folder(&self.journal.swapping)?;
                continue;
            }
            let before = filed.map(|filed| filed.files).unwrap_or_default();
            let mut found = Vec::new();
            if let Some(merge) = &merge {
                // Emptied first, so that nothing in it is overwritten when a file is retired again.
                let shipped = [&before, &pending.files];
                found = rescue(&places.retired, &shipped, &places.live, &self.ownership)?;
                self.discard(&places.retired);
                merge.run(&places, &self.ownership)?;
            }
            found.extend(self.finish(&pending, &before, merge.as_ref())?);
            rescued.extend(found.into_iter().map(|file| (pending.name.clone(), file)));
        }
        self.close()?;
        self.discard(&self.journal.staging);
        Ok(rescued)
    }

    /// Creates the folder in which each plugin's next directory is built, under the plugin's name.
    pub(crate) fn staging(&self) -> Result<&Path, Error> {
        self.create_record_folder(&self.journal.staging)?;
        Ok(&self.journal.staging)
    }

    /// Makes the staged directories and their receipts ready, and waits until all of it is on the disk.
    pub(crate) fn seal(&self, steps: &[FolderChange]) -> Result<(), Error> {
        let staging = self.staging()?;
        let mut paths = BTreeSet::from([staging.to_owned()]);
        for step in steps {
            require_writable(step, &self.journal.places(&step.name).live)?;
            let receipt = step.receipt();
            let path = staging.join(receipts::file_name(&step.name));
            fs_err::write(&path, Versioned::json(&receipt)?)?;
            paths.insert(path);
            for file in receipt.files.keys() {
                let file = file.under(&staging.join(step.name.as_str()));
                paths.extend(file.ancestors().take_while(|&it| it != staging).map(Path::to_owned));
            }
        }
        // Only on Unix can a folder be opened.
        paths.retain(|path| cfg!(unix) || !path.is_dir());
        parallel::try_map(&paths, SYNC_THREADS, |path| {
            let file = files::open_for_metadata(path)?;
            self.ownership.extend_to(file.file());
            files::sync(&file)
        })?;
        self.create_record_folder(&receipts::folder(self.journal.plugin_dir))
    }

    /// Puts the sealed directories in place. Returns for each step the user's files that were found on the way out.
    pub(crate) fn commit(&self, steps: &[FolderChange]) -> Result<Vec<Vec<Rescued>>, Error> {
        for step in steps.iter().filter(|step| step.is_unrecorded) {
            step.before.iter().try_for_each(|presumed| self.record(presumed))?;
        }
        fs_err::rename(&self.journal.staging, &self.journal.swapping)?;
        files::sync_folder(&self.journal.plugin_dir.join(stored::FOLDER))?;
        let merges: Vec<_> = steps.iter().map(|step| self.swap(step)).collect::<Result<_, _>>()?;
        files::sync_folder(self.journal.plugin_dir)?;

        let (mut rescued, nothing) = (Vec::new(), Listing::new());
        for (step, merge) in steps.iter().zip(merges) {
            let before = step.before.as_ref().map_or(&nothing, |before| &before.files);
            rescued.push(self.finish(&step.receipt(), before, merge.as_ref())?);
        }
        self.close()?;
        Ok(rescued)
    }

    /// Replaces a plugin's receipt, and leaves its directory as it is.
    pub(crate) fn record(&self, receipt: &Receipt) -> Result<(), Error> {
        Ok(files::write(&self.journal.places(&receipt.name).receipt, &Versioned::json(receipt)?)?)
    }

    fn swap(&self, step: &FolderChange) -> io::Result<Option<Merge>> {
        let places = self.journal.places(&step.name);
        if try_exchange(step, &places, &self.ownership) {
            return Ok(None);
        }
        let merge = Merge::of(step);
        files::write(&places.merge, &Versioned::json(&merge)?)?;
        merge.run(&places, &self.ownership)?;
        Ok(Some(merge))
    }

    /// Rescues the user's files, dates the new ones, and files the receipt.
    fn finish(
        &self,
        receipt: &Receipt,
        before: &Listing,
        merge: Option<&Merge>,
    ) -> io::Result<Vec<Rescued>> {
        let Places { live, next, retired, pending_receipt, receipt: filed, .. } =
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
        // The database reloads a file only if it is newer than its last read, which may have been a moment ago.
        let now = SystemTime::now();
        for path in written.iter().map(|file| file.under(&live)).chain([pending_receipt.clone()]) {
            // The user may have replaced it by now, and then it has a time of its own.
            let _ = files::open_for_metadata(&path).and_then(|file| file.file().set_modified(now));
        }
        fs_err::rename(pending_receipt, &filed)?;
        if !is_taken(&live) {
            fs_err::remove_file(filed)?;
        }
        Ok(rescued)
    }

    /// Once every receipt has left `swapping`, all else there is worthless.
    fn close(&self) -> io::Result<()> {
        if self.journal.swapping.exists() {
            files::sync_folder(&receipts::folder(self.journal.plugin_dir))?;
            self.discard(&self.journal.swapping);
        }
        Ok(())
    }

    /// An old directory may hold what we cannot delete, such as the database's own bytecode.
    pub(crate) fn discard(&self, folder: &Path) {
        if std::fs::remove_dir_all(folder).is_err() && folder.exists() {
            let name = |number| self.journal.staging.with_file_name(format!("trash-{number}"));
            if let Some(trash) = (1..=u32::MAX).map(name).find(|trash| !trash.exists()) {
                let _ = std::fs::rename(folder, trash);
            }
        }
    }

    fn create_record_folder(&self, folder: &Path) -> Result<(), Error> {
        require_write_access(folder)?;
        Ok(self.ownership.create_folder(folder)?)
    }

    /// Gives the directory's owner the records that root left as its own, if we are root again.
    fn reclaim_records(&self) {
        let folder = self.journal.plugin_dir.join(stored::FOLDER);
        if !folder.symlink_metadata().is_ok_and(|it| self.ownership.is_lost_to_root_in(&it)) {
            return;
        }
        let installed = receipts::folder(self.journal.plugin_dir);
        let folders = [&folder, &installed].into_iter().filter(|folder| is_real_folder(folder));
        let records = folders.flat_map(std::fs::read_dir).flatten().flatten().map(|it| it.path());
        let beside = [crate::project::CONFIG_FILE, crate::project::LOCK_FILE]
            .map(|name| self.journal.plugin_dir.join(name));
        for path in records.chain(beside).chain([folder.clone()]) {
            let _ = files::open_for_metadata(&path).map(|it| self.ownership.hand_over(it.file()));
        }
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        self.discard(&self.journal.staging);
        let _ = std::fs::remove_dir(receipts::folder(self.journal.plugin_dir));
        let _ = std::fs::remove_dir(self.journal.plugin_dir.join(stored::FOLDER));
    }
}

/// A folder that turned out to be closed to us halfway would leave the plugin half changed.
fn require_writable(step: &FolderChange, live: &Path) -> Result<(), Error> {
    let files = step.layout.write.iter().chain(&step.layout.delete).map(|file| file.under(live));
    let files = files.chain(step.layout.set_aside.iter().map(|(path, _)| live.join(path)));
    let folders: BTreeSet<PathBuf> =
        files.filter_map(|file| Some(file.parent()?.to_owned())).collect();
    folders.iter().try_for_each(|folder| require_write_access(folder))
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
