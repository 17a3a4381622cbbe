//! Swaps staged directories into place, so that a kill at any moment leaves each plugin wholly old
//! or wholly new.
//!
//! New directories and their receipts are built in `.plugindex/staging`, which is worthless until it
//! is renamed to `swapping`. Each directory is then exchanged with the live one. The next run finds
//! out from `swapping` which were, and files their receipts. It does not swap the others, whose
//! live directories may have been edited since: `plugins.lock` is already written, so it plans anew.

use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use plugindex_base::{Limits, parallel};
use plugindex_index_format::PluginName;
use plugindex_internal::files::{self, SYNC_THREADS};

use crate::receipts::{self, Receipt, Receipts};
use crate::state::{self, Versioned};
use crate::{Drift, Error, stage};

/// The folders of one plugin directory. Only the holder of its lock may change them.
pub(crate) struct Folders<'a> {
    plugin_dir: &'a Path,
    limits: &'a Limits,
    staging: PathBuf,
    swapping: PathBuf,
}

impl<'a> Folders<'a> {
    pub(crate) fn new(plugin_dir: &'a Path, limits: &'a Limits) -> Self {
        let state = plugin_dir.join(state::FOLDER);
        Self {
            plugin_dir,
            limits,
            staging: state.join("staging"),
            swapping: state.join("swapping"),
        }
    }

    pub(crate) fn live(&self, name: &PluginName) -> PathBuf {
        self.plugin_dir.join(name.as_str())
    }

    pub(crate) fn staged(&self, name: &PluginName) -> PathBuf {
        self.staging.join(name.as_str())
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.staging.exists() || self.swapping.exists()
    }

    /// What is in the live directories, also while an interrupted run has yet to be finished.
    pub(crate) fn receipts(&self) -> Result<Receipts, Error> {
        let mut filed = receipts::read_all(&receipts::folder(self.plugin_dir), self.limits)?;
        filed.extend(self.swapped(&filed)?);
        Ok(filed)
    }

    /// Finishes what a killed run had begun to swap, and drops what it had only staged.
    pub(crate) fn recover(&self) -> Result<(), Error> {
        if self.swapping.exists() {
            for pending in receipts::read_all(&self.swapping, self.limits)?.values() {
                let (old, live) = (self.parked(&pending.name), self.live(&pending.name));
                if old.exists()
                    && live.symlink_metadata().is_err()
                    && self.swapping.join(pending.name.as_str()).exists()
                {
                    fs_err::rename(old, live)?;
                }
            }
            let filed = receipts::read_all(&receipts::folder(self.plugin_dir), self.limits)?;
            self.swapped(&filed)?.values().try_for_each(|receipt| self.file(receipt))?;
            self.close()?;
        }
        self.discard();
        Ok(())
    }

    pub(crate) fn begin(&self) -> io::Result<()> {
        fs_err::create_dir_all(self.plugin_dir.join(state::FOLDER))?;
        fs_err::create_dir(&self.staging)
    }

    /// Removes the staging folder, and our own folder if that leaves it empty.
    pub(crate) fn discard(&self) {
        // An old directory may hold what we cannot delete, such as the database's own bytecode.
        if std::fs::remove_dir_all(&self.staging).is_err() && self.staging.exists() {
            let mut names =
                (1..=u32::MAX).map(|number| self.staging.with_file_name(format!("trash-{number}")));
            let _ = names
                .find(|trash| !trash.exists())
                .map(|trash| std::fs::rename(&self.staging, trash));
        }
        let _ = std::fs::remove_dir(self.plugin_dir.join(state::FOLDER));
    }

    /// Writes the receipts beside their staged directories, and waits until all of it is on the disk.
    pub(crate) fn seal(&self, staged: &[&Receipt]) -> io::Result<()> {
        let mut paths = std::collections::BTreeSet::from([self.staging.clone()]);
        for receipt in staged {
            let path = self.staging.join(receipts::file_name(&receipt.name));
            fs_err::write(&path, Versioned::json(receipt)?)?;
            paths.insert(path);
            let files = receipt.files.keys().map(|file| file.under(&self.staged(&receipt.name)));
            paths.extend(files.flat_map(|file| {
                file.ancestors()
                    .take_while(|&it| it != self.staging)
                    .map(Path::to_owned)
                    .collect::<Vec<_>>()
            }));
        }
        let sync = |path: &PathBuf| {
            if path.is_dir() {
                files::sync_folder(path)
            } else {
                open_for_metadata(path)?.sync_all()
            }
        };
        parallel::try_map(&paths, SYNC_THREADS, sync)?;
        fs_err::create_dir_all(receipts::folder(self.plugin_dir))
    }

