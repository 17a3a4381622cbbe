//! Where an index's files are read from.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use plugindex_base::{Diagnose, Limit, Limits};
use plugindex_internal::files;
use plugindex_transport::{Address, Client, Event};
use tempfile::TempDir;

use super::git;
use crate::Error;
use crate::check::Files;

const CLONED: &str = "refs/heads/index";

/// A commit's files, each with its object and size.
type Tree = BTreeMap<String, (String, u64)>;

#[derive(Debug)]
pub(super) struct Storage {
    /// The folder or repository.
    root: PathBuf,
    /// The files that are read from git's objects.
    tree: Tree,
    /// Whether all other files are read from the folder.
    has_files: bool,
    is_local: bool,
    _scratch: Option<TempDir>,
}

impl Storage {
    pub(super) fn open(location: &str, client: &Client) -> Result<Self, Error> {
        let as_path = if location.starts_with("file://") {
            location.parse::<Address>()?.path()
        } else {
            Some(PathBuf::from(location))
        };
        match as_path.filter(|path| path.is_dir()) {
            Some(path)
                if location.starts_with("file://")
                    && (path.join(".git").exists() || is_bare(&path)) =>
            {
                Self::cloned(location, client)
            }
            Some(path) => Self::local(path),
            None if location.contains(':') && !location.starts_with("file://") => {
                Self::cloned(location, client)
            }
            None => Err(Error::NoIndex { location: location.to_owned() }),
        }
    }

    fn local(root: PathBuf) -> Result<Self, Error> {
        let has_files = !is_bare(&root);
        let ignores_case = || {
            git::run(&root, &["config", "--type=bool", "core.ignorecase"], b"")
                .is_ok_and(|value| value.starts_with(b"true"))
        };
        let commit = (!has_files || (git::work_tree(&root).is_some() && ignores_case()))
            .then(|| git::commit(&root, "HEAD"))
            .flatten();
        let mut tree = commit.map(|commit| tree(&root, &commit)).transpose()?.unwrap_or_default();
        if has_files {
            // Where case is ignored, a checkout loses one of two paths that differ only in it. Objects do not.
            let mut spellings: HashMap<String, usize> = HashMap::new();
            tree.keys().for_each(|path| *spellings.entry(path.to_lowercase()).or_default() += 1);
            tree.retain(|path, _| spellings[&path.to_lowercase()] > 1);
        }
        Ok(Self { root, tree, has_files, is_local: true, _scratch: None })
    }

    fn cloned(url: &str, client: &Client) -> Result<Self, Error> {
        let cached = (client.config().cache_dir.as_ref())
            .map(|cache| files::cache_entry(cache, "git", url.as_bytes()))
            .filter(|folder| files::create_private_folder(folder).is_ok());
        let scratch = cached.is_none().then(tempfile::tempdir).transpose()?;
        let root = cached
            .or(scratch.as_ref().map(|scratch| scratch.path().to_owned()))
            .unwrap_or_default();
        let repository = root.join(git::CLONE_NAME);
        let _turn = client.take_turn(&root)?;

        let may_fetch = !client.config().offline || url.starts_with("file://");
        let known =
            || git::commit(&repository, CLONED).and_then(|commit| tree(&repository, &commit).ok());
        let mut tree = known();
        if may_fetch {
            if tree.is_none() {
                // It may be damaged, or left half made.
                start_over(&repository, "sha1")?;
                client.notify(Event::Waiting(&format!("cloning {}", git::shown(url))));
            }
            match fetch(&repository, url, client) {
                Ok(()) => tree = known(),
                Err(error) if tree.is_some() => client.warn(
                    &error
                        .diagnose()
                        .with_hint("the copy in the cache is used, and may be out of date"),
                ),
                Err(error) => return Err(error),
            }
        }
        let tree = tree.ok_or_else(|| Error::Offline { location: git::shown(url) })?;
        Ok(Self { root: repository, tree, has_files: false, is_local: false, _scratch: scratch })
    }

    pub(super) fn at_revision(&self, revision: &str) -> Option<Self> {
        let tree =
            tree(&self.root, &git::commit(&self.root, revision).filter(|_| self.is_local)?).ok()?;
        Some(Self {
            root: self.root.clone(),
            tree,
            has_files: false,
            is_local: false,
            _scratch: None,
        })
    }

    /// The folder, if files can be written into it.
    pub(super) fn work_folder(&self) -> Option<&Path> {
        self.has_files.then_some(&self.root)
    }

