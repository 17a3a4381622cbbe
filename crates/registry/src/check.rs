//! Audits a registry: its index, its signature, its history and its archives.

use plugindex_base::{Diagnose, Diagnostic};
use plugindex_index_format::{Index, Timestamp};
use plugindex_internal::parallel;
use plugindex_transport::Client;

use crate::registry::read_index;
use crate::signature::sha256_of;
use crate::verification::SignatureFetcher;
use crate::{Attestation, Error, IndexDigest, Registry, Seen, Source, trust};

const DOWNLOAD_THREADS: usize = 8;

/// A check of a registry. The index is always validated, and its signature too if the source pins keys.
#[derive(Debug)]
#[must_use]
pub struct Audit<'a> {
    source: Source,
    artifacts: bool,
    earlier: Option<&'a Index>,
}

/// What an [`Audit`] found.
#[derive(Debug)]
#[non_exhaustive]
pub struct AuditReport {
    /// The number of plugins.
    pub plugins: usize,
    /// The number of versions.
    pub entries: usize,
    /// Whether the file is byte for byte in canonical form. A valid index need not be.
    pub is_canonical: bool,
    /// The signature that verified, if keys are pinned.
    pub attestation: Option<Attestation>,
    /// Everything that is wrong.
    pub findings: Vec<Diagnostic>,
}

impl<'a> Audit<'a> {
    /// Creates an audit of the index alone.
    pub fn new(source: Source) -> Self {
        Self { source, artifacts: false, earlier: None }
    }

    /// Also downloads every archive, and compares its hash and its manifest with the entry.
    pub fn artifacts(self, artifacts: bool) -> Self {
        Self { artifacts, ..self }
    }

    /// Also proves that nothing but appends, yanks and unyanks happened since `earlier`.
    pub fn against(self, earlier: Option<&'a Index>) -> Self {
        Self { earlier, ..self }
    }

    /// Runs the audit. It fails only if the index cannot be read or is not valid. Any other problem is a finding.
    pub fn run(self, client: &Client, now: Timestamp) -> Result<AuditReport, Error> {
        // A bad signature is a finding like any other, so the index is read as if no key were pinned.
        let unpinned = self.source.clone().with_keys([]).also_signed_by([]);
        let mut stored_hash = [0; 32];
        let registry = Registry::read(&unpinned, client, now, |document| {
            let index = read_index(document.file()?, &unpinned.address, client)?;
            stored_hash = plugindex_artifact::hash_reader(document.file()?)?.0.sha256();
            Ok((index, None))
        })?;
        let index = registry.index();

        let mut findings = Vec::new();
        let mut attestation = None;
        if self.source.is_verified() {
            let fetcher = SignatureFetcher { source: &self.source, ..registry.signature_fetcher() };
            match fetcher.verify(IndexDigest::of(index), now) {
                Ok(signatures) => {
                    attestation = trust::newest(&Seen::default(), &self.source.keys, &signatures)
                        .ok()
                        .cloned()
                }
                Err(error) => findings.push(error.diagnose()),
            }
        }
        if let Some(earlier) = self.earlier {
            findings.extend(index.rewrites_since(earlier).into_iter().map(Diagnostic::from));
        }
        if self.artifacts {
            let failures = parallel::map(index.entries(), DOWNLOAD_THREADS, |entry| {
                registry.audited_archive(entry).err()
            });
            findings.extend(failures.into_iter().flatten().map(Diagnostic::from));
        }
        let is_canonical = sha256_of(|out| index.write_json(out)) == stored_hash;
        Ok(AuditReport {
            plugins: index.plugins().len(),
            entries: index.len(),
            is_canonical,
            attestation,
            findings,
        })
    }
}
