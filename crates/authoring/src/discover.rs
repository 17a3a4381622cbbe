//! Finds the plugins in a tree of folders.

use std::path::{Path, PathBuf};

use plugindex_manifest::FILE_NAME;

use crate::Error;

/// Returns the sorted folders that have a manifest: `path` itself, or those at any depth under it.
///
/// It does not search hidden folders or the inside of a plugin, and follows a symbolic link only if
/// that leads directly to a plugin. Fails if there is no plugin.
pub fn discover(path: &Path) -> Result<Vec<PathBuf>, Error> {
    let mut plugins = Vec::new();
    let mut pending = vec![(path.to_owned(), true)];
    while let Some((folder, may_descend)) = pending.pop() {
        if folder.join(FILE_NAME).exists() {
            plugins.push(folder);
        } else if may_descend {
            for entry in fs_err::read_dir(folder)? {
                let entry = entry?;
                let kind = entry.file_type()?;
                if !kind.is_file() && !entry.file_name().as_encoded_bytes().starts_with(b".") {
                    pending.push((entry.path(), kind.is_dir()));
                }
            }
        }
    }
    plugins.sort();
    if plugins.is_empty() { Err(Error::NoPlugins { folder: path.to_owned() }) } else { Ok(plugins) }
}
