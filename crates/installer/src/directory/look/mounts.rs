//! Finds the mount points inside a plugin directory.
//!
//! They matter because a mount moves when its parent folder is renamed, and is emptied when that folder is deleted.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::Error;

/// The mount points that this process can see in one plugin directory.
#[derive(Debug, Default)]
pub(crate) struct Mounts {
    plugin_dir: PathBuf,
    mount_points: BTreeSet<PathBuf>,
}

impl Mounts {
    /// Reads the mount points under a folder from the system's mount table. Finds none except on Linux.
    ///
    /// Only that table shows a bind mount from the same file system.
    pub(crate) fn within(plugin_dir: &Path) -> Self {
        let table = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
        let real = plugin_dir.canonicalize().unwrap_or_else(|_| plugin_dir.to_owned());
        let mut mount_points = BTreeSet::new();
        for line in table.split(|&byte| byte == b'\n') {
            let point = line.split(|&byte| byte == b' ').nth(4).map(unescaped).unwrap_or_default();
            if let Ok(inner) = point.strip_prefix(&real) {
                mount_points.insert(plugin_dir.join(inner));
            }
        }
        Self { plugin_dir: plugin_dir.to_owned(), mount_points }
    }

    /// Whether something is mounted at this file or folder.
    pub(crate) fn has(&self, path: &Path) -> bool {
        self.mount_points.contains(path)
    }

    /// Fails if any of these paths, relative to the plugin directory, is a mount point and so cannot be replaced.
    pub(crate) fn require_none_at<'a>(
        &self,
        paths: impl IntoIterator<Item = &'a Path>,
    ) -> Result<(), Error> {
        let mounted = paths.into_iter().filter(|path| self.has(&self.plugin_dir.join(path)));
        let mounts: Vec<_> = mounted.map(|path| path.display().to_string()).collect();
        if mounts.is_empty() {
            Ok(())
        } else {
            Err(Error::Mounted { mounts, can_be_forced: false })
        }
    }

    /// Whether a folder is a mount point, or is on another device than the plugin directory, as a subvolume is.
    pub(crate) fn has_folder(&self, folder: &Path) -> bool {
        let devices = device(folder).zip(device(&self.plugin_dir));
        self.has(folder) || devices.is_some_and(|(inner, outer)| inner != outer)
    }
}

/// Decodes a path in the mount table, where a space, tab, line break or backslash is `\` and three octal digits.
#[cfg(unix)]
fn unescaped(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for (digits, rest) in parts.filter_map(|part| part.split_at_checked(3)) {
        if let Ok(byte) = u8::from_str_radix(&String::from_utf8_lossy(digits), 8) {
            bytes.push(byte);
        }
        bytes.extend(rest);
    }
    <std::ffi::OsString as std::os::unix::ffi::OsStringExt>::from_vec(bytes).into()
}

/// Returns the ID of the device that a folder is on, or `None` if it cannot be read.
#[cfg(unix)]
fn device(folder: &Path) -> Option<u64> {
    Some(std::os::unix::fs::MetadataExt::dev(&folder.metadata().ok()?))
}

#[cfg(not(unix))]
fn unescaped(_: &[u8]) -> PathBuf {
    PathBuf::new()
}

#[cfg(not(unix))]
fn device(_: &Path) -> Option<u64> {
    None
}
