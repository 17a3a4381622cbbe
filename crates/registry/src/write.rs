//! Everything that changes a registry.

mod archives;
mod memory;
mod mirror;
mod publish;
mod signing;
mod transaction;

use std::path::PathBuf;
use std::time::Duration;

use plugindex_base::{Diagnostic, Limit};
use plugindex_index_format::{
    ArtifactsUrl, Entry, EntryNotFound, Index, IndexUrl, PluginName, Timestamp, Version,
    YankOutcome,
};
use plugindex_signing::SecretKey;
use plugindex_transport::{Address, Client, Store};

pub use self::mirror::Mirrored;
pub use self::publish::{Published, Release};
use self::transaction::Change;
use crate::{Attestation, Error, Source};

/// Writes to one registry.
///
/// Every operation is all or nothing, and safe beside other publishers. On a signed registry each
/// fails, before it changes anything, unless it has a key that signed it and the index is the newest.
#[derive(Debug)]
#[must_use]
pub struct Publisher {
    store: Store,
    artifacts: Option<Store>,
    artifacts_url: Option<ArtifactsUrl>,
    index_url: Option<IndexUrl>,
    keys: Vec<SecretKey>,
    validity: Option<Duration>,
    memory: Option<PathBuf>,
    is_dry_run: bool,
    client: Client,
    now: Timestamp,
}

/// What a yank or an unyank did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Yanked {
    /// The entry as it now is.
    pub entry: Entry,
    /// Whether it changed, and how.
    pub outcome: YankOutcome,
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

    /// Remembers in this folder what it has signed, so that it notices even a whole store that was put back.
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

    /// Marks a version as unavailable for new installs.
    pub fn yank(&self, name: &PluginName, version: &Version) -> Result<Yanked, Error> {
        self.set_yanked(name, version, Index::yank)
    }

    /// Makes a yanked version available again.
    pub fn unyank(&self, name: &PluginName, version: &Version) -> Result<Yanked, Error> {
        self.set_yanked(name, version, Index::unyank)
    }

    /// Signs the index as it is, whoever wrote it, and returns the signatures of those who sign it.
    ///
    /// This is how to start signing, add a key, renew an expiry, or accept another tool's change
    /// or an older index. The observer is told what is being accepted.
    pub fn sign(&self) -> Result<Vec<Attestation>, Error> {
        self.require_registry()?;
        self.sign_in_place()
    }

    fn set_yanked(
        &self,
        name: &PluginName,
        version: &Version,
        apply: fn(&mut Index, &PluginName, &Version) -> Result<YankOutcome, EntryNotFound>,
    ) -> Result<Yanked, Error> {
        self.require_registry()?;
        self.transact(|current, _| {
            let mut index = current.ok_or_else(|| self.no_registry())?;
            let outcome = apply(&mut index, name, version)?;
            let entry = index.get(name, version).cloned().ok_or_else(|| self.no_registry())?;
            Ok((Change::new(index, outcome.is_change()), Yanked { entry, outcome }))
        })
    }

    /// Taking the lock would create a folder that was only mistyped.
    fn require_registry(&self) -> Result<(), Error> {
        if self.store.folder().is_some_and(|folder| !folder.is_dir()) {
            Err(self.no_registry())
        } else {
            Ok(())
        }
    }

    fn no_registry(&self) -> Error {
        Error::NoRegistry { store: self.store.to_string() }
    }

    /// Whether a dependency's URL names this registry, if that is known. A folder stands for its index.
    fn is_named_by(&self, url: &IndexUrl) -> Option<bool> {
        let index_of = |url: &IndexUrl| {
            let address = Address::try_from(url.as_url().clone()).ok();
            address.and_then(|it| Source::new(it).index_url().ok()).unwrap_or_else(|| url.clone())
        };
        self.index_url.as_ref().map(|own| own == url || index_of(own) == index_of(url))
    }

    fn archive_store(&self) -> &Store {
        self.artifacts.as_ref().unwrap_or(&self.store)
    }

    /// Whether the archive of a listed entry is missing or has other bytes.
    fn has_lost_archive(&self, entry: &Entry) -> Result<bool, Error> {
        let stored =
            self.archive_store().read(&entry.metadata().archive_name(), Limit::ArchiveSize)?;
        let hash = stored.map(|stored| plugindex_artifact::hash_reader(stored.file)).transpose()?;
        Ok(hash.is_none_or(|(hash, _)| hash != entry.hash()))
    }

    /// Known only of a folder, where looking costs nothing.
    fn lacks_archive(&self, entry: &Entry) -> bool {
        self.archive_store()
            .folder()
            .is_some_and(|folder| !folder.join(entry.metadata().archive_name()).exists())
    }

    /// The `artifacts_url` to write, given the registry as it is.
    fn chosen_artifacts_url(&self, current: Option<&Index>) -> Result<ArtifactsUrl, Error> {
        if let Some((old, new)) = current
            .map(Index::artifacts_url)
            .zip(self.artifacts_url.as_ref())
            .filter(|(old, new)| old != new)
        {
            self.client.warn(&Diagnostic::new(
                "publish::artifacts_url_changed",
                format!("every archive is now read from {new}, and not from {old}"),
            ));
        }
        if let Some(url) = self.artifacts_url.as_ref().or(current.map(Index::artifacts_url)) {
            return Ok(url.clone());
        }
        let store = self.archive_store();
        let folder =
            store.folder().ok_or_else(|| Error::NoArtifactsUrl { store: store.to_string() })?;
        Ok(Address::from_path(folder)?.url().as_str().trim_end_matches('/').parse()?)
    }
}
