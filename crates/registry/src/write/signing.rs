//! Reads and writes a store's signatures and its record. [`trust`](crate::trust) makes the decisions.

use plugindex_base::Diagnostic;
use plugindex_index_format::{Index, Timestamp};
use plugindex_internal::text::list;
use plugindex_signing::{PublicKey, SecretKey};
use plugindex_transport::{Content, Revision, StoreWriter};

use super::Publisher;
use super::transaction::{Change, State, pause};
use crate::record::{Outline, Record};
use crate::signature::Signatures;
use crate::trust::{Publishing, Refusal};
use crate::{Attestation, Error, IndexDigest, SIGNERS_FILE, Seen};

/// How often a small file is merged into before other publishers are given up on.
const ATTEMPTS: u32 = 16;

impl Publisher {
    /// Signs the index as it is, whoever wrote it, and returns the signatures of those who sign it.
    ///
    /// This is how to start signing, add a key, renew an expiry, or accept another tool's change
    /// or an older index. The observer is told what is being accepted.
    pub fn sign(&self) -> Result<Vec<Attestation>, Error> {
        self.require_registry()?;
        let writer =
            (!self.is_dry_run && !self.keys.is_empty()).then(|| self.store.writer()).transpose()?;
        for _ in 0..ATTEMPTS {
            let (index, before) = self.read_state()?;
            let (index, offered) =
                index.zip(before.trust.offered.clone()).ok_or_else(|| self.no_registry())?;
            // What was signed last says how long a signature lasts, and what number it must outrank.
            let mut trust = before.trust.clone();
            let last =
                trust.record.as_ref().and_then(|it| it.digest).filter(|&it| it != offered.digest);
            let last =
                last.map(|digest| self.stored_signatures(digest)).transpose()?.map(|(it, _)| it);
            last.iter()
                .for_each(|last| _ = trust.memory.merge(&Seen::of(last, &trust.keys, self.now)));

            let ours = self.attest(offered.digest, &trust, last.as_ref())?;
            let signed = match &writer {
                Some(writer) => self.add_signatures(writer, offered.digest, &ours)?,
                None => offered.merged(ours),
            };
            let seen = Seen::of(&signed, &trust.keys, self.now);
            let signers = trust.record_after(seen.clone()).keys();
            self.warn_of_what_is_accepted(&before, &index);
            if let Some(writer) = &writer {
                self.record(writer, &before, seen.clone(), &index)?;
                self.memorise(&seen);
                // A publisher that swapped meanwhile may have a lower number than this. It is signed next.
                if !writer.is_exclusive() && self.current_digest()? != Some(signed.digest) {
                    continue;
                }
            }
            return Ok(signed.by(&signers).cloned().collect());
        }
        Err(self.contended())
    }

    pub(super) fn public_keys(&self) -> Vec<PublicKey> {
        self.keys.iter().map(SecretKey::public_key).collect()
    }

    /// The error for a store that may not be written to.
    pub(super) fn refused(&self, refusal: Refusal) -> Error {
        let store = self.store.to_string();
        match refusal {
            Refusal::Rollback { sequence, seen } => Error::RolledBack { store, sequence, seen },
            Refusal::ChangedUnsigned => Error::ChangedUnsigned { store },
            Refusal::WrongKey | Refusal::Expired(_) => Error::KeyRequired { store },
        }
    }

    /// Whether a run that changes nothing has nothing to sign either.
    pub(super) fn is_signed_as_asked(&self, trust: &Publishing, change: &Change<'_>) -> bool {
        let present = trust.offered.as_ref().map(Signatures::all).unwrap_or_default();
        let is_there = |new: &Attestation| {
            present.iter().any(|it| it.key == new.key && it.sequence >= new.sequence)
        };
        change.adopted.iter().all(is_there)
            && trust.keys.iter().all(|key| present.iter().any(|it| it.key == *key))
            && (self.keys.is_empty() || self.validity.is_none())
    }

    /// Writes the signatures of an index that is about to be swapped in, if it gets any.
    pub(super) fn write_signatures(
        &self,
        writer: &StoreWriter,
        trust: &Publishing,
        change: &Change<'_>,
    ) -> Result<Option<Signatures>, Error> {
        if self.keys.is_empty() && change.adopted.is_empty() {
            return Ok(None);
        }
        let digest = IndexDigest::of(&change.index);
        let ours = self.attest(digest, trust, None)?;
        self.add_signatures(writer, digest, &[&change.adopted[..], &ours].concat()).map(Some)
    }

    /// What is left to do once the index has been swapped.
    pub(super) fn finish_signing(
        &self,
        writer: &StoreWriter,
        before: &State,
        change: &Change<'_>,
        mut signed: Signatures,
    ) -> Result<(), Error> {
        if !writer.is_exclusive() {
            signed = self.outrank_overtakers(writer, &before.trust, signed)?;
        }
        let followed = change.followed.iter().flat_map(Seen::keys);
        let keys: Vec<_> = followed.chain(self.public_keys()).collect();
        let seen = Seen::of(&signed, &keys, self.now);
        self.warn_of_new_signers(before, &signed, &keys);
        self.record(writer, before, seen, &change.index)?;
        self.memorise(&Seen::of(&signed, &self.public_keys(), self.now));
        Ok(())
    }

