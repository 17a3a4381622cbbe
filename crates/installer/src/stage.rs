//! Builds a plugin's next directory beside the live one: the archive's files, and the user's.

use std::io;
use std::path::{Path, PathBuf};

use plugindex_artifact::{Listing, entry_points, hash_reader};
use plugindex_base::{Limit, Limits};
use plugindex_index_format::Entry;
use plugindex_registry::{Registry, check_manifest};

use crate::drift::has_content;
use crate::receipts::{InstalledRelease, Receipt};
use crate::{Drift, Error};

/// Downloads, verifies and unpacks an entry into `staged`.
pub(crate) fn unpack(
    registry: &Registry,
    entry: &Entry,
    staged: &Path,
    limits: &Limits,
) -> Result<Receipt, Error> {
    let release = entry.to_string();
    let files = registry.archive(entry)?.unpack(Some(&entry.metadata().archive_root()), staged);
    let files = files.map_err(|source| Error::Archive { release: release.clone(), source })?;
    check_manifest(
        entry,
        plugindex_transport::read_file(
            &staged.join(plugindex_manifest::FILE_NAME),
            Limit::ManifestSize,
            limits,
        )?
        .as_deref(),
    )?;

    let [entry_point] = entry_points(files.keys())[..] else {
        return Err(Error::NoEntryPoint { release });
    };
    let release = InstalledRelease {
        version: entry.version().clone(),
        hash: entry.hash(),
        entry_point: entry_point.clone(),
    };
    Ok(Receipt { name: entry.name().clone(), release: Some(release), files, touched_at: None })
}

/// What [`carry_over`] did with the user's files. Paths start at the plugin's directory.
#[derive(Default)]
pub(crate) struct Carried {
    /// Under their own names.
    pub(crate) kept: Vec<PathBuf>,
    /// Those whose names the new version takes or drops, each with its new name.
    pub(crate) set_aside: Vec<(PathBuf, PathBuf)>,
}

/// Gives `staged` everything in `live` that is not as it was installed.
pub(crate) fn carry_over(
    live: &Path,
    installed: &Listing,
    staged: &Path,
    incoming: &Listing,
) -> io::Result<Carried> {
    let drift = Drift::scan(live, installed)?;
    let mut carried = Carried::default();
    let mut displaced = Vec::new();
    for (path, is_added) in drift
        .added
        .into_iter()
        .map(|path| (path, true))
        .chain(drift.changed.into_iter().map(|path| (path, false)))
    {
        let record =
            incoming.get(path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/").as_str());
        let (source, target) = (live.join(&path), staged.join(&path));
        if record.map_or(Ok(false), |record| has_content(&source, record))?
            || (is_folder(&source) && target.is_dir())
        {
            continue;
        }
        if is_added && is_free(&target) {
            link(live, &path, staged, &path)?;
            carried.kept.push(path);
        } else {
            displaced.push(path);
        }
    }
    // Only now, so that a copy cannot take the name of an added file.
    for path in displaced {
        let copy = spare_name(&path, staged);
        link(live, &path, staged, &copy)?;
        carried.set_aside.push((path, copy));
    }
    copy_permissions(live, staged)?;
    Ok(carried)
}

/// Moves to `live` the files that were written to the old directory after [`carry_over`] had looked.
pub(crate) fn rescue(retired: &Path, installed: &Listing, live: &Path) -> io::Result<()> {
    let drift = Drift::scan(retired, installed)?;
    let content =
        |path: &Path| hash_reader(std::fs::File::open(path.is_file().then_some(path)?).ok()?).ok();
    for path in drift.added.iter().chain(&drift.changed) {
        let (source, metadata) =
            (retired.join(path), fs_err::symlink_metadata(retired.join(path))?);
        if metadata.is_file()
            && !has_other_links(&metadata)
            && content(&source) != content(&live.join(path))
        {
            let target = live.join(if is_free(&live.join(path)) {
                path.clone()
            } else {
                spare_name(path, live)
            });
            target.parent().map_or(Ok(()), fs_err::create_dir_all)?;
            fs_err::hard_link(&source, &target)
                .or_else(|_| fs_err::copy(&source, &target).map(drop))?;
        }
    }
    Ok(())
}

#[cfg(unix)]
fn has_other_links(metadata: &std::fs::Metadata) -> bool {
    std::os::unix::fs::MetadataExt::nlink(metadata) > 1
}

#[cfg(not(unix))]
fn has_other_links(_: &std::fs::Metadata) -> bool {
    false
}

fn spare_name(path: &Path, staged: &Path) -> PathBuf {
    // If the new version has a file where this one's folder was, the copy goes to the top.
    let has_folder = path
        .parent()
        .is_some_and(|folder| staged.join(folder).is_dir() || is_free(&staged.join(folder)));
    let base = if has_folder { path } else { path.file_name().map_or(path, Path::new) };
    let endings = (1..=u16::MAX)
        .map(|number| if number == 1 { "orig".to_owned() } else { format!("orig{number}") });
    endings
        .map(|ending| base.with_added_extension(ending))
        .find(|copy| is_free(&staged.join(copy)))
        .unwrap_or_else(|| base.to_owned())
}

fn is_free(path: &Path) -> bool {
    path.symlink_metadata().is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
}

fn is_folder(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir())
}

/// A hard link keeps the owner, the mode, and the writes of a plugin that has the file open.
fn link(live: &Path, from: &Path, staged: &Path, to: &Path) -> io::Result<()> {
    let (source, target) = (live.join(from), staged.join(to));
    let folder = if is_folder(&source) { to } else { to.parent().unwrap_or(Path::new("")) };
    fs_err::create_dir_all(staged.join(folder))?;
    folder
        .ancestors()
        .try_for_each(|folder| copy_permissions(&live.join(folder), &staged.join(folder)))?;
    if is_folder(&source) {
        return Ok(());
    }
    fs_err::hard_link(&source, &target).or_else(|error| {
        // What is mounted inside a plugin would be emptied along with the old directory.
        if error.kind() == io::ErrorKind::CrossesDevices
            || !fs_err::symlink_metadata(&source)?.is_file()
        {
            return Err(error);
        }
        fs_err::copy(&source, &target).and_then(|_| fs_err::File::open(&target)?.sync_all())
    })
}

/// A folder that the user made private, or gave to the database's user, stays so.
fn copy_permissions(from: &Path, to: &Path) -> io::Result<()> {
    let Some(metadata) =
        from.symlink_metadata().ok().filter(|metadata| metadata.is_dir() && to.is_dir())
    else {
        return Ok(());
    };
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, PermissionsExt};
        // Only root may give a folder away.
        let _ = std::os::unix::fs::chown(to, Some(metadata.uid()), Some(metadata.gid()));
        fs_err::set_permissions(to, PermissionsExt::from_mode(metadata.mode() | 0o700))
    }
    #[cfg(not(unix))]
    fs_err::set_permissions(to, metadata.permissions())
}
