//! Random histories of one registry, with a host that serves any mixture of the files that ever
//! existed and adds signatures of its own. It cannot forge ours, so nothing is really signed here.
//!
//! Each thing that the owner signs gets a number that no rule sees: its moment. The same histories
//! are played by the current rules, which must never go back in moments, and by the first release's.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use plugindex_index_format::Timestamp;
use plugindex_signing::{PublicKey, SecretKey};

use super::{Mirroring, Publishing, Seen, accept};
use crate::signature::Signatures;
use crate::{Attestation, IndexDigest};

const HISTORIES: u64 = 10_000;
const MOVES: usize = 40;
const VALIDITY: i64 = 1_000_000;

/// A guarantee that a history broke.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Violation {
    SignedARollback,
    InheritedFromAStranger,
    ConsumerWentBack,
    ConsumerWentBackAfterRotation,
    MirrorWentBack,
    RefusedTheTruth,
}

/// A statement's sequence, and for how many seconds it holds.
type Terms = (u64, Option<i64>);

/// The decisions of a publisher, a consumer and a mirror.
trait Rules {
    /// Returns the terms for each key, or `None` if the write is refused. `is_sign` is for the `sign` command.
    fn write(state: &Publishing, is_sign: bool) -> Option<Vec<Terms>>;
    /// Returns the store's record after a write.
    fn record(state: &Publishing, signed: &Signatures) -> Seen;
    /// Returns the statement that a consumer accepts, if any, and updates `seen`.
    fn install(
        seen: &mut Seen,
        pinned: &[PublicKey],
        offered: &Signatures,
        now: Timestamp,
    ) -> Option<Attestation>;
    /// The same for a mirror. `record` is that of its source.
    fn mirror(
        seen: &mut Seen,
        pinned: &[PublicKey],
        offered: &Signatures,
        record: &Seen,
        now: Timestamp,
    ) -> Option<Attestation>;
}

struct Current;

impl Rules for Current {
    fn write(state: &Publishing, is_sign: bool) -> Option<Vec<Terms>> {
        let validity = state.validity(None);
        let terms = state.keys.iter().map(|&key| (state.next_sequence(key), validity));
        (is_sign || state.authorise().is_ok()).then(|| terms.collect())
    }

    fn record(state: &Publishing, signed: &Signatures) -> Seen {
        state.record_after(Seen::of(signed, &state.keys, state.now))
    }

    fn install(
        seen: &mut Seen,
        pinned: &[PublicKey],
        offered: &Signatures,
        now: Timestamp,
    ) -> Option<Attestation> {
        let believed = accept(seen, pinned, offered, now).ok()?.clone();
        seen.merge(&Seen::of(offered, pinned, now));
        Some(believed)
    }

    fn mirror(
        seen: &mut Seen,
        pinned: &[PublicKey],
        offered: &Signatures,
        record: &Seen,
        now: Timestamp,
    ) -> Option<Attestation> {
        *seen = Mirroring { followed: seen, source_record: record, pinned, offered, now }
            .follow()
            .ok()?;
        offered.by(pinned).max_by_key(|statement| statement.sequence).cloned()
    }
}

/// What the first release did, to show that these histories can find a fault.
struct FirstRelease;

impl FirstRelease {
    /// Returns the statement with the highest sequence, by any key.
    fn highest(signatures: &Signatures) -> Option<&Attestation> {
        signatures.all().iter().max_by_key(|statement| statement.sequence)
    }
}

impl Rules for FirstRelease {
    fn write(state: &Publishing, is_sign: bool) -> Option<Vec<Terms>> {
        let highest = state.offered.as_ref().and_then(Self::highest);
        let current = highest.map_or(0, |statement| statement.sequence);
        let marked = state.record.as_ref().map_or(0, |record| record.sequence);
        let next = current.max(marked).saturating_add(1).max(super::seconds(state.now));
        let sequence = if is_sign && current >= marked.max(1) { current } else { next };
        let validity = highest.and_then(|statement| {
            Some(statement.expires_at?.unix_seconds() - statement.signed_at.unix_seconds())
        });
        (is_sign || state.is_signed_by_us()).then(|| vec![(sequence, validity); state.keys.len()])
    }

