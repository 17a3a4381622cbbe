use std::borrow::Cow;
use std::str::FromStr;
use std::sync::Arc;

use unicode_normalization::UnicodeNormalization;

use super::{Fault, FieldError};

const MAX_CHARACTERS: usize = 200;

/// One line of at most 200 characters, in Unicode NFC.
///
/// It may hold control characters, so escape it before it reaches a terminal.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Description(Arc<str>);

impl Description {
    /// The normalised text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Description {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        if text.is_empty() {
            return Err(Fault::DescriptionEmpty.without_value());
        }
        if memchr::memchr2(b'\n', b'\r', text.as_bytes()).is_some() {
            return Err(Fault::DescriptionMultiline(text.chars().count()).without_value());
        }
        check_length(text)?;
        let normalised: Cow<'_, str> =
            if text.is_ascii() { text.into() } else { text.nfc().collect() };
        // NFC lengthens a few characters, and what is written must be readable again.
        check_length(&normalised)?;
        Ok(Self(normalised.into()))
    }
}

/// Fails if the text has more than `MAX_CHARACTERS` characters.
fn check_length(text: &str) -> Result<(), FieldError> {
    if text.len() > MAX_CHARACTERS && text.chars().count() > MAX_CHARACTERS {
        return Err(Fault::DescriptionTooLong(text.chars().count()).without_value());
    }
    Ok(())
}

impl_text_traits!(Description);
