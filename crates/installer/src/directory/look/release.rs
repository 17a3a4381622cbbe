//! Reads a release's archive: which files it ships, and how its plugin is started.

use std::collections::BTreeMap;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};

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
    /// Its version, hash and entry point, as a receipt records them.
    pub(crate) identity: InstalledRelease,
    pub(crate) files: Listing,
    pub(crate) usage: Usage,
    /// The folder that it was packed from, if it is a path plugin's. An archive keeps no private mode.
    pub(crate) source: Option<PathBuf>,
}

impl Release {
    /// Downloads, verifies and reads an entry's archive.
    ///
    /// If a folder is given as `into`, the archive is also unpacked there, so that an install reads it only once.
    pub(crate) fn fetch(
        registry: &Registry,
        entry: &Entry,
        into: Option<&Path>,
        limits: &Limits,
    ) -> Result<Self, Error> {
        Self::read(registry.archive(entry)?, entry, into, limits)
    }

    /// Lists a verified archive, and unpacks it if `into` is given.
    ///
    /// Fails if its manifest disagrees with `entry`, or if it does not have exactly one entry point.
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
                // If the README or a module is too large to keep in memory, do without them.
                let contents = archive.inspect(Some(&root), Usage::needs_file);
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
            Some(folder) => Usage::folder_reader(folder, limits)(file),
            None => kept.get(file).cloned(),
        });
        Ok(Self { identity, files, usage, source: None })
    }

    /// Returns the content of those files in an entry's archive that `is_wanted` selects.
    pub(crate) fn contents(
        mut archive: Archive<impl Read + Seek>,
        entry: &Entry,
        is_wanted: impl Fn(&FilePath) -> bool,
    ) -> Result<BTreeMap<FilePath, Vec<u8>>, Error> {
        match archive.inspect(Some(&entry.metadata().archive_root()), is_wanted) {
            Ok(contents) => Ok(contents.kept),
            Err(source) => Err(Error::Archive { release: entry.to_string(), source }),
        }
    }

    /// Returns the receipt for a folder that holds exactly this release.
    pub(crate) fn receipt(&self, name: &PluginName) -> Receipt {
        Receipt {
            release: Some(self.identity.clone()),
            files: self.files.clone(),
            ..Receipt::empty(name)
        }
    }

    /// Whether `path` is one of the release's files, or a folder that contains one.
    pub(crate) fn ships(&self, path: &Path) -> bool {
        path.as_os_str().is_empty()
            || self.files.contains_key(&*as_listed(path))
            || has_folder(&self.files, path)
    }
}