    fn record(_: &Publishing, signed: &Signatures) -> Seen {
        Seen {
            sequence: Self::highest(signed).map_or(0, |statement| statement.sequence.min(1 << 52)),
            ..Seen::default()
        }
    }

    fn install(
        seen: &mut Seen,
        pinned: &[PublicKey],
        offered: &Signatures,
        _: Timestamp,
    ) -> Option<Attestation> {
        let best = offered.by(pinned).max_by_key(|statement| statement.sequence)?;
        let floor = pinned.iter().filter_map(|key| seen.sequences.get(key)).max();
        floor.is_none_or(|&floor| best.sequence >= floor).then(|| {
            seen.sequences.insert(best.key, best.sequence);
            best.clone()
        })
    }

    fn mirror(
        seen: &mut Seen,
        pinned: &[PublicKey],
        offered: &Signatures,
        _: &Seen,
        _: Timestamp,
    ) -> Option<Attestation> {
        let continued = offered.all().iter().filter_map(|statement| {
            Some((statement.sequence, *seen.sequences.get(&statement.key)?))
        });
        let best = offered.by(pinned).max_by_key(|statement| statement.sequence)?;
        continued.max().is_none_or(|(sequence, old)| sequence >= old).then(|| {
            seen.sequences =
                offered.all().iter().map(|statement| (statement.key, statement.sequence)).collect();
            best.clone()
        })
    }
}

/// An index: how many versions it has, and which of them are yanked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Content(u8, u8);

impl Content {
    fn digest(self) -> IndexDigest {
        let mut digest = [0; 32];
        digest[..2].copy_from_slice(&[self.0, self.1]);
        IndexDigest(digest)
    }
}

/// What a store holds, or a host serves.
#[derive(Clone)]
struct Files {
    index: Content,
    signatures: BTreeMap<Content, Signatures>,
    record: Option<Seen>,
}

impl Files {
    /// Returns the signatures of the present index.
    fn offered(&self) -> Signatures {
        self.signatures
            .get(&self.index)
            .cloned()
            .unwrap_or_else(|| Signatures::parse(&[], self.index.digest()))
    }
}

/// A consumer or a mirror.
struct Reader {
    is_mirror: bool,
    pinned: Vec<PublicKey>,
    seen: Seen,
    /// The latest moment that it has believed, with that moment's index.
    latest: Option<(usize, Content)>,
    has_rotated: bool,
}

/// One history: a registry, its owner, its host and its readers.
struct World<'a> {
    random: Rng,
    /// The owner's keys, and then the host's.
    all_keys: &'a [PublicKey; 4],
    keys: Vec<PublicKey>,
    /// The owner's memory. Without one, the host leaves the store's record alone.
    memory: Option<Seen>,
    store: Files,
    past: Vec<Files>,
    /// What the owner signed, in order.
    moments: Vec<(Content, Vec<Attestation>)>,
    readers: Vec<Reader>,
    clock: i64,
    /// How many reads were accepted.
    believed: usize,
}

