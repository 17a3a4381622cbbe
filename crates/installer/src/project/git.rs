//! Asks git about the repository that a project is in. It changes nothing there, and uses no network.

use std::fmt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use plugindex_internal::git::REPOSITORY_VARIABLES;
use serde::{Deserialize, Serialize};

use crate::context::real_path;

/// The words in a commit's message, before a full hash, that declare it the successor of that commit.
const SUCCESSOR_MARK: &str = "Replaces live commit";

/// A git working tree.
#[derive(Debug, Clone)]
pub(crate) struct Repository {
    /// Its top folder, with links resolved.
    pub(crate) top: PathBuf,
}

/// The full hash of a commit. It displays in short.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Commit(String);

/// Whether one commit descends from another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ancestry {
    Descends,
    DoesNotDescend,
    /// The clone lacks the history that would tell.
    TooShallow,
}

/// How a file or a folder in the working tree differs from the last commit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Uncommitted {
    /// It is edited or new, or git was told to overlook changes to it.
    Changed,
    Deleted,
    Ignored,
}

impl Repository {
    /// Returns the working tree that has this folder, or `None` if there is none. It does not run git.
    pub(crate) fn around(folder: &Path) -> Option<Self> {
        let folder = real_path(folder);
        let top = folder.ancestors().find(|folder| folder.join(".git").exists())?;
        Some(Self { top: top.to_owned() })
    }

    /// Returns the commit that is checked out, or `None` before the first.
    pub(crate) fn head(&self) -> Option<Commit> {
        self.line(&["rev-parse", "--verify", "--quiet", "HEAD"])?.try_into().ok()
    }

    /// Returns the user's name in git's settings.
    pub(crate) fn user(&self) -> Option<String> {
        self.line(&["config", "user.name"])
    }

    /// Returns a text that all clones of this repository share: where they were cloned from, or else the first commit.
    ///
    /// The remote comes first, because a shallow clone lacks the first commit.
    pub(crate) fn identity(&self) -> Option<Identity> {
        if let Some(url) = self.line(&["config", "remote.origin.url"]) {
            return Some(Identity::Remote(plain_remote(&url)));
        }
        self.line(&["rev-list", "--max-parents=0", "--first-parent", "HEAD"])
            .map(Identity::FirstCommit)
    }

    /// Lists what differs from the last commit, by absolute path. The error is git's own message.
    ///
    /// A submodule or an ignored folder is listed as a whole.
    pub(crate) fn uncommitted(&self) -> Result<Vec<(PathBuf, Uncommitted)>, String> {
        let flags = ["--untracked-files=all", "--ignored=matching", "--ignore-submodules=none"];
        let status =
            self.text(&[&["status", "--porcelain", "-z", "--no-renames"], &flags[..]].concat())?;
        let mut found = Vec::new();
        for (code, path) in status.split('\0').filter_map(|entry| entry.split_at_checked(3)) {
            let kind = match code.trim() {
                "!!" => Uncommitted::Ignored,
                code if code.contains('D') => Uncommitted::Deleted,
                _ => Uncommitted::Changed,
            };
            found.push((self.top.join(path), kind));
        }
        // `h` marks a file with `--assume-unchanged`, and `S` or `s` one with `--skip-worktree`.
        let tracked = self.text(&["ls-files", "-v", "-z"])?;
        for (tag, path) in tracked.split('\0').filter_map(|entry| entry.split_at_checked(2)) {
            if tag.starts_with(['h', 'S', 's']) {
                found.push((self.top.join(path), Uncommitted::Changed));
            }
        }
        Ok(found)
    }

    /// Tells whether `commit` descends from `earlier`.
    ///
    /// After a rebase or a squash it does not, so a commit's message may declare it the successor.
    pub(crate) fn ancestry(&self, commit: &Commit, earlier: &Commit) -> Ancestry {
        let is_ancestor = |old: &Commit, new: &Commit| {
            self.text(&["merge-base", "--is-ancestor", &old.0, &new.0]).is_ok()
        };
        let mark = format!("--grep={SUCCESSOR_MARK} {}", earlier.0);
        if commit == earlier
            || is_ancestor(earlier, commit)
            || self
                .line(&["rev-list", "--max-count=1", "--fixed-strings", &mark, &commit.0])
                .is_some()
        {
            return Ancestry::Descends;
        }
        let is_shallow =
            self.line(&["rev-parse", "--is-shallow-repository"]).as_deref() == Some("true");
        if is_shallow && !is_ancestor(commit, earlier) {
            Ancestry::TooShallow
        } else {
            Ancestry::DoesNotDescend
        }
    }

    /// Runs git, and returns the first line that it prints. `None` if it fails or prints nothing.
    fn line(&self, arguments: &[&str]) -> Option<String> {
        self.text(arguments).ok()?.lines().find(|line| !line.is_empty()).map(str::to_owned)
    }

    /// Runs git, and returns what it prints, or else the first line of its error.
    fn text(&self, arguments: &[&str]) -> Result<String, String> {
        let mut command = Command::new("git");
        for variable in REPOSITORY_VARIABLES {
            command.env_remove(variable);
        }
        // Without these, `status` would rewrite the index, and a partial clone would fetch what it lacks.
        command
            .env("GIT_OPTIONAL_LOCKS", "0")
            .env("GIT_NO_LAZY_FETCH", "1")
            .env("GIT_TERMINAL_PROMPT", "0");
        command.arg("-C").arg(&self.top).args(arguments).stdin(Stdio::null());
        let Output { status, stdout, stderr } =
            command.output().map_err(|error| format!("git cannot be run: {error}"))?;
        if status.success() {
            return Ok(String::from_utf8_lossy(&stdout).into_owned());
        }
        let error = String::from_utf8_lossy(&stderr);
        Err(format!("git says: {}", error.lines().next().unwrap_or_default()))
    }
}

/// What all clones of a repository have in common.
pub(crate) enum Identity {
    /// The host and path of `origin`, such as `example.com/team/alerts`.
    Remote(String),
    FirstCommit(String),
}

/// Reduces a remote's URL to its host and path, so that neither the protocol nor a job's token makes a difference.
fn plain_remote(url: &str) -> String {
    let (host, path) = match url.split_once("://") {
        Some((_, rest)) => rest.split_once('/').unwrap_or((rest, "")),
        None => url.split_once(':').unwrap_or(("", url)),
    };
    let host = host.rsplit('@').next().and_then(|host| host.split(':').next()).unwrap_or_default();
    let path = path.trim_matches('/').trim_end_matches(".git").trim_end_matches('/');
    format!("{host}/{path}").to_lowercase()
}

impl Commit {
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Commit {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let is_hash =
            matches!(text.len(), 40 | 64) && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        if is_hash {
            Ok(Self(text))
        } else {
            Err("a commit's hash has 40 or 64 hexadecimal digits")
        }
    }
}

impl fmt::Display for Commit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.7}", self.0)
    }
}
