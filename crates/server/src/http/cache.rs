//! An in-memory cache with a size limit.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use parking_lot::Mutex;

/// The bytes that each cache of the server may hold.
const CACHE_BUDGET: usize = 64 << 20;

/// The bytes that each entry is taken to need beyond its value's size.
const ENTRY_OVERHEAD: usize = 1024;

/// A cache that is cleared when it is full. Values in use are soon computed again, so no usage is tracked.
pub(super) struct Cache<K, V>(Mutex<Contents<K, V>>);

struct Contents<K, V> {
    values: HashMap<K, Arc<V>>,
    bytes: usize,
}

impl<K, V> Contents<K, V> {
    fn empty() -> Self {
        Self { values: HashMap::new(), bytes: 0 }
    }
}

impl<K: Hash + Eq, V> Cache<K, V> {
    pub(super) fn new() -> Self {
        Self(Mutex::new(Contents::empty()))
    }

    pub(super) fn get(&self, key: &K) -> Option<Arc<V>> {
        self.0.lock().values.get(key).cloned()
    }

    /// Stores a value of `size` bytes, and returns it.
    ///
    /// The cache is cleared first if it is full or outdated. Keys go out of date together, so
    /// `is_outdated` is asked about only one.
    pub(super) fn insert(
        &self,
        key: K,
        value: V,
        size: usize,
        is_outdated: impl Fn(&K) -> bool,
    ) -> Arc<V> {
        let value = Arc::new(value);
        let mut contents = self.0.lock();
        let is_full = contents.bytes + size > CACHE_BUDGET;
        if is_full || contents.values.keys().next().is_some_and(is_outdated) {
            *contents = Contents::empty();
        }
        contents.values.insert(key, value.clone());
        contents.bytes += size + ENTRY_OVERHEAD;
        value
    }
}
