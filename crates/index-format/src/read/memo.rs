//! A cache of parsed field values.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use crate::FieldError;

/// Caches values by their text. It is for those that are slow to parse and common to many plugins.
pub(super) struct Memo<T>(foldhash::HashSet<ByText<T>>);

/// A value that hashes and compares as its text, so that the cache needs no separate key.
struct ByText<T>(T);

impl<T: AsRef<str>> Borrow<str> for ByText<T> {
    fn borrow(&self) -> &str {
        self.0.as_ref()
    }
}

impl<T: AsRef<str>> PartialEq for ByText<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_ref() == other.0.as_ref()
    }
}

impl<T: AsRef<str>> Eq for ByText<T> {}

impl<T: AsRef<str>> Hash for ByText<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.as_ref().hash(state);
    }
}

impl<T: Clone + AsRef<str> + FromStr<Err = FieldError>> Memo<T> {
    pub(super) fn new() -> Self {
        Self(foldhash::HashSet::default())
    }

    /// Returns the cached value for `text`, or parses and caches it. Errors are not cached.
    pub(super) fn parse(&mut self, text: &str) -> Result<T, FieldError> {
        if let Some(ByText(known)) = self.0.get(text) {
            return Ok(known.clone());
        }
        let value: T = text.parse()?;
        self.0.insert(ByText(value.clone()));
        Ok(value)
    }
}
