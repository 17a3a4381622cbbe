//! Gives new files the owner and permissions of their folder, so that the folder's users can use them, whoever
//! wrote them and under whatever umask.
//!
//! A failure to change an owner or a mode is ignored. Only root may give a file away, and some network shares
//! have one owner and mode for every file.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

use super::{folder_of, open_for_metadata};

/// A folder's owner and group, and who may read and write there.
#[derive(Debug, Clone)]
pub struct Ownership(#[cfg_attr(not(unix), allow(dead_code))] Metadata);

impl Ownership {
    /// Reads a folder's ownership.
    pub fn of(folder: &Path) -> io::Result<Self> {
        fs_err::metadata(folder).map(Self)
    }

    /// Opens a folder, and applies [`extend_to`](Self::extend_to) to it.
    pub fn extend_to_folder(&self, folder: &Path) {
        if let Ok(folder) = open_for_metadata(folder) {
            self.extend_to(folder.file());
        }
    }

    /// Creates a folder and its missing parents, and applies [`extend_to`](Self::extend_to) to each new one.
    pub fn create_folder(&self, folder: &Path) -> io::Result<()> {
        let missing = missing_folders(folder);
        fs_err::create_dir_all(folder)?;
        for created in missing {
            self.extend_to_folder(created);
        }
        Ok(())
    }
}

/// Creates a folder and its missing parents, with the owner and group of the nearest parent that exists.
pub fn create_folder(folder: &Path) -> io::Result<()> {
    create_for_owner(folder, || fs_err::create_dir_all(folder))
}

/// Creates a file's missing parent folders, with the owner, group and access of the nearest one that exists.
pub fn create_folder_for(file: &Path) -> io::Result<()> {
    match missing_folders(folder_of(file)).last() {
        Some(top) => Ownership::of(folder_of(top))?.create_folder(folder_of(file)),
        None => Ok(()),
    }
}

/// Like [`create_folder`], but only the owner can enter the new folders.
pub fn create_private_folder(folder: &Path) -> io::Result<()> {
    let mut builder = std::fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    create_for_owner(folder, || builder.recursive(true).create(folder))
}

/// Runs `create`, and gives the folders that it made the owner and group of the nearest parent that existed.
fn create_for_owner(folder: &Path, create: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    let missing = missing_folders(folder);
    create()?;
    if let Some(top) = missing.last() {
        let ownership = Ownership::of(folder_of(top))?;
        for folder in missing.iter().filter_map(|folder| open_for_metadata(folder).ok()) {
            ownership.hand_over(folder.file());
        }
    }
    Ok(())
}

/// Returns those of the folder and its parents that do not exist, innermost first.
fn missing_folders(folder: &Path) -> Vec<&Path> {
    folder.ancestors().take_while(|path| !path.as_os_str().is_empty() && !path.exists()).collect()
}

#[cfg(unix)]
mod unix {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

    use super::{File, Metadata, Ownership};

    const STICKY: u32 = 0o1000;
    const SET_GROUP: u32 = 0o2000;
    const OWNER_EXECUTE: u32 = 0o100;
    const GROUP_WRITE: u32 = 0o020;
    const GROUP_AND_OTHERS_EXECUTE: u32 = 0o011;
    const ROOT: u32 = 0;

    impl Ownership {
        /// Gives a new file or folder this folder's owner and group, and makes it readable by all who may enter here.
        ///
        /// If the group may write to this folder, it may write to the file too. No permission is removed.
        pub fn extend_to(&self, file: &File) {
            let Some(current) = self.hand_over(file) else { return };
            let may_enter = self.0.mode() & GROUP_AND_OTHERS_EXECUTE;
            // Each read bit is two above its execute bit.
            let mut mode = current.mode() | may_enter << 2;
            if current.is_dir() || current.mode() & OWNER_EXECUTE != 0 {
                mode |= may_enter;
            }
            if current.gid() == self.0.gid() {
                let inherited =
                    if current.is_dir() { SET_GROUP | GROUP_WRITE } else { GROUP_WRITE };
                mode |= self.0.mode() & inherited;
            }
            if mode != current.mode() {
                let _ = file.set_permissions(PermissionsExt::from_mode(mode));
            }
        }

        /// Whether this folder's owner could be locked out of a file that another user writes here.
        ///
        /// False if the owner is root, or the folder is shared like `/tmp`.
        pub fn can_be_lost(&self) -> bool {
            !self.is_shared() && self.0.uid() != ROOT
        }

        /// Whether `file` belongs to someone other than this folder's owner, who may therefore be locked out of it.
        ///
        /// False unless [`can_be_lost`](Self::can_be_lost) is true.
        pub fn is_lost_in(&self, file: &Metadata) -> bool {
            self.can_be_lost() && self.0.uid() != file.uid()
        }

        /// Whether `file` belongs to root while this folder belongs to another user, as after a run with `sudo`.
        pub fn is_lost_to_root_in(&self, file: &Metadata) -> bool {
            self.is_lost_in(file) && file.uid() == ROOT
        }

        /// Gives a file this folder's owner and group, leaves its mode, and returns its metadata afterwards.
        ///
        /// In a shared folder such as `/tmp`, does nothing and returns `None`.
        pub fn hand_over(&self, file: &File) -> Option<Metadata> {
            if self.is_shared() { None } else { set_owner(file, &self.0) }
        }

        /// Whether the folder has the sticky bit, like `/tmp`. Each user keeps their own files there.
        fn is_shared(&self) -> bool {
            self.0.mode() & STICKY != 0
        }
    }

    /// Gives a file or folder the owner, group and mode of another. Returns whether it got the owner and group.
    pub fn copy_ownership(from: &Metadata, to: &File) -> bool {
        let current = set_owner(to, from);
        let _ = to.set_permissions(from.permissions());
        current.is_some_and(|current| (current.uid(), current.gid()) == (from.uid(), from.gid()))
    }

    /// Tries to give a file the owner and group in `like`, and returns its metadata afterwards.
    fn set_owner(file: &File, like: &Metadata) -> Option<Metadata> {
        let current = file.metadata().ok()?;
        if (current.uid(), current.gid()) == (like.uid(), like.gid()) {
            return Some(current);
        }
        // Only root may change the owner, but a member of the group may still set the group.
        let _ = fchown(file, Some(like.uid()), Some(like.gid()))
            .or_else(|_| fchown(file, None, Some(like.gid())));
        file.metadata().ok()
    }
}

/// On other systems, a new file inherits its folder's access list by itself.
#[cfg(not(unix))]
#[allow(missing_docs)]
mod other {
    use super::{File, Metadata, Ownership};

    impl Ownership {
        pub fn extend_to(&self, _: &File) {}

        pub fn can_be_lost(&self) -> bool {
            false
        }

        pub fn is_lost_in(&self, _: &Metadata) -> bool {
            false
        }

        pub fn is_lost_to_root_in(&self, _: &Metadata) -> bool {
            false
        }

        pub fn hand_over(&self, _: &File) -> Option<Metadata> {
            None
        }
    }

    pub fn copy_ownership(_: &Metadata, _: &File) -> bool {
        true
    }
}

#[cfg(not(unix))]
pub use self::other::copy_ownership;
#[cfg(unix)]
pub use self::unix::copy_ownership;
