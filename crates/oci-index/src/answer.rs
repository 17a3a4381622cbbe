//! The JSON of an answer. Newer Flatpak rejects a whole index for one missing field, so even empty ones are written.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};

use crate::{Digest, Error};

/// What `/index/static` and `/index/dynamic` return.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "PascalCase")]
#[non_exhaustive]
pub struct Answer {
    /// Where the images are, relative to the URL of the answer itself.
    pub registry: String,
    /// The matching images, by repository.
    #[serde(default, deserialize_with = "or_default")]
    pub results: Vec<Repository>,
}

impl Answer {
    /// Parses an answer. An absent or null list is an empty one.
    pub fn parse(json: &[u8]) -> Result<Self, Error> {
        let malformed = |reason: &dyn std::fmt::Display| Error::malformed("the answer", reason);
        serde_json::from_str(
            &plugindex_base::text::decode(json).map_err(|error| malformed(&error))?,
        )
        .map_err(|error| malformed(&error))
    }
}

/// The images of one repository.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "PascalCase")]
#[non_exhaustive]
pub struct Repository {
    /// Its name in the registry.
    pub name: String,
    /// The images that are tagged themselves.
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
    /// The type of its manifest, OCI's or Docker's.
    #[serde(default)]
    pub media_type: String,
    /// As `GOOS`.
    #[serde(default, rename = "OS")]
    pub os: String,
    /// As `GOARCH`.
    #[serde(default)]
    pub architecture: String,
    /// Such as `v7` of `arm`. The protocol has no field for it, but a list under `/v2/` does.
    #[serde(skip)]
    pub(crate) variant: String,
    /// From its manifest.
    #[serde(default, deserialize_with = "or_default")]
    pub annotations: BTreeMap<String, String>,
    /// From its config.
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
    /// Its type.
    #[serde(default)]
    pub media_type: String,
    /// Its images.
    #[serde(default, deserialize_with = "or_default")]
    pub images: Vec<Image>,
}

pub(crate) fn or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    deserializer: D,
) -> Result<T, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}
