//! Archives first, then the signature, then the index by compare-and-swap.

use std::time::Duration;

use plugindex_base::Limit;
use plugindex_index_format::Index;
use plugindex_transport::{Content, Revision, Store, StoreWriter};

use super::Publisher;
use super::archives::{Placement, Upload, Uploader, require_room};
use crate::record::Outline;
use crate::registry::read_index;
use crate::trust::Publishing;
use crate::{Attestation, Error, INDEX_FILE, IndexDigest, Seen};

/// Each lost race is another publisher's success, so this many can run at once.
const ATTEMPTS: u32 = 64;
/// Without a lock, what looks like a rollback may be another publisher between two of its writes.
const SECOND_LOOKS: u32 = 4;

/// What an operation wants the registry to become.
pub(super) struct Change<'a> {
    pub(super) index: Index,
    pub(super) is_new_index: bool,
    pub(super) uploads: Vec<Upload<'a>>,
    /// Signatures that a mirror's source has for this very index.
    pub(super) adopted: Vec<Attestation>,
    /// What a mirror has now seen of its source, if that is to be kept.
    pub(super) followed: Option<Seen>,
}

impl Change<'_> {
    pub(super) fn new(index: Index, is_new_index: bool) -> Self {
        Self { index, is_new_index, uploads: Vec::new(), adopted: Vec::new(), followed: None }
    }
}

/// All that was read of the store, but for the index itself.
pub(super) struct State {
    pub(super) trust: Publishing,
    pub(super) outline: Option<Outline>,
    pub(super) has_entries: bool,
    revision: Option<Revision>,
}

impl Publisher {
    /// Applies `plan` to the current index, again whenever another publisher got there first.
    pub(super) fn transact<'a, T>(
        &self,
        plan: impl Fn(Option<Index>, &Publishing) -> Result<(Change<'a>, T), Error>,
    ) -> Result<T, Error> {
        if self.is_dry_run {
            return Ok(self.planned(&plan)?.2);
        }
        if self.keys.is_empty() && self.validity.is_some_and(|validity| !validity.is_zero()) {
            return Err(Error::NothingToExpire);
        }
        let writer = self.store.writer()?;
        let separate = self.separate_archive_store().map(Store::writer).transpose()?;
        let mut uploader = Uploader::new(&writer, separate.as_ref(), &self.client);

        for attempt in 0..ATTEMPTS {
            let (before, change, result) = self.planned(&plan)?;
            let is_idle = !change.is_new_index
                && change.uploads.is_empty()
                && self.is_signed_as_asked(&before.trust, &change);
            if !is_idle && !self.only_copies(&change) {
                before.trust.authorise().map_err(|refusal| self.refused(refusal))?;
            }
            if let Some(followed) = &change.followed
                && self.followed()?.as_ref() != Some(followed)
            {
                self.record_followed(&writer, followed)?;
            }
            if is_idle {
                before
                    .trust
                    .offered
                    .iter()
                    .for_each(|it| self.memorise(&Seen::of(it, &before.trust.keys, self.now)));
                return Ok(result);
            }

            match uploader.place(&change.uploads)? {
                Placement::Done => {}
                Placement::ReadAgain => continue,
                Placement::Contested(contested) => {
                    uploader.take_over(&contested, || {
                        self.fence(&writer, &change, before.revision.as_ref())
                    })?;
                    continue;
                }
            }
            let signed = self.write_signatures(&writer, &before.trust, &change)?;
            let write = |out: &mut dyn std::io::Write| change.index.write_json(out);
            if writer
                .put(INDEX_FILE, Content::json(&write), before.revision.as_ref().into())?
                .is_some()
            {
                writer.sync()?;
                if let Some(signed) = signed {
                    self.finish_signing(&writer, &before, &change, signed)?;
                }
                uploader.release_claims();
                return Ok(result);
            }
            pause(attempt);
        }
        Err(self.contended())
    }

