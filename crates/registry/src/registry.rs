//! Opens a registry for reading, and fetches its archives.

use std::fs::File;

use plugindex_artifact::Archive;
use plugindex_base::Limit;
use plugindex_index_format::{Entry, Index, PluginName, Timestamp};
use plugindex_internal::parallel;
use plugindex_manifest::Manifest;
use plugindex_transport::{Address, Client, Credentials, Document, Error as TransportError};

use crate::excerpts::Excerpts;
use crate::signature::Signatures;
use crate::source::ArchiveLocation;
use crate::verification::SignatureFetcher;
use crate::{Attestation, Error, IndexDigest, Seen, Source, trust};

/// A registry whose index has been fetched, validated and, if keys are pinned, verified.
#[derive(Debug)]
pub struct Registry {
    pub(crate) source: Source,
    pub(crate) client: Client,
    index: Index,
    /// Each address that the request for the index was redirected to.
    redirects: Vec<Address>,
    /// The index's signatures, or `None` if no key is pinned.
    pub(crate) signatures: Option<Signatures>,
    seen: Seen,
}

impl Registry {
    /// Loads the whole index. `now` decides whether a signature has expired.
    pub fn open(source: Source, client: &Client, now: Timestamp) -> Result<Self, Error> {
        Self::read(&source, client, now, |document| parse(document, &source, client))
    }

    /// Like [`open`](Self::open), but the index is reduced to one plugin. It is empty if there is no such plugin.
    ///
    /// While a large remote index stays the same, this takes no longer than for a small one.
    pub fn open_plugin(
        source: Source,
        name: &PluginName,
        client: &Client,
        now: Timestamp,
    ) -> Result<Self, Error> {
        Self::read(&source, client, now, |document| {
            let excerpts =
                |document: &Document<'_>| Excerpts::new(client, &source, document.fingerprint()?);
            let (index, digest) = match excerpts(document).and_then(|cache| cache.read(name)) {
                Some(known) => known,
                None => {
                    let (index, digest) = parse(document, &source, client)?;
                    // Parsing may have fetched the document again, and changed its fingerprint.
                    if let Some(cache) = excerpts(document) {
                        cache.write(&index, digest);
                    }
                    (index, digest)
                }
            };
            let subset = index.subset([name]);
            let entries = index.len();
            parallel::discard(index, entries);
            Ok((subset, digest))
        })
    }

    /// Fetches the index, parses it with `parse`, and verifies its signature if `parse` returns a digest.
    ///
    /// The index is cached only if all of that succeeds.
    pub(crate) fn read(
        source: &Source,
        client: &Client,
        now: Timestamp,
        parse: impl FnOnce(&mut Document<'_>) -> Result<(Index, Option<IndexDigest>), Error>,
    ) -> Result<Self, Error> {
        let request = client.request(&source.address, &source.credentials, Limit::IndexSize);
        request.verified(source.is_verified()).read(|document| {
            let (index, digest) = parse(document)?;
            let mut registry = Self {
                source: source.clone(),
                client: client.clone(),
                index,
                redirects: document.redirects().to_vec(),
                signatures: None,
                seen: source.seen.clone(),
            };
            if let Some(digest) = digest {
                let signatures = registry.signature_fetcher().verify(digest, now)?;
                registry.seen.merge(&Seen::of(&signatures, &source.keys, now));
                registry.signatures = Some(signatures);
            }
            Ok(registry)
        })
    }

    /// Returns a fetcher for the signature files beside this registry's index.
    pub(crate) fn signature_fetcher(&self) -> SignatureFetcher<'_> {
        SignatureFetcher { source: &self.source, client: &self.client, redirects: &self.redirects }
    }

    /// Fetches archives through another client from now on.
    #[must_use]
    pub fn with_client(self, client: &Client) -> Self {
        Self { client: client.clone(), ..self }
    }

    /// The index.
    pub fn index(&self) -> &Index {
        &self.index
    }

    /// The index, to keep or to change.
    pub fn into_index(self) -> Index {
        self.index
    }

    /// The pinned key's signature that made the index trusted, if keys are pinned.
    pub fn attestation(&self) -> Option<&Attestation> {
        trust::newest(&Seen::default(), &self.source.keys, self.signatures.as_ref()?).ok()
    }

    /// Returns what the source had seen, plus this index if keys are pinned. Keep it for [`Source::having_seen`].
    pub fn seen(&self) -> &Seen {
        &self.seen
    }

    /// Whether a consumer with this record would refuse the index as a rollback. False if no key is pinned.
    pub fn is_older_than(&self, seen: &Seen) -> bool {
        let Some(signatures) = &self.signatures else { return false };
        let verdict = trust::newest(seen, &self.source.keys, signatures);
        matches!(verdict, Err(trust::Refusal::Rollback { .. }))
    }

