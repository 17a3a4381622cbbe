//! Finds the signatures of an index that has been fetched, and asks [`trust`](crate::trust) about them.

use plugindex_base::Limit;
use plugindex_index_format::Timestamp;
use plugindex_transport::{Address, Client, Error as TransportError};

use crate::record::Record;
use crate::signature::Signatures;
use crate::trust::{self, Refusal};
use crate::{Error, IndexDigest, SIGNERS_FILE, Source};

/// Fetches the signature files and the record that lie beside an index.
#[derive(Debug, Clone)]
pub(crate) struct SignatureFetcher<'a> {
    pub(crate) source: &'a Source,
    pub(crate) client: &'a Client,
    /// Where the index was redirected to. A host may redirect only the index, and keep the signatures there.
    pub(crate) redirects: &'a [Address],
}

impl SignatureFetcher<'_> {
    /// Fetches the signatures of this digest. Fails unless they satisfy the source's keys and minimum sequences.
    pub(crate) fn verify(&self, digest: IndexDigest, now: Timestamp) -> Result<Signatures, Error> {
        let Source { keys, further_keys, seen, min_sequence, .. } = self.source;
        let verified = self.read(&digest.file_name(), true, |bytes| {
            let signatures = Signatures::parse(bytes, digest);
            for keys in [keys, further_keys].into_iter().filter(|keys| !keys.is_empty()) {
                let statement = trust::accept(seen, keys, &signatures, now)
                    .map_err(|refusal| self.source.trust_error(refusal))?;
                if statement.sequence < *min_sequence {
                    let refusal =
                        Refusal::Rollback { sequence: statement.sequence, seen: *min_sequence };
                    return Err(self.source.trust_error(refusal));
                }
            }
            Ok(signatures)
        });
        verified?.ok_or_else(|| Error::Unsigned { location: self.source.address.to_string() })
    }

    /// Fetches the valid signatures of this digest, by any key. The result is empty if there are none.
    pub(crate) fn signatures(&self, digest: IndexDigest) -> Result<Signatures, Error> {
        let found = self.read(&digest.file_name(), false, |bytes| {
            let signatures = Signatures::parse(bytes, digest);
            if signatures.all().is_empty() {
                // An error keeps the file out of the cache, and lets the next place be tried.
                return Err(self.source.trust_error(Refusal::WrongKey));
            }
            Ok(signatures)
        });
        match found {
            Ok(None) | Err(Error::WrongSignature { .. }) => Ok(Signatures::parse(&[], digest)),
            Ok(Some(signatures)) => Ok(signatures),
            Err(error) => Err(error),
        }
    }

    /// Fetches the registry's `index.signers`. The record is empty if the host lacks that file, as many do.
    pub(crate) fn record(&self, now: Timestamp) -> Result<Record, Error> {
        match self.read(SIGNERS_FILE, false, |bytes| Ok(Record::parse(bytes, now))) {
            Err(Error::Transport(TransportError::Offline { .. })) => Ok(Record::default()),
            record => Ok(record?.unwrap_or_default()),
        }
    }

    /// Looks for a file beside the index and then beside each redirect, until `accept` succeeds on one.
    ///
    /// If it never does, returns the first error, or `None` if no place has the file.
    fn read<T>(
        &self,
        name: &str,
        is_verified: bool,
        accept: impl Fn(&[u8]) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        let beside_index = self.source.address.sibling(name);
        let mut first_error = None;
        let beside_redirects = self.redirects.iter().map(|redirect| redirect.sibling(name));
        for address in std::iter::once(beside_index.clone()).chain(beside_redirects) {
            let request =
                self.client.request(&address, &self.source.credentials, Limit::ManifestSize);
            let request = request.cached_as(&beside_index).verified(is_verified);
            match request.read(|document| accept(&document.to_vec()?)) {
                Ok(accepted) => return Ok(Some(accepted)),
                // Static hosts say "no such file" in all of these ways.
                Err(Error::Transport(
                    TransportError::NotFound { .. }
                    | TransportError::Html { .. }
                    | TransportError::Unauthorized { status: 403, .. },
                )) => {}
                // A redirect's URL may be signed for one file only, so a refusal of another file means nothing.
                Err(Error::Transport(
                    TransportError::Status { .. } | TransportError::Unauthorized { .. },
                )) if address != beside_index => {}
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
        first_error.map_or(Ok(None), Err)
    }
}

impl Source {
    /// Returns the error for a reader that refuses this source's index.
    pub(crate) fn trust_error(&self, refusal: Refusal) -> Error {
        let location = self.address.to_string();
        match refusal {
            Refusal::WrongKey | Refusal::ChangedUnsigned => Error::WrongSignature { location },
            Refusal::Rollback { sequence, seen } => {
                Error::Rollback { location, sequence, seen, rewrites: Vec::new() }
            }
            Refusal::Expired(expired_at) => Error::Expired { location, expired_at },
        }
    }
}
