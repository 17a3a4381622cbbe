//! Applies a change to a registry: the archives first, then the signatures, then the index by compare-and-swap.

use std::time::Duration;

use plugindex_base::Limit;
use plugindex_index_format::Index;
use plugindex_transport::{Content, Revision, Store, StoreWriter};

use super::Publisher;
use super::archives::{Placement, Upload, Uploader, require_no_foreign_archives};
use crate::record::Outline;
use crate::registry::read_index;
use crate::trust::Publishing;
use crate::{Attestation, Error, INDEX_FILE, IndexDigest, Seen};

/// How many times to try a change. Each lost race is another publisher's success, so this many can run at once.
const ATTEMPTS: u32 = 64;
/// How many times to read a bucket again if it looks rolled back. Another publisher may be between two writes.
const ROLLBACK_REREADS: u32 = 4;

/// What an operation wants the registry to become.
pub(super) struct Change<'a> {
    pub(super) index: Index,
    /// Whether `index` differs from the one in the store.
    pub(super) is_new_index: bool,
    pub(super) uploads: Vec<Upload<'a>>,
    /// The signatures that a mirror copies from its source, which are valid for `index` too.
    pub(super) adopted: Vec<Attestation>,
    /// A mirror's new record of its source, if there is one to store.
    pub(super) followed: Option<Seen>,
}

impl Change<'_> {
    /// Returns a change with no archives and no copied signatures.
    pub(super) fn new(index: Index, is_new_index: bool) -> Self {
        Self { index, is_new_index, uploads: Vec::new(), adopted: Vec::new(), followed: None }
    }
}

/// What was read from the store, apart from the index itself.
pub(super) struct State {
    pub(super) trust: Publishing,
    /// The summary, in the store's record, of the index that was signed last.
    pub(super) outline: Option<Outline>,
    pub(super) has_entries: bool,
    /// The index's revision, or `None` if there is no index.
    revision: Option<Revision>,
}

impl Publisher {
    /// Calls `plan` with the current index, writes the change that it returns, and returns its other value.
    ///
    /// If another publisher changes the index first, it reads and plans again. A dry run only plans.
    pub(super) fn transact<'a, T>(
        &self,
        plan: impl Fn(Option<Index>, &Publishing) -> Result<(Change<'a>, T), Error>,
    ) -> Result<T, Error> {
        if self.is_dry_run {
            let (_, _, result) = self.read_and_plan(&plan)?;
            return Ok(result);
        }
        if self.keys.is_empty() && self.validity.is_some_and(|validity| !validity.is_zero()) {
            return Err(Error::NothingToExpire);
        }
        let writer = self.store.writer()?;
        let separate = self.separate_archive_store().map(Store::writer).transpose()?;
        let mut uploader = Uploader::new(&writer, separate.as_ref(), &self.client);

        for attempt in 0..ATTEMPTS {
            let (before, change, result) = self.read_and_plan(&plan)?;
            let has_nothing_to_write = !change.is_new_index
                && change.uploads.is_empty()
                && self.is_signed_as_asked(&before.trust, &change);
            if !has_nothing_to_write && !self.is_verbatim_mirror(&change) {
                before.trust.authorise().map_err(|refusal| self.trust_error(refusal))?;
            }
            if let Some(followed) = &change.followed
                && self.read_followed()?.as_ref() != Some(followed)
            {
                self.write_followed(&writer, followed)?;
            }
            if has_nothing_to_write {
                if let Some(offered) = &before.trust.offered {
                    self.save_to_memory(&Seen::of(offered, &before.trust.keys, self.now));
                }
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
            back_off(attempt);
        }
        Err(self.contended())
    }

    /// Reads the store and calls `plan`. Fails on a rollback, or if another registry's archive is in the way.
    fn read_and_plan<'a, T>(
        &self,
        plan: &impl Fn(Option<Index>, &Publishing) -> Result<(Change<'a>, T), Error>,
    ) -> Result<(State, Change<'a>, T), Error> {
        let (mut current, mut state) = self.read_state()?;
        let rereads = if self.store.folder().is_some() { 0 } else { ROLLBACK_REREADS };
        for attempt in 0..rereads {
            if state.trust.require_no_rollback().is_ok() {
                break;
            }
            back_off(attempt + 2);
            (current, state) = self.read_state()?;
        }
        let planned = plan(current, &state.trust);
        // A rollback is reported before the plan's own error, which may be only a symptom of it.
        if !planned.as_ref().is_ok_and(|(change, _)| self.is_verbatim_mirror(change)) {
            state.trust.require_no_rollback().map_err(|refusal| self.trust_error(refusal))?;
        }
        let (change, result) = planned?;
        let may_be_listed =
            self.separate_archive_store().is_some() || state.trust.has_lost_its_index();
        require_no_foreign_archives(&change.uploads, self.archive_store(), may_be_listed)?;
        Ok((state, change, result))
    }

    /// Whether the change only copies an index that the mirror's source signed, with no key of our own.
    ///
    /// It vouches for nothing that was in the store before, so it needs no authorisation.
    fn is_verbatim_mirror(&self, change: &Change<'_>) -> bool {
        let followed = change.followed.as_ref().map(Seen::keys).unwrap_or_default();
        self.keys.is_empty()
            && change.adopted.iter().any(|statement| followed.contains(&statement.key))
    }

    /// Reads the index, if there is one, and everything else that a write depends on.
    ///
    /// The memory and the record are read before the index and written after it, so they are never ahead of it.
    pub(super) fn read_state(&self) -> Result<(Option<Index>, State), Error> {
        let memory = self.load_memory();
        let record = self.stored_record()?.map(|(record, _)| record);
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
            offered: offered.map(|(signatures, _)| signatures),
            now: self.now,
        };
        let has_entries = index.as_ref().is_some_and(|index| !index.is_empty());
        Ok((index, State { trust, outline: outline.flatten(), has_entries, revision }))
    }

    /// Reads the index and its revision. Both are `None` if there is no index.
    pub(super) fn current_index(&self) -> Result<(Option<Index>, Option<Revision>), Error> {
        let Some(object) = self.store.read(INDEX_FILE, Limit::IndexSize)? else {
            return Ok((None, None));
        };
        let location = format!("{}/{INDEX_FILE}", self.store);
        Ok((Some(read_index(&object.file, &location, &self.client)?), Some(object.revision)))
    }

    /// Returns the error for giving up after too many lost races.
    pub(super) fn contended(&self) -> Error {
        Error::Contended { store: self.store.to_string() }
    }

    /// Returns the archives' store, or `None` if it is the index's own. Locking one folder twice would wait for ever.
    fn separate_archive_store(&self) -> Option<&Store> {
        self.artifacts.as_ref().filter(|store| store.identity() != self.store.identity())
    }

    /// Rewrites the index with the same content and a new revision, so that every swap in progress fails.
    ///
    /// Returns false, and writes nothing, if its revision is no longer `planned`.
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

/// Sleeps for a random time that grows with `attempt`, so that publishers who collided do not collide again.
pub(super) fn back_off(attempt: u32) {
    std::thread::sleep(Duration::from_millis(fastrand::u64(..40 << attempt.min(5))));
}
