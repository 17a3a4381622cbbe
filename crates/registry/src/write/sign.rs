//! Signs a registry's index as it is, without changing it.

use plugindex_base::Diagnostic;
use plugindex_index_format::Index;
use plugindex_internal::text::list;

use super::Publisher;
use super::retry::Warner;
use super::signing::{ATTEMPTS, warn_of_exhausted_keys};
use super::state::State;
use crate::record::Outline;
use crate::signature::Signatures;
use crate::trust::{Publishing, Refusal};
use crate::{Attestation, Error, Seen};

impl Publisher {
    /// Signs the index as it is, whoever wrote it, and returns its signatures by the registry's keys.
    ///
    /// This is how to start signing, add a key, renew an expiry, or accept another tool's change
    /// or an older index. The observer is told what is being accepted.
    pub fn sign(&self) -> Result<Vec<Attestation>, Error> {
        self.require_registry()?;
        let writer =
            if self.is_dry_run || self.keys.is_empty() { None } else { Some(self.store.writer()?) };
        let mut warner = Warner::new(&self.client);
        for _ in 0..ATTEMPTS {
            let (index, before) = self.read_state()?;
            let (Some(index), Some(offered)) = (index, before.trust.offered.clone()) else {
                return Err(self.no_registry());
            };
            // The last signatures say how long ours should be valid, and which sequence they must exceed.
            let last = self.signatures_of_recorded_index(&before.trust)?;
            let mut trust = before.trust.clone();
            if let Some(last) = &last {
                trust.memory.merge(&Seen::of(last, &trust.keys, self.now));
            }

            let ours = self.attest(offered.digest, &trust, last.as_ref())?;
            warn_of_exhausted_keys(&ours, &mut warner);
            let signed = match &writer {
                Some(writer) => self.add_signatures(writer, offered.digest, &ours)?,
                None => offered.merged(ours),
            };
            let seen = Seen::of(&signed, &trust.keys, self.now);
            let signers = trust.record_after(seen.clone()).keys();
            if let Some(warning) = self.acceptance_warning(&before, &index) {
                warner.warn(&warning);
            }
            if let Some(writer) = &writer {
                self.write_record(writer, &before, seen.clone(), &index)?;
                self.save_to_memory(&seen);
                // An index that was swapped in meanwhile may have a lower sequence than ours, so sign that too.
                if !writer.is_exclusive() && self.current_digest()? != Some(signed.digest) {
                    continue;
                }
            }
            return Ok(signed.by(&signers).cloned().collect());
        }
        Err(self.contended())
    }

    /// Reads the signatures of the index that the store's record names. `None` if it names none, or the present one.
    fn signatures_of_recorded_index(
        &self,
        trust: &Publishing,
    ) -> Result<Option<Signatures>, Error> {
        match trust.record.as_ref().and_then(|record| record.digest) {
            Some(digest) if Some(digest) != trust.digest() => {
                let (signatures, _) = self.stored_signatures(digest)?;
                Ok(Some(signatures))
            }
            _ => Ok(None),
        }
    }

    /// Returns a warning if `sign` is accepting a rollback or an unsigned change, which every other write refuses.
    fn acceptance_warning(&self, before: &State, index: &Index) -> Option<Diagnostic> {
        let trust = &before.trust;
        let recorded = trust.record.as_ref().and_then(|record| record.digest);
        let what = match trust.authorise() {
            Err(Refusal::Rollback { .. }) => "is older than one that was signed before",
            Err(Refusal::ChangedUnsigned) => "was changed without being signed",
            Err(_) if recorded.is_some() && recorded != trust.digest() => {
                "is not the one that was signed last"
            }
            _ => return None,
        };
        let changes = before
            .outline
            .as_ref()
            .map(|recorded| Outline::of(index).changes_since(recorded))
            .unwrap_or_default();
        let details =
            if changes.is_empty() { String::new() } else { format!(": {}", list(&changes)) };
        let message = format!(
            "the index in {} {what}, and is now accepted as the newest{details}",
            self.store
        );
        let warning = Diagnostic::new("trust::accepted", message).with_detail("changes", changes);
        Some(
            warning.with_hint(
                "if you did not mean that, put the right index.json back and sign again",
            ),
        )
    }
}
