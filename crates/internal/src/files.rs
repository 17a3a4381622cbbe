//! Writes that a crash cannot leave half done, and that leave a folder usable by its owner.

mod atomic;
mod ownership;

use std::io;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

pub use self::atomic::{AtomicFile, remove_leftovers, write};
pub use self::ownership::{
    Ownership, copy_ownership, create_folder, create_folder_for, create_private_folder,
};
use crate::paths::folder_of;

/// How many files to flush at once. A journalling file system commits them together.
pub const SYNC_THREADS: usize = 16;

/// Flushes a folder's entries to the disk. Does nothing except on Unix, where a folder can be opened for that.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { sync(&fs_err::File::open(folder)?) } else { Ok(()) }
}

/// Flushes an open file or folder to the disk. A file system that does not support that is not an error.
pub fn sync(file: &fs_err::File) -> io::Result<()> {
    file.sync_all().or_else(|error| match error.kind() {
        io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported => Ok(()),
        _ => Err(error),
    })
}

/// Opens a file or folder to flush it, or to change its date, owner or mode. On Unix, fails on a symbolic link.
///
/// Root may be working in another user's folder, and must not follow a link to a file outside it.
pub fn open_for_metadata(path: &Path) -> io::Result<fs_err::File> {
    let mut options = fs_err::OpenOptions::new();
    #[cfg(unix)]
    {
        use rustix::fs::OFlags;
        let flags = (OFlags::NOFOLLOW | OFlags::NONBLOCK).bits().cast_signed();
        fs_err::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, flags);
    }
    // Windows flushes and dates a file only through a handle that may write.
    options.read(true).write(cfg!(windows)).open(path)
}

/// Whether a folder's permissions are known to forbid this process to write there.
pub fn is_closed_to_us(folder: &Path) -> bool {
    #[cfg(unix)]
    {
        use rustix::fs::{Access, AtFlags, CWD, accessat};
        accessat(CWD, folder, Access::WRITE_OK | Access::EXEC_OK, AtFlags::EACCESS)
            == Err(rustix::io::Errno::ACCESS)
    }
    #[cfg(not(unix))]
    std::fs::read_dir(folder).is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
}

/// Whether two paths lead to the same existing file or folder. On Unix, that is also seen through a mount.
pub fn is_same_entry(one: &Path, other: &Path) -> bool {
    #[cfg(unix)]
    let identity = |path: &Path| {
        use std::os::unix::fs::MetadataExt;
        path.metadata().ok().map(|metadata| (metadata.dev(), metadata.ino()))
    };
    #[cfg(not(unix))]
    let identity = |path: &Path| path.canonicalize().ok();
    identity(one).is_some_and(|one| Some(one) == identity(other))
}

/// Returns the path of an entry in the cache: `CACHE/v1/KIND/` and the SHA-256 of `key`.
pub fn cache_entry(cache: &Path, kind: &str, key: &[u8]) -> PathBuf {
    cache.join("v1").join(kind).join(hex::encode(Sha256::digest(key)))
}
