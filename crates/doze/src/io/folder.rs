//! Reads the files of a registry in a local folder.

use std::io;
use std::path::{Path, PathBuf};

use plugindex_base::{Limit, Limits};
use plugindex_signing::PublicKey;
use plugindex_transport::read_file;

use super::{INDEX_FILE, KEYS_FILE, keys};
use crate::{Error, ModuleId, ModuleIndex};

/// A registry on this machine. Only `keys.json` and `index.yaml` are ever read: `meta.yaml` decides nothing.
pub(crate) struct Folder<'a> {
    root: &'a Path,
    limits: &'a Limits,
}

impl<'a> Folder<'a> {
    pub(crate) fn new(root: &'a Path, limits: &'a Limits) -> Self {
        Self { root, limits }
    }

    pub(crate) fn keys_path(&self, namespace: &str) -> PathBuf {
        self.root.join(namespace).join(KEYS_FILE)
    }

    pub(crate) fn index_path(&self, id: &ModuleId) -> PathBuf {
        self.root.join(id.namespace()).join(id.name()).join(INDEX_FILE)
    }

    /// Lists the modules that have an index, in order. Fails if there are none, so that a wrong folder cannot pass.
    pub(crate) fn require_modules(&self) -> Result<Vec<ModuleId>, Error> {
        let mut modules = Vec::new();
        for namespace in subfolders(self.root)? {
            for name in subfolders(&self.root.join(&namespace))? {
                // A folder whose name is no valid ID is skipped, as no client could ask for it.
                if let Ok(id) = format!("{namespace}/{name}").parse::<ModuleId>()
                    && self.index_path(&id).exists()
                {
                    modules.push(id);
                }
            }
        }
        if modules.is_empty() {
            let what = format!("NAMESPACE/NAME/{INDEX_FILE}");
            return Err(Error::NotFound { what }.in_file(self.root.display()));
        }
        modules.sort();
        Ok(modules)
    }

    /// Reads a namespace's public key. Returns `None` if it has no `keys.json`.
    pub(crate) fn key(&self, namespace: &str) -> Result<Option<PublicKey>, Error> {
        let path = self.keys_path(namespace);
        let Some(bytes) = read_file(&path, Limit::ManifestSize, self.limits)? else {
            return Ok(None);
        };
        let key = keys::parse(&bytes, namespace).map_err(|error| error.in_file(path.display()))?;
        Ok(Some(key))
    }

    /// Reads a namespace's public key, and fails if it has no `keys.json`.
    pub(crate) fn require_key(&self, namespace: &str) -> Result<PublicKey, Error> {
        self.key(namespace)?
            .ok_or_else(|| Error::NotFound { what: format!("{namespace}/{KEYS_FILE}") })
    }

    /// Reads a module's index without verifying it. Returns it with the file's bytes, or `None` if there is no file.
    pub(crate) fn index(&self, id: &ModuleId) -> Result<Option<(ModuleIndex, Vec<u8>)>, Error> {
        let path = self.index_path(id);
        let Some(bytes) = read_file(&path, Limit::IndexSize, self.limits)? else {
            return Ok(None);
        };
        let index = ModuleIndex::parse(&bytes, self.limits)
            .map_err(|error| error.in_file(path.display()))?;
        Ok(Some((index, bytes)))
    }
}

/// Returns the names of the folders directly in `folder`, apart from hidden ones.
fn subfolders(folder: &Path) -> io::Result<Vec<String>> {
    let entries = fs_err::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
    let names = entries
        .iter()
        .filter(|entry| entry.path().is_dir())
        .map(|entry| entry.file_name().to_string_lossy().into_owned());
    Ok(names.filter(|name| !name.starts_with('.')).collect())
}