    /// A new signature, or a yank and an unyank, leave the index's revision as it was. So our swap
    /// cannot have noticed those of others, and what it replaced may now have the higher sequence.
    fn outrank_overtakers(
        &self,
        writer: &StoreWriter,
        before: &Publishing,
        signed: Signatures,
    ) -> Result<Signatures, Error> {
        let Some(replaced) =
            before.digest().filter(|&it| it != signed.digest && !self.keys.is_empty())
        else {
            return Ok(signed);
        };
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
        self.add_signatures(
            writer,
            signed.digest,
            &self.attest(signed.digest, &meanwhile, Some(&signed))?,
        )
    }

    /// Our statements about a digest. Unless told otherwise, they last as long as our last one.
    fn attest(
        &self,
        digest: IndexDigest,
        trust: &Publishing,
        earlier: Option<&Signatures>,
    ) -> Result<Vec<Attestation>, Error> {
        let asked = self.validity.map(|it| i64::try_from(it.as_secs()).unwrap_or(i64::MAX));
        let seconds = asked.or_else(|| trust.validity(earlier)).filter(|&seconds| seconds > 0);
        let expiry = seconds.map(|seconds| self.now.unix_seconds().saturating_add(seconds));
        let expires_at = expiry.map(Timestamp::from_unix_seconds).transpose()?;
        let attest = |key: &SecretKey| {
            let sequence = trust.next_sequence(key.public_key());
            if sequence == u64::MAX {
                let message = format!(
                    "the sequence of {} can grow no further, so it no longer stops a rollback",
                    key.public_key()
                );
                self.client.warn(
                    &Diagnostic::new("trust::sequence_exhausted", message)
                        .with_hint("rotate to a new key"),
                );
            }
            Attestation::new(key, digest, sequence, self.now, expires_at)
        };
        Ok(self.keys.iter().map(attest).collect())
    }

    /// Merges into the digest's file, so that a slow publisher can never lower a sequence there.
    fn add_signatures(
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
            pause(attempt);
        }
        Err(self.contended())
    }

    /// Replaces the store's record, unless another publisher has since written a later one.
    fn record(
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
                self.stored_record()?.map(|(it, revision)| (it.seen, revision)).unzip();
            if stored != before.trust.record
                && stored.is_some_and(|it| it.sequence > record.seen.sequence)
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
            pause(attempt);
        }
        Err(self.contended())
    }

    pub(super) fn stored_record(&self) -> Result<Option<(Record, Revision)>, Error> {
        let stored = self.read_small(SIGNERS_FILE)?;
        Ok(stored.map(|(bytes, revision)| (Record::parse(&bytes, self.now), revision)))
    }

    pub(super) fn stored_signatures(
        &self,
        digest: IndexDigest,
    ) -> Result<(Signatures, Option<Revision>), Error> {
        let (bytes, revision) = self.read_small(&digest.file_name())?.unzip();
        Ok((Signatures::parse(&bytes.unwrap_or_default(), digest), revision))
    }

    fn current_digest(&self) -> Result<Option<IndexDigest>, Error> {
        Ok(self.current_index()?.0.as_ref().map(IndexDigest::of))
    }

    /// `sign` is the one write that goes on where the others refuse, so it says what that lets in.
    fn warn_of_what_is_accepted(&self, before: &State, index: &Index) {
        let trust = &before.trust;
        let recorded = trust.record.as_ref().and_then(|record| record.digest);
        let what = match trust.authorise() {
            Err(Refusal::Rollback { .. }) => "is older than one that was signed before",
            Err(Refusal::ChangedUnsigned) => "was changed without being signed",
            Err(_) if recorded.is_some() && recorded != trust.digest() => {
                "is not the one that was signed last"
            }
            _ => return,
        };
        let changes = before
            .outline
            .as_ref()
            .map(|it| Outline::of(index).changes_since(it))
            .unwrap_or_default();
        let details =
            if changes.is_empty() { String::new() } else { format!(": {}", list(&changes)) };
        let message = format!(
            "the index in {} {what}, and is now accepted as the newest{details}",
            self.store
        );
        let warning = Diagnostic::new("trust::accepted", message).with_detail("changes", changes);
        self.client.warn(
            &warning.with_hint(
                "if you did not mean that, put the right index.json back and sign again",
            ),
        );
    }

    fn warn_of_new_signers(&self, before: &State, signed: &Signatures, keys: &[PublicKey]) {
        let trust = &before.trust;
        let was_signed = trust.offered.as_ref().is_some_and(|it| !it.all().is_empty());
        let has_lost_its_index = trust.has_lost_its_index();
        if !self.keys.is_empty() && (has_lost_its_index || (before.has_entries && !was_signed)) {
            let message = if has_lost_its_index {
                format!("{} has lost the index that was signed there, and starts again", self.store)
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
        let has_changed = trust.digest() != Some(signed.digest);
        for dropped in trust
            .record
            .iter()
            .flat_map(Seen::keys)
            .filter(|key| has_changed && !keys.contains(key))
        {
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
