//! Turns paths into ones relative to the project, so that they still hold in a clone elsewhere.

use std::path::{Component, Path};

use plugindex_transport::Address;

use crate::context::real_path;

/// Returns `path` relative to the project, with `/` between its parts and `..` where needed.
///
/// Returns `None` if the two have no common root, or the path is not UTF-8.
pub(crate) fn relative(path: &Path, project_dir: &Path) -> Option<String> {
    let (path, project_dir) = (real_path(path), real_path(project_dir));
    let common = project_dir.ancestors().find(|folder| path.starts_with(folder))?;
    let mut parts = vec![".."; project_dir.strip_prefix(common).ok()?.components().count()];
    for part in path.strip_prefix(common).ok()?.components() {
        let Component::Normal(name) = part else { return None };
        parts.push(name.to_str()?);
    }
    Some(if parts.is_empty() { ".".to_owned() } else { parts.join("/") })
}

/// Returns `path` relative to the project, or `None` if it is outside the project.
pub(crate) fn inside(path: &Path, project_dir: &Path) -> Option<String> {
    relative(path, project_dir).filter(|text| !Path::new(text).starts_with(".."))
}

/// Turns a `file://` URL inside the project into a relative path. Returns any other location unchanged.
pub(crate) fn portable(location: &str, project_dir: &Path) -> String {
    if location.starts_with("file://")
        && let Ok(address) = location.parse::<Address>()
        && let Some(path) = address.path()
        && let Some(relative) = inside(&path, project_dir)
    {
        return relative;
    }
    location.to_owned()
}
