//! What is live on a server: the last deploy of each project and target, as the record keeps it and as users see it.

use std::collections::BTreeSet;
use std::fmt;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::time::{serialize_time, time_from_micros};
use crate::project::{Commit, Owner};

/// The last deploy of one project and target. It displays as `commit 1a2b3c4, deployed by NAME at TIME`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Live {
    /// The full hash of its commit, or `None` if the project was not in git.
    pub commit: Option<String>,
    /// Whether any file that it used differed from that commit.
    pub has_uncommitted_changes: bool,
    /// Who deployed it, by their own account. Escape it before it reaches a terminal.
    pub deployed_by: Option<String>,
    /// When that was, by the server's clock.
    #[serde(serialize_with = "serialize_time")]
    pub deployed_at: SystemTime,
    /// Whether the deploy came to its end. If not, it is under way or was killed.
    pub is_finished: bool,
    /// Whether its target is protected.
    pub is_protected: bool,
}

/// The record's entry for the last deploy of one project and target.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct LastDeploy {
    #[serde(flatten)]
    pub(super) owner: Owner,
    pub(super) commit: Option<Commit>,
    #[serde(rename = "uncommitted")]
    pub(super) has_uncommitted_changes: bool,
    pub(super) by: Option<String>,
    /// In microseconds since 1970, by the server's clock.
    pub(super) at: u64,
    #[serde(rename = "finished")]
    pub(super) is_finished: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) protected: Option<Protected>,
}

/// What the triggers of a protected target use, and no one else may change.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Protected {
    /// The plugins' folders, and the files that arguments name.
    pub(super) paths: BTreeSet<String>,
    /// The normalised names of the Python packages.
    pub(super) packages: BTreeSet<String>,
}

impl LastDeploy {
    pub(super) fn to_live(&self) -> Live {
        Live {
            commit: self.commit.as_ref().map(|commit| commit.as_str().to_owned()),
            has_uncommitted_changes: self.has_uncommitted_changes,
            deployed_by: self.by.clone(),
            deployed_at: time_from_micros(self.at),
            is_finished: self.is_finished,
            is_protected: self.protected.is_some(),
        }
    }
}

impl fmt::Display for Live {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.commit, self.has_uncommitted_changes) {
            (Some(commit), true) => write!(f, "commit {commit:.7} with uncommitted changes, ")?,
            (Some(commit), false) => write!(f, "commit {commit:.7}, ")?,
            (None, _) => {}
        }
        f.write_str(if self.is_finished { "deployed" } else { "an unfinished deploy" })?;
        if let Some(user) = &self.deployed_by {
            write!(f, " by {user}")?;
        }
        write!(f, " at {}", humantime::format_rfc3339_seconds(self.deployed_at))
    }
}
