//! What a release ships.

use std::collections::BTreeMap;
use std::io::{Read, Seek};
use std::path::Path;

use plugindex_artifact::{Archive, FilePath, Listing, entry_points};
use plugindex_base::{Limit, Limits};
use plugindex_index_format::{Entry, PluginName};
use plugindex_manifest::FILE_NAME as MANIFEST;
use plugindex_registry::{Registry, check_manifest};
use plugindex_transport::read_file;

use super::{Usage, as_listed, has_folder};
use crate::Error;
use crate::directory::receipts::{InstalledRelease, Receipt};

/// The content of a verified archive.
#[derive(Debug, Clone)]
pub(crate) struct Release {
    pub(crate) identity: InstalledRelease,
    pub(crate) files: Listing,
    pub(crate) usage: Usage,
}

impl Release {
    /// Downloads and verifies an entry's archive.
    ///
    /// A run that will go on to install it names a folder to unpack `into`, which saves reading it twice.
    pub(crate) fn fetch(
        registry: &Registry,
        entry: &Entry,
        into: Option<&Path>,
        limits: &Limits,
    ) -> Result<Self, Error> {
        Self::read(registry.archive(entry)?, entry, into, limits)
    }

    pub(super) fn read(
        mut archive: Archive<impl Read + Seek>,
        entry: &Entry,
        into: Option<&Path>,
        limits: &Limits,
    ) -> Result<Self, Error> {
        let root = entry.metadata().archive_root();
        let refused = |source| Error::Archive { release: entry.to_string(), source };
        let (files, kept) = match into {
            Some(folder) => {
                (archive.unpack(Some(&root), folder).map_err(refused)?, BTreeMap::new())
            }
            None => {
                // A file that is too large to keep only declares nothing.
                let contents = archive.inspect(Some(&root), Usage::reads);
                let is_manifest = |file: &FilePath| file.as_str() == MANIFEST;
                let contents = contents
                    .or_else(|_| archive.inspect(Some(&root), is_manifest))
                    .map_err(refused)?;
                (contents.listing, contents.kept)
            }
        };
        let manifest = match into {
            Some(folder) => read_file(&folder.join(MANIFEST), Limit::ManifestSize, limits)?,
            None => kept.get(MANIFEST).cloned(),
        };
        check_manifest(entry, manifest.as_deref())?;

        let [entry_point] = entry_points(files.keys())[..] else {
            return Err(Error::NoEntryPoint { release: entry.to_string() });
        };
        let identity = InstalledRelease {
            version: entry.version().clone(),
            hash: entry.hash(),
            entry_point: entry_point.clone(),
        };
        let kinds = entry.triggers().to_vec();
        let usage = Usage::new(entry.name(), &identity, kinds, files.keys(), |file| match into {
            Some(folder) => Usage::in_folder(folder, limits)(file),
            None => kept.get(file).cloned(),
        });
        Ok(Self { identity, files, usage })
    }

    /// The record of a directory that has just this release in it.
    pub(crate) fn receipt(&self, name: &PluginName) -> Receipt {
        let (release, files) = (Some(self.identity.clone()), self.files.clone());
        Receipt { release, files, ..Receipt::empty(name) }
    }

    /// Whether this is one of its files, or a folder that any of those is in.
    pub(crate) fn ships(&self, path: &Path) -> bool {
        path.as_os_str().is_empty()
            || self.files.contains_key(&*as_listed(path))
            || has_folder(&self.files, path)
    }
}
