//! A publisher's settings, and the helpers that its operations share.

use std::path::PathBuf;
use std::time::Duration;

use plugindex_base::Limit;
use plugindex_index_format::{ArtifactsUrl, Index, IndexUrl, Timestamp};
use plugindex_signing::{PublicKey, SecretKey};
use plugindex_transport::{Address, Client, Revision, Store};

use crate::Error;
use crate::trust::Refusal;

/// Writes to one registry.
///
/// Every operation is all or nothing, and safe beside other publishers. On a signed registry each
/// fails, before it changes anything, unless it has a key that signed it and the index is the newest.
#[derive(Debug)]
#[must_use]
pub struct Publisher {
    pub(super) store: Store,
    pub(super) artifacts: Option<Store>,
    artifacts_url: Option<ArtifactsUrl>,
    pub(super) index_url: Option<IndexUrl>,
    pub(super) keys: Vec<SecretKey>,
    pub(super) validity: Option<Duration>,
    pub(super) memory: Option<PathBuf>,
    pub(super) is_dry_run: bool,
    pub(super) client: Client,
    pub(super) now: Timestamp,
}

impl Publisher {
    /// A publisher for the registry in `store`, whose entries and signatures get the time `now`.
    /// Make one for each operation.
    pub fn new(store: Store, client: &Client, now: Timestamp) -> Self {
        let client = client.clone();
        Self {
            store,
            artifacts: None,
            artifacts_url: None,
            index_url: None,
            keys: Vec::new(),
            validity: None,
            memory: None,
            is_dry_run: false,
            client,
            now,
        }
    }

    /// Puts the archives in another store than the index.
    pub fn artifacts(self, store: impl Into<Option<Store>>) -> Self {
        Self { artifacts: store.into(), ..self }
    }

    /// Sets where readers find the archives. By default that stays as it is, or is a new folder's own URL.
    pub fn artifacts_url(self, url: impl Into<Option<ArtifactsUrl>>) -> Self {
        Self { artifacts_url: url.into(), ..self }
    }

    /// Gives the URL by which dependencies name the registry that is published to, or mirrored.
    pub fn index_url(self, url: impl Into<Option<IndexUrl>>) -> Self {
        Self { index_url: url.into(), ..self }
    }

    /// Signs with each of these keys.
    pub fn sign_with(self, keys: impl IntoIterator<Item = SecretKey>) -> Self {
        Self { keys: keys.into_iter().collect(), ..self }
    }

    /// Makes signatures expire after this long, or never if it is zero. By default they last as long as the last ones.
    pub fn expires_in(self, validity: impl Into<Option<Duration>>) -> Self {
        Self { validity: validity.into(), ..self }
    }

    /// Keeps a record in this folder of what was signed, to detect even a rollback of the whole store.
    pub fn remember_in(self, folder: impl Into<Option<PathBuf>>) -> Self {
        Self { memory: folder.into(), ..self }
    }

    /// Makes every check that needs no key, and writes nothing.
    pub fn dry_run(self, is_dry_run: bool) -> Self {
        Self { is_dry_run, ..self }
    }

    /// The store that holds the index.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Fails if the store is a folder that does not exist. Taking the lock would create a mistyped one.
    pub(super) fn require_registry(&self) -> Result<(), Error> {
        if self.store.folder().is_some_and(|folder| !folder.is_dir()) {
            Err(self.no_registry())
        } else {
            Ok(())
        }
    }

    pub(super) fn no_registry(&self) -> Error {
        Error::NoRegistry { store: self.store.to_string() }
    }

    /// Returns the error for giving up after too many lost races.
    pub(super) fn contended(&self) -> Error {
        Error::Contended { store: self.store.to_string() }
    }

    /// Returns the error for a publisher that may not write to this store.
    pub(super) fn trust_error(&self, refusal: Refusal) -> Error {
        let store = self.store.to_string();
        match refusal {
            Refusal::Rollback { sequence, seen } => Error::RolledBack { store, sequence, seen },
            Refusal::ChangedUnsigned => Error::ChangedUnsigned { store },
            Refusal::WrongKey | Refusal::Expired(_) => Error::KeyRequired { store },
        }
    }

    pub(super) fn public_keys(&self) -> Vec<PublicKey> {
        self.keys.iter().map(SecretKey::public_key).collect()
    }

    /// Returns the content and revision of a small file in the index's store, or `None` if it does not exist.
    pub(super) fn read_small_file(&self, name: &str) -> Result<Option<(Vec<u8>, Revision)>, Error> {
        let Some(mut object) = self.store.read(name, Limit::ManifestSize)? else { return Ok(None) };
        let mut bytes = Vec::new();
        std::io::Read::read_to_end(&mut object.file, &mut bytes)?;
        Ok(Some((bytes, object.revision)))
    }

    /// Returns the store for archives: the separate one if it was given, or else the index's.
    pub(super) fn archive_store(&self) -> &Store {
        self.artifacts.as_ref().unwrap_or(&self.store)
    }

    /// Returns the `artifacts_url` to write: the given one, or else the current one, or else the folder's own URL.
    pub(super) fn chosen_artifacts_url(
        &self,
        current: Option<&Index>,
    ) -> Result<ArtifactsUrl, Error> {
        if let Some(url) = self.artifacts_url.as_ref().or(current.map(Index::artifacts_url)) {
            return Ok(url.clone());
        }
        let store = self.archive_store();
        let folder =
            store.folder().ok_or_else(|| Error::NoArtifactsUrl { store: store.to_string() })?;
        Ok(Address::from_path(folder)?.url().as_str().trim_end_matches('/').parse()?)
    }
}
