//! Lists, reads and classifies the files of existing code.

use std::path::{Path, PathBuf};

use plugindex_base::{Limit, Limits, text};

use crate::Error;

/// Folders of tests, editors and tools, which are no part of a plugin.
const DEVELOPMENT_FOLDERS: [&str; 9] = [
    "test",
    "tests",
    ".github",
    ".idea",
    ".vscode",
    ".mypy_cache",
    ".pytest_cache",
    ".ruff_cache",
    "node_modules",
];

/// Whether a folder holds tests, a tool's files or a virtual environment.
pub(super) fn is_development_folder(folder: &Path) -> bool {
    DEVELOPMENT_FOLDERS.contains(&&*file_name(folder)) || folder.join("pyvenv.cfg").exists()
}

/// Whether the last part of a `/`-separated path is named like a Python test.
pub(super) fn is_test(file: &str) -> bool {
    let name = file.rsplit('/').next().unwrap_or(file);
    name.starts_with("test_")
        || name.ends_with("_test.py")
        || ["conftest.py", "test.py", "tests.py"].contains(&name)
}

/// Returns the paths of everything directly in a folder, sorted.
pub(super) fn sorted_entries(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let mut paths = Vec::new();
    for entry in fs_err::read_dir(folder)? {
        paths.push(entry?.path());
    }
    paths.sort();
    Ok(paths)
}

/// Returns the last part of a path as text. Empty if it has none.
pub(super) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Reads a file as text, replacing invalid bytes. Returns `None` if it is no regular file, too large or unreadable.
pub(super) fn read_text(path: &Path, limits: &Limits) -> Option<String> {
    let metadata = std::fs::metadata(path).ok()?;
    if !metadata.is_file() || limits.check(Limit::ManifestSize, metadata.len()).is_err() {
        return None;
    }
    let bytes = std::fs::read(path).ok()?;
    Some(text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes)).into_owned())
}
