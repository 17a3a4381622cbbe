//! The name by which a server knows which project deployed a trigger or a file.

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::git::{Identity, Repository};
use crate::ProjectError;
use crate::context::real_path;
use crate::hashing::hash_bytes;

const MAX_LENGTH: usize = 64;

/// The name that distinguishes a project from others that deploy to the same server.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct ProjectName(String);

/// Who deployed something: a project, and the target that it was deployed for, if any.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Owner {
    pub(crate) project: ProjectName,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) target: Option<String>,
}

impl Owner {
    /// Returns the error for a change to what this owner protects.
    pub(crate) fn protects(&self, changed: Vec<String>) -> ProjectError {
        let target = self.target.clone().unwrap_or_default();
        ProjectError::Protected { project: self.project.to_string(), target, changed }
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.target {
            Some(target) => write!(f, "{}, target {target}", self.project),
            None => self.project.fmt(f),
        }
    }
}

impl ProjectName {
    /// Derives a name for the project in this folder, such as `alerts-7f3a09`.
    ///
    /// It comes from the git repository and the path in it, or else from the folder's own path. So a job that writes
    /// `plugins.toml` afresh in each new clone is the same project every time.
    pub(crate) fn derived(folder: &Path) -> Self {
        let folder = real_path(folder);
        let place =
            place_in_repository(&folder).unwrap_or_else(|| folder.to_string_lossy().into_owned());
        let last = place.rsplit(['/', '\\']).next().unwrap_or_default();
        let word: String = last.chars().filter(|&c| is_allowed(c) && c != '.').take(32).collect();
        let word = if word.is_empty() { "project" } else { &word };
        Self(format!("{word}-{:.6}", hash_bytes(&place).to_hex()))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

/// Returns a text for a folder that is the same in every clone of its repository. `None` outside git.
fn place_in_repository(folder: &Path) -> Option<String> {
    let repository = Repository::around(folder)?;
    let mut place = match repository.identity()? {
        Identity::Remote(remote) => remote,
        Identity::FirstCommit(hash) => format!("{hash}/project"),
    };
    for part in folder.strip_prefix(&repository.top).ok()? {
        place = format!("{place}/{}", part.to_string_lossy());
    }
    Some(place)
}

/// Whether a project's name may contain this character.
fn is_allowed(c: char) -> bool {
    c.is_ascii_alphanumeric() || "._-".contains(c)
}

impl TryFrom<String> for ProjectName {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if (1..=MAX_LENGTH).contains(&text.len()) && text.chars().all(is_allowed) {
            Ok(Self(text))
        } else {
            Err("a project's name has 1 to 64 ASCII letters, digits, `.`, `_` and `-`")
        }
    }
}

impl fmt::Display for ProjectName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
