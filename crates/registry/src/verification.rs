//! Finds the signatures of an index that has been fetched, and asks [`trust`](crate::trust) about them.

use plugindex_base::Limit;
use plugindex_index_format::Timestamp;
use plugindex_transport::{Address, Client, Error as TransportError};

use crate::record::Record;
use crate::signature::Signatures;
use crate::trust::{self, Refusal};
use crate::{Error, IndexDigest, SIGNERS_FILE, Source};

/// Where to look for the files that lie beside an index.
#[derive(Debug, Clone)]
pub(crate) struct Neighbours<'a> {
    pub(crate) source: &'a Source,
    pub(crate) client: &'a Client,
    /// A host may redirect the index alone, and have its signatures only where it leads.
    pub(crate) redirects: &'a [Address],
}

impl Neighbours<'_> {
    /// The signatures of this content, once they have met all that the source asks.
    pub(crate) fn verify(&self, digest: IndexDigest, now: Timestamp) -> Result<Signatures, Error> {
        let Source { keys, further_keys, seen, least_sequence, .. } = self.source;
        let verified = self.read(&digest.file_name(), true, |bytes| {
            let signatures = Signatures::parse(bytes, digest);
            for keys in [keys, further_keys].into_iter().filter(|keys| !keys.is_empty()) {
                let sequence = trust::accept(seen, keys, &signatures, now)
                    .map_err(|it| self.source.refused(it))?
                    .sequence;
                if sequence < *least_sequence {
                    return Err(self
                        .source
                        .refused(Refusal::Rollback { sequence, seen: *least_sequence }));
                }
            }
            Ok(signatures)
        });
        verified?.ok_or_else(|| Error::Unsigned { location: self.source.address.to_string() })
    }

    /// The valid signatures of this content, by any key.
    pub(crate) fn signatures(&self, digest: IndexDigest) -> Result<Signatures, Error> {
        let found = self.read(&digest.file_name(), false, |bytes| {
            Some(Signatures::parse(bytes, digest))
                .filter(|it| !it.all().is_empty())
                .ok_or_else(|| self.source.refused(Refusal::WrongKey))
        });
        match found {
            Ok(None) | Err(Error::WrongSignature { .. }) => Ok(Signatures::parse(&[], digest)),
            Ok(Some(signatures)) => Ok(signatures),
            Err(error) => Err(error),
        }
    }

    /// The registry's own record of what was signed there last. Many hosts do not have that file.
    pub(crate) fn record(&self, now: Timestamp) -> Result<Record, Error> {
        match self.read(SIGNERS_FILE, false, |bytes| Ok(Record::parse(bytes, now))) {
            Err(Error::Transport(TransportError::Offline { .. })) => Ok(Record::default()),
            record => Ok(record?.unwrap_or_default()),
        }
    }

    /// The first file of this name that `accept` takes, or the first complaint, or nothing if there is no such file.
    fn read<T>(
        &self,
        name: &str,
        is_verified: bool,
        accept: impl Fn(&[u8]) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        let first = self.source.address.sibling(name);
        let mut complaint = None;
        for address in
            [first.clone()].into_iter().chain(self.redirects.iter().map(|it| it.sibling(name)))
        {
            let request =
                self.client.request(&address, &self.source.credentials, Limit::ManifestSize);
            match request.cached_as(&first).verified(is_verified).read(|it| accept(&it.to_vec()?)) {
                Ok(accepted) => return Ok(Some(accepted)),
                // Static hosts say "no such file" in all of these ways.
                Err(Error::Transport(
                    TransportError::NotFound { .. }
                    | TransportError::Html { .. }
                    | TransportError::Unauthorized { status: 403, .. },
                )) => {}
                // A redirect's URL may be good for one file only, and any answer about another mean nothing.
                Err(Error::Transport(
                    TransportError::Status { .. } | TransportError::Unauthorized { .. },
                )) if address != first => {}
                Err(error) => complaint = complaint.or(Some(error)),
            }
        }
        complaint.map_or(Ok(None), Err)
    }
}

impl Source {
    pub(crate) fn refused(&self, refusal: Refusal) -> Error {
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
