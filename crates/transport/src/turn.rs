//! The lock that lets only one writer, in any process, change a folder at a time.

use std::fs::TryLockError;
use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

use plugindex_base::Diagnostic;
use plugindex_internal::files::{self, AtomicFile, Ownership};

use crate::cancellation::CHECK_INTERVAL;
use crate::{Client, Error, Event};

/// The file that is locked. NFS would not share a lock on the folder itself between machines.
const LOCK_FILE: &str = ".plugindex.lock";

/// The write lock of a folder, held until it is dropped or the process ends in any way.
#[derive(Debug)]
pub struct Turn(fs_err::File);

impl Client {
    /// Locks a folder for writing, and removes the temporary files that killed writers left there.
    ///
    /// It waits for at most [`Config::max_wait`](crate::Config::max_wait). The observer is told of a wait, and
    /// is warned if new files cannot be given to the folder's owner.
    pub fn take_turn(&self, folder: &Path) -> Result<Turn, Error> {
        let path = folder.join(LOCK_FILE);
        let start = Instant::now();
        let ownership = Ownership::of(folder)?;
        let turn = loop {
            let file = open_lock_file(&path, &ownership)?;
            self.wait_for_lock(&file, start)?;
            // The holder before us removes the file, and a lock on a removed file keeps nobody out.
            if is_still_at(&file, &path)? {
                break Turn(file);
            }
        };
        files::remove_leftovers(folder);
        if ownership.is_lost_in(&turn.0.metadata()?) {
            let message = format!(
                "{} belongs to another user, and the files written there will belong to you",
                folder.display()
            );
            self.warn(&Diagnostic::new("io::other_owner", message).with_hint(
                "its owner may be unable to read or replace them: run as that user, or as root",
            ));
        }
        Ok(turn)
    }

    /// Polls until it has locked the file. Fails if cancelled, or once `max_wait` has passed since `start`.
    fn wait_for_lock(&self, file: &fs_err::File, start: Instant) -> Result<(), Error> {
        let path = file.path();
        let mut has_notified = false;
        loop {
            match file.file().try_lock() {
                Ok(()) => return Ok(()),
                Err(TryLockError::WouldBlock) => {}
                Err(TryLockError::Error(error)) => {
                    let message = format!("failed to lock `{}`: {error}", path.display());
                    return Err(io::Error::new(error.kind(), message).into());
                }
            }
            if self.config().max_wait.is_some_and(|longest| start.elapsed() >= longest) {
                return Err(Error::Busy { path: path.to_owned() });
            }
            if !has_notified {
                has_notified = true;
                let reason = format!("waiting for another process to release {}", path.display());
                self.notify(Event::Waiting(&reason));
            }
            // A blocking lock could be neither timed out nor cancelled.
            let pause = (start.elapsed() / 8).clamp(Duration::from_millis(1), CHECK_INTERVAL);
            self.config().cancellation.sleep(pause)?;
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if cfg!(unix) {
            let _ = std::fs::remove_file(self.0.path());
        }
    }
}

/// Opens the lock file without locking it. If it is missing, creates it with the folder's ownership.
fn open_lock_file(path: &Path, ownership: &Ownership) -> io::Result<fs_err::File> {
    loop {
        // Create it with its owner already set, so that a kill cannot leave one that the folder's owner may not open.
        let _ = AtomicFile::new(path).and_then(AtomicFile::commit_if_absent);
        match fs_err::OpenOptions::new().write(true).create_new(true).open(path) {
            Ok(file) => {
                ownership.extend_to(file.file());
                return Ok(file);
            }
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            Err(_) => {}
        }
        // Another user's file can be locked through a handle that only reads, except on NFS.
        let existing = fs_err::OpenOptions::new().write(true).open(path);
        match existing.or_else(|_| files::open_for_metadata(path)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound && !path.is_symlink() => {}
            result => return result,
        }
    }
}

/// Whether `path` still names this open file, which has then been neither removed nor replaced.
#[cfg(unix)]
fn is_still_at(file: &fs_err::File, path: &Path) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;

    let inode = file.metadata()?.ino();
    Ok(path.metadata().is_ok_and(|current| current.ino() == inode))
}

#[cfg(not(unix))]
fn is_still_at(_: &fs_err::File, _: &Path) -> io::Result<bool> {
    Ok(true)
}
