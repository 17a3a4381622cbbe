//! The name of the copy that is kept when a user's file is replaced: `NAME.orig`, or if that is taken
//! `NAME.orig2`, `NAME.orig3` and so on.

use std::path::{Path, PathBuf};

const SUFFIX: &str = ".orig";
/// The gitignore patterns that match every backup, and no name such as `allowed.origins`.
pub const PATTERNS: [&str; 2] = ["*.orig", "*.orig[0-9]*"];
/// How many bytes of the file's name are kept. A name may have 255 bytes, and the suffix must fit.
const LONGEST_STEM: usize = 240;

/// The names that a backup of a file with this name may get, in the order to try them.
pub fn names(name: &str) -> impl Iterator<Item = String> + use<> {
    let stem = name[..name.floor_char_boundary(LONGEST_STEM)].to_owned();
    (1..=u32::MAX).map(move |number| match number {
        1 => format!("{stem}{SUFFIX}"),
        _ => format!("{stem}{SUFFIX}{number}"),
    })
}

/// The file's backup [`names`], as paths in its folder.
pub fn paths(file: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let names = names(&file.file_name().unwrap_or_default().to_string_lossy());
    let file = file.to_owned();
    names.map(move |name| file.with_file_name(name))
}

/// Returns the first of the file's backup [`paths`] that is unused. A broken link counts as used.
///
/// Both `file` and the result are relative to `folder`.
pub fn free_path(folder: &Path, file: &Path) -> PathBuf {
    paths(file).find(|path| folder.join(path).symlink_metadata().is_err()).unwrap_or_default()
}

/// Whether a file name is that of a backup.
///
/// ```
/// use plugindex_internal::backups::is_backup;
///
/// assert!(is_backup("main.py.orig") && is_backup("main.py.orig12"));
/// assert!(!is_backup("allowed.origins"));
/// ```
pub fn is_backup(name: &str) -> bool {
    let Some((_, number)) = name.rsplit_once(SUFFIX) else { return false };
    number.bytes().all(|byte| byte.is_ascii_digit())
}
