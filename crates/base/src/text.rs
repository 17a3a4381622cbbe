//! Decodes text files, and makes untrusted text safe to show.

use std::borrow::Cow;

use plugindex_internal::text::{is_unprintable, utf16_byte_order};

pub use crate::redaction::redact;
use crate::{Diagnose, Diagnostic, Location};

/// A file's bytes are neither valid UTF-8 nor valid UTF-16.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {} is neither UTF-8 nor UTF-16", location.line)]
#[non_exhaustive]
pub struct DecodeError {
    /// The first byte that could not be read.
    pub location: Location,
}

impl DecodeError {
    /// Returns the error for a file that could be decoded only as far as the end of `readable`.
    fn after(readable: &str) -> Self {
        let text = format!("{readable}{}", char::REPLACEMENT_CHARACTER);
        Self { location: Location::new(&text, readable.len()..text.len()) }
    }
}

impl Diagnose for DecodeError {
    fn diagnose(&self) -> Diagnostic {
        Diagnostic::of("text::unknown_encoding", self)
            .with_location(self.location.clone())
            .with_hint("a legacy code page cannot be guessed safely: save the file as UTF-8")
    }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, DecodeError> {
    let Some(to_code_unit) = utf16_byte_order(bytes) else {
        return decode_utf8(bytes).map(Cow::Borrowed);
    };
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    let units = pairs.iter().copied().map(to_code_unit);
    for character in char::decode_utf16(units.skip_while(|&unit| unit == 0xfeff)) {
        text.push(character.map_err(|_| DecodeError::after(&text))?);
    }
    if odd_byte.is_empty() { Ok(Cow::Owned(text)) } else { Err(DecodeError::after(&text)) }
}

/// Decodes UTF-8 only, and drops any byte-order mark.
pub fn decode_utf8(bytes: &[u8]) -> Result<&str, DecodeError> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    str::from_utf8(bytes).map_err(|error| {
        DecodeError::after(&String::from_utf8_lossy(&bytes[..error.valid_up_to()]))
    })
}

/// Escapes control characters, so that untrusted text cannot send commands to a terminal.
///
/// ```
/// assert_eq!(plugindex_base::text::printable("\x1b[2Jhi"), r"\u{1b}[2Jhi");
/// ```
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return Cow::Borrowed(text);
    }
    let escape =
        |c: char| if is_unprintable(c) { c.escape_default().collect() } else { c.to_string() };
    text.chars().map(escape).collect()
}
