//! Paths inside a plugin: which are safe, and which would collide on some file system.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::Error;

const MAX_LENGTH: usize = 1024;

/// A path inside a plugin, with `/` between its parts. It cannot lead out of a folder.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct FilePath(String);

impl FilePath {
    /// The path as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether this is the top-level `__init__.py`, which makes a plugin a multi-file one.
    pub fn is_package_entry_point(&self) -> bool {
        self.0 == "__init__.py"
    }

    /// Whether this is the top-level `README.md`, in any case.
    pub fn is_readme(&self) -> bool {
        self.0.eq_ignore_ascii_case("README.md")
    }

    /// Returns the file's path on disk when its plugin is in `folder`.
    pub fn under(&self, folder: &Path) -> PathBuf {
        self.0.split('/').fold(folder.to_owned(), |path, part| path.join(part))
    }
}

impl TryFrom<String> for FilePath {
    type Error = Error;

    fn try_from(path: String) -> Result<Self, Error> {
        let reason = if path.len() > MAX_LENGTH {
            "is longer than 1024 bytes"
        } else if path.split('/').any(|part| matches!(part, "" | "." | "..")) {
            "is not a plain relative path"
        } else if path.contains(|c: char| c == '\\' || c.is_control()) {
            "holds a backslash or a control character"
        } else if cfg!(windows)
            && path.split('/').any(|part| part.contains(':') || part.ends_with(['.', ' ']))
        {
            "cannot be a file on Windows"
        } else {
            return Ok(Self(path));
        };
        Err(Error::UnsafePath {
            path: path[..path.floor_char_boundary(MAX_LENGTH)].to_owned(),
            reason,
        })
    }
}

impl FromStr for FilePath {
    type Err = Error;

    fn from_str(path: &str) -> Result<Self, Error> {
        path.to_owned().try_into()
    }
}

impl std::borrow::Borrow<str> for FilePath {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for FilePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// The files that could be a plugin's entry point: `__init__.py`, or else every top-level `.py`.
///
/// A valid plugin has exactly one.
pub fn entry_points<'a>(files: impl IntoIterator<Item = &'a FilePath>) -> Vec<&'a FilePath> {
    let scripts: Vec<_> =
        files.into_iter().filter(|path| path.0.ends_with(".py") && !path.0.contains('/')).collect();
    match scripts.iter().find(|path| path.is_package_entry_point()) {
        Some(&package) => vec![package],
        None => scripts,
    }
}

/// The files and folders of an archive, keyed so that paths which differ only in case or Unicode form collide.
#[derive(Default)]
pub(crate) struct PathSet(HashMap<String, KnownPath>);

/// A file or folder in a [`PathSet`].
struct KnownPath {
    spelling: String,
    is_folder: bool,
}

impl PathSet {
    /// Adds a file and its parent folders.
    ///
    /// Fails if any of them collides with an earlier path, unless both are the same folder in the same spelling.
    pub(crate) fn add(&mut self, file: &FilePath) -> Result<(), Error> {
        let path = file.as_str();
        let folders = path.match_indices('/').map(|(end, _)| (&path[..end], true));
        for (path, is_folder) in folders.chain([(path, false)]) {
            let folded = path.nfd().collect::<String>().to_uppercase().to_lowercase();
            match self.0.entry(folded) {
                Entry::Vacant(slot) => {
                    slot.insert(KnownPath { spelling: path.to_owned(), is_folder });
                }
                Entry::Occupied(seen)
                    if is_folder && seen.get().is_folder && seen.get().spelling == path => {}
                Entry::Occupied(seen) => {
                    return Err(Error::Twins {
                        first: seen.get().spelling.clone(),
                        second: path.to_owned(),
                    });
                }
            }
        }
        Ok(())
    }

    /// The number of files and folders.
    pub(crate) fn len(&self) -> u64 {
        self.0.len() as u64
    }
}
