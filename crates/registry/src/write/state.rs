//! Reads a store's index, record and signatures before a write.

use plugindex_base::Limit;
use plugindex_index_format::Index;
use plugindex_transport::Revision;

use super::Publisher;
use crate::record::{Outline, Record};
use crate::registry::read_index;
use crate::signature::Signatures;
use crate::trust::Publishing;
use crate::{Error, INDEX_FILE, IndexDigest, SIGNERS_FILE};

/// What was read from the store, apart from the index itself.
pub(super) struct State {
    pub(super) trust: Publishing,
    /// The summary, in the store's record, of the index that was signed last.
    pub(super) outline: Option<Outline>,
    pub(super) has_entries: bool,
    /// The index's revision, or `None` if there is no index.
    pub(super) revision: Option<Revision>,
}

impl Publisher {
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

    /// Reads the index again, and returns its digest, or `None` if there is no index.
    pub(super) fn current_digest(&self) -> Result<Option<IndexDigest>, Error> {
        Ok(self.current_index()?.0.as_ref().map(IndexDigest::of))
    }

    /// Reads the store's record and its revision, or returns `None` if there is none.
    pub(super) fn stored_record(&self) -> Result<Option<(Record, Revision)>, Error> {
        let stored = self.read_small_file(SIGNERS_FILE)?;
        Ok(stored.map(|(bytes, revision)| (Record::parse(&bytes, self.now), revision)))
    }

    /// Reads the valid signatures of a digest, and the revision of their file if that exists.
    pub(super) fn stored_signatures(
        &self,
        digest: IndexDigest,
    ) -> Result<(Signatures, Option<Revision>), Error> {
        let (bytes, revision) = self.read_small_file(&digest.file_name())?.unzip();
        Ok((Signatures::parse(&bytes.unwrap_or_default(), digest), revision))
    }
}
