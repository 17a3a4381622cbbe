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
    /// The entry as it now is.
    pub entry: Entry,
    /// False if it was so already.
    pub is_changed: bool,
    /// The new commit, if the index is a git work tree and changed.
    pub commit: Option<String>,
}

impl Index {
    /// Appends an entry to its file. A version that is there, yanked or not, is refused.
    pub fn add(&mut self, id: &Id, version: &str, addr: &str) -> Result<Written, Error> {
        let entry = Entry::new(id, version, addr)?;
        let (path, paths) = (id.path(), self.storage.paths()?);
        if !paths.contains(&path) && paths.iter().any(|other| other.eq_ignore_ascii_case(&path)) {
            return Err(Error::Unwritable {
                path,
                reason: "another file's path differs from it only in case",
                cure: "use another ID",
            });
        }
        self.rewrite(id, &format!("ADD {id}@{version}"), |source| {
            Ok((edit::add(source, &entry)?, entry.clone()))
        })
    }

    /// Withdraws a version.
    pub fn yank(&mut self, id: &Id, version: &str) -> Result<Written, Error> {
        self.rewrite(id, &format!("YANK {id}@{version}"), |source| {
            edit::set_yanked(source, id, version, true)
        })
    }

    /// Brings a withdrawn version back.
    pub fn unyank(&mut self, id: &Id, version: &str) -> Result<Written, Error> {
        self.rewrite(id, &format!("UNYANK {id}@{version}"), |source| {
            edit::set_yanked(source, id, version, false)
        })
    }

    fn rewrite(
        &mut self,
        id: &Id,
        title: &str,
        edit: impl FnOnce(&str) -> Result<(String, Entry), Error>,
    ) -> Result<Written, Error> {
        let path = id.path();
        let unwritable = |reason, cure| Error::Unwritable { path: path.clone(), reason, cure };
        let root = self.storage.work_folder().ok_or_else(|| {
            unwritable("the index has no work tree here", "clone it, change the clone, and push")
        })?;
        let _turn = self.client.take_turn(root)?;
        let file = root.join(&path);
        if file.ancestors().take_while(|&part| part != root).any(Path::is_symlink) {
            return Err(unwritable(
                "it is behind a symbolic link",
                "replace the link with what it points at",
            ));
        }
        let is_work_tree = is_kept_in_git(root, self.storage.paths()?.is_empty());
        if is_work_tree
            && !git::run(
                root,
                &["status", "--porcelain", "--untracked-files=all", "--", &path],
                b"",
            )?
            .is_empty()
        {
            return Err(unwritable(
                "it has changes that would end up in this commit",
                "commit or discard them first",
            ));
        }

        let old = plugindex_transport::read_file(&file, Limit::IndexSize, self.client.limits())?;
        let bytes = old.as_deref().unwrap_or_default();
        let source = str::from_utf8(bytes)
            .ok()
            .filter(|_| !is_utf16(bytes))
            .ok_or_else(|| unwritable("it is not UTF-8", "save it as UTF-8"))?;
        let (new, entry) = edit(source)?;
        if new == source {
            return Ok(Written { entry, is_changed: false, commit: None });
        }
        files::create_folder_for(&file)?;
        files::write(&file, new.as_bytes())?;
        let commit = if is_work_tree { commit(root, &path, title, old.as_deref())? } else { None };
        self.storage.reopen()?;
        Ok(Written { entry, is_changed: true, commit })
    }
}

/// A folder that only happens to lie in someone's work tree, ignored or untracked, gets no commit.
fn is_kept_in_git(root: &Path, is_empty: bool) -> bool {
    let has_tracked_files =
        || git::run(root, &["ls-files"], b"").is_ok_and(|list| !list.is_empty());
    let is_ignored = || git::run(root, &["check-ignore", "--quiet", "."], b"").is_ok();
    root.join(".git").exists()
        || (git::work_tree(root).is_some() && (has_tracked_files() || (is_empty && !is_ignored())))
}

/// Commits that one file, whatever else is staged. If git refuses, the file goes back to `old`.
fn commit(
    root: &Path,
    path: &str,
    title: &str,
    old: Option<&[u8]>,
) -> Result<Option<String>, Error> {
    let run = |arguments: &[&str]| git::run(root, &[arguments, &["--", path]].concat(), b"");
    if let Err(error) = run(&["add"]).and_then(|_| run(&["commit", "--quiet", "--message", title]))
    {
        old.map_or_else(
            || fs_err::remove_file(root.join(path)),
            |old| files::write(&root.join(path), old),
        )?;
        let _ = run(&["reset", "--quiet"]);
        return Err(error);
    }
    Ok(git::commit(root, "HEAD"))
}
