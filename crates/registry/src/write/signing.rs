//! Writes a store's signatures and its record. [`trust`](crate::trust) makes the decisions.

use plugindex_base::Diagnostic;
use plugindex_index_format::{Index, Timestamp};
use plugindex_signing::{PublicKey, SecretKey};
use plugindex_transport::{Content, StoreWriter};

use super::Publisher;
use super::change::Change;
use super::retry::{Warner, back_off};
use super::state::State;
use crate::record::{Outline, Record};
use crate::signature::Signatures;
use crate::trust::Publishing;
use crate::{Attestation, Error, IndexDigest, SIGNERS_FILE, Seen};

/// How many times to try a write that keeps losing to other publishers.
pub(super) const ATTEMPTS: u32 = 16;

impl Publisher {
    /// Whether the present index already has every signature that this run would add, and no expiry is being set.
    pub(super) fn is_signed_as_asked(&self, trust: &Publishing, change: &Change<'_>) -> bool {
        let present = trust.statements();
        let is_there = |new: &Attestation| {
            present.iter().any(|old| old.key == new.key && old.sequence >= new.sequence)
        };
        change.adopted.iter().all(is_there)
            && trust.keys.iter().all(|key| present.iter().any(|statement| statement.key == *key))
            && (self.keys.is_empty() || self.validity.is_none())
    }

    /// Writes our signatures and the adopted ones for the new index, before it is swapped in.
    ///
    /// Returns all that its file then holds, or `None` if there were none to write.
    pub(super) fn write_signatures(
        &self,
        writer: &StoreWriter,
        trust: &Publishing,
        change: &Change<'_>,
        warner: &mut Warner<'_>,
    ) -> Result<Option<Signatures>, Error> {
        if self.keys.is_empty() && change.adopted.is_empty() {
            return Ok(None);
        }
        let digest = IndexDigest::of(&change.index);
        let ours = self.attest(digest, trust, None)?;
        warn_of_exhausted_keys(&ours, warner);
        self.add_signatures(writer, digest, &[&change.adopted[..], &ours].concat()).map(Some)
    }

    /// Updates the store's record and our memory once the index has been swapped, and warns if the signers changed.
    pub(super) fn finish_signing(
        &self,
        writer: &StoreWriter,
        before: &State,
        change: &Change<'_>,
        mut signed: Signatures,
        warner: &mut Warner<'_>,
    ) -> Result<(), Error> {
        if !writer.is_exclusive() {
            signed = self.outrank_concurrent_signatures(writer, &before.trust, signed, warner)?;
        }
        let mut keys = change.followed.as_ref().map(Seen::keys).unwrap_or_default();
        keys.extend(self.public_keys());
        let seen = Seen::of(&signed, &keys, self.now);
        self.warn_of_signer_changes(before, &signed, &keys);
        self.write_record(writer, before, seen, &change.index)?;
        self.save_to_memory(&Seen::of(&signed, &self.public_keys(), self.now));
        Ok(())
    }

    /// Signs our index again if the one that it replaced got a sequence as high as ours in the meantime.
    ///
    /// Another publisher's `sign`, or a yank and an unyank, leave the index's revision as it was, so our swap
    /// does not detect them. Returns the signatures of our index.
    fn outrank_concurrent_signatures(
        &self,
        writer: &StoreWriter,
        before: &Publishing,
        signed: Signatures,
        warner: &mut Warner<'_>,
    ) -> Result<Signatures, Error> {
        let Some(replaced) = before.digest() else { return Ok(signed) };
        if replaced == signed.digest || self.keys.is_empty() {
            return Ok(signed);
        }
        let record = self.stored_record()?.map(|(record, _)| record.seen);
        let meanwhile = Publishing {
            record: record.filter(|record| record.digest == Some(replaced)),
            offered: Some(self.stored_signatures(replaced)?.0),
            ..before.clone()
        };
        let is_overtaken = |ours: &Attestation| meanwhile.next_sequence(ours.key) > ours.sequence;
        // If the index is no longer ours, a higher number would let ours be served in its place.
        if !signed.by(&before.keys).any(is_overtaken)
            || self.current_digest()? != Some(signed.digest)
        {
            return Ok(signed);
        }
        let ours = self.attest(signed.digest, &meanwhile, Some(&signed))?;
        warn_of_exhausted_keys(&ours, warner);
        self.add_signatures(writer, signed.digest, &ours)
    }

