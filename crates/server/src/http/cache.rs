//! Keeps what was costly to work out in memory, up to a budget.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use parking_lot::Mutex;

/// The bytes that each cache of the server may hold.
const CACHE_BUDGET: usize = 64 << 20;

/// Forgets everything when it is full. What is still in use comes back at once, and nothing needs tracking.
pub(super) struct Cache<K, V>(Mutex<(HashMap<K, Arc<V>>, usize)>);

impl<K: Hash + Eq, V> Cache<K, V> {
    pub(super) fn new() -> Self {
        Self(Mutex::default())
    }

    pub(super) fn get(&self, key: &K) -> Option<Arc<V>> {
        self.0.lock().0.get(key).cloned()
    }

    /// Also forgets everything if `is_outdated` says so of any key.
    pub(super) fn insert(
        &self,
        key: K,
        value: V,
        size: usize,
        is_outdated: impl Fn(&K) -> bool,
    ) -> Arc<V> {
        let (value, mut state) = (Arc::new(value), self.0.lock());
        if state.1 + size > CACHE_BUDGET || state.0.keys().next().is_some_and(is_outdated) {
            *state = Default::default();
        }
        state.0.insert(key, value.clone());
        state.1 += size + 1024;
        value
    }
}
