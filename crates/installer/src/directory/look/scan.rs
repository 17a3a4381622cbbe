//! Lists what is in one plugin's folder, and hashes the files that a release ships.

use std::collections::BTreeMap;
use std::io;
use std::ops::Bound;
use std::path::{Path, PathBuf};

use plugindex_artifact::{FilePath, FileRecord, Listing, hash_reader};
use plugindex_index_format::ArchiveHash;

use super::Mounts;

/// Python writes these folders as it runs, so their content never counts as an edit.
pub(crate) const BYTECODE_FOLDER: &str = "__pycache__";

/// The size in bytes above which a file is not checked for changed line endings.
const LARGEST_TEXT: u64 = 1 << 22;

/// The content of one plugin's folder. Paths are relative to it, and links inside it are never followed.
#[derive(Debug, Clone, Default)]
pub(crate) struct FolderScan {
    pub(crate) presence: Presence,
    /// Every file and link, and those folders of the user's that are empty or were not read.
    pub(crate) found: BTreeMap<PathBuf, Found>,
    /// Every folder that was read, parents first.
    pub(crate) folders: Vec<PathBuf>,
    /// What cannot be moved or linked: mounts, and folders that we may not read.
    pub(crate) immovable: Vec<PathBuf>,
}

/// What lies at the path of a plugin's folder.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Presence {
    #[default]
    Absent,
    Folder,
    FileOrLink,
}

/// What a scan found at one path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Found {
    /// A regular file at a path that a release ships.
    File {
        hash: ArchiveHash,
        /// Whether it differs from a shipped file only in its line endings.
        differs_in_line_endings: bool,
    },
    EmptyFolder,
    Link,
    /// Anything else, which is not read: a file of the user's own, or a mounted or unreadable folder.
    Other,
}

impl Found {
    /// Whether this is a regular file with this hash.
    pub(crate) fn has_hash(self, expected: ArchiveHash) -> bool {
        matches!(self, Self::File { hash, .. } if hash == expected)
    }

    pub(crate) fn differs_in_line_endings(&self) -> bool {
        matches!(self, Self::File { differs_in_line_endings: true, .. })
    }
}

impl FolderScan {
    /// Walks a folder, which need not exist, and hashes the files that are in any of the `shipped` listings.
    pub(crate) fn of(directory: &Path, shipped: &[&Listing], mounts: &Mounts) -> io::Result<Self> {
        let presence = match fs_err::symlink_metadata(directory) {
            Ok(metadata) if metadata.is_dir() => Presence::Folder,
            Ok(_) => Presence::FileOrLink,
            Err(error) if error.kind() == io::ErrorKind::NotFound => Presence::Absent,
            Err(error) => return Err(error),
        };
        let mut scan = Self { presence, ..Self::default() };
        let mut pending = if directory.is_dir() { vec![PathBuf::new()] } else { Vec::new() };
        while let Some(folder) = pending.pop() {
            for entry in scan.enter(directory, &folder, shipped, mounts)? {
                let path = folder.join(entry.file_name());
                if entry.file_type()?.is_dir() {
                    pending.push(path);
                    continue;
                }
                let listed = as_listed(&path);
                let records: Vec<_> =
                    shipped.iter().filter_map(|files| files.get(&*listed)).collect();
                if mounts.has(&entry.path()) {
                    scan.immovable.push(path.clone());
                }
                scan.found.insert(path, identify(&entry, &records)?);
            }
        }
        Ok(scan)
    }

    /// Whether `path` is, or is inside, a mount or an unreadable folder.
    pub(crate) fn is_immovable(&self, path: &Path) -> bool {
        self.immovable.iter().any(|fixed| path.starts_with(fixed))
    }

    /// Records `folder`, which is relative to `directory`, and returns the entries to scan.
    ///
    /// It returns none for a bytecode folder, or for a folder of the user's that is mounted or unreadable.
    fn enter(
        &mut self,
        directory: &Path,
        folder: &Path,
        shipped: &[&Listing],
        mounts: &Mounts,
    ) -> io::Result<Vec<fs_err::DirEntry>> {
        let is_top = folder.as_os_str().is_empty();
        let path = if is_top { directory.to_owned() } else { directory.join(folder) };
        let is_mounted = mounts.has_folder(&path);
        if is_mounted {
            self.immovable.push(folder.to_owned());
        }
        if folder.ends_with(BYTECODE_FOLDER) {
            return Ok(Vec::new());
        }
        let is_user_folder = !is_top && !shipped.iter().any(|files| has_folder(files, folder));
        // A volume may hold a great many files, and none of them concerns us.
        if is_user_folder && is_mounted {
            self.found.insert(folder.to_owned(), Found::Other);
            return Ok(Vec::new());
        }
        let entries: Vec<_> = match fs_err::read_dir(path) {
            Err(error) if is_user_folder && error.kind() == io::ErrorKind::PermissionDenied => {
                self.immovable.push(folder.to_owned());
                self.found.insert(folder.to_owned(), Found::Other);
                return Ok(Vec::new());
            }
            entries => entries?.collect::<Result<_, _>>()?,
        };
        if is_user_folder && entries.is_empty() {
            self.found.insert(folder.to_owned(), Found::EmptyFolder);
        }
        self.folders.push(folder.to_owned());
        Ok(entries)
    }
}

/// Classifies an entry that is not a folder. `records` describe the files that releases ship at its path.
fn identify(entry: &fs_err::DirEntry, records: &[&FileRecord]) -> io::Result<Found> {
    if entry.file_type()?.is_symlink() {
        return Ok(Found::Link);
    }
    if records.is_empty() || !entry.file_type()?.is_file() {
        return Ok(Found::Other);
    }
    let (hash, size) = hash_reader(fs_err::File::open(entry.path())?)?;
    let is_shipped = |hash| records.iter().any(|record| record.hash == hash);
    let mut differs_in_line_endings = false;
    if !is_shipped(hash)
        && size <= LARGEST_TEXT
        && let Ok(text) = fs_err::read_to_string(entry.path())
    {
        let unix = text.replace("\r\n", "\n");
        for text in [unix.replace('\n', "\r\n"), unix] {
            differs_in_line_endings |= is_shipped(hash_reader(text.as_bytes())?.0);
        }
    }
    Ok(Found::File { hash, differs_in_line_endings })
}

/// Returns a path with `/` separators, as the keys of a [`Listing`] have it.
pub(crate) fn as_listed(path: &Path) -> String {
    path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/")
}

/// Whether any of the files is inside this folder.
pub(crate) fn has_folder(files: &Listing, folder: &Path) -> bool {
    let prefix = as_listed(folder) + "/";
    let mut from_there = files.range::<str, _>((Bound::Included(&*prefix), Bound::Unbounded));
    from_there.next().is_some_and(|(file, _)| file.as_str().starts_with(&prefix))
}

/// Whether there is a regular file at `path` with the size and hash of `record`.
pub(crate) fn has_content(path: &Path, record: &FileRecord) -> io::Result<bool> {
    let has_size =
        |metadata: std::fs::Metadata| metadata.is_file() && metadata.len() == record.size;
    Ok(path.symlink_metadata().is_ok_and(has_size)
        && hash_reader(fs_err::File::open(path)?)?.0 == record.hash)
}

/// Whether a file is inside a `__pycache__` folder.
pub(crate) fn is_bytecode(path: &FilePath) -> bool {
    path.as_str().split('/').rev().skip(1).any(|folder| folder == BYTECODE_FOLDER)
}
