use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256, Sha512};

use crate::Error;

/// An OCI content digest: `sha256:` or `sha512:` and lowercase hexadecimal digits. It is safe to use in a path.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Digest(String);

impl Digest {
    /// Hashes the bytes with SHA-256.
    pub fn of(bytes: &[u8]) -> Self {
        Self::from_sha256(Sha256::digest(bytes).into())
    }

    /// Wraps a SHA-256 hash that is already computed.
    pub fn from_sha256(hash: [u8; 32]) -> Self {
        Self(format!("sha256:{}", hex::encode(hash)))
    }

    /// The digest as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Fails unless the bytes have this digest.
    pub(crate) fn verify(&self, bytes: &[u8]) -> Result<(), Error> {
        let matches = match self.0.strip_prefix("sha512:") {
            Some(digits) => digits == hex::encode(Sha512::digest(bytes)),
            None => *self == Self::of(bytes),
        };
        if matches {
            Ok(())
        } else {
            Err(Error::malformed(self, "its content does not match this digest"))
        }
    }
}

impl TryFrom<String> for Digest {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        let (algorithm, digits) = text.split_once(':').unwrap_or_default();
        let is_valid = matches!((algorithm, digits.len()), ("sha256", 64) | ("sha512", 128))
            && digits.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
        if is_valid {
            Ok(Self(text))
        } else {
            Err(Error::malformed(format!("{text:?}"), "it is not a sha256 or sha512 digest"))
        }
    }
}

impl FromStr for Digest {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.to_owned().try_into()
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
