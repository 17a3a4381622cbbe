//! Every rule about which signed index to believe, to copy, or to sign a change to. None does any I/O.
//!
//! Each decision has the same four parts: what was [`Seen`] before, the keys that count, the
//! [`Signatures`] that are offered now, and the verdict. A signature by any other key is never read
//! for its sequence or its expiry, since anyone who can write to a host can add one.
//!
//! | Who | Has seen | Keys that count |
//! |---|---|---|
//! | A consumer | Its plugin directory's record | Those that it pins |
//! | A mirror | Its record of its source, and the source's own | Those that it pins, or else has followed |
//! | A publisher | The store's record, and its own memory | Those that it holds |

#[cfg(test)]
mod histories;

use std::collections::BTreeMap;

use plugindex_index_format::Timestamp;
use plugindex_signing::PublicKey;
use serde::{Deserialize, Serialize};

use crate::signature::Signatures;
use crate::{Attestation, IndexDigest};

/// How far a sequence may be ahead of the clock, in seconds, and still be taken for an honest one.
///
/// A sequence is the time, and gets ahead of it only by one for each further write in the same second.
const GREATEST_LEAD: u64 = 3600;

/// The newest statements that have been seen from one registry. No older one is accepted after them.
///
/// Keep it for as long as the registry is used. What it serialises to is read by every later release.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seen {
    /// The highest sequence from each key, which binds for as long as that key counts.
    #[serde(default)]
    pub(crate) sequences: BTreeMap<PublicKey, u64>,
    /// The highest believable sequence from any key, which binds whatever keys count later. A thief's
    /// huge number never gets here, so it stops binding once the stolen key is dropped.
    #[serde(default)]
    pub(crate) sequence: u64,
    /// The content that this sequence was for, if that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) digest: Option<IndexDigest>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// No key that counts has signed it.
    WrongKey,
    /// Our own key signed the registry before, but not what it holds now.
    ChangedUnsigned,
    Rollback {
        sequence: u64,
        seen: u64,
    },
    Expired(Timestamp),
}

impl Seen {
    /// What is known from the highest sequence of each key alone.
    pub fn of_keys(sequences: impl IntoIterator<Item = (PublicKey, u64)>, now: Timestamp) -> Self {
        let sequences: BTreeMap<_, _> = sequences.into_iter().collect();
        let believable = sequences.values().copied().filter(|&it| is_believable(it, now));
        Self { sequence: believable.max().unwrap_or(0), sequences, digest: None }
    }

    /// The highest sequence of each key.
    pub fn sequences(&self) -> &BTreeMap<PublicKey, u64> {
        &self.sequences
    }

    /// What the keys that count say of an index.
    pub(crate) fn of(offered: &Signatures, keys: &[PublicKey], now: Timestamp) -> Self {
        let sequences = offered.by(keys).map(|statement| (statement.key, statement.sequence));
        Self { digest: Some(offered.digest), ..Self::of_keys(sequences, now) }
    }

    /// Adds what another has seen, and says whether any of it was news.
    pub fn merge(&mut self, other: &Self) -> bool {
        let mut is_news = other.sequence > self.sequence;
        if is_news {
            (self.sequence, self.digest) = (other.sequence, other.digest);
        }
        for (&key, &sequence) in &other.sequences {
            let known = self.sequences.entry(key).or_default();
            is_news |= sequence > *known;
            *known = sequence.max(*known);
        }
        is_news
    }

    /// Only what was seen from these keys, for when the others' numbers say nothing about theirs.
    #[must_use]
    pub fn only_of(&self, keys: &[PublicKey]) -> Self {
        let mut sequences = self.sequences.clone();
        sequences.retain(|key, _| keys.contains(key));
        Self { sequences, ..Self::default() }
    }

    /// The first release recorded no digest. The record is of this content if one of its keys signed that last.
    fn matched_with(mut self, offered: &Signatures) -> Self {
        let is_of_it = offered.by(&self.keys()).any(|it| it.sequence == self.sequence);
        self.digest = self.digest.or(is_of_it.then_some(offered.digest));
        self
    }

    pub(crate) fn keys(&self) -> Vec<PublicKey> {
        self.sequences.keys().copied().collect()
    }