impl<'a> World<'a> {
    /// Plays one random history, and returns how many reads were accepted.
    fn play<R: Rules>(seed: u64, all_keys: &'a [PublicKey; 4]) -> Result<usize, Violation> {
        let reader = |is_mirror| Reader {
            is_mirror,
            pinned: vec![all_keys[0]],
            seen: Seen::default(),
            latest: None,
            has_rotated: false,
        };
        let mut world = Self {
            random: Rng::with_seed(seed),
            all_keys,
            keys: vec![all_keys[0]],
            memory: seed.is_multiple_of(2).then(Seen::default),
            store: Files { index: Content(1, 0), signatures: BTreeMap::new(), record: None },
            past: Vec::new(),
            moments: Vec::new(),
            readers: vec![reader(false), reader(false), reader(true)],
            clock: 1_800_000_000,
            believed: 0,
        };
        world.write::<R>(None)?;
        for _ in 0..MOVES {
            world.clock += [0, 0, 1, 100][world.random.usize(..4)];
            let Content(versions, yanks) = world.store.index;
            let reader = world.random.usize(..3);
            match world.random.u8(..16) {
                0..2 => world.write::<R>(Some(Content(versions + 1, yanks)))?,
                2..5 => {
                    let flipped = yanks ^ (1 << world.random.u8(..2));
                    world.write::<R>(Some(Content(versions, flipped)))?;
                }
                5 => world.write::<R>(None)?,
                6 => {
                    world.keys = world.some_keys();
                    world.write::<R>(None)?;
                }
                7..9 => {
                    world.readers[reader].pinned = world.some_keys();
                    world.readers[reader].has_rotated = true;
                }
                9 => world.tamper(),
                10..13 => drop(world.read::<R>(reader, &world.store.clone())?),
                _ => {
                    let mixture = world.mixture();
                    world.read::<R>(reader, &mixture)?;
                }
            }
        }
        // Whatever the host has done, signing again puts it right for all who pin the owner's keys.
        world.clock += 2 * super::MAX_CLOCK_LEAD.cast_signed();
        world.write::<R>(None)?;
        for reader in 0..world.readers.len() {
            world.readers[reader].pinned = world.keys.clone();
            if !world.read::<R>(reader, &world.store.clone())? {
                return Err(Violation::RefusedTheTruth);
            }
        }
        Ok(world.believed)
    }

    fn now(&self) -> Timestamp {
        Timestamp::from_unix_seconds(self.clock).unwrap()
    }

    /// Returns a random non-empty subset of the owner's keys.
    fn some_keys(&mut self) -> Vec<PublicKey> {
        let chosen = self.random.u8(1..8);
        (0..3)
            .filter(|number| chosen >> number & 1 == 1)
            .map(|number| self.all_keys[number])
            .collect()
    }

    /// Returns a statement with these terms and a dummy signature.
    fn statement(&self, key: PublicKey, (sequence, validity): Terms) -> Attestation {
        let expires_at =
            validity.map(|seconds| Timestamp::from_unix_seconds(self.clock + seconds).unwrap());
        let signature = format!("{}==", "A".repeat(86)).parse().unwrap();
        Attestation { key, sequence, signed_at: self.now(), expires_at, signature }
    }

    /// Changes the index, or with no change signs it as it is and asks for an expiry.
    fn write<R: Rules>(&mut self, change: Option<Content>) -> Result<(), Violation> {
        let state = Publishing {
            record: self.store.record.clone(),
            memory: self.memory.clone().unwrap_or_default(),
            keys: self.keys.clone(),
            offered: Some(self.store.offered()),
            now: self.now(),
        };
        let is_latest = self.moments.last().is_none_or(|(content, _)| *content == self.store.index);
        let is_untouched = self.past.last().is_some_and(|files| {
            files.offered() == self.store.offered() && files.record == self.store.record
        });
        let Some(mut terms) = R::write(&state, change.is_none()) else {
            return if is_untouched { Err(Violation::RefusedTheTruth) } else { Ok(()) };
        };
        if change.is_none() {
            for (_, validity) in &mut terms {
                *validity = Some(VALIDITY);
            }
        } else if !is_latest {
            return Err(Violation::SignedARollback);
        }
        if terms.iter().any(|&(sequence, validity)| sequence > 1 << 40 || validity.is_none()) {
            return Err(Violation::InheritedFromAStranger);
        }
        let statements: Vec<_> =
            self.keys.iter().zip(terms).map(|(&key, terms)| self.statement(key, terms)).collect();
        self.store.index = change.unwrap_or(self.store.index);
        let signed = self.store.offered().merged(statements.clone());
        self.store.record = Some(R::record(&state, &signed));
        if let Some(memory) = &mut self.memory {
            memory.merge(&Seen::of(&signed, &self.keys, state.now));
        }
        self.store.signatures.insert(self.store.index, signed);
        self.past.push(self.store.clone());
        self.moments.push((self.store.index, statements));
        Ok(())
    }

