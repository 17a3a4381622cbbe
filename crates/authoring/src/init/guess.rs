//! A value for a manifest that was guessed from existing code.

/// A value, and where it came from.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Guess<T> {
    /// The value.
    pub value: T,
    /// Where the value came from, in words, such as `README.md` or `the imports`.
    pub source: String,
}