    /// The lowest sequence to accept for this content.
    fn floor(&self, keys: &[PublicKey], digest: IndexDigest) -> u64 {
        let of_keys = keys.iter().filter_map(|key| self.sequences.get(key)).copied().max();
        // To the same content there is no going back, though another key may have signed it earlier.
        let of_any = if self.digest == Some(digest) { 0 } else { self.sequence };
        of_keys.unwrap_or(0).max(of_any)
    }
}

pub(crate) fn is_believable(sequence: u64, now: Timestamp) -> bool {
    sequence <= seconds(now).saturating_add(GREATEST_LEAD)
}

fn seconds(time: Timestamp) -> u64 {
    time.unix_seconds().try_into().unwrap_or(0)
}

/// The rule that all share: the newest statement by a key that counts must be no older than any seen.
pub(crate) fn newest<'a>(
    seen: &Seen,
    keys: &[PublicKey],
    offered: &'a Signatures,
) -> Result<&'a Attestation, Refusal> {
    let lasts_until =
        |statement: &Attestation| statement.expires_at.map_or(i64::MAX, |it| it.unix_seconds());
    let newest = offered.by(keys).max_by_key(|it| (it.sequence, lasts_until(it)));
    let newest = newest.ok_or(Refusal::WrongKey)?;
    match seen.floor(keys, offered.digest) {
        floor if newest.sequence < floor => {
            Err(Refusal::Rollback { sequence: newest.sequence, seen: floor })
        }
        _ => Ok(newest),
    }
}

/// A consumer also wants that statement not to have expired.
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

/// A mirror that is about to copy its source.
pub(crate) struct Mirroring<'a> {
    pub(crate) followed: &'a Seen,
    /// What the source itself says was signed there last.
    pub(crate) source_record: &'a Seen,
    pub(crate) pinned: &'a [PublicKey],
    pub(crate) offered: &'a Signatures,
    pub(crate) now: Timestamp,
}

impl Mirroring<'_> {
    /// Returns what the mirror has seen once it has copied this.
    pub(crate) fn follow(&self) -> Result<Seen, Refusal> {
        let keys = self.keys();
        if keys.is_empty() {
            return Ok(self.followed.clone());
        }
        newest(self.followed, &keys, self.offered)?;
        newest(&self.source_record.clone().matched_with(self.offered), &keys, self.offered)?;
        let mut seen = self.followed.clone();
        seen.merge(&Seen::of(self.offered, &keys, self.now));
        seen.sequences.retain(|key, _| keys.contains(key));
        Ok(seen)
    }

    /// Without a pin, a mirror trusts its source once to say who signs, and from then on no newcomer.
    fn keys(&self) -> Vec<PublicKey> {
        let listed = self.source_record.keys();
        let signers = |counts: &dyn Fn(&Attestation) -> bool| {
            self.offered.all().iter().filter(|it| counts(it)).map(|it| it.key).collect()
        };
        let candidates: [Vec<_>; 4] = [
            self.pinned.to_vec(),
            self.followed.keys(),
            signers(&|statement| listed.contains(&statement.key)),
            signers(&|statement| is_believable(statement.sequence, self.now)),
        ];
        candidates.into_iter().find(|keys| !keys.is_empty()).unwrap_or_default()
    }
}

/// A publisher that is about to write to a store.
#[derive(Debug, Clone)]
pub(crate) struct Publishing {
    /// The store's record, if it is marked as signed. Nobody signs that, so it may stop us but not lead us.
    pub(crate) record: Option<Seen>,
    pub(crate) memory: Seen,
    pub(crate) keys: Vec<PublicKey>,
    /// The signatures of the index that is there, if one is.
    pub(crate) offered: Option<Signatures>,
    pub(crate) now: Timestamp,
}

impl Publishing {
    /// Fails if the index is older than one that was signed here. It takes no key to tell.
    pub(crate) fn require_no_rollback(&self) -> Result<(), Refusal> {
        let Some(offered) = &self.offered else { return Ok(()) };
        let (mut seen, record) = (self.memory.clone(), self.record.clone().unwrap_or_default());
        seen.merge(&record.matched_with(offered));
        let keys = if self.has_signed() { self.keys.clone() } else { seen.keys() };
        match newest(&seen, &keys, offered) {
            Err(rollback @ Refusal::Rollback { .. }) => Err(rollback),
            _ => Ok(()),
        }
    }

