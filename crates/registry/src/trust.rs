//! Decides which signed index a consumer accepts, a mirror copies and a publisher builds on. It does no I/O.
//!
//! Each decision has the same four parts: what was [`Seen`] before, the keys that count, the
//! [`Signatures`] that are offered now, and the verdict. A signature by any other key is never read
//! for its sequence or its expiry, since anyone who can write to a host can add one.
//!
//! A *statement* is an [`Attestation`]. Its *sequence* grows with each one, so a lower sequence means a rollback.
//!
//! | Who | Has seen | Keys that count |
//! |---|---|---|
//! | A consumer | Its plugin directory's record | Those that it pins |
//! | A mirror | Its record of its source, and the source's own | Those that it pins, or else those that signed before |
//! | A publisher | The store's record, and its own memory | Those that it holds |

#[cfg(test)]
mod histories;

use std::collections::BTreeMap;

use plugindex_index_format::Timestamp;
use plugindex_signing::PublicKey;
use serde::{Deserialize, Serialize};

use crate::signature::Signatures;
use crate::{Attestation, IndexDigest};

/// How far a sequence may be ahead of the clock, in seconds, and still be plausible.
///
/// A sequence is the time, and gets ahead of it only by one for each further write in the same second.
const MAX_CLOCK_LEAD: u64 = 3600;

/// The newest statements that have been seen from one registry. No older one is accepted after them.
///
/// Keep it for as long as the registry is used. What it serialises to is read by every later release.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seen {
    /// The highest sequence from each key. It is a minimum for as long as that key counts.
    #[serde(default)]
    pub(crate) sequences: BTreeMap<PublicKey, u64>,
    /// The highest plausible sequence from any key. It is a minimum whatever keys count later.
    ///
    /// A huge sequence made with a stolen key is not plausible, so it stops mattering once that key is dropped.
    #[serde(default)]
    pub(crate) sequence: u64,
    /// The content that `sequence` was signed for, if that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) digest: Option<IndexDigest>,
}

/// Why an index is not trusted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// No key that counts has signed it.
    WrongKey,
    /// The registry was signed before, but its present content is not signed by our key.
    ChangedUnsigned,
    /// Its newest statement has a lower sequence than one that was seen before.
    Rollback { sequence: u64, seen: u64 },
    /// Its newest statement expired at this time.
    Expired(Timestamp),
}

impl Seen {
    /// Builds a record from the highest sequence of each key, with no digest.
    pub fn of_keys(sequences: impl IntoIterator<Item = (PublicKey, u64)>, now: Timestamp) -> Self {
        let sequences: BTreeMap<_, _> = sequences.into_iter().collect();
        let plausible = sequences.values().copied().filter(|&sequence| is_plausible(sequence, now));
        Self { sequence: plausible.max().unwrap_or(0), sequences, digest: None }
    }

    /// The highest sequence of each key.
    pub fn sequences(&self) -> &BTreeMap<PublicKey, u64> {
        &self.sequences
    }

    /// Builds a record of the statements that `keys` have made about one index.
    pub(crate) fn of(offered: &Signatures, keys: &[PublicKey], now: Timestamp) -> Self {
        let sequences = offered.by(keys).map(|statement| (statement.key, statement.sequence));
        Self { digest: Some(offered.digest), ..Self::of_keys(sequences, now) }
    }

    /// Raises each sequence to that in `other` where that is higher. Returns whether any was raised.
    pub fn merge(&mut self, other: &Self) -> bool {
        let mut has_changed = other.sequence > self.sequence;
        if has_changed {
            (self.sequence, self.digest) = (other.sequence, other.digest);
        }
        for (&key, &sequence) in &other.sequences {
            let known = self.sequences.entry(key).or_default();
            has_changed |= sequence > *known;
            *known = sequence.max(*known);
        }
        has_changed
    }

    /// Returns only the sequences of these keys, for when those of other keys cannot be compared with theirs.
    #[must_use]
    pub fn only_of(&self, keys: &[PublicKey]) -> Self {
        let mut sequences = self.sequences.clone();
        sequences.retain(|key, _| keys.contains(key));
        Self { sequences, ..Self::default() }
    }

    /// Fills in a missing digest with that of `offered`, if a recorded key signed it with the recorded sequence.
    ///
    /// The first release of plugindex recorded no digest.
    fn with_inferred_digest(mut self, offered: &Signatures) -> Self {
        if self.digest.is_none()
            && offered.by(&self.keys()).any(|statement| statement.sequence == self.sequence)
        {
            self.digest = Some(offered.digest);
        }
        self
    }

    /// Returns the keys that a sequence is recorded for.
    pub(crate) fn keys(&self) -> Vec<PublicKey> {
        self.sequences.keys().copied().collect()
    }

    /// Returns the lowest sequence to accept from `keys` for the content with this digest.
    fn min_sequence(&self, keys: &[PublicKey], digest: IndexDigest) -> u64 {
        let of_keys = keys.iter().filter_map(|key| self.sequences.get(key)).copied().max();
        // The same content is not a rollback, even if these keys signed it before another key did.
        let of_any = if self.digest == Some(digest) { 0 } else { self.sequence };
        of_keys.unwrap_or(0).max(of_any)
    }
}