    /// Catches up with a write.
    pub(super) fn reopen(&mut self) -> Result<(), Error> {
        Self::local(self.root.clone()).map(|fresh| *self = fresh)
    }

    /// Every file but those at the top and those in `.git`, `.github` and the like.
    pub(super) fn paths(&self) -> Result<Vec<String>, Error> {
        let is_shard = |folder: &str| !folder.starts_with('.') || folder.len() == 2;
        let in_git = self
            .tree
            .keys()
            .filter(|path| path.split_once('/').is_some_and(|(top, _)| is_shard(top)));
        let mut paths: Vec<String> = in_git.cloned().collect();
        let mut pending =
            Vec::from_iter(self.work_folder().map(|folder| (folder.to_owned(), String::new())));
        while let Some((folder, prefix)) = pending.pop() {
            for entry in fs_err::read_dir(folder)? {
                let entry = entry?;
                let (path, kind) = (
                    format!("{prefix}{}", entry.file_name().to_string_lossy()),
                    entry.file_type()?,
                );
                if kind.is_dir() && (!prefix.is_empty() || is_shard(&path)) {
                    pending.push((entry.path(), path + "/"));
                } else if kind.is_file() && !prefix.is_empty() && !self.tree.contains_key(&path) {
                    paths.push(path);
                }
            }
        }
        Ok(paths)
    }

    /// Those of the files that exist. Together they must be within the limit of an index.
    pub(super) fn read(&self, paths: &[String], limits: &Limits) -> Result<Files, Error> {
        let in_git = paths.iter().filter_map(|path| {
            self.tree.get(path).map(|(object, size)| (path.clone(), (&**object, *size)))
        });
        let (names, objects): (Vec<_>, Vec<_>) = in_git.unzip();
        let in_folder =
            paths.iter().filter(|&path| self.has_files && !self.tree.contains_key(path));
        let files: Vec<_> = in_folder
            .filter_map(|path| {
                Some((path, self.root.join(path).metadata().ok().filter(|it| it.is_file())?.len()))
            })
            .collect();
        limits.check(
            Limit::IndexSize,
            objects.iter().map(|(_, size)| size).chain(files.iter().map(|(_, size)| size)).sum(),
        )?;

        let blobs = if objects.is_empty() { Vec::new() } else { git::blobs(&self.root, &objects)? };
        let files = files
            .into_iter()
            .map(|(path, _)| Ok((path.clone(), fs_err::read(self.root.join(path))?)));
        names.into_iter().zip(blobs).map(Ok).chain(files).collect()
    }
}

fn is_bare(folder: &Path) -> bool {
    folder.join("HEAD").is_file() && folder.join("objects").is_dir()
}

fn tree(repository: &Path, commit: &str) -> Result<Tree, Error> {
    Ok(git::tree(repository, commit)?
        .into_iter()
        .map(|(path, object, size)| (path, (object, size)))
        .collect())
}

/// The URL is never stored in the clone, as it may hold a token.
fn fetch(repository: &Path, url: &str, client: &Client) -> Result<(), Error> {
    let refspec = format!("+HEAD:{CLONED}");
    let timeout = client.config().timeout;
    // Ending git does not end its helper for HTTP, so that is told to give up soon after.
    let give_up = format!("http.lowSpeedTime={}", timeout.as_secs().saturating_add(2).min(86_400));
    let settings = ["-c", "http.lowSpeedLimit=1", "-c", &give_up];
    let command = ["fetch", "--progress", "--no-tags", "--no-write-fetch-head"];
    let fetch = |depth: &[&str]| {
        let arguments = [&settings, &command, depth, &["--", url, &refspec]].concat();
        git::run_watched(repository, &arguments, timeout)
    };
    // A plain file server cannot cut a history short.
    let briefly = || {
        fetch(&["--depth=1"]).or_else(|error| {
            if error.to_string().contains("shallow") { fetch(&[]) } else { Err(error) }
        })
    };
    match briefly() {
        Err(error) if error.to_string().contains("server sha256") => {
            start_over(repository, "sha256").and_then(|()| briefly())
        }
        result => result,
    }
}

fn start_over(repository: &Path, object_format: &str) -> Result<(), Error> {
    let _ = std::fs::remove_dir_all(repository);
    fs_err::create_dir_all(repository)?;
    git::run(repository, &["init", "--quiet", "--bare", "--object-format", object_format], b"")
        .map(drop)
}