    /// Signs a digest with each of our keys. Unless an expiry was given, the statements last as long as our last one.
    pub(super) fn attest(
        &self,
        digest: IndexDigest,
        trust: &Publishing,
        earlier: Option<&Signatures>,
    ) -> Result<Vec<Attestation>, Error> {
        let asked =
            self.validity.map(|validity| i64::try_from(validity.as_secs()).unwrap_or(i64::MAX));
        let seconds = asked.or_else(|| trust.validity(earlier)).filter(|&seconds| seconds > 0);
        let expiry = seconds.map(|seconds| self.now.unix_seconds().saturating_add(seconds));
        let expires_at = expiry.map(Timestamp::from_unix_seconds).transpose()?;
        let attest = |key: &SecretKey| {
            let sequence = trust.next_sequence(key.public_key());
            Attestation::new(key, digest, sequence, self.now, expires_at)
        };
        Ok(self.keys.iter().map(attest).collect())
    }

    /// Adds statements to the digest's signature file, and returns all that it then holds.
    ///
    /// It merges by compare-and-swap, so that a slow publisher can never lower a sequence there.
    pub(super) fn add_signatures(
        &self,
        writer: &StoreWriter,
        digest: IndexDigest,
        new: &[Attestation],
    ) -> Result<Signatures, Error> {
        for attempt in 0..ATTEMPTS {
            let (stored, revision) = self.stored_signatures(digest)?;
            let merged = stored.merged(new.iter().cloned());
            let write = |out: &mut dyn std::io::Write| merged.write(out);
            if writer
                .put(&digest.file_name(), Content::json(&write), revision.as_ref().into())?
                .is_some()
            {
                writer.sync()?;
                return Ok(merged);
            }
            back_off(attempt);
        }
        Err(self.contended())
    }

    /// Replaces the store's record, unless another publisher has since written a later one.
    pub(super) fn write_record(
        &self,
        writer: &StoreWriter,
        before: &State,
        signed: Seen,
        index: &Index,
    ) -> Result<(), Error> {
        let record =
            Record { seen: before.trust.record_after(signed), outline: Some(Outline::of(index)) };
        for attempt in 0..ATTEMPTS {
            let (stored, revision) =
                self.stored_record()?.map(|(stored, revision)| (stored.seen, revision)).unzip();
            if stored != before.trust.record
                && stored.is_some_and(|stored| stored.sequence > record.seen.sequence)
            {
                return Ok(());
            }
            if writer
                .put(
                    SIGNERS_FILE,
                    Content::json(&|out| record.write(out)),
                    revision.as_ref().into(),
                )?
                .is_some()
            {
                return Ok(writer.sync()?);
            }
            back_off(attempt);
        }
        Err(self.contended())
    }

    /// Warns if we are the first to sign an existing registry, and of each recorded key that is not among `keys`.
    fn warn_of_signer_changes(&self, before: &State, signed: &Signatures, keys: &[PublicKey]) {
        let trust = &before.trust;
        let was_signed = trust.has_signatures();
        let has_lost_its_index = trust.has_lost_its_index();
        if !self.keys.is_empty() && (has_lost_its_index || (before.has_entries && !was_signed)) {
            let message = if has_lost_its_index {
                format!("the signed index in {} is gone, so a new one was started", self.store)
            } else {
                format!(
                    "{} was not signed, and the new signature vouches for all that it held",
                    self.store
                )
            };
            let warning = Diagnostic::new("trust::first_signature", message);
            self.client.warn(
                &warning.with_hint("if you did not expect that, someone has tampered with it"),
            );
        }
        if trust.digest() == Some(signed.digest) {
            return;
        }
        let recorded_keys = trust.record.as_ref().map(Seen::keys).unwrap_or_default();
        for dropped in recorded_keys.iter().filter(|key| !keys.contains(key)) {
            let warning = Diagnostic::new(
                "trust::key_dropped",
                format!("the index is no longer signed by {dropped}"),
            );
            self.client.warn(&warning.with_hint(
                "those who pin only that key will refuse it; `plugindex sign` can add it back",
            ));
        }
    }
}

/// Warns of each statement that has the highest possible sequence, which no later one can exceed.
pub(super) fn warn_of_exhausted_keys(statements: &[Attestation], warner: &mut Warner<'_>) {
    for Attestation { key, sequence, .. } in statements {
        if *sequence == u64::MAX {
            let message = format!(
                "the sequence of {key} can grow no further, so it no longer stops a rollback"
            );
            let warning = Diagnostic::new("trust::sequence_exhausted", message);
            warner.warn(&warning.with_hint("rotate to a new key"));
        }
    }
}
