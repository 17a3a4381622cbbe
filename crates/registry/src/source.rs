use plugindex_index_format::IndexUrl;
use plugindex_signing::PublicKey;
use plugindex_transport::{Address, Credentials};

use crate::{Error, Seen};

/// The name of the index in a registry's folder.
pub const INDEX_FILE: &str = plugindex_internal::index_url::INDEX_FILE;

/// Where a registry is read from, and what it takes to trust it.
#[derive(Debug, Clone)]
#[must_use]
pub struct Source {
    pub(crate) address: Address,
    pub(crate) credentials: Credentials,
    pub(crate) keys: Vec<PublicKey>,
    pub(crate) further_keys: Vec<PublicKey>,
    pub(crate) archives: ArchiveLocation,
    pub(crate) seen: Seen,
    pub(crate) min_sequence: u64,
}

/// Where to find the archives of an index on this machine.
///
/// For an index on the web they are always as listed. For one in a bucket they are first sought beside it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ArchiveLocation {
    /// Under the index's `artifacts_url`.
    AsListed,
    /// In the index's folder.
    Beside,
    /// In the index's folder if the file exists there, and otherwise as listed.
    BesideIfThere,
}

impl Source {
    /// The index at `address`, or in it if it is a folder.
    pub fn new(address: Address) -> Self {
        let address = if address.is_folder() { address.child(INDEX_FILE) } else { address };
        Self {
            address,
            credentials: Credentials::none(),
            keys: Vec::new(),
            archives: ArchiveLocation::AsListed,
            further_keys: Vec::new(),
            seen: Seen::default(),
            min_sequence: 0,
        }
    }

    /// A copy of another registry. If it is a folder, the archives are taken from beside its index.
    pub fn mirror(address: Address) -> Self {
        Self { archives: ArchiveLocation::Beside, ..Self::new(address) }
    }

    /// Takes each archive from beside a local index if it exists there, as it does before an upload.
    pub fn preferring_local_archives(self) -> Self {
        Self { archives: ArchiveLocation::BesideIfThere, ..self }
    }

    /// Sends credentials to the origins that they are for.
    pub fn with_credentials(self, credentials: Credentials) -> Self {
        Self { credentials, ..self }
    }

    /// Refuses an index that none of these keys has signed. With no keys, signatures are not looked at.
    pub fn with_keys(self, keys: impl IntoIterator<Item = PublicKey>) -> Self {
        Self { keys: keys.into_iter().collect(), ..self }
    }

    /// Refuses an index whose signature has a lower sequence number than this.
    pub fn not_older_than(self, sequence: u64) -> Self {
        Self { min_sequence: sequence, ..self }
    }

    /// Refuses an index that is older than what was seen before, as [`Registry::seen`](crate::Registry::seen) gave it.
    pub fn having_seen(self, seen: Seen) -> Self {
        Self { seen, ..self }
    }

    /// Also requires a signature by one of these keys. Unlike the pinned ones, they are not recorded in [`Seen`].
    pub fn also_signed_by(self, keys: impl IntoIterator<Item = PublicKey>) -> Self {
        Self { further_keys: keys.into_iter().collect(), ..self }
    }

    /// Whether any key is required, so that signatures must be checked.
    pub(crate) fn is_verified(&self) -> bool {
        !self.keys.is_empty() || !self.further_keys.is_empty()
    }

    /// Another index, read with these credentials if they are for its origin, and with no keys.
    pub fn with_same_credentials(&self, address: Address) -> Self {
        Self::new(address).with_credentials(self.credentials.clone())
    }

    /// The address of the index file.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// The address of the index file, as the URL that identifies the registry.
    pub fn index_url(&self) -> Result<IndexUrl, Error> {
        Ok(self.address.url().as_str().parse()?)
    }
}
