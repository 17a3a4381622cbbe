//! Reads what a publish needs to know of the store into plain values.

use std::collections::HashMap;
use std::fs::File;

use plugindex_artifact::{Archive, Listing};
use plugindex_base::Limit;
use plugindex_index_format::{AppendError, ArchiveHash, ArtifactsUrl, Entry, Index, Metadata};

use super::release::Release;
use crate::Error;
use crate::write::Publisher;
use crate::write::integrity::IntegrityChecker;

/// Everything that was read for one attempt at a publish.
pub(super) struct Observation<'a> {
    /// The store's index, or `None` if it has none yet.
    pub(super) index: Option<Index>,
    /// The `artifacts_url` to write.
    pub(super) artifacts_url: ArtifactsUrl,
    /// Set if the archive of the index's first entry is missing, which suggests that all are kept elsewhere.
    pub(super) missing_archive: Option<MissingArchive>,
    /// Each release to publish, and what the registry has of its version.
    pub(super) releases: Vec<(&'a Release, Stored)>,
}

/// A published release whose archive is not in the store that archives are written to.
pub(super) struct MissingArchive {
    pub(super) store: String,
    pub(super) release: String,
}

/// What the registry has of the version of a release.
pub(super) enum Stored {
    /// The index does not list it, at least under this spelling of its name.
    Unlisted,
    /// It is listed with the release's hash, and its archive is intact.
    Intact(Entry),
    /// It is listed with the release's hash, and its archive is missing or damaged.
    Damaged(Entry),
    /// It is listed with another hash. The files may still be the same, if another tool packed them.
    OtherHash { entry: Entry, published_files: Listing, new_files: Listing },
    /// It is listed, and one of the two archives could not be read.
    Unreadable(Error),
}

/// Reads the store for each attempt of one publish, and keeps what a retry need not read again.
pub(super) struct StoreReader<'p> {
    publisher: &'p Publisher,
    checker: IntegrityChecker<'p>,
    /// The files of each archive that has been listed, by its root folder and its verified hash.
    listings: HashMap<(String, ArchiveHash), Listing>,
}

impl<'p> StoreReader<'p> {
    pub(super) fn new(publisher: &'p Publisher) -> Self {
        let checker = IntegrityChecker::new(publisher.archive_store());
        Self { publisher, checker, listings: HashMap::new() }
    }

    /// Reads what the store has of these releases, given its current index.
    pub(super) fn look<'a>(
        &mut self,
        index: Option<Index>,
        releases: &[&'a Release],
    ) -> Result<Observation<'a>, Error> {
        let missing_archive = index.as_ref().and_then(|index| self.missing_archive(index));
        let artifacts_url = self.publisher.chosen_artifacts_url(index.as_ref())?;
        let mut found = Vec::new();
        for &release in releases {
            let stored = match index.as_ref().and_then(|index| listed_entry(index, release)) {
                Some(entry) => self.read_listed(entry, release).unwrap_or_else(Stored::Unreadable),
                None => Stored::Unlisted,
            };
            found.push((release, stored));
        }
        Ok(Observation { index, artifacts_url, missing_archive, releases: found })
    }

    /// Returns the index's first entry if its archive is missing. A bucket is not asked, as that costs a request.
    fn missing_archive(&self, index: &Index) -> Option<MissingArchive> {
        let store = self.publisher.archive_store();
        let entry = index.entries().next()?;
        if store.folder()?.join(entry.metadata().archive_name()).exists() {
            return None;
        }
        Some(MissingArchive { store: store.to_string(), release: entry.to_string() })
    }

    /// Reads the archive of a version that is already listed, and also that of the release if their hashes differ.
    fn read_listed(&mut self, entry: &Entry, release: &Release) -> Result<Stored, Error> {
        if entry.hash() == release.hash {
            let is_intact = self.checker.is_intact(entry)?;
            return Ok(if is_intact {
                Stored::Intact(entry.clone())
            } else {
                Stored::Damaged(entry.clone())
            });
        }
        let store = self.publisher.archive_store();
        let open_published =
            || match store.read(&entry.metadata().archive_name(), Limit::ArchiveSize)? {
                Some(stored) => Ok(stored.file),
                None => Err(Error::ArchiveMissing {
                    release: entry.to_string(),
                    location: store.to_string(),
                }),
            };
        let published_files = self.list_files(entry.metadata(), entry.hash(), open_published)?;
        let new_files = self.list_files(&release.metadata, release.hash, || Ok(release.open()?))?;
        Ok(Stored::OtherHash { entry: entry.clone(), published_files, new_files })
    }

    /// Returns the files of the archive with this hash. It is opened and verified only the first time.
    fn list_files(
        &mut self,
        metadata: &Metadata,
        hash: ArchiveHash,
        open: impl FnOnce() -> Result<File, Error>,
    ) -> Result<Listing, Error> {
        let root = metadata.archive_root();
        if let Some(listing) = self.listings.get(&(root.clone(), hash)) {
            return Ok(listing.clone());
        }
        let release = format!("{}@{}", metadata.name, metadata.version);
        let contents = Archive::verify(open()?, hash, self.publisher.client.limits())
            .and_then(|mut archive| archive.inspect(Some(&root), |_| false))
            .map_err(|source| Error::Archive { release, source })?;
        self.listings.insert((root, hash), contents.listing.clone());
        Ok(contents.listing)
    }
}

/// Returns the entry of the release's version, if the index has one under the same spelling of the name.
fn listed_entry<'i>(index: &'i Index, release: &Release) -> Option<&'i Entry> {
    let Metadata { name, version, .. } = &release.metadata;
    match index.check_append(name, version) {
        Err(AppendError::AlreadyPublished { .. }) => index.get(name, version),
        _ => None,
    }
}