/// Whether a sequence is at most [`MAX_CLOCK_LEAD`] ahead of the clock.
pub(crate) fn is_plausible(sequence: u64, now: Timestamp) -> bool {
    sequence <= seconds(now).saturating_add(MAX_CLOCK_LEAD)
}

/// Returns the Unix time, or 0 for a time before 1970.
fn seconds(time: Timestamp) -> u64 {
    time.unix_seconds().try_into().unwrap_or(0)
}

/// Returns the newest statement by one of `keys`. Fails if there is none, or if it is older than what was seen.
///
/// Consumers, mirrors and publishers all apply this rule.
pub(crate) fn newest<'a>(
    seen: &Seen,
    keys: &[PublicKey],
    offered: &'a Signatures,
) -> Result<&'a Attestation, Refusal> {
    let lasts_until =
        |statement: &Attestation| statement.expires_at.map_or(i64::MAX, |time| time.unix_seconds());
    let newest =
        offered.by(keys).max_by_key(|statement| (statement.sequence, lasts_until(statement)));
    let newest = newest.ok_or(Refusal::WrongKey)?;
    let minimum = seen.min_sequence(keys, offered.digest);
    if newest.sequence < minimum {
        return Err(Refusal::Rollback { sequence: newest.sequence, seen: minimum });
    }
    Ok(newest)
}

/// Like [`newest`], but also fails if that statement has expired. This is a consumer's rule.
pub(crate) fn accept<'a>(
    seen: &Seen,
    pinned: &[PublicKey],
    offered: &'a Signatures,
    now: Timestamp,
) -> Result<&'a Attestation, Refusal> {
    let newest = newest(seen, pinned, offered)?;
    match newest.expires_at {
        Some(expiry) if expiry <= now => Err(Refusal::Expired(expiry)),
        _ => Ok(newest),
    }
}

/// What a mirror knows when it decides whether to copy its source.
pub(crate) struct Mirroring<'a> {
    /// What the mirror saw of its source in earlier runs.
    pub(crate) followed: &'a Seen,
    /// What the source itself says was signed there last.
    pub(crate) source_record: &'a Seen,
    pub(crate) pinned: &'a [PublicKey],
    pub(crate) offered: &'a Signatures,
    pub(crate) now: Timestamp,
}

impl Mirroring<'_> {
    /// Returns the mirror's new record of its source. Fails if no key that counts signed it, or on a rollback.
    ///
    /// If no key counts, as for a source that was never signed, the record stays as it is.
    pub(crate) fn follow(&self) -> Result<Seen, Refusal> {
        let keys = self.keys();
        if keys.is_empty() {
            return Ok(self.followed.clone());
        }
        newest(self.followed, &keys, self.offered)?;
        newest(
            &self.source_record.clone().with_inferred_digest(self.offered),
            &keys,
            self.offered,
        )?;
        let mut seen = self.followed.clone();
        seen.merge(&Seen::of(self.offered, &keys, self.now));
        seen.sequences.retain(|key, _| keys.contains(key));
        Ok(seen)
    }

    /// Returns the keys that count: the pinned ones, or else those of earlier runs.
    ///
    /// On a first run without pins, they are the signers that the source's record lists, or else all with a
    /// plausible sequence.
    fn keys(&self) -> Vec<PublicKey> {
        let listed = self.source_record.keys();
        let signers = |counts: &dyn Fn(&Attestation) -> bool| {
            self.offered
                .all()
                .iter()
                .filter(|signed| counts(signed))
                .map(|signed| signed.key)
                .collect()
        };
        let candidates: [Vec<_>; 4] = [
            self.pinned.to_vec(),
            self.followed.keys(),
            signers(&|statement| listed.contains(&statement.key)),
            signers(&|statement| is_plausible(statement.sequence, self.now)),
        ];
        candidates.into_iter().find(|keys| !keys.is_empty()).unwrap_or_default()
    }
}

/// What a publisher knows when it decides whether it may write to a store, and how to sign.
#[derive(Debug, Clone)]
pub(crate) struct Publishing {
    /// The store's record, `index.signers`, if it has one.
    ///
    /// Anyone who can write to the store can forge it. So it can make us refuse to write, but never authorises
    /// a write, and we continue from its sequence only if that is plausible.
    pub(crate) record: Option<Seen>,
    /// What this machine has signed in the store before.
    pub(crate) memory: Seen,
    /// The keys that we sign with.
    pub(crate) keys: Vec<PublicKey>,
    /// The signatures of the store's present index, or `None` if it has no index.
    pub(crate) offered: Option<Signatures>,
    pub(crate) now: Timestamp,
}

