use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use plugindex_base::{Diagnostic, Limits};
use plugindex_index_format::Timestamp;
use plugindex_internal::files;
use plugindex_transport::Client;
use tempfile::TempDir;

/// What every part of a run works with. Both paths are absolute.
#[derive(Debug, Clone)]
pub(crate) struct Context {
    /// The folder with `plugins.toml`. Unless the project is apart, that is the plugin directory.
    pub(crate) project_dir: PathBuf,
    pub(crate) plugin_dir: PathBuf,
    /// Whether `plugin_dir` is only a work folder of ours, which no database reads.
    pub(crate) is_private: bool,
    /// The target in `plugins.toml` whose settings apply.
    pub(crate) target: Option<String>,
    pub(crate) client: Client,
    pub(crate) now: Timestamp,
    /// Deletes a temporary work folder when the last run has ended.
    _temporary: Option<Arc<TempDir>>,
}

impl Context {
    /// For a project that is its own plugin directory.
    pub(crate) fn new(folder: &Path, client: &Client, now: Timestamp) -> io::Result<Self> {
        let folder = absolute(folder)?;
        Ok(Self {
            project_dir: folder.clone(),
            plugin_dir: folder,
            is_private: false,
            target: None,
            client: client.clone(),
            now,
            _temporary: None,
        })
    }

    /// The same project, installed into this directory.
    pub(crate) fn with_plugin_dir(&self, plugin_dir: &Path) -> io::Result<Self> {
        let is_same = real_path(plugin_dir) == real_path(&self.project_dir);
        let plugin_dir = if is_same { self.project_dir.clone() } else { absolute(plugin_dir)? };
        Ok(Self { plugin_dir, is_private: false, _temporary: None, ..self.clone() })
    }

    /// The same project, installed into a work folder. That is in the cache, or else temporary.
    pub(crate) fn with_work_folder(&self) -> io::Result<Self> {
        let (config, project) = (self.client.config(), real_path(&self.project_dir));
        let key = project.as_os_str().as_encoded_bytes();
        let cached = config.cache_dir.as_ref().map(|it| files::cache_entry(it, "projects", key));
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
        Ok(Self { plugin_dir, is_private: true, _temporary: temporary, ..self.clone() })
    }

    pub(crate) fn with_client(&self, client: Client) -> Self {
        Self { client, ..self.clone() }
    }

    /// Whether the project has a folder of its own.
    pub(crate) fn is_apart(&self) -> bool {
        self.project_dir != self.plugin_dir
    }

    pub(crate) fn limits(&self) -> &Limits {
        self.client.limits()
    }

    pub(crate) fn warn(&self, warning: &Diagnostic) {
        self.client.warn(warning);
    }
}

fn absolute(path: &Path) -> io::Result<PathBuf> {
    Ok(std::path::absolute(path)?.components().collect())
}

/// An absolute path without links and `..`, as far as it exists.
pub(crate) fn real_path(path: &Path) -> PathBuf {
    let path = absolute(path).unwrap_or_else(|_| path.to_owned());
    for existing in path.ancestors() {
        if let (Ok(real), Ok(rest)) = (existing.canonicalize(), path.strip_prefix(existing)) {
            return real.components().chain(rest.components()).collect();
        }
    }
    path
}
