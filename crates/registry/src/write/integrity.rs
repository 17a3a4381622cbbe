//! Checks that the archives which an index lists are in the store, undamaged.

use std::collections::HashSet;
use std::sync::{Mutex, PoisonError};

use plugindex_base::Limit;
use plugindex_index_format::{ArchiveHash, Entry};
use plugindex_transport::Store;

use crate::Error;

/// Checks listed archives, on any thread, and remembers the intact ones so that a retry does not read them again.
///
/// No publisher replaces an intact archive that is listed. A damaged one is read again, as it may have been repaired.
pub(super) struct IntegrityChecker<'a> {
    store: &'a Store,
    intact: Mutex<HashSet<(String, ArchiveHash)>>,
}

impl<'a> IntegrityChecker<'a> {
    pub(super) fn new(store: &'a Store) -> Self {
        Self { store, intact: Mutex::default() }
    }

    /// Whether the store has the entry's archive, with the entry's hash.
    pub(super) fn is_intact(&self, entry: &Entry) -> Result<bool, Error> {
        let intact = || self.intact.lock().unwrap_or_else(PoisonError::into_inner);
        let name = entry.metadata().archive_name();
        if intact().contains(&(name.clone(), entry.hash())) {
            return Ok(true);
        }
        let Some(stored) = self.store.read(&name, Limit::ArchiveSize)? else { return Ok(false) };
        let (hash, _) = plugindex_artifact::hash_reader(stored.file)?;
        if hash != entry.hash() {
            return Ok(false);
        }
        intact().insert((name, hash));
        Ok(true)
    }
}
