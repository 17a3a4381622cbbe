use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::{Ownership, copy_ownership, folder_of, sync_folder};

const TEMPORARY_PREFIX: &str = ".plugindex-tmp-";

/// A file that appears whole under its name, or not at all.
#[derive(Debug)]
pub struct AtomicFile {
    file: NamedTempFile,
    target: PathBuf,
}

impl AtomicFile {
    /// Starts a file beside `target`, with the owner and mode of the one that it will replace.
    ///
    /// A new one follows its folder's [`Ownership`].
    pub fn new(target: &Path) -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let file = builder.prefix(TEMPORARY_PREFIX).tempfile_in(folder_of(target));
        let file = file.map_err(|error| failed(target, &error.kind().into()))?;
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

    /// A file that is on the disk with this content, and lacks only its name. A symbolic link is written through.
    pub fn holding(path: &Path, content: &[u8]) -> io::Result<Self> {
        let mut file = Self::new(&path.canonicalize().unwrap_or_else(|_| path.to_owned()))?;
        file.write_all(content)?;
        file.sync()?;
        Ok(file)
    }

    /// Waits until the content is on the disk.
    pub fn sync(&self) -> io::Result<()> {
        self.file.as_file().sync_all().map_err(|error| failed(&self.target, &error))
    }

    /// Gives the file its name.
    pub fn commit(self) -> io::Result<()> {
        let Self { file, target } = self;
        file.persist(&target).map(drop).map_err(|failure| failed(&target, &failure.error))
    }

    /// Gives the file its name, unless another has that.
    pub fn commit_if_absent(self) -> io::Result<()> {
        let Self { file, target } = self;
        file.persist_noclobber(&target).map(drop).map_err(|failure| failed(&target, &failure.error))
    }

    /// Gives the file its name, and waits until that is on the disk.
    pub fn commit_durably(self) -> io::Result<()> {
        let folder = folder_of(&self.target).to_owned();
        self.commit()?;
        sync_folder(&folder)
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.as_file().write(bytes).map_err(|error| failed(&self.target, &error))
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

/// Replaces a file atomically and durably. A symbolic link is written through.
pub fn write(path: &Path, content: &[u8]) -> io::Result<()> {
    AtomicFile::holding(path, content)?.commit_durably()
}

/// Removes what killed writers left in a folder. The caller keeps other writers out.
pub fn remove_leftovers(folder: &Path) {
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(TEMPORARY_PREFIX.as_bytes()) {
            let _ = std::fs::remove_file(entry.path());
        }
    }
}

fn failed(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("failed to write `{}`: {error}", path.display()))
}
