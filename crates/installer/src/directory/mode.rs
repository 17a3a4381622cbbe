//! A file's permissions, as far as a deploy carries them over: who may read it, and whether it can be run.

use std::io;
use std::path::Path;

use plugindex_artifact::{FilePath, FileRecord};
use plugindex_manifest::FILE_NAME as MANIFEST;
use serde::{Deserialize, Serialize};

const READ: u32 = 0o444;
const EXECUTE: u32 = 0o111;
const OWNER_WRITE: u32 = 0o200;
const OWNER_READ_WRITE: u32 = 0o600;

/// Unix permission bits. The owner may always read and write, and nobody else may write.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Mode(u32);

impl Default for Mode {
    fn default() -> Self {
        Self(READ | OWNER_WRITE)
    }
}

impl Mode {
    /// Returns the mode that a release gives one of its files.
    pub(crate) fn of_record(record: &FileRecord) -> Self {
        Self::new(READ, record.executable)
    }

    /// Returns the mode of a file, or the default if it cannot be read or the system has no modes.
    pub(crate) fn of_file(file: &Path) -> Self {
        match permission_bits(file) {
            Some(bits) => Self::new(bits, bits & EXECUTE != 0),
            None => Self::default(),
        }
    }

    /// Returns this mode, closed to those who may read `usual` and not `file`.
    ///
    /// Comparing with a neighbour tells a file that was made private from one that only got a strict umask.
    fn as_private_as(self, file: Self, usual: Self) -> Self {
        Self::new(self.0 & (file.0 | !usual.0), self.is_executable())
    }

    /// Returns the mode for a file that had the `earlier` one: no more readable than either, and executable if one is.
    ///
    /// Git keeps no private mode and Windows no executable one, so a clone that lacks those has not taken them back.
    pub(crate) fn after(self, earlier: Self) -> Self {
        Self::new(self.0 & earlier.0, self.is_executable() || earlier.is_executable())
    }

    /// Takes away the permissions that a file in `folder` lacks, compared with the manifest there.
    pub(crate) fn as_private_as_in(self, folder: &Path, file: &FilePath) -> Self {
        self.as_private_as(
            Self::of_file(&file.under(folder)),
            Self::of_file(&folder.join(MANIFEST)),
        )
    }

    /// Takes from a file the permissions of each class of users that this mode does not let read.
    pub(crate) fn restrict(self, file: &Path) -> io::Result<()> {
        let closed = READ & !self.0;
        match permission_bits(file) {
            Some(bits) if bits & closed != 0 => {
                set_permission_bits(file, bits & !(closed | closed >> 1 | closed >> 2))
            }
            _ => Ok(()),
        }
    }

    fn is_executable(self) -> bool {
        self.0 & EXECUTE != 0
    }

    /// Builds a mode from the read bits in `bits`. An executable can be run by all who may read it.
    fn new(bits: u32, is_executable: bool) -> Self {
        let mode = (bits & READ) | OWNER_READ_WRITE;
        // Each execute bit is two below its read bit.
        Self(if is_executable { mode | (mode & READ) >> 2 } else { mode })
    }
}

#[cfg(unix)]
fn permission_bits(file: &Path) -> Option<u32> {
    Some(std::os::unix::fs::MetadataExt::mode(&file.metadata().ok()?))
}

#[cfg(not(unix))]
fn permission_bits(_: &Path) -> Option<u32> {
    None
}

#[cfg(unix)]
fn set_permission_bits(file: &Path, bits: u32) -> io::Result<()> {
    fs_err::set_permissions(file, std::os::unix::fs::PermissionsExt::from_mode(bits))
}

#[cfg(not(unix))]
fn set_permission_bits(_: &Path, _: u32) -> io::Result<()> {
    Ok(())
}
