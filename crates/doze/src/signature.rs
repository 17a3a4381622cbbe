//! Signs and verifies indexes and artifacts. Each signature covers the hexadecimal text of a SHA-256.

use std::collections::BTreeMap;

use plugindex_signing::{PublicKey, SecretKey};
use serde::Serialize;

use crate::{Artifact, Error, ModuleIndex, Release};

// The payload's keys must be sorted, so the fields of these three structs are in alphabetical order.

#[derive(Serialize)]
struct Payload<'a> {
    channels: &'a Option<BTreeMap<String, String>>,
    module: &'a str,
    namespace: &'a str,
    releases: BTreeMap<&'a str, ReleasePayload<'a>>,
}

#[derive(Serialize)]
struct ReleasePayload<'a> {
    artifacts: BTreeMap<&'a str, ArtifactPayload<'a>>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    engines: &'a [String],
    protocol: i64,
}

#[derive(Serialize)]
struct ArtifactPayload<'a> {
    sha256: &'a str,
    #[serde(skip_serializing_if = "str::is_empty")]
    sig: &'a str,
    url: &'a str,
}

impl<'a> ReleasePayload<'a> {
    fn of(release: &'a Release) -> Self {
        let artifacts = release.artifacts.iter().map(|(triple, Artifact { sha256, sig, url })| {
            (triple.as_str(), ArtifactPayload { sha256, sig, url })
        });
        Self {
            artifacts: artifacts.collect(),
            engines: &release.engines,
            protocol: release.protocol,
        }
    }
}

impl ModuleIndex {
    /// Returns the JSON whose hash the index's signature covers.
    pub fn canonical_payload(&self) -> String {
        let releases = self
            .releases
            .iter()
            .map(|(version, release)| (&**version, ReleasePayload::of(release)))
            .collect();
        let payload = Payload {
            channels: &self.channels,
            module: &self.module,
            namespace: &self.namespace,
            releases,
        };
        // Go escapes these two even when told not to escape HTML.
        serde_json::to_string(&payload)
            .unwrap_or_default()
            .replace('\u{2028}', "\\u2028")
            .replace('\u{2029}', "\\u2029")
    }

    /// Verifies the index's own signature. The artifacts' signatures are part of what it covers, but are not verified.
    pub fn verify(&self, key: &PublicKey) -> Result<(), Error> {
        verify(key, &self.payload_hash(), &self.signature, "the index")
    }

    /// Signs each artifact that has no signature, and then the index.
    pub fn sign(&mut self, key: &SecretKey) {
        for artifact in
            self.releases.values_mut().flat_map(|release| release.artifacts.values_mut())
        {
            if artifact.sig.is_empty() {
                artifact.sig = key.sign(artifact.sha256.as_bytes()).to_string();
            }
        }
        // doze's Go and JavaScript implementations sign an absent map differently, so we never leave it absent.
        self.channels.get_or_insert_default();
        self.signature = key.sign(self.payload_hash().as_bytes()).to_string();
    }

    /// Returns the SHA-256 of the canonical payload, in hexadecimal.
    fn payload_hash(&self) -> String {
        plugindex_artifact::hash_reader(self.canonical_payload().as_bytes())
            .map(|(hash, _)| hash.to_hex())
            .unwrap_or_default()
    }
}

impl Artifact {
    /// Checks that the key signed this artifact's hash.
    pub fn verify(&self, key: &PublicKey) -> Result<(), Error> {
        verify(key, &self.sha256, &self.sig, &self.url)
    }
}

/// Fails unless `signature` is the key's signature of `hex_hash`. `subject` names the signed thing in the error.
fn verify(key: &PublicKey, hex_hash: &str, signature: &str, subject: &str) -> Result<(), Error> {
    // Go's decoder skips line breaks, which a YAML block scalar may have left.
    match signature.replace(['\r', '\n'], "").parse() {
        Ok(signature) if key.verifies(hex_hash.as_bytes(), &signature) => Ok(()),
        _ if signature.is_empty() => Err(Error::Unsigned { subject: subject.to_owned() }),
        _ => Err(Error::BadSignature { subject: subject.to_owned() }),
    }
}
