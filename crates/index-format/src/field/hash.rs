use std::fmt;
use std::str::FromStr;

use super::{Fault, FieldError};

const PREFIX: &str = "sha256:";

/// The value of each lowercase hexadecimal digit, and 0xff for every other byte.
///
/// A hash's digits are random, so a decoder that branches on them mispredicts half the time.
const DIGIT_VALUES: [u8; 256] = {
    let mut table = [0xff; 256];
    let mut value = 0;
    while value < 16 {
        table[b"0123456789abcdef"[value as usize] as usize] = value;
        value += 1;
    }
    table
};

/// The SHA-256 of an archive, written `sha256:` and 64 lowercase hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ArchiveHash([u8; 32]);

impl ArchiveHash {
    /// Wraps a SHA-256 digest.
    pub const fn from_sha256(digest: [u8; 32]) -> Self {
        Self(digest)
    }

    /// The digest.
    pub const fn sha256(&self) -> [u8; 32] {
        self.0
    }

    /// The digest in hexadecimal, without the prefix.
    pub fn to_hex(&self) -> String {
        hex::encode(self.0)
    }
}

impl FromStr for ArchiveHash {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        let digits = text.strip_prefix(PREFIX).filter(|digits| digits.len() == 64);
        let digits = digits.ok_or_else(|| Fault::Hash.with_value(text))?;
        let mut digest = [0; 32];
        let mut all_bits = 0;
        for (byte, pair) in digest.iter_mut().zip(digits.as_bytes().as_chunks::<2>().0) {
            let [high, low] = pair.map(|digit| DIGIT_VALUES[usize::from(digit)]);
            all_bits |= high | low;
            *byte = high << 4 | low;
        }
        // Only a byte that is not a digit sets any of the upper four bits.
        if all_bits < 16 { Ok(Self(digest)) } else { Err(Fault::Hash.with_value(text)) }
    }
}

impl fmt::Display for ArchiveHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut digits = [0; 64];
        hex::encode_to_slice(self.0, &mut digits).map_err(|_| fmt::Error)?;
        f.write_str(PREFIX)?;
        f.write_str(str::from_utf8(&digits).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for ArchiveHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl_serde_as_text!(ArchiveHash);
