//! Chooses the `plugin.exclude` patterns for existing code.

use std::path::Path;

use plugindex_artifact::SourceFile;
use plugindex_manifest::FILE_NAME;

use super::files::{file_name, is_development_folder, sorted_entries};
use crate::scaffold::USUAL_EXCLUDES;
use crate::{Error, secrets};

/// The content of a plugin's folder. Paths are relative to it, with `/` between their parts.
pub(super) struct Listing {
    /// The files outside the development folders.
    pub(super) files: Vec<String>,
    /// The development folders, each ending in `/`.
    pub(super) development_folders: Vec<String>,
}

/// Lists a folder at every depth. It skips symbolic links, and what [`USUAL_EXCLUDES`] has by its exact name.
pub(super) fn list_folder(root: &Path) -> Result<Listing, Error> {
    let mut listing = Listing { files: Vec::new(), development_folders: Vec::new() };
    let mut pending = vec![String::new()];
    while let Some(folder) = pending.pop() {
        for path in sorted_entries(&root.join(&folder))? {
            let is_folder = path.is_dir();
            let name = file_name(&path) + if is_folder { "/" } else { "" };
            if path.is_symlink() || USUAL_EXCLUDES.contains(&name.as_str()) {
                continue;
            }
            let relative = format!("{folder}{name}");
            if !is_folder {
                listing.files.push(relative);
            } else if is_development_folder(&path) {
                listing.development_folders.push(relative);
            } else {
                pending.push(relative);
            }
        }
    }
    Ok(listing)
}

/// Returns a pattern for each likely secret among `files`, which are relative to `folder`.
pub(super) fn secret_patterns(folder: &Path, files: &[String]) -> Vec<String> {
    let source = |file: &String| Some(SourceFile::new(file.parse().ok()?, folder.join(file)));
    let sources: Vec<_> = files.iter().filter_map(source).collect();
    secrets::suspects(&sources).into_keys().map(exact_pattern).collect()
}

/// Returns patterns that exclude everything except the manifest, the entry point and the README.
pub(super) fn single_file_patterns(entry_point: &str) -> Vec<String> {
    let mut patterns = vec!["*".to_owned()];
    for kept in [FILE_NAME, entry_point, "README.md"] {
        patterns.push(format!("!{}", exact_pattern(kept)));
    }
    patterns
}

/// Returns a gitignore pattern that matches only this path: it is anchored, and its wildcards are escaped.
pub(super) fn exact_pattern(path: &str) -> String {
    let mut pattern = "/".to_owned();
    for character in path.chars() {
        if r"*?[]{}\".contains(character) {
            pattern.push('\\');
        }
        pattern.push(character);
    }
    pattern
}
