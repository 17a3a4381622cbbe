//! The folders, client and time that one run works with.

use std::collections::BTreeMap;
use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use plugindex_base::{Diagnostic, Limits};
use plugindex_index_format::Timestamp;
use plugindex_internal::files;
use plugindex_transport::Client;
use tempfile::TempDir;

/// What every part of a run works with. Both paths are absolute.
#[derive(Debug, Clone)]
pub(crate) struct Context {
    /// The folder with `plugins.toml`. It is also the plugin directory, unless the project has a folder of its own.
    pub(crate) project_dir: PathBuf,
    pub(crate) plugin_dir: PathBuf,
    /// Whether `plugin_dir` is only a work folder in the cache or a temporary one, which no database reads.
    pub(crate) is_work_folder: bool,
    /// The target in `plugins.toml` whose settings apply.
    pub(crate) target: Option<String>,
    /// The key of the only trigger that counts, and arguments to add to it. `None` if all count.
    pub(crate) only_trigger: Option<(String, BTreeMap<String, String>)>,
    pub(crate) client: Client,
    pub(crate) now: Timestamp,
    /// Deletes a temporary work folder when the last clone of this context is dropped.
    _temporary: Option<Arc<TempDir>>,
}

impl Context {
    /// Creates the context for a folder that is both the project and the plugin directory.
    pub(crate) fn new(folder: &Path, client: &Client, now: Timestamp) -> io::Result<Self> {
        let folder = absolute(folder)?;
        Ok(Self {
            project_dir: folder.clone(),
            plugin_dir: folder,
            is_work_folder: false,
            target: None,
            only_trigger: None,
            client: client.clone(),
            now,
            _temporary: None,
        })
    }

    /// Returns a context that installs the same project into `plugin_dir`.
    pub(crate) fn with_plugin_dir(&self, plugin_dir: &Path) -> io::Result<Self> {
        let is_same = real_path(plugin_dir) == real_path(&self.project_dir);
        let plugin_dir = if is_same { self.project_dir.clone() } else { absolute(plugin_dir)? };
        Ok(Self { plugin_dir, is_work_folder: false, _temporary: None, ..self.clone() })
    }

    /// Returns a context that installs the same project into a work folder, for when no plugin directory is given.
    ///
    /// The folder is in the cache if that is usable, and otherwise temporary.
    pub(crate) fn with_work_folder(&self) -> io::Result<Self> {
        let config = self.client.config();
        let project = real_path(&self.project_dir);
        let key = project.as_os_str().as_encoded_bytes();
        let cached =
            config.cache_dir.as_ref().map(|cache| files::cache_entry(cache, "projects", key));
        let is_usable = |folder: &PathBuf| {
            config.read_only_cache
                || (std::fs::create_dir_all(folder).is_ok() && !files::is_closed_to_us(folder))
        };
        let (folder, temporary) = match cached.filter(is_usable) {
            Some(folder) => (folder, None),
            None => {
                let temporary = tempfile::tempdir()?;
                (temporary.path().to_owned(), Some(Arc::new(temporary)))
            }
        };
        let plugin_dir = absolute(&folder)?;
        Ok(Self { plugin_dir, is_work_folder: true, _temporary: temporary, ..self.clone() })
    }

    pub(crate) fn with_client(&self, client: Client) -> Self {
        Self { client, ..self.clone() }
    }

    /// Whether the project and the plugin directory are different folders.
    pub(crate) fn has_separate_project(&self) -> bool {
        self.project_dir != self.plugin_dir
    }

    pub(crate) fn limits(&self) -> &Limits {
        self.client.limits()
    }

    /// Sends a warning to the client's observer.
    pub(crate) fn warn(&self, warning: &Diagnostic) {
        self.client.warn(warning);
    }
}

/// Makes a path absolute and drops `.` parts and trailing slashes. Links are not resolved.
fn absolute(path: &Path) -> io::Result<PathBuf> {
    Ok(std::path::absolute(path)?.components().collect())
}

/// Makes a path absolute, and resolves `..` and the links in the part of it that exists.
pub(crate) fn real_path(path: &Path) -> PathBuf {
    let path = absolute(path).unwrap_or_else(|_| path.to_owned());
    for existing in path.ancestors() {
        if let (Ok(mut real), Ok(rest)) = (existing.canonicalize(), path.strip_prefix(existing)) {
            // What does not exist is no link, so a `..` after it only takes it back.
            for part in rest.components() {
                if part == Component::ParentDir {
                    real.pop();
                } else {
                    real.push(part);
                }
            }
            return real;
        }
    }
    path
}
