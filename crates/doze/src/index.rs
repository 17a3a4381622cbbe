//! The data in a module's `index.yaml`.

use std::collections::BTreeMap;

use plugindex_index_format::ArchiveHash;
use serde::{Deserialize, Deserializer};

/// One module's releases and channels, as its `index.yaml` has them. Nothing in it is verified yet.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModuleIndex {
    /// The module's name.
    pub module: String,
    /// The publisher.
    pub namespace: String,
    /// The releases by version.
    pub releases: BTreeMap<String, Release>,
    /// Each channel's version. An absent map is signed differently from an empty one.
    pub channels: Option<BTreeMap<String, String>>,
    /// The signature of the canonical payload, in base64. It is empty if the index is unsigned.
    pub(crate) signature: String,
}

/// One version of a module.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Release {
    /// The doze plugin protocol that it speaks.
    pub protocol: i64,
    /// The major versions of the engine that it supports. Empty means all.
    #[serde(default, deserialize_with = "or_default")]
    pub engines: Vec<String>,
    /// Its archives by target triple.
    #[serde(default, deserialize_with = "or_default")]
    pub artifacts: BTreeMap<String, Artifact>,
}

/// One release's archive for one platform.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Artifact {
    /// The URL to download it from.
    pub url: String,
    /// Its SHA-256, in lowercase hexadecimal.
    #[serde(deserialize_with = "lowercase")]
    pub sha256: String,
    /// The signature of `sha256`, in base64. It is empty if the artifact is unsigned.
    #[serde(default, deserialize_with = "or_default")]
    pub(crate) sig: String,
}

impl Artifact {
    /// Parses `sha256`. Returns `None` unless it is 64 hexadecimal digits.
    pub(crate) fn hash(&self) -> Option<ArchiveHash> {
        format!("sha256:{}", self.sha256).parse().ok()
    }
}

impl ModuleIndex {
    /// Returns the version that a channel points at, or `None` if there is no such channel.
    pub(crate) fn channel(&self, name: &str) -> Option<&String> {
        self.channels.as_ref()?.get(name)
    }

    /// Iterates over every artifact as `(version, triple, artifact)`.
    pub(crate) fn artifacts(&self) -> impl Iterator<Item = (&str, &str, &Artifact)> {
        self.releases.iter().flat_map(|(version, release)| {
            release
                .artifacts
                .iter()
                .map(move |(triple, artifact)| (&**version, &**triple, artifact))
        })
    }
}

/// Deserializes a value, and reads `null` as the type's default, as Go does.
pub(crate) fn or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    deserializer: D,
) -> Result<T, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

/// Deserializes a string, and converts it to lowercase.
fn lowercase<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    String::deserialize(deserializer).map(|text| text.to_lowercase())
}