impl Publishing {
    /// Fails if the store's record, or this machine's memory, has a later signature than the index's.
    ///
    /// It needs no secret key, so a dry run can check it.
    pub(crate) fn require_no_rollback(&self) -> Result<(), Refusal> {
        let Some(offered) = &self.offered else { return Ok(()) };
        let record = self.record.clone().unwrap_or_default();
        let mut seen = self.memory.clone();
        seen.merge(&record.with_inferred_digest(offered));
        let keys = if self.is_signed_by_us() { self.keys.clone() } else { seen.keys() };
        match newest(&seen, &keys, offered) {
            Err(rollback @ Refusal::Rollback { .. }) => Err(rollback),
            _ => Ok(()),
        }
    }

    /// Fails unless we may change the index: one of our keys signed it, or the registry is not a signed one.
    ///
    /// Signing a change also vouches for everything already in the index. A rollback is refused too.
    pub(crate) fn authorise(&self) -> Result<(), Refusal> {
        self.require_no_rollback()?;
        if self.is_signed_by_us() {
            return Ok(());
        }
        let has_ours = |seen: &Seen| self.keys.iter().any(|key| seen.sequences.contains_key(key));
        if self.record.as_ref().is_some_and(has_ours) {
            return Err(Refusal::ChangedUnsigned);
        }
        if self.has_signatures() || (self.record.is_some() && self.keys.is_empty()) {
            return Err(Refusal::WrongKey);
        }
        if self.record.is_some() || (has_ours(&self.memory) && self.offered.is_some()) {
            return Err(Refusal::ChangedUnsigned);
        }
        Ok(())
    }

    /// Returns the sequence for a key's next statement: higher than any before it, and at least the Unix time.
    ///
    /// The time keeps the numbers growing even if a registry is rebuilt from nothing.
    pub(crate) fn next_sequence(&self, key: PublicKey) -> u64 {
        let mut verified = self.memory.clone();
        if let Some(offered) = &self.offered {
            verified.merge(&Seen::of(offered, &self.keys, self.now));
        }
        let recorded = self.record.as_ref().map_or(0, |record| record.sequence);
        let mut last = verified.sequences.get(&key).copied().unwrap_or(0);
        for sequence in [recorded, verified.sequence] {
            if is_plausible(sequence, self.now) {
                last = last.max(sequence);
            }
        }
        last.saturating_add(1).max(seconds(self.now))
    }

    /// Returns how many seconds our newest statement was valid for, or `None` if there is none or it never expires.
    ///
    /// That statement may be about the present index or an `earlier` one. If our keys have signed neither, as
    /// when one is being added, the newest statement by a recorded key about the present index is used.
    pub(crate) fn validity(&self, earlier: Option<&Signatures>) -> Option<i64> {
        let ours =
            self.offered.iter().chain(earlier).flat_map(|signatures| signatures.by(&self.keys));
        let recorded_keys = self.record.as_ref().map(Seen::keys).unwrap_or_default();
        let last = match ours.max_by_key(|statement| statement.sequence) {
            Some(statement) => statement,
            None => self
                .offered
                .as_ref()?
                .by(&recorded_keys)
                .max_by_key(|statement| statement.sequence)?,
        };
        Some(last.expires_at?.unix_seconds() - last.signed_at.unix_seconds())
    }

    /// Whether the store has no index although we signed one there. Its mirrors and users still list the archives.
    pub(crate) fn has_lost_its_index(&self) -> bool {
        self.offered.is_none() && self.memory != Seen::default()
    }

    /// Returns the store's new record, given what has just been `signed`.
    ///
    /// Other keys stay in the record only if the content has not changed.
    pub(crate) fn record_after(&self, signed: Seen) -> Seen {
        let mut sequences = match &self.record {
            Some(record) if record.digest.or(self.digest()) == signed.digest => {
                record.sequences.clone()
            }
            _ => BTreeMap::new(),
        };
        sequences.extend(signed.sequences);
        Seen { sequences, ..signed }
    }

    /// Returns the sequences of keys other than ours, from the store's record and its plausible signatures.
    ///
    /// A mirror that has no record of its source uses this instead, since it copied those signatures from there.
    pub(crate) fn signed_by_others(&self) -> Seen {
        let mut sequences = self.record.clone().unwrap_or_default().sequences;
        for statement in self.statements() {
            if is_plausible(statement.sequence, self.now) {
                sequences.insert(statement.key, statement.sequence);
            }
        }
        sequences.retain(|key, _| !self.keys.contains(key));
        Seen::of_keys(sequences, self.now)
    }

    /// Returns every statement about the present index, by any key.
    pub(crate) fn statements(&self) -> &[Attestation] {
        self.offered.as_ref().map(Signatures::all).unwrap_or_default()
    }

    /// Whether any key has signed the present index.
    pub(crate) fn has_signatures(&self) -> bool {
        !self.statements().is_empty()
    }

    /// Returns the digest of the present index, or `None` if the store has no index.
    pub(crate) fn digest(&self) -> Option<IndexDigest> {
        self.offered.as_ref().map(|offered| offered.digest)
    }

    /// Whether one of our keys has signed the present index.
    fn is_signed_by_us(&self) -> bool {
        self.offered.as_ref().is_some_and(|offered| offered.by(&self.keys).next().is_some())
    }
}