    /// Fetches an entry's archive, through the cache, and verifies its hash.
    ///
    /// A folder that was moved still lists its old place, so its archives are also sought beside its index.
    pub fn archive(&self, entry: &Entry) -> Result<Archive<File>, Error> {
        let listed = self.archive_address(entry)?;
        let beside = self.source.address.sibling(&entry.metadata().archive_name());
        let has_moved = listed.path().is_some_and(|path| !path.exists())
            && beside.path().is_some_and(|path| path.exists());
        let address = if has_moved { beside } else { listed };
        self.fetch(entry, &address, Client::download)
    }

    /// Fetches an archive without the cache, and checks its hash, its paths and its manifest as an install would.
    pub(crate) fn audited_archive(&self, entry: &Entry) -> Result<File, Error> {
        let address = self.archive_address(entry)?;
        let mut archive = self.fetch(entry, &address, Client::download_afresh)?;
        let contents = archive
            .inspect(Some(&entry.metadata().archive_root()), |path| {
                path.as_str() == plugindex_manifest::FILE_NAME
            })
            .map_err(|source| Error::Archive { release: entry.to_string(), source })?;
        check_manifest(entry, contents.kept.values().next().map(Vec::as_slice))?;
        Ok(archive.into_inner()?)
    }

    /// Fetches an entry's archive from `address` with `download`, and verifies its hash.
    ///
    /// If the index is in a bucket, the archive is first sought beside it.
    fn fetch(
        &self,
        entry: &Entry,
        address: &Address,
        download: fn(&Client, &Address, &Credentials, [u8; 32]) -> Result<File, TransportError>,
    ) -> Result<Archive<File>, Error> {
        let from = |address: &Address| {
            download(&self.client, address, &self.source.credentials, entry.hash().sha256())
        };
        // The listed URL of a private bucket's archives is of no use without the bucket's credentials.
        let beside = self.source.address.sibling(&entry.metadata().archive_name());
        let file = if beside.is_in_bucket() {
            match from(&beside) {
                Err(TransportError::NotFound { .. }) => from(address),
                file => file,
            }
        } else {
            from(address)
        };
        let release = entry.to_string();
        match file {
            Err(TransportError::NotFound { address, .. }) => {
                Err(Error::ArchiveMissing { release, location: address.to_string() })
            }
            file => Archive::verify(file?, entry.hash(), self.client.limits())
                .map_err(|source| Error::Archive { release, source }),
        }
    }

    /// Returns the address of an entry's archive: the listed one, or beside a local index if the source says so.
    fn archive_address(&self, entry: &Entry) -> Result<Address, Error> {
        let name = entry.metadata().archive_name();
        let beside = self.source.address.sibling(&name);
        match (self.source.archives, beside.path()) {
            (ArchiveLocation::Beside, Some(_)) => return Ok(beside),
            (ArchiveLocation::BesideIfThere, Some(path)) if path.exists() => return Ok(beside),
            _ => {}
        }
        // S3 reads a `+` in a path as a space.
        let mut url = self.index.artifact_url(entry);
        let folder = url.path().strip_suffix(&name).unwrap_or_default().to_owned();
        url.set_path(&(folder + &name.replace('+', "%2B")));
        Ok(url.try_into()?)
    }
}

/// Parses the index, and computes its digest if keys are pinned.
fn parse(
    document: &mut Document<'_>,
    source: &Source,
    client: &Client,
) -> Result<(Index, Option<IndexDigest>), Error> {
    let index = read_index(document.file()?, &source.address, client)?;
    let digest = source.is_verified().then(|| IndexDigest::of(&index));
    Ok((index, digest))
}

/// Parses and validates an index within the client's limits. `location` names it in an error.
pub(crate) fn read_index(
    file: &File,
    location: &dyn std::fmt::Display,
    client: &Client,
) -> Result<Index, Error> {
    Index::read(file, client.limits())
        .map_err(|source| Error::Index { location: location.to_string(), source })
}

/// Fails unless the `manifest.toml` from an entry's archive is there, is valid, and says what the entry says.
pub fn check_manifest(entry: &Entry, manifest: Option<&[u8]>) -> Result<(), Error> {
    let release = entry.to_string();
    match manifest.map(Manifest::parse) {
        Some(Ok(manifest)) => match manifest.metadata().disagreements(entry.metadata()) {
            fields if fields.is_empty() => Ok(()),
            fields => Err(Error::ManifestDisagrees { release, fields }),
        },
        other => Err(Error::Manifest { release, source: other.and_then(Result::err) }),
    }
}
