//! The signature files beside an index. `docs/signing.md` describes the format.

use std::fmt;
use std::io::{self, Write};

use plugindex_base::text;
use plugindex_index_format::{Index, Timestamp};
use plugindex_signing::{PublicKey, SecretKey, Signature};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

pub(crate) const FORMAT_VERSION: u32 = 1;

/// The SHA-256 of an index's canonical JSON without `artifacts_url`: what a signature covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct IndexDigest(pub(crate) [u8; 32]);

impl IndexDigest {
    /// The digest of an index.
    pub fn of(index: &Index) -> Self {
        Self(sha256_of(|out| index.write_content(out)))
    }

    /// Returns the name of this content's signature file.
    ///
    /// Each index has its own, so a reader never pairs an index with the signatures of another.
    pub fn file_name(&self) -> String {
        format!("index-{self}.sig")
    }

    /// Whether a file name is one that [`file_name`](Self::file_name) gives.
    pub fn is_file_name(name: &str) -> bool {
        let digits = name.strip_prefix("index-").and_then(|rest| rest.strip_suffix(".sig"));
        digits.is_some_and(|digits| {
            digits.len() == 64 && digits.bytes().all(|byte| byte.is_ascii_hexdigit())
        })
    }
}

impl Serialize for IndexDigest {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for IndexDigest {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        hex::FromHex::from_hex(String::deserialize(deserializer)?)
            .map(Self)
            .map_err(serde::de::Error::custom)
    }
}

impl fmt::Display for IndexDigest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

/// Returns the SHA-256 of the bytes that `write` produces. Any error from `write` is ignored.
pub(crate) fn sha256_of(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> [u8; 32] {
    struct Hasher(Sha256);

    impl Write for Hasher {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.update(bytes);
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    let mut hasher = Hasher(Sha256::new());
    let _ = write(&mut hasher);
    hasher.0.finalize().into()
}

/// One key's signed statement about one content of an index.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Attestation {
    /// Who signed.
    pub key: PublicKey,
    /// Grows with every change to the registry, also one that brings old content back.
    pub sequence: u64,
    /// When it was signed.
    pub signed_at: Timestamp,
    /// When it expires, if ever.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    pub(crate) signature: Signature,
}

impl Attestation {
    /// Signs a statement about `digest` with `key`.
    pub(crate) fn new(
        key: &SecretKey,
        digest: IndexDigest,
        sequence: u64,
        signed_at: Timestamp,
        expires_at: Option<Timestamp>,
    ) -> Self {
        let signature = key.sign(statement(digest, sequence, signed_at, expires_at).as_bytes());
        Self { key: key.public_key(), sequence, signed_at, expires_at, signature }
    }

    /// Whether the signature verifies for this digest. Expiry is not checked.
    fn is_valid_for(&self, digest: IndexDigest) -> bool {
        self.key.verifies(
            statement(digest, self.sequence, self.signed_at, self.expires_at).as_bytes(),
            &self.signature,
        )
    }
}

/// Returns the five lines that are signed.
fn statement(
    digest: IndexDigest,
    sequence: u64,
    signed_at: Timestamp,
    expires_at: Option<Timestamp>,
) -> String {
    let expiry = expires_at.map_or_else(|| "never".to_owned(), |time| time.to_string());
    format!(
        "plugindex index signature v{FORMAT_VERSION}\n{digest}\n{sequence}\n{signed_at}\n{expiry}\n"
    )
}

/// The valid attestations of one digest, at most one for each key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Signatures {
    pub(crate) digest: IndexDigest,
    all: Vec<Attestation>,
}

#[derive(Serialize, Deserialize)]
struct SignatureFile<T> {
    version: u32,
    signatures: Vec<T>,
}

impl Signatures {
    /// Parses a signature file, and keeps the signatures that verify for `digest`.
    ///
    /// Invalid signatures and those of an unknown kind are skipped. An invalid file gives none.
    pub(crate) fn parse(bytes: &[u8], digest: IndexDigest) -> Self {
        let file = text::decode(bytes)
            .ok()
            .and_then(|text| serde_json::from_str::<SignatureFile<serde_json::Value>>(&text).ok());
        let items = match file {
            Some(file) if file.version == FORMAT_VERSION => file.signatures,
            _ => Vec::new(),
        };
        let attestations =
            items.into_iter().filter_map(|item| serde_json::from_value::<Attestation>(item).ok());
        Self { digest, all: Vec::new() }
            .merged(attestations.filter(|attestation| attestation.is_valid_for(digest)))
    }

    /// Adds attestations, and keeps the one with the highest sequence for each key.
    pub(crate) fn merged(self, more: impl IntoIterator<Item = Attestation>) -> Self {
        let mut all: Vec<_> = more.into_iter().chain(self.all).collect();
        all.sort_by_key(|attestation| (attestation.key, std::cmp::Reverse(attestation.sequence)));
        all.dedup_by_key(|attestation| attestation.key);
        Self { all, ..self }
    }

    pub(crate) fn all(&self) -> &[Attestation] {
        &self.all
    }

    /// Returns the attestations made by any of these keys.
    pub(crate) fn by(&self, keys: &[PublicKey]) -> impl Iterator<Item = &Attestation> {
        self.all.iter().filter(|attestation| keys.contains(&attestation.key))
    }

    /// Writes the signature file.
    pub(crate) fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        write_json(&SignatureFile { version: FORMAT_VERSION, signatures: self.all.clone() }, out)
    }
}

/// Writes a value as indented JSON, with a final line break.
pub(crate) fn write_json(value: &impl Serialize, out: &mut dyn Write) -> io::Result<()> {
    out.write_all((serde_json::to_string_pretty(value)? + "\n").as_bytes())
}
