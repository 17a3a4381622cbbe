//! Copies a project's config files into the plugin directory, and takes those copies back.
//!
//! Each is staged in `copies/new` in the journal, and then renamed into place. The file that it replaces is set aside
//! in `copies/old`. No file is ever held in memory.

use std::io::{self, Seek};
use std::path::Path;
use std::time::SystemTime;

use plugindex_artifact::hash_reader;
use plugindex_internal::backups;
use plugindex_internal::files::{self, AtomicFile};
use plugindex_internal::paths::folder_of;

use super::{Rescued, mark_as_new};
use crate::directory::config_copies::{ConfigCopies, ConfigCopy};
use crate::directory::decide::{Case, Edits, Verdict};
use crate::directory::journal::{NEW_COPIES, OLD_COPIES};
use crate::hashing::hash_if_present;
use crate::{Context, Error};

impl ConfigCopies {
    /// Copies the project's files into the journal. Fails if one has changed since it was planned.
    pub(crate) fn stage(&self, context: &Context) -> Result<(), Error> {
        for file in &self.files {
            let source = file.path.under(&context.project_dir);
            let mut copy = new_file(&file.path.under(&context.plugin_dir.join(NEW_COPIES)))?;
            // It stays as private as it is in the plugin directory, or else in the project.
            if let Ok(live) = file.path.under(&context.plugin_dir).metadata() {
                files::copy_ownership(&live, copy.as_file());
            } else {
                copy.as_file().set_permissions(fs_err::metadata(&source)?.permissions())?;
            }
            io::copy(&mut fs_err::File::open(source)?, &mut copy)?;
            copy.rewind()?;
            if hash_reader(copy.as_file())?.0 != file.hash {
                return Err(Error::Stale { what: file.path.to_string() });
            }
            copy.sync()?;
            copy.commit()?;
        }
        Ok(())
    }

    /// Fails if a file that is to be replaced has changed since it was read.
    pub(crate) fn require_unchanged(&self, context: &Context) -> Result<(), Error> {
        for file in &self.files {
            if hash_if_present(&file.path.under(&context.plugin_dir))? != file.old_hash {
                return Err(Error::Stale { what: file.path.to_string() });
            }
        }
        Ok(())
    }

    /// Makes the backups, puts the staged files in place, and then writes `projects.json`.
    ///
    /// A kill in between is harmless: a file that already matches the project's is never taken for an edit.
    pub(crate) fn commit(&self, context: &Context) -> io::Result<()> {
        let plugin_dir = &context.plugin_dir;
        for file in &self.files {
            let live = file.path.under(plugin_dir);
            if let Some(backup) = &file.backup {
                link_or_copy(&live, &plugin_dir.join(backup))?;
            }
            if live.exists() {
                link_or_copy(&live, &file.path.under(&plugin_dir.join(OLD_COPIES)))?;
            }
            replace(&file.path.under(&plugin_dir.join(NEW_COPIES)), &live)?;
        }
        if let Some((_, after)) = &self.records {
            after.write(context)?;
        }
        Ok(())
    }

    /// Takes back what [`commit`](Self::commit) did, and returns the edits made since that it had to move aside.
    ///
    /// Earlier backups stay. If a file cannot be put back, it goes on with the others, and then fails.
    pub(crate) fn undo(&self, context: &Context, rescued: &mut Vec<Rescued>) -> io::Result<()> {
        let mut result = Ok(());
        for file in &self.files {
            result = result.and(put_back(file, &context.plugin_dir, rescued));
        }
        if let Some((before, _)) = &self.records {
            before.write(context)?;
        }
        result
    }
}

/// Puts back the file that one copy replaced, if it has been replaced. Adds any backup that this takes to `rescued`.
fn put_back(file: &ConfigCopy, plugin_dir: &Path, rescued: &mut Vec<Rescued>) -> io::Result<()> {
    if file.path.under(&plugin_dir.join(NEW_COPIES)).exists() {
        return Ok(());
    }
    let (live, old) = (file.path.under(plugin_dir), file.path.under(&plugin_dir.join(OLD_COPIES)));
    let (on_disk, old_hash) = (hash_if_present(&live)?, hash_if_present(&old)?);
    let case = Case::of(file.path.as_str(), Some(file.hash), on_disk, old_hash);
    match (case.verdict(Edits::Undo), old_hash) {
        (Verdict::Follow, Some(_)) => replace(&old, &live),
        (Verdict::Follow, None) if on_disk.is_some() => fs_err::remove_file(live),
        (Verdict::Conflict, Some(_)) => {
            let old_path = file.path.under(Path::new(""));
            let new_path = backups::free_path(plugin_dir, &old_path);
            link_or_copy(&live, &plugin_dir.join(&new_path))?;
            rescued.push(Rescued { old_path, new_path });
            replace(&old, &live)
        }
        _ => Ok(()),
    }
}

/// Moves `source` to `live` in one step. If `live` is a link, the file that it points to is replaced.
fn replace(source: &Path, live: &Path) -> io::Result<()> {
    let target = live.canonicalize().unwrap_or_else(|_| live.to_owned());
    files::create_folder_for(&target)?;
    if std::fs::rename(source, &target).is_err() {
        // It may be on another file system.
        copy_with_ownership(source, &target)?;
        fs_err::remove_file(source)?;
    }
    mark_as_new(&target, SystemTime::now());
    files::sync_folder(folder_of(&target))
}

/// Gives the file at `source`, or the one that it points to, a second name. Failing that, it makes a copy.
fn link_or_copy(source: &Path, target: &Path) -> io::Result<()> {
    files::create_folder_for(target)?;
    std::fs::hard_link(fs_err::canonicalize(source)?, target)
        .or_else(|_| copy_with_ownership(source, target))
}

/// Copies a file with its owner and mode, and replaces `target` in one step.
fn copy_with_ownership(source: &Path, target: &Path) -> io::Result<()> {
    let mut copy = new_file(target)?;
    files::copy_ownership(&fs_err::metadata(source)?, copy.as_file());
    io::copy(&mut fs_err::File::open(source)?, &mut copy)?;
    copy.sync()?;
    copy.commit()
}

fn new_file(path: &Path) -> io::Result<AtomicFile> {
    files::create_folder_for(path)?;
    AtomicFile::new(path)
}
