//! A namespace's `keys.json`, and the ways to trust the key in it.

use std::path::PathBuf;

use plugindex_base::text;
use plugindex_signing::PublicKey;
use serde::{Deserialize, Serialize};

use crate::Error;

/// How a client decides which key a namespace must have.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum KeyTrust {
    /// This key, whatever the registry says.
    Given(PublicKey),
    /// The first key seen for the namespace, in any registry. It is pinned in this folder.
    FirstUse(PathBuf),
}

#[derive(Serialize, Deserialize)]
struct KeysFile {
    namespace: String,
    key: String,
}

/// Parses a `keys.json`, and returns its key. Fails if the file is for another namespace.
pub(super) fn parse(bytes: &[u8], namespace: &str) -> Result<PublicKey, Error> {
    let invalid = || Error::InvalidKeys { namespace: namespace.to_owned() };
    let file: KeysFile = serde_json::from_str(&text::decode(bytes)?).map_err(|_| invalid())?;
    if file.namespace != namespace {
        return Err(invalid());
    }
    file.key.parse().map_err(|_| invalid())
}

/// Renders a namespace's `keys.json`.
pub(super) fn to_json(key: &PublicKey, namespace: &str) -> String {
    let file = KeysFile { namespace: namespace.to_owned(), key: key.to_base64() };
    serde_json::to_string_pretty(&file).unwrap_or_default() + "\n"
}
