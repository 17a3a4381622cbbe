//! What a release ships.

use std::path::Path;

use plugindex_artifact::{Listing, entry_points};
use plugindex_base::{Limit, Limits};
use plugindex_index_format::Entry;
use plugindex_manifest::FILE_NAME as MANIFEST;
use plugindex_registry::{Registry, check_manifest};
use plugindex_transport::read_file;

use super::{as_listed, has_folder};
use crate::receipts::InstalledRelease;
use crate::{Error, TriggerCommand};

/// The content of a verified archive.
#[derive(Debug, Clone)]
pub(crate) struct Release {
    pub(crate) identity: InstalledRelease,
    pub(crate) files: Listing,
    pub(crate) triggers: Vec<TriggerCommand>,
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
        let (mut archive, root) = (registry.archive(entry)?, entry.metadata().archive_root());
        let refused = |source| Error::Archive { release: entry.to_string(), source };
        let (files, manifest) = match into {
            Some(folder) => (
                archive.unpack(Some(&root), folder).map_err(refused)?,
                read_file(&folder.join(MANIFEST), Limit::ManifestSize, limits)?,
            ),
            None => {
                let contents = archive.inspect(Some(&root), |path| path.as_str() == MANIFEST);
                let mut contents = contents.map_err(refused)?;
                (contents.listing, contents.kept.remove(MANIFEST))
            }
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
        Ok(Self { triggers: TriggerCommand::all(entry, &identity), identity, files })
    }

    /// Whether this is one of its files, or a folder that any of those is in.
    pub(crate) fn ships(&self, path: &Path) -> bool {
        path.as_os_str().is_empty()
            || self.files.contains_key(&*as_listed(path))
            || has_folder(&self.files, path)
    }
}
