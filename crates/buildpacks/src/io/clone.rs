//! Keeps a bare clone of a remote index in the cache.

use std::path::{Path, PathBuf};

use plugindex_base::Diagnose;
use plugindex_internal::files;
use plugindex_transport::{Client, Event};
use tempfile::TempDir;

use super::git::{self, Tree};
use crate::Error;

/// The branch of the clone that the remote's `HEAD` is fetched into.
const BRANCH: &str = "refs/heads/index";

/// A bare clone of a remote index.
pub(super) struct Cloned {
    pub(super) repository: PathBuf,
    /// The files of the commit that was fetched last.
    pub(super) tree: Tree,
    /// The temporary folder that holds the clone, if there is no usable cache. Dropping it deletes the clone.
    pub(super) scratch: Option<TempDir>,
}

/// Clones a URL, or updates the clone in the cache. Offline, or if the update fails, that clone is used as it is.
pub(super) fn clone_or_update(url: &str, client: &Client) -> Result<Cloned, Error> {
    let (folder, scratch) = match cache_folder(url, client) {
        Some(folder) => (folder, None),
        None => {
            let scratch = tempfile::tempdir()?;
            (scratch.path().to_owned(), Some(scratch))
        }
    };
    let repository = folder.join(git::CLONE_NAME);
    let _lock = client.take_turn(&folder)?;

    let mut tree = fetched_tree(&repository);
    if !client.config().offline || url.starts_with("file://") {
        if tree.is_none() {
            // An earlier clone may be damaged or unfinished.
            recreate(&repository, "sha1")?;
            client.notify(Event::Waiting(&format!("cloning {}", git::without_secrets(url))));
        }
        match fetch(&repository, url, client) {
            Ok(()) => tree = fetched_tree(&repository),
            Err(error) if tree.is_some() => {
                let hint = "the copy in the cache is used, and may be out of date";
                client.warn(&error.diagnose().with_hint(hint));
            }
            Err(error) => return Err(error),
        }
    }
    let tree = tree.ok_or_else(|| Error::Offline { location: git::without_secrets(url) })?;
    Ok(Cloned { repository, tree, scratch })
}

/// Creates and returns the cache's folder for a URL. Returns `None` if there is no cache, or it cannot be written.
fn cache_folder(url: &str, client: &Client) -> Option<PathBuf> {
    let folder = files::cache_entry(client.config().cache_dir.as_ref()?, "git", url.as_bytes());
    files::create_private_folder(&folder).ok()?;
    Some(folder)
}

/// Lists the files of the commit that was fetched last. Returns `None` if the clone is missing or damaged.
fn fetched_tree(repository: &Path) -> Option<Tree> {
    git::list_tree(repository, &git::resolve_commit(repository, BRANCH)?).ok()
}

/// Fetches the remote's `HEAD` into the clone. If the remote uses SHA-256, the clone is made again to match.
fn fetch(repository: &Path, url: &str, client: &Client) -> Result<(), Error> {
    match fetch_latest_commit(repository, url, client) {
        Err(error) if error.to_string().contains("server sha256") => {
            recreate(repository, "sha256")?;
            fetch_latest_commit(repository, url, client)
        }
        result => result,
    }
}

/// Fetches the remote's `HEAD`, without its history if the server can leave that out.
///
/// The URL is never stored in the clone, as it may hold a token.
fn fetch_latest_commit(repository: &Path, url: &str, client: &Client) -> Result<(), Error> {
    let refspec = format!("+HEAD:{BRANCH}");
    let timeout = client.config().timeout;
    // Killing git does not end its helper for HTTP, so the helper is told to give up soon after.
    let give_up = format!("http.lowSpeedTime={}", timeout.as_secs().saturating_add(2).min(86_400));
    let settings = ["-c", "http.lowSpeedLimit=1", "-c", &give_up];
    let command = ["fetch", "--progress", "--no-tags", "--no-write-fetch-head"];
    let fetch_with = |options: &[&str]| {
        let arguments = [&settings, &command, options, &["--", url, &refspec]].concat();
        git::run_until_silent(repository, &arguments, timeout)
    };
    match fetch_with(&["--depth=1"]) {
        // A plain file server cannot serve a shallow fetch.
        Err(error) if error.to_string().contains("shallow") => fetch_with(&[]),
        result => result,
    }
}

/// Deletes the clone, and creates an empty bare repository with this hash algorithm in its place.
fn recreate(repository: &Path, object_format: &str) -> Result<(), Error> {
    let _ = std::fs::remove_dir_all(repository);
    fs_err::create_dir_all(repository)?;
    git::run(repository, &["init", "--quiet", "--bare", "--object-format", object_format], b"")?;
    Ok(())
}