    /// Signing a change also vouches for all that was there, so we must have vouched for that before.
    pub(crate) fn authorise(&self) -> Result<(), Refusal> {
        self.require_no_rollback()?;
        if self.has_signed() {
            return Ok(());
        }
        let has_ours = |seen: &Seen| self.keys.iter().any(|key| seen.sequences.contains_key(key));
        let has_signatures = self.offered.as_ref().is_some_and(|it| !it.all().is_empty());
        if self.record.as_ref().is_some_and(has_ours) {
            return Err(Refusal::ChangedUnsigned);
        }
        if has_signatures || (self.record.is_some() && self.keys.is_empty()) {
            return Err(Refusal::WrongKey);
        }
        if self.record.is_some() || (has_ours(&self.memory) && self.offered.is_some()) {
            return Err(Refusal::ChangedUnsigned);
        }
        Ok(())
    }

    /// The sequence for a key's next statement, which outranks every one before it.
    ///
    /// The time keeps the numbers growing even if a registry is rebuilt from nothing.
    pub(crate) fn next_sequence(&self, key: PublicKey) -> u64 {
        let mut verified = self.memory.clone();
        self.offered.iter().for_each(|it| _ = verified.merge(&Seen::of(it, &self.keys, self.now)));
        let record = self.record.iter().map(|record| record.sequence);
        let of_any = record.chain([verified.sequence]).filter(|&it| is_believable(it, self.now));
        let last = of_any.chain(verified.sequences.get(&key).copied()).max().unwrap_or(0);
        last.saturating_add(1).max(seconds(self.now))
    }

    /// How many seconds our last statement was made to last, if it expires. That may be one about an
    /// `earlier` index. A key that is only now being added follows the recorded keys that signed the present one.
    pub(crate) fn validity(&self, earlier: Option<&Signatures>) -> Option<i64> {
        let ours = self.offered.iter().chain(earlier).flat_map(|it| it.by(&self.keys));
        let listed = self.record.as_ref().map(Seen::keys).unwrap_or_default();
        let theirs =
            || self.offered.iter().flat_map(|it| it.by(&listed)).max_by_key(|it| it.sequence);
        let last = ours.max_by_key(|it| it.sequence).or_else(theirs)?;
        Some(last.expires_at?.unix_seconds() - last.signed_at.unix_seconds())
    }

    /// Whether we have signed an index here that is now gone. Its mirrors and its users still list the archives.
    pub(crate) fn has_lost_its_index(&self) -> bool {
        self.offered.is_none() && self.memory != Seen::default()
    }

    /// The store's record once the keys that count have `signed`. Others stay on it while the content does.
    pub(crate) fn record_after(&self, signed: Seen) -> Seen {
        let same =
            self.record.iter().filter(|record| record.digest.or(self.digest()) == signed.digest);
        let mut sequences: BTreeMap<_, _> =
            same.flat_map(|record| record.sequences.clone()).collect();
        sequences.extend(signed.sequences);
        Seen { sequences, ..signed }
    }

    /// What others have signed here. For a mirror that has no record of its source, that is the source's word.
    pub(crate) fn signed_by_others(&self) -> Seen {
        let statements = self
            .offered
            .iter()
            .flat_map(Signatures::all)
            .filter(|it| is_believable(it.sequence, self.now));
        let mut sequences = self.record.clone().unwrap_or_default().sequences;
        sequences.extend(statements.map(|it| (it.key, it.sequence)));
        Seen::of_keys(sequences.into_iter().filter(|(key, _)| !self.keys.contains(key)), self.now)
    }

    pub(crate) fn digest(&self) -> Option<IndexDigest> {
        self.offered.as_ref().map(|offered| offered.digest)
    }

    fn has_signed(&self) -> bool {
        self.offered.as_ref().is_some_and(|offered| offered.by(&self.keys).next().is_some())
    }
}
