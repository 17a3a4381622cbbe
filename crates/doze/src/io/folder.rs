use std::io;
use std::path::{Path, PathBuf};

use plugindex_base::{Limit, Limits};
use plugindex_signing::PublicKey;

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

    /// Every folder that has an index, in order. None at all is an error, and not a clean bill.
    pub(crate) fn require_modules(&self) -> Result<Vec<ModuleId>, Error> {
        let mut modules = Vec::new();
        for namespace in subfolders(self.root)? {
            for name in subfolders(&self.root.join(&namespace))? {
                if self.root.join(&namespace).join(&name).join(INDEX_FILE).exists() {
                    // No client could ask for a folder with any other name.
                    modules.extend(format!("{namespace}/{name}").parse::<ModuleId>());
                }
            }
        }
        modules.sort();
        if modules.is_empty() {
            Err(Error::NotFound { what: format!("NAMESPACE/NAME/{INDEX_FILE}") }
                .in_file(self.root.display()))
        } else {
            Ok(modules)
        }
    }

    pub(crate) fn key(&self, namespace: &str) -> Result<Option<PublicKey>, Error> {
        let path = self.keys_path(namespace);
        let bytes = plugindex_transport::read_file(&path, Limit::ManifestSize, self.limits)?;
        bytes
            .map(|bytes| {
                keys::parse(&bytes, namespace).map_err(|error| error.in_file(path.display()))
            })
            .transpose()
    }

    pub(crate) fn require_key(&self, namespace: &str) -> Result<PublicKey, Error> {
        self.key(namespace)?
            .ok_or_else(|| Error::NotFound { what: format!("{namespace}/{KEYS_FILE}") })
    }

    /// The index, and the bytes that it was read from.
    pub(crate) fn index(&self, id: &ModuleId) -> Result<Option<(ModuleIndex, Vec<u8>)>, Error> {
        let path = self.index_path(id);
        let Some(bytes) = plugindex_transport::read_file(&path, Limit::IndexSize, self.limits)?
        else {
            return Ok(None);
        };
        Ok(Some((
            ModuleIndex::parse(&bytes, self.limits)
                .map_err(|error| error.in_file(path.display()))?,
            bytes,
        )))
    }
}

fn subfolders(folder: &Path) -> io::Result<Vec<String>> {
    let entries = fs_err::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
    let names = entries
        .iter()
        .filter(|entry| entry.path().is_dir())
        .map(|entry| entry.file_name().to_string_lossy().into_owned());
    Ok(names.filter(|name| !name.starts_with('.')).collect())
}