    /// Reads the store and plans the change, unless the store has been rolled back.
    fn planned<'a, T>(
        &self,
        plan: &impl Fn(Option<Index>, &Publishing) -> Result<(Change<'a>, T), Error>,
    ) -> Result<(State, Change<'a>, T), Error> {
        let (mut current, mut state) = self.read_state()?;
        for attempt in (0..SECOND_LOOKS).filter(|_| self.store.folder().is_none()) {
            if state.trust.require_no_rollback().is_ok() {
                break;
            }
            pause(attempt + 2);
            (current, state) = self.read_state()?;
        }
        let planned = plan(current, &state.trust);
        // It comes before any other complaint, which may be only a symptom of it.
        if !planned.as_ref().is_ok_and(|(change, _)| self.only_copies(change)) {
            state.trust.require_no_rollback().map_err(|refusal| self.refused(refusal))?;
        }
        let (change, result) = planned?;
        let may_be_listed =
            self.separate_archive_store().is_some() || state.trust.has_lost_its_index();
        require_room(&change.uploads, self.archive_store(), may_be_listed)?;
        Ok((state, change, result))
    }

    /// A whole mirror without a key vouches for nothing. It replaces what is there with what its source signed.
    fn only_copies(&self, change: &Change<'_>) -> bool {
        let followed = change.followed.as_ref().map(Seen::keys).unwrap_or_default();
        self.keys.is_empty() && change.adopted.iter().any(|it| followed.contains(&it.key))
    }

    /// The record and the memory are written after the index, so read before it they are never ahead of it.
    pub(super) fn read_state(&self) -> Result<(Option<Index>, State), Error> {
        let (memory, record) = (self.recall(), self.stored_record()?.map(|(record, _)| record));
        let (index, revision) = self.current_index()?;
        let offered = index
            .as_ref()
            .map(|index| self.stored_signatures(IndexDigest::of(index)))
            .transpose()?;
        let (record, outline) = record.map(|record| (record.seen, record.outline)).unzip();
        let trust = Publishing {
            record,
            memory,
            keys: self.public_keys(),
            offered: offered.map(|(it, _)| it),
            now: self.now,
        };
        let has_entries = index.as_ref().is_some_and(|index| !index.is_empty());
        Ok((index, State { trust, outline: outline.flatten(), has_entries, revision }))
    }

    pub(super) fn current_index(&self) -> Result<(Option<Index>, Option<Revision>), Error> {
        let Some(object) = self.store.read(INDEX_FILE, Limit::IndexSize)? else {
            return Ok((None, None));
        };
        Ok((
            Some(read_index(
                &object.file,
                &format_args!("{}/{INDEX_FILE}", self.store),
                &self.client,
            )?),
            Some(object.revision),
        ))
    }

    pub(super) fn contended(&self) -> Error {
        Error::Contended { store: self.store.to_string() }
    }

    /// Nothing if the archives go to the registry's own store: locking one folder twice would wait for ever.
    fn separate_archive_store(&self) -> Option<&Store> {
        self.artifacts.as_ref().filter(|store| store.identity() != self.store.identity())
    }

    /// Changes the index's revision and not its meaning, so that every swap under way fails.
    /// Returns false if it is no longer at `planned`.
    fn fence(
        &self,
        writer: &StoreWriter,
        change: &Change<'_>,
        planned: Option<&Revision>,
    ) -> Result<bool, Error> {
        let index = self
            .current_index()?
            .0
            .unwrap_or_else(|| Index::new(change.index.artifacts_url().clone()));
        // A revision may be a hash of the bytes, so they must be new ones. The next swap drops these.
        let nonce = fastrand::u64(..);
        let blanks: Vec<u8> =
            (0..64).map(|bit| if nonce >> bit & 1 == 1 { b' ' } else { b'\t' }).collect();
        let write = |out: &mut dyn std::io::Write| {
            index.write_json(&mut *out).and_then(|()| out.write_all(&blanks))
        };
        Ok(writer.put(INDEX_FILE, Content::json(&write), planned.into())?.is_some())
    }
}

/// Waits a random while, so that those who lost a race do not meet again.
pub(super) fn pause(attempt: u32) {
    std::thread::sleep(Duration::from_millis(fastrand::u64(..40 << attempt.min(5))));
}
