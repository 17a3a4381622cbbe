//! Lists and reads an index's files, from a folder or from git's objects.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use plugindex_base::{Limit, Limits};
use plugindex_transport::{Address, Client};
use tempfile::TempDir;

use super::clone::{Cloned, clone_or_update};
use super::git::{self, Tree};
use crate::Error;
use crate::check::Files;

/// The place that an index's files are read from.
#[derive(Debug)]
pub(super) struct Storage {
    /// The folder or repository.
    root: PathBuf,
    kind: Kind,
    /// The files that are read from git's objects.
    tree: Tree,
    /// Keeps a temporary clone from being deleted.
    _scratch: Option<TempDir>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// A local folder, which may be in a git work tree. Files that are not in `tree` are read from the disk.
    Folder,
    /// A local bare repository, at its `HEAD`.
    Bare,
    /// One fixed commit: that of a clone, or an earlier revision.
    Commit,
}

impl Storage {
    /// Opens a path or a URL. A URL is cloned, unless it is a `file://` URL of a plain folder.
    pub(super) fn open(location: &str, client: &Client) -> Result<Self, Error> {
        let is_file_url = location.starts_with("file://");
        let path = if is_file_url {
            location.parse::<Address>()?.path()
        } else {
            Some(PathBuf::from(location))
        };
        match path.filter(|path| path.is_dir()) {
            Some(path) if is_file_url && (path.join(".git").exists() || is_bare(&path)) => {
                Self::open_remote(location, client)
            }
            Some(path) => Self::open_local(path),
            None if !is_file_url && location.contains(':') => Self::open_remote(location, client),
            None => Err(Error::NoIndex { location: location.to_owned() }),
        }
    }

    /// Opens a folder or a bare repository on this machine.
    fn open_local(root: PathBuf) -> Result<Self, Error> {
        let (kind, tree) = if is_bare(&root) {
            (Kind::Bare, head_tree(&root)?)
        } else if git::work_tree(&root).is_some() && ignores_case(&root) {
            // Where case is ignored, a checkout loses one of two paths that differ only in it. Objects do not.
            (Kind::Folder, only_case_twins(head_tree(&root)?))
        } else {
            (Kind::Folder, Tree::new())
        };
        Ok(Self { root, kind, tree, _scratch: None })
    }

    /// Opens the clone of a git URL, after making or updating it.
    fn open_remote(url: &str, client: &Client) -> Result<Self, Error> {
        let Cloned { repository, tree, scratch } = clone_or_update(url, client)?;
        Ok(Self { root: repository, kind: Kind::Commit, tree, _scratch: scratch })
    }

    /// Opens the same local repository at a revision. Returns `None` if it is not one, or lacks that revision.
    pub(super) fn at_revision(&self, revision: &str) -> Option<Self> {
        if self.kind == Kind::Commit {
            return None;
        }
        let tree = git::list_tree(&self.root, &git::resolve_commit(&self.root, revision)?).ok()?;
        Some(Self { root: self.root.clone(), kind: Kind::Commit, tree, _scratch: None })
    }

    /// Returns the folder that holds the index's files, or `None` if they are only in git's objects.
    pub(super) fn work_folder(&self) -> Option<&Path> {
        (self.kind == Kind::Folder).then_some(&self.root)
    }

    /// Opens the local folder again, so that reads see a new commit.
    pub(super) fn reopen(&mut self) -> Result<(), Error> {
        *self = Self::open_local(self.root.clone())?;
        Ok(())
    }

    /// Lists the paths of all files, except those at the top and those in `.git`, `.github` and the like.
    pub(super) fn paths(&self) -> Result<Vec<String>, Error> {
        let in_git = self
            .tree
            .keys()
            .filter(|path| path.split_once('/').is_some_and(|(top, _)| may_hold_buildpacks(top)));
        let mut paths: Vec<String> = in_git.cloned().collect();
        let Some(root) = self.work_folder() else { return Ok(paths) };
        let mut pending = vec![(root.to_owned(), String::new())];
        while let Some((folder, prefix)) = pending.pop() {
            let is_top = prefix.is_empty();
            for entry in fs_err::read_dir(folder)? {
                let entry = entry?;
                let path = format!("{prefix}{}", entry.file_name().to_string_lossy());
                let file_type = entry.file_type()?;
                if file_type.is_dir() && (!is_top || may_hold_buildpacks(&path)) {
                    pending.push((entry.path(), path + "/"));
                } else if file_type.is_file() && !is_top && !self.tree.contains_key(&path) {
                    paths.push(path);
                }
            }
        }
        Ok(paths)
    }

    /// Reads the files at these paths, and skips missing ones. Fails if together they exceed an index's size limit.
    pub(super) fn read(&self, paths: &[String], limits: &Limits) -> Result<Files, Error> {
        let mut in_git = Vec::new();
        let mut on_disk = Vec::new();
        let mut total_size = 0;
        for path in paths {
            if let Some(blob) = self.tree.get(path) {
                in_git.push((path.clone(), blob));
                total_size += blob.size;
            } else if let Some(root) = self.work_folder()
                && let Ok(metadata) = root.join(path).metadata()
                && metadata.is_file()
            {
                on_disk.push(path);
                total_size += metadata.len();
            }
        }
        limits.check(Limit::IndexSize, total_size)?;

        let mut files = Files::new();
        if !in_git.is_empty() {
            let (paths, blobs): (Vec<_>, Vec<_>) = in_git.into_iter().unzip();
            files.extend(paths.into_iter().zip(git::read_blobs(&self.root, &blobs)?));
        }
        for path in on_disk {
            files.insert(path.clone(), fs_err::read(self.root.join(path))?);
        }
        Ok(files)
    }
}

/// Whether a folder at the top of the index is part of it. A hidden one is not, unless it is a name's first two bytes.
fn may_hold_buildpacks(folder: &str) -> bool {
    !folder.starts_with('.') || folder.len() == 2
}

/// Whether a folder is a bare git repository.
fn is_bare(folder: &Path) -> bool {
    folder.join("HEAD").is_file() && folder.join("objects").is_dir()
}

/// Whether git's `core.ignorecase` is set for a repository.
fn ignores_case(repository: &Path) -> bool {
    git::run(repository, &["config", "--type=bool", "core.ignorecase"], b"")
        .is_ok_and(|value| value.starts_with(b"true"))
}

/// Lists the files at a repository's `HEAD`. A repository without commits has none.
fn head_tree(repository: &Path) -> Result<Tree, Error> {
    match git::resolve_commit(repository, "HEAD") {
        Some(commit) => git::list_tree(repository, &commit),
        None => Ok(Tree::new()),
    }
}

/// Keeps only the files whose path differs from another's in case alone.
fn only_case_twins(mut tree: Tree) -> Tree {
    let mut spellings: HashMap<String, usize> = HashMap::new();
    for path in tree.keys() {
        *spellings.entry(path.to_lowercase()).or_default() += 1;
    }
    tree.retain(|path, _| spellings[&path.to_lowercase()] > 1);
    tree
}
