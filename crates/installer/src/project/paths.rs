//! How the project's files spell a path, so that a clone in another place can read it.

use std::path::{Component, Path};

use plugindex_transport::Address;

use crate::context::real_path;

/// The way from the project to a path, with `/` between its parts. Nothing if there is none, or it is not text.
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

/// The same, but only for a path inside the project.
pub(crate) fn inside(path: &Path, project_dir: &Path) -> Option<String> {
    relative(path, project_dir).filter(|text| !Path::new(text).starts_with(".."))
}

/// A registry's place as a relative path, if it is a `file:` URL inside the project, and otherwise as it is.
pub(crate) fn portable(place: &str, project_dir: &Path) -> String {
    let url = Some(place).filter(|text| text.starts_with("file://"));
    let path = url.and_then(|url| url.parse::<Address>().ok()?.path());
    path.and_then(|path| inside(&path, project_dir)).unwrap_or_else(|| place.to_owned())
}
