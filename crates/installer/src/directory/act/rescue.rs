//! Moves the user's files out of an old folder before it is deleted.

use std::io;
use std::path::{Path, PathBuf};

use plugindex_artifact::{Listing, hash_reader};
use plugindex_internal::files::{self, Ownership};

use super::{is_reachable, is_taken};
use crate::directory::decide::backup_paths;
use crate::directory::look::{FolderScan, Found, Mounts, as_listed};

/// A file of the user's that was saved from being deleted. Both paths are relative to the same folder.
pub(crate) struct Rescued {
    pub(crate) old_path: PathBuf,
    /// The same as `old_path`, unless the file had to become a backup.
    pub(crate) new_path: PathBuf,
}

/// Moves to `live` every file in `retired` that the user added or edited, unless it is already there.
///
/// `shipped` lists the releases' own files. A file gets a backup name if its path is taken or is a release's.
pub(super) fn rescue(
    retired: &Path,
    shipped: &[&Listing],
    live: &Path,
    ownership: &Ownership,
) -> io::Result<Vec<Rescued>> {
    let mut rescued = Vec::new();
    for (path, found) in FolderScan::of(retired, shipped, &Mounts::default())?.found {
        let listed = as_listed(&path);
        let records: Vec<_> = shipped.iter().filter_map(|files| files.get(&*listed)).collect();
        let source = retired.join(&path);
        if found == Found::EmptyFolder
            || records.iter().any(|record| found.has_hash(record.hash))
            || is_same_file(&source, &live.join(&path))
        {
            continue;
        }
        let has_its_folder = is_reachable(live, &path);
        let own_name = (records.is_empty() && has_its_folder).then(|| path.clone());
        let mut names = own_name.into_iter().chain(backup_paths(&path, has_its_folder));
        let is_usable =
            |name: &PathBuf| !is_taken(&live.join(name)) || is_same_file(&source, &live.join(name));
        let name = names.find(is_usable).ok_or(io::ErrorKind::AlreadyExists)?;
        let target = live.join(&name);
        if !is_taken(&target) {
            let folder = target.parent().unwrap_or(live);
            ownership.create_folder(folder)?;
            fs_err::rename(source, &target)?;
            files::sync_folder(folder)?;
        }
        rescued.push(Rescued { old_path: path, new_path: name });
    }
    Ok(rescued)
}

/// Whether two paths are the same file, or regular files with the same content.
fn is_same_file(a: &Path, b: &Path) -> bool {
    let (Ok(first), Ok(second)) = (a.symlink_metadata(), b.symlink_metadata()) else {
        return false;
    };
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        if (first.dev(), first.ino()) == (second.dev(), second.ino()) {
            return true;
        }
    }
    let hash = |path| std::fs::File::open(path).and_then(hash_reader).ok();
    first.is_file()
        && second.is_file()
        && first.len() == second.len()
        && hash(a).is_some_and(|first| Some(first) == hash(b))
}
