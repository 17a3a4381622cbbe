//! What is mounted inside a plugin directory. A mount moves with its folder, and would be emptied with it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::Error;

/// The mount points that this process can see in one plugin directory.
#[derive(Debug, Default)]
pub(crate) struct Mounts {
    plugin_dir: PathBuf,
    listed: BTreeSet<PathBuf>,
}

impl Mounts {
    /// Only the system's table shows a mount from the same file system, and only Linux has one to read.
    pub(crate) fn within(plugin_dir: &Path) -> Self {
        let table = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
        let real = plugin_dir.canonicalize().unwrap_or_else(|_| plugin_dir.to_owned());
        let mut listed = BTreeSet::new();
        for line in table.split(|&byte| byte == b'\n') {
            let point = line.split(|&byte| byte == b' ').nth(4).map(unescaped).unwrap_or_default();
            listed.extend(point.strip_prefix(&real).map(|inner| plugin_dir.join(inner)));
        }
        Self { plugin_dir: plugin_dir.to_owned(), listed }
    }

    /// Whether something is mounted at this file or folder.
    pub(crate) fn has(&self, path: &Path) -> bool {
        self.listed.contains(path)
    }

    /// Fails if any of these paths from the plugin directory is a mount, which cannot be replaced.
    pub(crate) fn require_none_at<'a>(
        &self,
        paths: impl IntoIterator<Item = &'a Path>,
    ) -> Result<(), Error> {
        let mounted = paths.into_iter().filter(|path| self.has(&self.plugin_dir.join(path)));
        match mounted.map(|path| path.display().to_string()).collect::<Vec<_>>() {
            mounts if mounts.is_empty() => Ok(()),
            mounts => Err(Error::Mounted { mounts, can_be_forced: false }),
        }
    }

    /// Like [`has`](Self::has), but also knows a folder on another device, such as a subvolume.
    pub(crate) fn has_folder(&self, folder: &Path) -> bool {
        let devices = device(folder).zip(device(&self.plugin_dir));
        self.has(folder) || devices.is_some_and(|(inner, outer)| inner != outer)
    }
}

/// The table writes a space, a tab, a line break or a backslash as `\` and three octal digits.
#[cfg(unix)]
fn unescaped(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for (digits, rest) in parts.filter_map(|part| part.split_at_checked(3)) {
        bytes.extend(u8::from_str_radix(&String::from_utf8_lossy(digits), 8));
        bytes.extend(rest);
    }
    <std::ffi::OsString as std::os::unix::ffi::OsStringExt>::from_vec(bytes).into()
}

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
