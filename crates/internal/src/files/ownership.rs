//! What is written into a folder stays usable by those who could use the folder, whoever writes it
//! and under whatever umask.
//!
//! All of this is done as far as it is allowed. Only root may give a file away, and some network
//! shares have one owner and mode for every file.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

use super::{folder_of, open_for_metadata};

/// A folder's owner and group, and who may read and write there.
#[derive(Debug, Clone)]
pub struct Ownership(#[cfg_attr(not(unix), allow(dead_code))] Metadata);

impl Ownership {
    /// That of this folder.
    pub fn of(folder: &Path) -> io::Result<Self> {
        fs_err::metadata(folder).map(Self)
    }

    /// Like [`extend_to`](Self::extend_to), for a folder that is not open.
    pub fn extend_to_folder(&self, folder: &Path) {
        if let Ok(folder) = open_for_metadata(folder) {
            self.extend_to(folder.file());
        }
    }

    /// Creates a folder inside this one, with any parents that are missing.
    pub fn create_folder(&self, folder: &Path) -> io::Result<()> {
        let missing = missing_folders(folder);
        fs_err::create_dir_all(folder)?;
        missing.iter().for_each(|folder| self.extend_to_folder(folder));
        Ok(())
    }
}

/// Creates a folder and its parents. They belong to the owner of the folder that they are made in.
pub fn create_folder(folder: &Path) -> io::Result<()> {
    create_for_owner(folder, || fs_err::create_dir_all(folder))
}

/// Creates the folders that a file lacks. They follow the [`Ownership`] of the one that they are made in.
pub fn create_folder_for(file: &Path) -> io::Result<()> {
    match missing_folders(folder_of(file)).last() {
        Some(top) => Ownership::of(folder_of(top))?.create_folder(folder_of(file)),
        None => Ok(()),
    }
}

/// Like [`create_folder`], but only their owner can enter them.
pub fn create_private_folder(folder: &Path) -> io::Result<()> {
    let mut builder = std::fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    create_for_owner(folder, || builder.recursive(true).create(folder))
}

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

/// The folder and its parents, as far up as they do not exist.
fn missing_folders(folder: &Path) -> Vec<&Path> {
    folder.ancestors().take_while(|it| !it.as_os_str().is_empty() && !it.exists()).collect()
}

#[cfg(unix)]
mod unix {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

    use super::{File, Metadata, Ownership};

    const STICKY: u32 = 0o1000;
    const SET_GROUP: u32 = 0o2000;
    const ROOT: u32 = 0;

    impl Ownership {
        /// Gives a new file or folder this owner and group, and lets those read it who may enter this folder.
        ///
        /// A group that may write here may write there. Nobody's access is taken away.
        pub fn extend_to(&self, file: &File) {
            let Some(now) = self.hand_over(file) else { return };
            let entering = self.0.mode() & 0o011;
            let mut mode = now.mode() | entering << 2;
            if now.is_dir() || now.mode() & 0o100 != 0 {
                mode |= entering;
            }
            if now.gid() == self.0.gid() {
                mode |= self.0.mode() & if now.is_dir() { SET_GROUP | 0o020 } else { 0o020 };
            }
            if mode != now.mode() {
                let _ = file.set_permissions(PermissionsExt::from_mode(mode));
            }
        }

        /// Whether this folder has one owner, who is not root and so could be kept from a file in it.
        pub fn can_be_lost(&self) -> bool {
            !self.is_shared() && self.0.uid() != ROOT
        }

        /// Whether a file is someone else's than such an owner's.
        pub fn is_lost_in(&self, file: &Metadata) -> bool {
            self.can_be_lost() && self.0.uid() != file.uid()
        }

        /// Whether a file is root's in a folder that is not: the work of an earlier `sudo`.
        pub fn is_lost_to_root_in(&self, file: &Metadata) -> bool {
            self.is_lost_in(file) && file.uid() == ROOT
        }

        /// Gives a file this owner and group, and leaves its mode. Returns its state then, unless
        /// nothing follows this folder.
        pub fn hand_over(&self, file: &File) -> Option<Metadata> {
            if self.is_shared() { None } else { set_owner(file, &self.0) }
        }

        /// In a folder such as `/tmp`, everyone's files are their own.
        fn is_shared(&self) -> bool {
            self.0.mode() & STICKY != 0
        }
    }

    /// Gives a file or folder the owner, group and mode of another, and says whether it has them now.
    pub fn copy_ownership(from: &Metadata, to: &File) -> bool {
        let now = set_owner(to, from);
        let _ = to.set_permissions(from.permissions());
        now.is_some_and(|now| (now.uid(), now.gid()) == (from.uid(), from.gid()))
    }

    fn set_owner(file: &File, like: &Metadata) -> Option<Metadata> {
        let now = file.metadata().ok()?;
        if (now.uid(), now.gid()) == (like.uid(), like.gid()) {
            return Some(now);
        }
        // A member of the group may still set that.
        let _ = fchown(file, Some(like.uid()), Some(like.gid()))
            .or_else(|_| fchown(file, None, Some(like.gid())));
        file.metadata().ok()
    }
}

/// Elsewhere, a new file inherits its folder's access list by itself.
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
