use std::fmt;
use std::path::Path;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use ed25519_dalek::pkcs8::{EncodePrivateKey, KeypairBytes};
use ed25519_dalek::{Signer, SigningKey};
use zeroize::Zeroizing;

use crate::encoding::{PUBLIC_PREFIX, SECRET_PREFIX, decode_secret};
use crate::{Error, PublicKey, Signature, file};

/// How a secret key is written. Parsing accepts both formats.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyFormat {
    /// `plugindex-secret-key-v1:` and the base64 of PKCS#8 DER. Secret scanners can spot the prefix.
    Labelled,
    /// The base64 of PKCS#8 DER alone, as doze keeps it.
    Bare,
}

/// An Ed25519 secret key. It cannot be displayed or serialised, and is wiped when dropped.
#[derive(Clone)]
pub struct SecretKey(SigningKey);

impl SecretKey {
    /// Generates a key from the system's randomness.
    pub fn generate() -> Result<Self, Error> {
        let mut seed = Zeroizing::new([0; 32]);
        getrandom::fill(&mut *seed)
            .map_err(|error| std::io::Error::other(format!("no randomness: {error}")))?;
        Ok(Self(SigningKey::from_bytes(&seed)))
    }

    /// Reads a key file.
    pub fn load(path: &Path) -> Result<Self, Error> {
        file::read(path)?.parse()
    }

    /// Writes a new key file that only its owner can read.
    pub fn save(&self, path: &Path, format: KeyFormat) -> Result<(), Error> {
        // Without the public key this is PKCS#8 version 1, the one that OpenSSL and Node read.
        let der = KeypairBytes { secret_key: self.0.to_bytes(), public_key: None }.to_pkcs8_der();
        let prefix = if format == KeyFormat::Labelled { SECRET_PREFIX } else { "" };
        let mut line = Zeroizing::new(String::from(prefix));
        BASE64_STANDARD.encode_string(der.map_err(|_| Error::NotSecretKey)?.as_bytes(), &mut line);
        file::create(path, &line, true)
    }

    /// Returns the public key that verifies this key's signatures.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }

    /// Signs a message.
    pub fn sign(&self, message: &[u8]) -> Signature {
        Signature(self.0.sign(message).to_bytes())
    }
}

impl FromStr for SecretKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        if text.starts_with(PUBLIC_PREFIX) {
            return Err(Error::PublicForSecret);
        }
        decode_secret(text).map(Self).ok_or(Error::NotSecretKey)
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SecretKey(of {})", self.public_key())
    }
}
