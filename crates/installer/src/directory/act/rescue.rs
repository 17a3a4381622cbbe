//! Brings back what is the user's from a folder that is about to be deleted.

use std::io;
use std::path::{Path, PathBuf};

use plugindex_artifact::{Listing, hash_reader};
use plugindex_internal::files::{self, Ownership};

use super::{is_reachable, is_taken};
use crate::directory::decide::backup_paths;
use crate::directory::look::{FolderScan, Found, Mounts, as_listed};

/// A file of the user's, and where it is now. Both paths start at the plugin's directory.
pub(crate) type Rescued = (PathBuf, PathBuf);

/// Moves to `live` every file in `retired` that no release `shipped`, and that is not there already.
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
            || records.iter().any(|record| found.is(record))
            || is_same(&source, &live.join(&path))
        {
            continue;
        }
        let has_its_folder = is_reachable(live, &path);
        let own_name = (records.is_empty() && has_its_folder).then(|| path.clone());
        let mut names = own_name.into_iter().chain(backup_paths(&path, has_its_folder));
        let is_usable =
            |name: &PathBuf| !is_taken(&live.join(name)) || is_same(&source, &live.join(name));
        let name = names.find(is_usable).ok_or(io::ErrorKind::AlreadyExists)?;
        let target = live.join(&name);
        if !is_taken(&target) {
            let folder = target.parent().unwrap_or(live);
            ownership.create_folder(folder)?;
            fs_err::rename(source, &target)?;
            files::sync_folder(folder)?;
        }
        rescued.push((path, name));
    }
    Ok(rescued)
}

/// Whether the two are one file, or regular files with the same content.
fn is_same(a: &Path, b: &Path) -> bool {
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
