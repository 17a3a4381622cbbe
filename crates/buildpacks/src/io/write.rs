//! Adds and yanks versions, with one git commit for each change.

use std::path::Path;

use plugindex_base::Limit;
use plugindex_internal::files;
use plugindex_internal::text::is_utf16;

use super::{Index, git};
use crate::{Entry, Error, Id, edit};

/// What a write did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Written {
    /// The entry after the write.
    pub entry: Entry,
    /// False if the index was already in the requested state.
    pub is_changed: bool,
    /// The hash of the new commit, or `None` if nothing changed or git does not keep the index.
    pub commit: Option<String>,
}

impl Index {
    /// Appends an entry to its file. Fails if the version is there already, yanked or not.
    pub fn add(&mut self, id: &Id, version: &str, addr: &str) -> Result<Written, Error> {
        let entry = Entry::new(id, version, addr)?;
        let path = id.path();
        let paths = self.storage.paths()?;
        if !paths.contains(&path) && paths.iter().any(|other| other.eq_ignore_ascii_case(&path)) {
            return Err(Error::Unwritable {
                path,
                reason: "another file's path differs from it only in case",
                cure: "use another ID",
            });
        }
        self.edit_and_commit(id, &format!("ADD {id}@{version}"), |source| {
            Ok((edit::add(source, &entry)?, entry.clone()))
        })
    }

    /// Withdraws a version.
    pub fn yank(&mut self, id: &Id, version: &str) -> Result<Written, Error> {
        self.edit_and_commit(id, &format!("YANK {id}@{version}"), |source| {
            edit::set_yanked(source, id, version, true)
        })
    }

    /// Brings a withdrawn version back.
    pub fn unyank(&mut self, id: &Id, version: &str) -> Result<Written, Error> {
        self.edit_and_commit(id, &format!("UNYANK {id}@{version}"), |source| {
            edit::set_yanked(source, id, version, false)
        })
    }

    /// Locks the index, applies `edit` to the text of a buildpack's file, and writes the result.
    ///
    /// `edit` returns the new text and the entry that it concerns. If git keeps the index, the file is committed.
    fn edit_and_commit(
        &mut self,
        id: &Id,
        commit_message: &str,
        edit: impl FnOnce(&str) -> Result<(String, Entry), Error>,
    ) -> Result<Written, Error> {
        let path = id.path();
        let unwritable = |reason, cure| Error::Unwritable { path: path.clone(), reason, cure };
        let root = self.storage.work_folder().ok_or_else(|| {
            unwritable("the index has no work tree here", "clone it, change the clone, and push")
        })?;
        let _lock = self.client.take_turn(root)?;
        let file = root.join(&path);
        if file.ancestors().take_while(|&part| part != root).any(Path::is_symlink) {
            return Err(unwritable(
                "it is behind a symbolic link",
                "replace the link with what it points at",
            ));
        }
        let should_commit = is_kept_in_git(root, self.storage.paths()?.is_empty());
        if should_commit && has_uncommitted_changes(root, &path)? {
            return Err(unwritable(
                "it has uncommitted changes that would end up in this commit",
                "commit or discard them first",
            ));
        }

        let old = plugindex_transport::read_file(&file, Limit::IndexSize, self.client.limits())?;
        let bytes = old.as_deref().unwrap_or_default();
        let source = match str::from_utf8(bytes) {
            Ok(source) if !is_utf16(bytes) => source,
            _ => return Err(unwritable("it is not UTF-8", "save it as UTF-8")),
        };
        let (new, entry) = edit(source)?;
        if new == source {
            return Ok(Written { entry, is_changed: false, commit: None });
        }
        files::create_folder_for(&file)?;
        files::write(&file, new.as_bytes())?;
        let commit = if should_commit {
            commit_file(root, &path, commit_message, old.as_deref())?
        } else {
            None
        };
        self.storage.reopen()?;
        Ok(Written { entry, is_changed: true, commit })
    }
}

/// Whether changes to the index in `root` should be committed.
///
/// They are if `root` is the top of a work tree. Further down, git must track files in it, or it must be
/// empty and not ignored: a folder that only happens to lie in someone's work tree gets no commit.
fn is_kept_in_git(root: &Path, is_empty: bool) -> bool {
    let has_tracked_files =
        || git::run(root, &["ls-files"], b"").is_ok_and(|list| !list.is_empty());
    let is_ignored = || git::run(root, &["check-ignore", "--quiet", "."], b"").is_ok();
    root.join(".git").exists()
        || (git::work_tree(root).is_some() && (has_tracked_files() || (is_empty && !is_ignored())))
}

/// Whether a file is modified, staged or untracked.
fn has_uncommitted_changes(root: &Path, path: &str) -> Result<bool, Error> {
    let arguments = ["status", "--porcelain", "--untracked-files=all", "--", path];
    Ok(!git::run(root, &arguments, b"")?.is_empty())
}

/// Commits one file, and nothing else that is staged. Returns the commit's hash.
///
/// If git refuses, the file gets its `old` content back, or is deleted if it had none.
fn commit_file(
    root: &Path,
    path: &str,
    message: &str,
    old: Option<&[u8]>,
) -> Result<Option<String>, Error> {
    let run = |arguments: &[&str]| git::run(root, &[arguments, &["--", path]].concat(), b"");
    let committed = run(&["add"]).and_then(|_| run(&["commit", "--quiet", "--message", message]));
    if let Err(error) = committed {
        match old {
            Some(old) => files::write(&root.join(path), old)?,
            None => fs_err::remove_file(root.join(path))?,
        }
        let _ = run(&["reset", "--quiet"]);
        return Err(error);
    }
    Ok(git::resolve_commit(root, "HEAD"))
}