    /// Any index that ever was, with any of its statements, any record, and perhaps a signature of the host's.
    fn mixture(&mut self) -> Files {
        let mut files = self.random.choice(&self.past).unwrap().clone();
        files.record = self.random.choice(&self.past).unwrap().record.clone();
        if files.record.is_some() && !self.random.bool() {
            files.record = None;
        }
        let made = self
            .moments
            .iter()
            .filter(|(content, _)| *content == files.index)
            .flat_map(|(_, statements)| statements);
        let chosen: Vec<_> = made.filter(|_| self.random.u8(..3) > 0).cloned().collect();
        files
            .signatures
            .insert(files.index, Signatures::parse(&[], files.index.digest()).merged(chosen));
        if self.random.bool() {
            self.add_strangers_signature(&mut files);
        }
        files
    }

    /// Adds a statement by the host's key, with a sequence that is a little or far ahead.
    fn add_strangers_signature(&mut self, files: &mut Files) {
        let sequence =
            if self.random.bool() { u64::MAX } else { self.clock.cast_unsigned() + 1000 };
        let signatures =
            files.offered().merged([self.statement(self.all_keys[3], (sequence, None))]);
        files.signatures.insert(files.index, signatures);
    }

    /// The host changes the store itself, which the owner reads too.
    fn tamper(&mut self) {
        let mut files = if self.random.bool() { self.mixture() } else { self.store.clone() };
        if self.random.bool() {
            self.add_strangers_signature(&mut files);
        }
        if self.memory.is_none() {
            files.record = self.store.record.clone();
        }
        self.store = files;
    }

    /// Shows the files to a reader, and returns whether it accepted them. Fails if it thereby went back.
    fn read<R: Rules>(&mut self, reader: usize, files: &Files) -> Result<bool, Violation> {
        let now = self.now();
        let offered = files.offered();
        let record = files.record.clone().unwrap_or_default();
        let Reader { is_mirror, pinned, seen, latest, has_rotated } = &mut self.readers[reader];
        let believed = if *is_mirror {
            R::mirror(seen, pinned, &offered, &record, now)
        } else {
            R::install(seen, pinned, &offered, now)
        };
        let Some(believed) = believed else { return Ok(false) };
        let is_its_moment = |(content, made): &(Content, Vec<_>)| {
            *content == files.index && made.contains(&believed)
        };
        let moment = self.moments.iter().rposition(is_its_moment).unwrap();
        if latest.is_some_and(|(latest, content)| moment < latest && content != files.index) {
            return Err(match (*is_mirror, *has_rotated) {
                (true, _) => Violation::MirrorWentBack,
                (false, true) => Violation::ConsumerWentBackAfterRotation,
                (false, false) => Violation::ConsumerWentBack,
            });
        }
        *latest = (*latest).max(Some((moment, files.index)));
        *has_rotated = false;
        self.believed += 1;
        Ok(true)
    }
}

fn keys() -> [PublicKey; 4] {
    let mut keys = [(); 4].map(|()| SecretKey::generate().unwrap().public_key());
    keys.sort();
    keys
}

#[test]
fn nobody_goes_back_and_no_rollback_is_signed() {
    let keys = keys();
    let play = |seed| {
        World::play::<Current>(seed, &keys)
            .unwrap_or_else(|violation| panic!("seed {seed}: {violation:?}"))
    };
    let believed: usize = (0..HISTORIES).map(play).sum();
    // Each history ends with three that must be believed. Refusing all the others would be safe too.
    assert!(believed as u64 > 6 * HISTORIES, "{believed}");
}

#[test]
fn the_same_histories_find_the_first_releases_faults() {
    let keys = keys();
    let found: BTreeSet<_> = (0..HISTORIES / 10)
        .filter_map(|seed| World::play::<FirstRelease>(seed, &keys).err())
        .collect();
    let expected = [
        Violation::SignedARollback,
        Violation::InheritedFromAStranger,
        Violation::ConsumerWentBackAfterRotation,
    ];
    assert!(expected.iter().all(|violation| found.contains(violation)), "{found:?}");
}
