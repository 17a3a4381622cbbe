//! Helpers for paths that touch no file.

use std::path::Path;

/// Returns a path's parent folder, or `.` if it names none.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
