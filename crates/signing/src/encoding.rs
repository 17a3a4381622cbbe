//! The text form of keys and signatures. Both kinds of key use it, so each can recognise the other and report a
//! mix-up.

use base64::prelude::{BASE64_STANDARD, Engine};
use ed25519_dalek::SigningKey;
use ed25519_dalek::pkcs8::DecodePrivateKey;
use zeroize::Zeroizing;

pub(crate) const PUBLIC_PREFIX: &str = "plugindex-public-key-v1:";
pub(crate) const SECRET_PREFIX: &str = "plugindex-secret-key-v1:";

/// Decodes the base64 of exactly `N` bytes.
pub(crate) fn decode<const N: usize>(text: &str) -> Option<[u8; N]> {
    BASE64_STANDARD.decode(text).ok()?.try_into().ok()
}

/// Decodes a secret key, with or without its prefix.
pub(crate) fn decode_secret(text: &str) -> Option<SigningKey> {
    let base64 = text.strip_prefix(SECRET_PREFIX).unwrap_or(text);
    let der = Zeroizing::new(BASE64_STANDARD.decode(base64).ok()?);
    SigningKey::from_pkcs8_der(&der).ok()
}
