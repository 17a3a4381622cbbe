//! The name by which a server knows which project deployed a trigger or a file.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;

use serde::{Deserialize, Serialize};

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

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.target {
            Some(target) => write!(f, "{}, target {target}", self.project),
            None => self.project.fmt(f),
        }
    }
}

impl ProjectName {
    /// Makes a new name from the folder's name and a random suffix, such as `alerts-7f3a09`.
    pub(crate) fn unique(folder: &Path) -> Self {
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        let word: String = name.chars().filter(|&c| is_allowed(c) && c != '.').take(32).collect();
        let word = if word.is_empty() { "project" } else { &word };
        Self(format!("{word}-{:06x}", RandomState::new().hash_one(()) & 0xff_ffff))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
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