    pub(crate) fn commit(&self, staged: &[&Receipt]) -> Result<(), Error> {
        fs_err::rename(&self.staging, &self.swapping)?;
        files::sync_folder(&self.plugin_dir.join(state::FOLDER))?;
        for receipt in staged {
            let (new, live) = (self.swapping.join(receipt.name.as_str()), self.live(&receipt.name));
            match (new.exists(), live.exists()) {
                (true, true) => exchange(&new, &live, &self.parked(&receipt.name))?,
                (true, false) => fs_err::rename(new, live)?,
                (false, true) => fs_err::rename(live, self.parked(&receipt.name))?,
                (false, false) => {}
            }
        }
        files::sync_folder(self.plugin_dir)?;
        staged.iter().try_for_each(|receipt| self.file(receipt))?;
        self.close()?;
        self.discard();
        Ok(())
    }

    /// The receipts in `swapping` whose directories have gone live.
    fn swapped(&self, filed: &Receipts) -> Result<Receipts, Error> {
        let mut swapped = Receipts::new();
        for (name, pending) in receipts::read_all(&self.swapping, self.limits)? {
            let has_gone_live = match filed.get(&name) {
                // After a removal, the live directory has none of the files that were installed.
                Some(old) if pending.release.is_none() => {
                    !old.files.keys().any(|file| file.under(&self.live(&old.name)).is_file())
                }
                // Nobody edits a staged directory, so if it is not the new one, the new one has left.
                _ => !Drift::scan(&self.swapping.join(&name), &pending.files)?.is_intact(),
            };
            swapped.extend(has_gone_live.then_some((name, pending)));
        }
        Ok(swapped)
    }

    /// Dates the files of a directory that has gone live, and moves its receipt to the others.
    ///
    /// The database reloads a file only if it is newer than its last read, which may have been a moment ago.
    fn file(&self, receipt: &Receipt) -> Result<(), Error> {
        let (live, name) = (self.live(&receipt.name), receipts::file_name(&receipt.name));
        let (pending, filed) =
            (self.swapping.join(&name), receipts::folder(self.plugin_dir).join(&name));
        if let Some(old) = state::read_json::<Receipt>(&filed, self.limits)? {
            let retired = [self.parked(&receipt.name), self.swapping.join(receipt.name.as_str())];
            retired.iter().try_for_each(|retired| stage::rescue(retired, &old.files, &live))?;
        }
        let now = SystemTime::now();
        for path in receipt
            .files
            .keys()
            .map(|file| file.under(&live))
            .chain([pending.clone()])
            .filter(|path| path.is_file())
        {
            open_for_metadata(&path)?.file().set_modified(now)?;
        }
        fs_err::rename(pending, &filed)?;
        if live.exists() { Ok(()) } else { Ok(fs_err::remove_file(filed)?) }
    }

    /// Renaming makes the leftovers worthless at once, which deleting them one by one would not.
    fn close(&self) -> io::Result<()> {
        files::sync_folder(&receipts::folder(self.plugin_dir))?;
        self.discard();
        fs_err::rename(&self.swapping, &self.staging)
    }

    fn parked(&self, name: &PluginName) -> PathBuf {
        self.swapping.join(format!("{name}.old"))
    }
}

/// Windows flushes and dates a file only through a handle that may write.
fn open_for_metadata(path: &Path) -> io::Result<fs_err::File> {
    fs_err::OpenOptions::new().read(true).write(cfg!(windows)).open(path)
}

/// Puts `new` where `live` is. Where the system cannot do that in one step, `live` is absent for a moment.
fn exchange(new: &Path, live: &Path, parked: &Path) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    if rustix::fs::renameat_with(
        rustix::fs::CWD,
        new,
        rustix::fs::CWD,
        live,
        rustix::fs::RenameFlags::EXCHANGE,
    )
    .is_ok()
    {
        return Ok(());
    }
    fs_err::rename(live, parked)?;
    fs_err::rename(new, live).inspect_err(|_| drop(std::fs::rename(parked, live)))
}
