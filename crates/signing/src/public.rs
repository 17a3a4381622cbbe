use std::fmt;
use std::path::Path;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

use crate::encoding::{PUBLIC_PREFIX, decode, decode_secret};
use crate::{Error, file};

/// An Ed25519 public key, written `plugindex-public-key-v1:` and 32 bytes in base64.
///
/// Parsing also accepts the base64 without the prefix.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PublicKey(pub(crate) [u8; 32]);

impl PublicKey {
    /// Reads a key file.
    pub fn load(path: &Path) -> Result<Self, Error> {
        file::read(path)?.parse()
    }

    /// Writes a new key file.
    pub fn save(&self, path: &Path) -> Result<(), Error> {
        file::create(path, &self.to_string(), false)
    }

    /// The key in base64, without the prefix.
    pub fn to_base64(&self) -> String {
        BASE64_STANDARD.encode(self.0)
    }

    /// Whether this key signed the message. Malleable signatures and weak keys do not count.
    #[must_use]
    pub fn verifies(&self, message: &[u8], signature: &Signature) -> bool {
        ed25519_dalek::VerifyingKey::from_bytes(&self.0)
            .and_then(|key| {
                key.verify_strict(message, &ed25519_dalek::Signature::from_bytes(&signature.0))
            })
            .is_ok()
    }
}

impl FromStr for PublicKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        match decode(text.strip_prefix(PUBLIC_PREFIX).unwrap_or(text)) {
            Some(bytes)
                if ed25519_dalek::VerifyingKey::from_bytes(&bytes)
                    .is_ok_and(|key| !key.is_weak()) =>
            {
                Ok(Self(bytes))
            }
            _ if decode_secret(text).is_some() => Err(Error::SecretForPublic),
            _ => Err(Error::NotPublicKey),
        }
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{PUBLIC_PREFIX}{}", self.to_base64())
    }
}

/// An Ed25519 signature, written as 64 bytes in base64.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Signature(pub(crate) [u8; 64]);

impl FromStr for Signature {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        decode(text).map(Self).ok_or(Error::NotSignature)
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE64_STANDARD.encode(self.0))
    }
}

/// Implements `Debug`, and the conversions that serde uses, through `FromStr` and `Display`.
macro_rules! as_text {
    ($($type:ty),*) => {$(
        impl TryFrom<String> for $type {
            type Error = Error;

            fn try_from(text: String) -> Result<Self, Error> {
                text.parse()
            }
        }

        impl From<$type> for String {
            fn from(value: $type) -> Self {
                value.to_string()
            }
        }

        impl fmt::Debug for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }
    )*};
}

as_text!(PublicKey, Signature);
