use std::fs::File;

use plugindex_artifact::Archive;
use plugindex_base::{Limit, parallel};
use plugindex_index_format::{Entry, Index, PluginName, Timestamp};
use plugindex_manifest::Manifest;
use plugindex_transport::{Address, Client, Error as TransportError};

use crate::excerpts::Excerpts;
use crate::signature::Signatures;
use crate::source::Archives;
use crate::{Attestation, Error, IndexDigest, Source};

/// A registry whose index has been fetched, validated and, if keys are pinned, verified.
#[derive(Debug)]
pub struct Registry {
    pub(crate) source: Source,
    pub(crate) client: Client,
    index: Index,
    attestation: Option<Attestation>,
}

impl Registry {
    /// Loads the whole index. `now` decides whether a signature has expired.
    pub fn open(source: Source, client: &Client, now: Timestamp) -> Result<Self, Error> {
        let (file, _) =
            client.document(&source.address, &source.credentials, Limit::IndexSize)?.open()?;
        let index = read_index(file, &source.address, client)?;
        let digest = (!source.keys.is_empty()).then(|| IndexDigest::of(&index));
        Self::trusted(source, client, index, digest, now)
    }

    /// Like [`open`](Self::open), but the index has only the one plugin, if it has that.
    ///
    /// While a large remote index stays the same, this takes no longer than for a small one.
    pub fn open_plugin(
        source: Source,
        name: &PluginName,
        client: &Client,
        now: Timestamp,
    ) -> Result<Self, Error> {
        let document = client.document(&source.address, &source.credentials, Limit::IndexSize)?;
        let excerpts = |fingerprint| Excerpts::new(client, &source, fingerprint?);
        let (index, digest) =
            match excerpts(document.fingerprint()).and_then(|excerpts| excerpts.read(name)) {
                Some(known) => known,
                None => {
                    let (file, fingerprint) = document.open()?;
                    let index = read_index(file, &source.address, client)?;
                    let digest = (!source.keys.is_empty()).then(|| IndexDigest::of(&index));
                    if let Some(excerpts) = excerpts(fingerprint) {
                        excerpts.write(&index, digest);
                    }
                    (index, digest)
                }
            };
        let (subset, entries) = (index.subset([name]), index.len());
        parallel::discard(index, entries);
        Self::trusted(source, client, subset, digest, now)
    }

    pub(crate) fn trusted(
        source: Source,
        client: &Client,
        index: Index,
        digest: Option<IndexDigest>,
        now: Timestamp,
    ) -> Result<Self, Error> {
        let mut registry = Self { source, client: client.clone(), index, attestation: None };
        registry.attestation = digest.map(|digest| registry.verify(digest, now)).transpose()?;
        Ok(registry)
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
        self.attestation.as_ref()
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
        self.verified(
            entry,
            self.client.download(&address, &self.source.credentials, entry.hash().sha256()),
        )
    }

    /// Fetches an archive past the cache, and checks all that an install would.
    pub(crate) fn audited_archive(&self, entry: &Entry) -> Result<File, Error> {
        let address = self.archive_address(entry)?;
        let mut archive = self.verified(
            entry,
            self.client.download_afresh(&address, &self.source.credentials, entry.hash().sha256()),
        )?;
        let contents = archive
            .inspect(Some(&entry.metadata().archive_root()), |path| {
                path.as_str() == plugindex_manifest::FILE_NAME
            })
            .map_err(|source| Error::Archive { release: entry.to_string(), source })?;
        check_manifest(entry, contents.kept.values().next().map(Vec::as_slice))?;
        Ok(archive.into_inner()?)
    }

    fn verified(
        &self,
        entry: &Entry,
        file: Result<File, TransportError>,
    ) -> Result<Archive<File>, Error> {
        let release = entry.to_string();
        match file {
            Err(TransportError::NotFound { address, .. }) => {
                Err(Error::ArchiveMissing { release, location: address.to_string() })
            }
            file => Archive::verify(file?, entry.hash(), self.client.limits())
                .map_err(|source| Error::Archive { release, source }),
        }
    }

    fn archive_address(&self, entry: &Entry) -> Result<Address, Error> {
        let name = entry.metadata().archive_name();
        let beside = self.source.address.sibling(&name);
        match (self.source.archives, beside.path()) {
            (Archives::Beside, Some(_)) => return Ok(beside),
            (Archives::BesideIfThere, Some(path)) if path.exists() => return Ok(beside),
            _ => {}
        }
        // S3 reads a `+` in a path as a space.
        let mut url = self.index.artifact_url(entry);
        let folder = url.path().strip_suffix(&name).unwrap_or_default().to_owned();
        url.set_path(&(folder + &name.replace('+', "%2B")));
        Ok(url.try_into()?)
    }

    /// The valid signatures beside the index, by any key, or nothing if there is no such file.
    pub(crate) fn signatures(&self, digest: IndexDigest) -> Result<Option<Signatures>, Error> {
        let address = self.source.address.sibling(&digest.file_name());
        match self
            .client
            .document(&address, &self.source.credentials, Limit::ManifestSize)
            .and_then(|document| document.bytes())
        {
            Ok(bytes) => Ok(Some(Signatures::parse(&bytes, digest))),
            // Static hosts say "no such file" in all of these ways.
            Err(
                TransportError::NotFound { .. }
                | TransportError::Html { .. }
                | TransportError::Unauthorized { status: 403, .. },
            ) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    pub(crate) fn verify(&self, digest: IndexDigest, now: Timestamp) -> Result<Attestation, Error> {
        let location = self.source.address.to_string();
        let Some(signatures) = self.signatures(digest)? else {
            return Err(Error::Unsigned { location });
        };
        let expired_at =
            |attestation: &Attestation| attestation.expires_at.filter(|&expiry| expiry <= now);
        let pinned = signatures
            .all()
            .iter()
            .filter(|attestation| self.source.keys.contains(&attestation.key));
        let Some(best) = pinned
            .max_by_key(|attestation| (attestation.sequence, expired_at(attestation).is_none()))
        else {
            return Err(Error::WrongSignature { location });
        };
        match expired_at(best) {
            Some(expired_at) => Err(Error::Expired { location, expired_at }),
            None if best.sequence < self.source.seen => {
                Err(Error::Rollback { location, sequence: best.sequence, seen: self.source.seen })
            }
            None => Ok(best.clone()),
        }
    }
}

pub(crate) fn read_index(
    file: File,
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
