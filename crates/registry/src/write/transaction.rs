//! Applies a change to a registry: the archives first, then the signatures, then the index by compare-and-swap.

use plugindex_index_format::Index;
use plugindex_transport::{Content, Revision, Store, StoreWriter};

use super::Publisher;
use super::archives::{Placement, Uploader, require_no_foreign_archives};
use super::change::Change;
use super::retry::{Warner, back_off};
use super::state::State;
use crate::trust::Publishing;
use crate::{Error, INDEX_FILE, Seen};

/// How many times to try a change. Each lost race is another publisher's success, so this many can run at once.
const ATTEMPTS: u32 = 64;
/// How many times to read a bucket again if it looks rolled back. Another publisher may be between two writes.
const ROLLBACK_REREADS: u32 = 4;

impl Publisher {
    /// Calls `plan` with the current index, writes the change that it returns, and returns its other value.
    ///
    /// If another publisher changes the index first, it reads and plans again. So `plan` must not warn, but put
    /// its warnings in the change, and each is sent once. A dry run only plans and warns.
    pub(super) fn transact<'a, T>(
        &self,
        mut plan: impl FnMut(Option<Index>, &Publishing) -> Result<(Change<'a>, T), Error>,
    ) -> Result<T, Error> {
        let mut warner = Warner::new(&self.client);
        if self.is_dry_run {
            let (_, change, result) = self.read_and_plan(&mut plan)?;
            for warning in &change.warnings {
                warner.warn(warning);
            }
            return Ok(result);
        }
        if self.keys.is_empty() && self.validity.is_some_and(|validity| !validity.is_zero()) {
            return Err(Error::NothingToExpire);
        }
        let writer = self.store.writer()?;
        let separate = self.separate_archive_store().map(Store::writer).transpose()?;
        let mut uploader = Uploader::new(&writer, separate.as_ref(), &self.client);

        for attempt in 0..ATTEMPTS {
            let (before, change, result) = self.read_and_plan(&mut plan)?;
            let has_nothing_to_write = !change.is_new_index
                && change.uploads.is_empty()
                && self.is_signed_as_asked(&before.trust, &change);
            if !has_nothing_to_write && !self.is_verbatim_mirror(&change) {
                before.trust.authorise().map_err(|refusal| self.trust_error(refusal))?;
            }
            for warning in &change.warnings {
                warner.warn(warning);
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
            let signed = self.write_signatures(&writer, &before.trust, &change, &mut warner)?;
            let write = |out: &mut dyn std::io::Write| change.index.write_json(out);
            if writer
                .put(INDEX_FILE, Content::json(&write), before.revision.as_ref().into())?
                .is_some()
            {
                writer.sync()?;
                if let Some(signed) = signed {
                    self.finish_signing(&writer, &before, &change, signed, &mut warner)?;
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
        plan: &mut impl FnMut(Option<Index>, &Publishing) -> Result<(Change<'a>, T), Error>,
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
