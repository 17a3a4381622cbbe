use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::{Ownership, copy_ownership, folder_of, sync_folder};

const TEMPORARY_PREFIX: &str = ".plugindex-tmp-";

/// A temporary file that is renamed to its target when committed, so that the target is never half written.
///
/// Dropping it without a commit deletes it.
#[derive(Debug)]
pub struct AtomicFile {
    file: NamedTempFile,
    target: PathBuf,
}

impl AtomicFile {
    /// Creates the temporary file beside `target`, with the owner and mode of the file that it will replace.
    ///
    /// If there is none, or its owner cannot be copied, the folder's [`Ownership`] applies.
    pub fn new(target: &Path) -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let file = builder.prefix(TEMPORARY_PREFIX).tempfile_in(folder_of(target));
        let file = file.map_err(|error| write_error(target, &error.kind().into()))?;
        let ownership = Ownership::of(folder_of(target))?;
        match target.metadata() {
            Ok(old) if copy_ownership(&old, file.as_file()) => {
                if ownership.is_lost_to_root_in(&old) {
                    ownership.hand_over(file.as_file());
                }
            }
            _ => ownership.extend_to(file.as_file()),
        }
        Ok(Self { file, target: target.to_owned() })
    }

    /// Creates the temporary file, writes `content` and flushes it, so that only the commit is left.
    ///
    /// If `path` is a symbolic link, the target is the file that it points to.
    pub fn holding(path: &Path, content: &[u8]) -> io::Result<Self> {
        let mut file = Self::new(&path.canonicalize().unwrap_or_else(|_| path.to_owned()))?;
        file.write_all(content)?;
        file.sync()?;
        Ok(file)
    }

    /// The temporary file, whose owner or mode may be set before it has any content.
    pub fn as_file(&self) -> &std::fs::File {
        self.file.as_file()
    }

    /// Flushes the content to the disk.
    pub fn sync(&self) -> io::Result<()> {
        self.file.as_file().sync_all().map_err(|error| write_error(&self.target, &error))
    }

    /// Renames the file to its target, replacing any file there.
    pub fn commit(self) -> io::Result<()> {
        let Self { file, target } = self;
        file.persist(&target).map(drop).map_err(|failure| write_error(&target, &failure.error))
    }

    /// Renames the file to its target, and fails if that exists.
    pub fn commit_if_absent(self) -> io::Result<()> {
        let Self { file, target } = self;
        file.persist_noclobber(&target)
            .map(drop)
            .map_err(|failure| write_error(&target, &failure.error))
    }

    /// Renames the file to its target, and flushes the folder so that the rename survives a power cut.
    pub fn commit_durably(self) -> io::Result<()> {
        let folder = folder_of(&self.target).to_owned();
        self.commit()?;
        sync_folder(&folder)
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.as_file().write(bytes).map_err(|error| write_error(&self.target, &error))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl io::Seek for AtomicFile {
    fn seek(&mut self, position: io::SeekFrom) -> io::Result<u64> {
        self.file.seek(position)
    }
}

/// Replaces a file atomically and durably. If `path` is a symbolic link, replaces the file that it points to.
pub fn write(path: &Path, content: &[u8]) -> io::Result<()> {
    AtomicFile::holding(path, content)?.commit_durably()
}

/// Removes the temporary files that killed writers left in a folder. The caller must hold the folder's lock.
pub fn remove_leftovers(folder: &Path) {
    let Ok(entries) = std::fs::read_dir(folder) else { return };
    for entry in entries.flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(TEMPORARY_PREFIX.as_bytes()) {
            let _ = std::fs::remove_file(entry.path());
        }
    }
}

/// Adds the path to an error, in the form that `fs_err` uses.
fn write_error(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("failed to write `{}`: {error}", path.display()))
}
