//! The JSON that an index returns for a query.
//!
//! Empty fields are written too, because newer Flatpak rejects a whole index for one missing field.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};

use crate::{Digest, Error};

/// What `/index/static` and `/index/dynamic` return.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "PascalCase")]
#[non_exhaustive]
pub struct Answer {
    /// The URL of the registry that has the images. It may be relative to the answer's own URL.
    pub registry: String,
    /// The matching images, by repository.
    #[serde(default, deserialize_with = "or_default")]
    pub results: Vec<Repository>,
}

impl Answer {
    /// Parses an answer. An absent or null array is read as empty.
    pub fn parse(json: &[u8]) -> Result<Self, Error> {
        let malformed = |reason: &dyn std::fmt::Display| Error::malformed("the answer", reason);
        let text = plugindex_base::text::decode(json).map_err(|error| malformed(&error))?;
        serde_json::from_str(&text).map_err(|error| malformed(&error))
    }
}

/// The images of one repository.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "PascalCase")]
#[non_exhaustive]
pub struct Repository {
    /// Its name in the registry.
    pub name: String,
    /// The images that are tagged directly, and not through a list.
    #[serde(default, deserialize_with = "or_default")]
    pub images: Vec<Image>,
    /// The tagged lists of images.
    #[serde(default, deserialize_with = "or_default")]
    pub lists: Vec<ImageList>,
}

/// One image, for one platform.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "PascalCase")]
#[non_exhaustive]
pub struct Image {
    /// Its tags. An image within a list has none.
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<String>,
    /// The digest of its manifest.
    pub digest: Digest,
    /// The media type of its manifest, OCI's or Docker's.
    #[serde(default)]
    pub media_type: String,
    /// The operating system, named as in Go's `GOOS`.
    #[serde(default, rename = "OS")]
    pub os: String,
    /// The processor architecture, named as in Go's `GOARCH`.
    #[serde(default)]
    pub architecture: String,
    /// The architecture's variant, such as `v7` of `arm`. Only lists under `/v2/` have a field for it.
    #[serde(skip)]
    pub(crate) variant: String,
    /// The annotations in its manifest.
    #[serde(default, deserialize_with = "or_default")]
    pub annotations: BTreeMap<String, String>,
    /// The labels in its config.
    #[serde(default, deserialize_with = "or_default")]
    pub labels: BTreeMap<String, String>,
}

/// An OCI image index, or a Docker manifest list.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "PascalCase")]
#[non_exhaustive]
pub struct ImageList {
    /// Its tags.
    #[serde(default, deserialize_with = "or_default")]
    pub tags: Vec<String>,
    /// Its digest.
    pub digest: Digest,
    /// Its media type.
    #[serde(default)]
    pub media_type: String,
    /// Its images.
    #[serde(default, deserialize_with = "or_default")]
    pub images: Vec<Image>,
}

/// Deserializes a value, and reads `null` as the type's default.
pub(crate) fn or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    deserializer: D,
) -> Result<T, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}
